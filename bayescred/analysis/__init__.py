"""What follows from a posterior: curves, prices, dependence, losses and barriers."""
