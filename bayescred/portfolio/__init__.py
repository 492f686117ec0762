"""Dependence between defaults, and loss distributions."""
