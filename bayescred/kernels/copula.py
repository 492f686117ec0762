"""The one-factor Gaussian copula with a flat hazard rate; theta is (hazard, correlation)."""

import math

import numpy as np

from bayescred.kernels.compilation import inlined, kernel
from bayescred.kernels.special import NORMAL_PEAK, Array, exp, normal_tail_point, tail_ratio


@kernel
def flat_hazard_curve(theta: Array, times: Array) -> tuple[Array, Array]:
    """Default probabilities and their Jacobian."""
    value, jacobian = np.empty(times.size), np.zeros((times.size, 2))
    for i in range(times.size):
        value[i] = -math.expm1(-theta[0] * times[i])
        jacobian[i, 0] = times[i] * math.exp(-theta[0] * times[i])
    return value, jacobian


@kernel
def _threshold(hazard: float, time: float) -> tuple[float, float]:
    """Φ⁻¹ of the default probability, and its derivative in the hazard."""
    if hazard * time > math.log(2):
        x = normal_tail_point(-hazard * time)
        return x, time * tail_ratio(x) / NORMAL_PEAK
    x = normal_tail_point(math.log(-math.expm1(-hazard * time)))
    return -x, time * math.exp(x * x / 2 - hazard * time) / NORMAL_PEAK


@inlined
def _normal(y: float) -> tuple[float, float]:
    """Φ(y) and φ(y)."""
    bell = exp(-0.5 * y * y)
    tail = bell * tail_ratio(abs(y))
    return tail if y < 0 else 1 - tail, NORMAL_PEAK * bell


@kernel
def copula_grid(theta: Array, times: Array, scores: Array) -> Array:
    """Default probabilities by time and value of the factor."""
    out, loading, own = np.empty((times.size, scores.size)), math.sqrt(theta[1]), math.sqrt(1 - theta[1])
    for i in range(times.size):
        threshold = _threshold(theta[0], times[i])[0]
        for j in range(scores.size):
            out[i, j] = _normal((threshold - loading * scores[j]) / own)[0]
    return out


@kernel
def copula_conditional(theta: Array, times: Array, rule: Array) -> tuple[Array, Array]:
    """Default probabilities by time and node, then the nodes' weights; and the Jacobian."""
    loading, own, count = math.sqrt(max(theta[1], 1e-30)), math.sqrt(1 - theta[1]), rule.shape[1]
    value, jacobian = np.empty((times.size + 1) * count), np.zeros(((times.size + 1) * count, 2))
    for i in range(times.size):
        threshold, by_hazard = _threshold(theta[0], times[i])
        row, slopes = value[i * count :], jacobian[i * count :]
        for j in range(count):
            y = (threshold - loading * rule[0, j]) / own
            row[j], density = _normal(y)
            slopes[j, 0] = density * by_hazard / own
            slopes[j, 1] = density * (y / own - rule[0, j] / loading) / (2 * own)
    for j in range(count):
        value[times.size * count + j] = rule[1, j]
    return value, jacobian
