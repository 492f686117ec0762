"""A constant hazard, joined by one Gaussian factor. theta is (hazard, loading), the loading being √ρ."""

import math

import numpy as np

from bayescred.kernels.compilation import kernel
from bayescred.kernels.numerics.special import NORMAL_PEAK, Array, exp, normal_tail_point, tail_ratio


@kernel
def constant_hazard_curve(theta: Array, times: Array) -> tuple[Array, Array]:
    """1 - exp(-hazard t), and its Jacobian."""
    value, jacobian = np.empty(times.size), np.zeros((times.size, theta.size))
    for i in range(times.size):
        value[i] = -math.expm1(-theta[0] * times[i])
        jacobian[i, 0] = times[i] * (1 - value[i])
    return value, jacobian


@kernel
def vasicek_conditional(theta: Array, times: Array, rule: Array) -> tuple[Array, Array]:
    """Φ((Φ⁻¹(F(t)) + loading z)/√(1 - loading²)) by time and score z, then the weights; and the Jacobian."""
    hazard, loading, z, count = theta[0], theta[1], rule[0], rule.shape[1]
    rest = math.sqrt(1 - loading * loading)
    value, jacobian = np.empty((times.size + 1) * count), np.zeros(((times.size + 1) * count, 2))
    for i in range(times.size):
        dead = -math.expm1(-hazard * times[i])
        threshold = (
            -normal_tail_point(math.log(dead)) if dead < 0.5 else normal_tail_point(-hazard * times[i])
        )
        # The smaller tail over the density is tail_ratio / NORMAL_PEAK.
        by_hazard = times[i] * max((1 - dead) / dead, 1.0) * tail_ratio(abs(threshold)) / NORMAL_PEAK
        for j in range(count):
            score = (threshold + loading * z[j]) / rest
            bell = exp(-0.5 * score * score)
            tail, slope = bell * tail_ratio(abs(score)), NORMAL_PEAK * bell / rest
            value[i * count + j] = tail if score < 0 else 1 - tail
            jacobian[i * count + j, 0] = slope * by_hazard
            jacobian[i * count + j, 1] = slope * (z[j] + score * loading / rest)
    for j in range(count):
        value[times.size * count + j] = rule[1, j]
    return value, jacobian
