"""Quadrature over a standard normal factor."""

import numpy as np


def normal_weights(scores: np.ndarray) -> np.ndarray:
    """The weights of evenly spaced scores."""
    density = np.exp(-(scores**2) / 2)
    return density / density.sum()


def normal_rule(reach: float, count: int) -> np.ndarray:
    """Evenly spaced scores, and their weights."""
    scores = np.linspace(-reach, reach, count)
    return np.array([scores, normal_weights(scores)])
