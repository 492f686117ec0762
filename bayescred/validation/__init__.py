"""Evidence on a Fit: comparisons, backtests and prior checks."""
