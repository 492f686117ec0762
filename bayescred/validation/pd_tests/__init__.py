"""Tests of a rating system's PDs."""
