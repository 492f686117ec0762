"""Default when a Wiener process, run on a name's own clock, first reaches a barrier (Schmidt 2003)."""

import math

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri

from bayescred.kernels.joint.bridge import passage_times
from bayescred.kernels.joint.wedge import joint_passage, joint_passages
from bayescred.kernels.numerics.chebyshev import correlation_series
from bayescred.ops.bound_kernel import BoundKernel

_STEPS, _MOST_STEPS = 64, 1024
_DEGREE = 160


def _score(probability: np.ndarray) -> np.ndarray:
    return ndtri(np.minimum(probability, 1 - 1e-12) / 2)


def barrier(probability: np.ndarray, anchor: float) -> np.ndarray:
    """The barrier whose clock reads `anchor` at that time, given the default probability by then."""
    return math.sqrt(anchor) * _score(probability)


def clock(barriers: np.ndarray, curve: np.ndarray) -> np.ndarray:
    """The Wiener time by which a barrier is reached with the probabilities in `curve`."""
    return (barriers / _score(curve)) ** 2


def joint_default(
    barrier1: np.ndarray,
    clock1: np.ndarray,
    barrier2: np.ndarray,
    clock2: np.ndarray,
    correlation: np.ndarray,
) -> np.ndarray:
    """The chance that two names have both defaulted when their clocks read so. The arguments broadcast."""
    arguments = np.array(np.broadcast_arrays(correlation, -barrier1, clock1, -barrier2, clock2), dtype=float)
    flat = np.ascontiguousarray(arguments.reshape(5, -1))
    return joint_passages(flat[0], flat[1:]).reshape(arguments.shape[1:])


def joint_default_curve(barriers: np.ndarray, clocks: np.ndarray) -> BoundKernel:
    """Joint defaults as a kernel in the correlation. Both arguments are by side of the pair, and pair.

    They are smooth in the wedge's angle, so a series that is fitted once serves every step of a sampler.
    """

    def exact(x: np.ndarray) -> np.ndarray:
        return joint_default(barriers[0], clocks[0], barriers[1], clocks[1], np.sin(np.pi / 2 * x[:, None]))

    coefficients = np.polynomial.chebyshev.chebinterpolate(exact, _DEGREE)  # type: ignore[type-var]
    return BoundKernel(correlation_series, (np.ascontiguousarray(coefficients.T),))


def wiener_correlation(first: float, second: float, event_correlation: float) -> float:
    """The correlation that gives this event correlation at the anchor, or -1 or 1 if that is out of reach.

    `first` and `second` are the default probabilities by the anchor.
    """
    x1, x2 = -_score(np.array([first, second]))
    joint = first * second + event_correlation * math.sqrt(first * (1 - first) * second * (1 - second))

    def excess(rho: float) -> float:
        return float((joint_passage(x1, 1.0, x2, 1.0, rho) - joint) / (first * second))

    if excess(-1.0) >= 0:
        return -1.0
    return 1.0 if excess(1.0) <= 0 else float(brentq(excess, -1.0, 1.0, xtol=1e-12))


def simulate_passages(
    barriers: np.ndarray, matrix: np.ndarray, anchor: float, end: float, paths: int, rng: np.random.Generator
) -> np.ndarray:
    """The Wiener time of each default, by path and name; infinite if it comes after `end`."""
    # What exceeds the least eigenvalue is common: one factor, if all pairs have one positive correlation.
    eigenvalues, vectors = np.linalg.eigh(matrix)
    own = max(eigenvalues[0], 0.0)
    common = eigenvalues - own > 1e-10
    loadings = np.ascontiguousarray((vectors[:, common] * np.sqrt(eigenvalues[common] - own)).T)
    steps = min(round(_STEPS * max(end / anchor, 1)), _MOST_STEPS)
    return np.asarray(passage_times(-barriers, loadings, math.sqrt(own), float(end), steps, paths, rng))
