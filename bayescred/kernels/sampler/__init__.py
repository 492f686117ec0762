"""The sampler's inner loops, which are compiled once for all models and tables."""
