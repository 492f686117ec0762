"""Default probabilities given a common Gamma drift."""

import math

import numpy as np

from bayescred.kernels.compilation import kernel
from bayescred.kernels.numerics.special import Array, exp
from bayescred.kernels.passage.brownian import hitting_time_cdf


@kernel
def _end(log_mean: float, shape: float, depth: float, upper: bool) -> tuple[float, float, float]:
    """asinh ln G where a tail holds less than exp(-depth), and its derivatives in ln mean and shape."""
    reach = depth / shape
    root = math.sqrt(2 * reach)
    by_shape = -(reach + root / 2) / shape
    if upper:
        log_g, by_shape = log_mean + math.log1p(root + reach), by_shape / (1 + root + reach)
    else:
        log_g, by_shape = log_mean - root - reach, -by_shape
    slope = 1 / math.sqrt(1 + log_g * log_g)
    return math.asinh(log_g), slope, slope * by_shape


@kernel
def _states(shape: float, scale: float, rule: Array) -> tuple[Array, Array]:
    """Drifts and weights; each has a row of values, then rows of derivatives in shape and scale.

    A trapezoid rule in asinh ln G is densest where the drift matters most, and reaches the mass that a
    small shape puts at minute drifts in a few steps.
    """
    count, log_mean = int(rule[0]), math.log(shape * scale)
    low, low_by_mean, low_by_shape = _end(log_mean, shape, rule[1], False)
    high, high_by_mean, high_by_shape = _end(log_mean, shape, rule[2], True)
    drift, weight = np.empty((3, count)), np.empty((3, count))
    for j in range(count):
        share = j / (count - 1)
        growth = math.exp(low + share * (high - low))
        log_g, cosh = (growth - 1 / growth) / 2, (growth + 1 / growth) / 2
        u_by_mean = low_by_mean + share * (high_by_mean - low_by_mean)
        u_by_shape = low_by_shape + share * (high_by_shape - low_by_shape) + u_by_mean / shape
        z = log_g - log_mean
        excess = math.expm1(z)
        g = math.exp(log_g)
        drift[0, j], drift[1, j], drift[2, j] = g, g * cosh * u_by_shape, g * cosh * u_by_mean / scale
        by_u = log_g / cosh - shape * excess * cosh
        weight[0, j] = exp(shape * (z - excess)) * cosh
        weight[1, j] = z + by_u * u_by_shape
        weight[2, j] = (shape * excess + by_u * u_by_mean) / scale
    total = by_shape = by_scale = 0.0
    for j in range(count):
        total += weight[0, j]
        by_shape += weight[0, j] * weight[1, j]
        by_scale += weight[0, j] * weight[2, j]
    for j in range(count):
        weight[0, j] /= total
        weight[1, j] = weight[0, j] * (weight[1, j] - by_shape / total)
        weight[2, j] = weight[0, j] * (weight[2, j] - by_scale / total)
    return drift, weight


@kernel
def gamma_drift_conditional(theta: Array, times: Array, rule: Array) -> tuple[Array, Array]:
    """Default probabilities by time and state, then the states' weights; and the Jacobian.

    theta is (x, shift, shape, scale). The rule is the number of states, and minus the logs of the
    probabilities that it may leave out below and above.
    """
    x, shift, count = theta[0], theta[1], int(rule[0])
    drift, weight = _states(theta[2], theta[3], rule)
    value, jacobian = np.empty((times.size + 1) * count), np.empty(((times.size + 1) * count, 4))
    g, by_x, by_m = drift[0], np.empty(count), np.empty(count)
    for i in range(times.size):
        root_t, row = math.sqrt(times[i]), value[i * count : (i + 1) * count]
        for j in range(count):
            row[j], by_x[j], by_m[j] = hitting_time_cdf(x, g[j] + shift, root_t)
        slopes = jacobian[i * count : (i + 1) * count]
        for j in range(count):
            slopes[j, 0], slopes[j, 1] = by_x[j], by_m[j]
            slopes[j, 2], slopes[j, 3] = by_m[j] * drift[1, j], by_m[j] * drift[2, j]
    for j in range(count):
        at = times.size * count + j
        value[at], jacobian[at, 0], jacobian[at, 1] = weight[0, j], 0.0, 0.0
        jacobian[at, 2], jacobian[at, 3] = weight[1, j], weight[2, j]
    return value, jacobian
