"""Likelihoods in which the true curve is the model's plus an error of its own. `base` has the method."""
