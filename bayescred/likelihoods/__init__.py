"""Likelihoods: each ties a model to one kind of table."""
