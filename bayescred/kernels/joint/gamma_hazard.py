"""Default at a constant hazard times a Gamma factor of mean 1. theta is the mean hazard and the variance."""

import math

import numpy as np

from bayescred.kernels.compilation import kernel

Array = np.ndarray


@kernel
def gamma_hazard_curve(theta: Array, times: Array) -> tuple[Array, Array]:
    """1 - (1 + variance hazard t)^(-1 / variance), and its Jacobian."""
    hazard, variance = theta[0], theta[1]
    values, jacobian = np.empty(times.size), np.empty((times.size, 2))
    for i, t in enumerate(times):
        x = variance * hazard * t
        depth = math.log1p(x) / variance
        values[i] = -math.expm1(-depth)
        jacobian[i, 0] = math.exp(-depth) * t / (1 + x)
        jacobian[i, 1] = math.exp(-depth) * (hazard * t / (1 + x) - depth) / variance
    return values, jacobian


@kernel
def _log_factor(root: float) -> tuple[float, float, float]:
    """The x of root's sign with exp(x) - 1 - x = root² / 2, and its first two derivatives."""
    if abs(root) < 0.01:
        x = root * (1 - root * (1 / 6 - root * (1 / 36 - root * (1 / 270 - root / 4320))))
        slope = 1 - root * (1 / 3 - root * (1 / 12 - root * (2 / 135 - root / 864)))
        return x, slope, -1 / 3 + root * (1 / 6 - root * (2 / 45 - root / 216))
    half = root * root / 2
    x = math.log1p(root + half / 1.5) if root > -1 else math.exp(-1 - half) - 1 - half
    for _ in range(3):
        excess = math.expm1(x)
        x -= (excess - x - half) / excess
    slope = root / (x + half)
    return x, slope, (1 - slope * slope * (1 + x + half)) / (x + half)


@kernel
def gamma_hazard_conditional(theta: Array, times: Array, scores: Array) -> tuple[Array, Array]:
    """A row of default probabilities for each time, then the weights; a state for each evenly spaced score.

    A score is the signed root of the factor's deviance, which is nearly normal whatever the variance.
    """
    hazard, variance = theta[0], theta[1]
    sd, states = math.sqrt(variance), scores.size
    values, jacobian = np.empty((times.size + 1) * states), np.zeros(((times.size + 1) * states, 2))
    first_weight, total, total_slope = times.size * states, 0.0, 0.0
    for s, score in enumerate(scores):
        x, slope, bend = _log_factor(sd * score)
        factor, root_slope, normal = math.exp(x), score / (2 * sd), math.exp(-score * score / 2)
        for i, t in enumerate(times):
            row = i * states + s
            values[row] = -math.expm1(-hazard * t * factor)
            jacobian[row, 0] = math.exp(-hazard * t * factor) * t * factor
            jacobian[row, 1] = jacobian[row, 0] * hazard * slope * root_slope
        values[first_weight + s] = normal * slope
        jacobian[first_weight + s, 1] = normal * bend * root_slope
        total += normal * slope
        total_slope += normal * bend * root_slope
    for row in range(first_weight, values.size):
        values[row] /= total
        jacobian[row, 1] = (jacobian[row, 1] - values[row] * total_slope) / total
    return values, jacobian
