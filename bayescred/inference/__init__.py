"""Building, sampling and diagnosing a posterior, and the Fit that holds it."""
