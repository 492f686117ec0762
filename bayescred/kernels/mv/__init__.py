"""The M/V factor models."""
