"""Bayesian calibration of structural credit models."""
