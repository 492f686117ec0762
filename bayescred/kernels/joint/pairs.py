"""From a Gaussian correlation to a joint probability, and back."""

import math

import numpy as np

from bayescred.kernels.compilation import inlined, kernel
from bayescred.kernels.numerics.special import Array, exp

_ROOTS, _WEIGHTS = np.polynomial.legendre.leggauss(48)
_NODE, _WIDTH = (_ROOTS + 1) / 2, _WEIGHTS / 2


@inlined
def _plackett(a: float, b: float, low: float, high: float) -> float:
    """The bivariate normal density at (a, b), integrated over ρ = (1 - q²)/(1 + q²) for q in (low, high)."""
    total = 0.0
    for j in range(_NODE.size):
        square = (low + (high - low) * _NODE[j]) ** 2
        total += _WIDTH[j] * exp(-(1 + square) * ((a - b) ** 2 / square + (a + b) ** 2) / 8) / (1 + square)
    return (high - low) * total / math.pi


@kernel
def gaussian_correlations(a: Array, b: Array, covariance: Array, surplus: Array) -> Array:
    """The ρ at which the events X < a and Y < b have this covariance, by bisection.

    `surplus` is their joint probability less the least possible; it holds the digits when ρ is negative.
    """
    out = np.empty(a.size)
    for i in range(a.size):
        low, high = 0.0, 1.0
        for _ in range(40):
            q = (low + high) / 2
            if covariance[i] >= 0:
                too_strong = _plackett(a[i], b[i], q, 1.0) > covariance[i]
            else:
                too_strong = _plackett(a[i], -b[i], 0.0, q) < surplus[i]
            low, high = (q, high) if too_strong else (low, q)
        out[i] = math.copysign((1 - high**2) / (1 + high**2), covariance[i])
    return out


@kernel
def gaussian_covariances(a: Array, b: Array, rho: Array) -> Array:
    """Of the events X < a and Y < b, at these correlations."""
    out = np.empty(a.size)
    for i in range(a.size):
        sign, q = math.copysign(1.0, rho[i]), math.sqrt((1 - abs(rho[i])) / (1 + abs(rho[i])))
        out[i] = sign * _plackett(a[i], sign * b[i], q, 1.0)
    return out
