"""The chance that x + m t + W(t) lies below zero at one date."""

import math

import numpy as np

from bayescred.kernels.compilation import kernel
from bayescred.kernels.special import NORMAL_PEAK, Array


@kernel
def merton_curve(theta: Array, times: Array) -> tuple[Array, Array]:
    """Default probabilities at each maturity, and their Jacobian; theta is (x, m)."""
    value, jacobian = np.empty(times.size), np.empty((times.size, 2))
    for i in range(times.size):
        root_t = math.sqrt(times[i])
        d2 = theta[0] / root_t + theta[1] * root_t
        density = NORMAL_PEAK * math.exp(-0.5 * d2 * d2)
        value[i] = 0.5 * math.erfc(d2 / math.sqrt(2))
        jacobian[i, 0], jacobian[i, 1] = -density / root_t, -density * root_t
    return value, jacobian
