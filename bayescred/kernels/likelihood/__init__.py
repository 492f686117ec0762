"""Likelihoods that sum out a latent factor or the model's error."""
