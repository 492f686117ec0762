"""The chance that two correlated Brownian motions both reach zero, each by a deadline of its own.

Made independent, the pair starts at radius r in a wedge of angle α = arccos(-ρ). The usual Bessel series
for survival in the wedge leaves a small joint default as the difference of numbers near 1. Schläfli's
integral sums it instead: to mirror images of the start, and an integral for what the corner scatters.
"""

import math

import numpy as np

from bayescred.kernels.compilation import kernel
from bayescred.kernels.numerics.special import NORMAL_PEAK, Array, exp

_ROOTS, _WEIGHTS = np.polynomial.legendre.leggauss(64)
# A rule on (0, 1), crowded towards zero.
_NODE, _WIDTH = ((_ROOTS + 1) / 2) ** 2, _WEIGHTS * (_ROOTS + 1) / 2
_CORNER = 18 * _NODE
_CORNER_WIDTH, _CORNER_REACH = 18 * _WIDTH * np.sinh(_CORNER), np.sinh(_CORNER / 2) ** 2
_FARTHEST = 38.0
_STRONGEST = 1 - 1e-12


@kernel
def _passed(distance: float) -> float:
    return math.erfc(distance / math.sqrt(2))


@kernel
def _by_unit_time(r: float, alpha: float, theta: float) -> float:
    """The part of the joint default by time 1 that belongs to the side at angle theta from the start."""
    total = _passed(r * math.sin(theta)) if theta > math.pi / 2 else 0.0
    angle, sign = theta + alpha, 1.0
    while angle < math.pi / 2 and r * math.sin(angle) < _FARTHEST:
        total += sign * _passed(r * math.sin(angle))
        angle, sign = angle + alpha, -sign
    if r > _FARTHEST:
        return total
    shadow = math.sin(math.pi * (angle - math.pi / 2) / alpha)
    # Rounding must not put an image that lies on the edge of its shadow on both sides of it.
    shadow = sign * math.copysign(shadow, math.pi / 2 - theta)
    reach = math.asinh(8.5 / r)
    for j in range(_NODE.size):
        s = reach * _NODE[j]
        across = r * math.sinh(s)
        density = 2 * NORMAL_PEAK * math.exp(-(r * r + across * across) / 2) * across
        turn = math.copysign(math.atan2(math.sinh(math.pi * s / alpha), abs(shadow)), shadow)
        total += reach * _WIDTH[j] * density * turn / math.pi
    return total


@kernel
def _sources(r: float, alpha: float, theta: float) -> tuple[Array, Array, Array]:
    """Images and corner nodes, each with a weight w and numbers c and d for a term w exp(-A (c + d y²))."""
    reach = math.pi / 2 if r < _FARTHEST else math.asin(_FARTHEST / r)
    first, last = math.ceil((-reach - theta) / (2 * alpha)), math.floor((reach - theta) / (2 * alpha))
    count = _CORNER.size + max(last - first + 1, 0)
    w, c, d = np.empty(count), np.empty(count), np.empty(count)
    for j in range(_CORNER.size):
        half = min(math.pi * _CORNER[j] / (4 * alpha), 40.0)
        inner = math.sinh(half) ** 2
        plus = inner + math.sin(math.pi * (math.pi + 2 * theta) / (4 * alpha)) ** 2
        minus = inner + math.sin(math.pi * (math.pi - 2 * theta) / (4 * alpha)) ** 2
        w[j] = _CORNER_WIDTH[j] * math.sinh(2 * half) * (1 / minus - 1 / plus) / (8 * alpha)
        c[j], d[j] = 1 + _CORNER_REACH[j], -_CORNER_REACH[j]
    for j in range(_CORNER.size, count):
        angle = theta + 2 * alpha * (first + j - _CORNER.size)
        w[j], c[j], d[j] = math.sin(2 * angle), math.sin(angle) ** 2, math.cos(angle) ** 2
    return w, c, d


@kernel
def _straddling(r: float, alpha: float, theta: float, later: float) -> float:
    """The chance of passage through theta's side at a time s ≤ 1, and the other at a t in (1, later].

    The density of the two times is a sum of `_sources` in A = r²/2s and y = sin α / √(t/s - cos² α),
    over π. The integral over A is exact; that over ln y is split where t/s = later.
    """
    w, c, d = _sources(r, alpha, theta)
    sine, x = math.sin(alpha), r * math.sin(theta)
    split = -0.5 * math.log1p((later - 1) / sine**2)
    depth = 0.5 * math.log1p(math.exp(2 * split) * (80 * later + 2 * x * r * sine) / (x * sine) ** 2)
    total = 0.0
    for start, length in ((0.0, -split), (split, depth)):
        for i in range(_NODE.size):
            y = math.exp(start - length * _NODE[i])
            ratio = 1 + sine**2 * (1 / y**2 - 1)
            low, high = r * r / 2 * max(1.0, ratio / later), r * r / 2 * ratio
            inner = 0.0
            for j in range(w.size):
                rate = c[j] + d[j] * y * y
                inner += w[j] * (exp(-low * rate) - exp(-high * rate)) / rate
            total += length * _WIDTH[i] * y * inner
    return total / math.pi


@kernel
def joint_passage(x1: float, t1: float, x2: float, t2: float, rho: float) -> float:
    """The chance that x1 + W1 reaches zero by t1 and x2 + W2 by t2. The motions have correlation rho."""
    if t2 < t1:
        x1, t1, x2, t2 = x2, t2, x1, t1
    if t1 == 0:
        return 0.0
    rho = min(max(rho, -_STRONGEST), _STRONGEST)
    x1, x2, later = x1 / math.sqrt(t1), x2 / math.sqrt(t1), t2 / t1
    sine, alpha = math.sqrt((1 - rho) * (1 + rho)), math.acos(-rho)
    theta1, theta2 = math.atan2(x1 * sine, x2 - rho * x1), math.atan2(x2 * sine, x1 - rho * x2)
    r = math.hypot(x1, (x2 - rho * x1) / sine)
    total = _by_unit_time(r, alpha, theta1) + _by_unit_time(r, alpha, theta2)
    if later > 1 + 1e-12:
        total += _straddling(r, alpha, theta1, later)
    return min(max(total, 0.0), _passed(x1), _passed(x2 / math.sqrt(later)))


@kernel
def joint_passages(rho: Array, pairs: Array) -> Array:
    """`joint_passage` for each column (x1, t1, x2, t2) of `pairs`, at its own rho."""
    out = np.empty(rho.size)
    for i in range(rho.size):
        out[i] = joint_passage(pairs[0, i], pairs[1, i], pairs[2, i], pairs[3, i], rho[i])
    return out
