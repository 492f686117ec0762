"""The number of defaults in a pool of like names."""

import math

import numpy as np

from bayescred.kernels.compilation import kernel
from bayescred.kernels.numerics.special import Array

_NEGLIGIBLE = 1e-22


@kernel
def binomial_mixture(given: Array, weights: Array, names: int) -> Array:
    """The probabilities of 0 to `names` defaults. Each binomial law is built outwards from its mode."""
    out = np.zeros(names + 1)
    for j in range(given.size):
        p = min(max(given[j], 1e-300), 1 - 1e-16)
        mode, odds = min(int((names + 1) * p), names), p / (1 - p)
        ways = math.lgamma(names + 1) - math.lgamma(mode + 1) - math.lgamma(names - mode + 1)
        peak = weights[j] * math.exp(ways + mode * math.log(p) + (names - mode) * math.log1p(-p))
        out[mode] += peak
        k, term = mode, peak
        while k < names and term > _NEGLIGIBLE:
            k, term = k + 1, term * (odds * (names - k) / (k + 1))
            out[k] += term
        k, term = mode, peak
        while k > 0 and term > _NEGLIGIBLE:
            k, term = k - 1, term * (k / (odds * (names - k + 1)))
            out[k] += term
    return out
