"""What follows from a Fit: prices, dependence, losses and barriers."""
