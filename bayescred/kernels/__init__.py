"""Compiled functions: numbers in, numbers and their derivatives out."""
