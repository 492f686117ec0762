"""First passage of x + m t + W(t), with first-order corrections for stochastic volatility.

With q = √(m² + 2λ), the Black-Cox default density has the Laplace transform exp(-(m + q) x), and every
correction multiplies that by powers of q from 2 down to -3. The power n turns the density f into
f t^(-n/2) He(n + 1, z)/z, where z = x/√t and He is Hermite's polynomial, continued to negative orders by
integrating the normal tail. The curve is the density's integral.
"""

import math

import numpy as np

from bayescred.kernels.compilation import inlined, kernel
from bayescred.kernels.numerics.special import NORMAL_PEAK, Array, exp, tail_ratio
from bayescred.kernels.passage.brownian import hitting_time_cdf

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(5)
# Panels in ln t start narrow at each horizon, where a small probability has nearly all its mass.
_FIRST_WIDTH, _WIDENING, _WIDEST = 0.1, 1.5, 0.35
_DEEPEST = 60.0


@inlined
def _floored(share: float, floor: float) -> tuple[float, float]:
    """`share` itself down to `floor`, then a positive curve joined with two derivatives; and the slope."""
    below = max(floor - share, 0.0) / floor
    shrink = 1 / (1 + below + below * below)
    return (share if share >= floor else floor * shrink), (1 + 2 * below) * shrink * shrink


@kernel
def _depth(x: float, m: float, t: float) -> float:
    """How far in ln t below t the density has fallen by exp(-35) from its highest."""
    peak = math.sqrt(min(t, x / abs(m)))
    reach = math.sqrt((x / peak + m * peak) ** 2 + 70)
    return min(math.log(t) - 2 * math.log(2 * x / (reach + math.sqrt(reach**2 - 4 * m * x))), _DEEPEST)


@kernel
def _rule(times: Array, depth: float) -> tuple[Array, Array, Array]:
    """Nodes and weights in ln t for ascending times, and how many nodes lie below each time."""
    most = _NODES.size * (times.size * 4 + int((_DEEPEST + math.log(times[-1] / times[0])) / _WIDEST))
    nodes, weights, ends = np.empty(most), np.empty(most), np.empty(times.size, np.int64)
    count = 0
    for i in range(times.size):
        top, width = math.log(times[i]), _FIRST_WIDTH
        left = math.log(times[i] / times[i - 1]) if i else depth
        while left > 0:
            # The lowest panel is never cut short, so no node moves with the parameters.
            step = min(width, left) if i else width
            for k in range(_NODES.size):
                nodes[count], weights[count] = top - step * (1 + _NODES[k]) / 2, step * _WEIGHTS[k] / 2
                count += 1
            top, left, width = top - step, left - step, min(width * _WIDENING, _WIDEST)
        ends[i] = count
    return nodes[:count], weights[:count], ends


@kernel
def _masses(theta: Array, nodes: Array, weights: Array, floor: float) -> Array:
    """The default probability at each node, and below it the derivatives in theta."""
    x, m, c0, c1, c2, c3, c4, c5 = theta
    out = np.empty((9, nodes.size))
    for j in range(nodes.size):
        root_t = exp(nodes[j] / 2)
        s = 1 / root_t
        z = x * s
        mills = tail_ratio(z) / NORMAL_PEAK
        loss = 1 - z * mills
        e0, e1 = (z * z - 3) * s * s, (z - 1 / z) * s
        e3, e4, e5 = root_t / z, mills * root_t**2 / z, loss * root_t**3 / z
        ratio = c0 * e0 + c1 * e1 + c2 + c3 * e3 + c4 * e4 + c5 * e5
        by_z = 3 * c0 * (z * z - 1) * s * s + 2 * c1 * z * s + c2
        by_z += root_t**2 * (c5 * root_t * (z * loss - mills) - c4 * loss)
        share, slope = _floored(1 + ratio, floor)
        a = z + m * root_t
        plain = weights[j] * z * NORMAL_PEAK * exp(-0.5 * a * a)
        mass, lever = plain * share, plain * slope
        out[0, j], out[2, j] = mass, -mass * a * root_t
        out[1, j] = mass * (1 / x - a * s) + lever * (by_z - ratio) / x
        out[3, j], out[4, j], out[5, j] = lever * e0, lever * e1, lever
        out[6, j], out[7, j], out[8, j] = lever * e3, lever * e4, lever * e5
    return out


@kernel
def stochastic_vol_curve(theta: Array, times: Array, floor: Array) -> tuple[Array, Array]:
    """Default probabilities and their Jacobian; theta is x, m and the coefficients of q², q, ..., q⁻³.

    The density and the survival probability are bent away from zero once they fall below the share
    `floor[0]` of Black-Cox's. A hugely negative floor leaves the expansion as it is.
    """
    value, jacobian = np.empty(times.size), np.empty((times.size, 8))
    if times.size == 0:
        return value, jacobian
    order = np.argsort(times)
    ascending = np.minimum(np.maximum(times[order], 1e-100), 1e100)
    nodes, weights, ends = _rule(ascending, _depth(theta[0], theta[1], ascending[0]))
    masses, totals = _masses(theta, nodes, weights, floor[0]), np.zeros(9)
    for i in range(times.size):
        for j in range(ends[i - 1] if i else 0, ends[i]):
            for k in range(9):
                totals[k] += masses[k, j]
        plain, by_x, by_m = hitting_time_cdf(theta[0], theta[1], math.sqrt(ascending[i]))
        alive = max(1 - plain, 0.0) + 1e-9
        left = (1 - totals[0]) / alive
        share, slope = _floored(left, floor[0])
        at = order[i]
        value[at] = totals[0] if left >= floor[0] else 1 - alive * share
        for k in range(8):
            jacobian[at, k] = slope * totals[k + 1]
        jacobian[at, 0] += (share - left * slope) * by_x
        jacobian[at, 1] += (share - left * slope) * by_m
    return value, jacobian
