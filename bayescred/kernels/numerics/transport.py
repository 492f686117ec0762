"""A triangular map from near-normal sampler coordinates z to a posterior's unconstrained ones, u.

Coordinate i is mean + exp(log scale) z[i], both being polynomials in the coordinates before it. The map is
one to one whatever its coefficients, so they change the sampler's speed, never its target.

coefficients[i, 0, j] is the mean's slope in coordinate j, and rows 1 and 2 the log scale's linear and square
terms; the constants stand at j = i. A row of `terms` is (i, a, b, c, coefficient), a product in the mean of
i, where the map's size stands for no factor; they come in order of i. layout[i] is (place in u, centre,
spread). `saved` has `SAVED_ROWS` rows, one longer than z, and passes from the map to its pullback.
"""

import math

import numpy as np

from bayescred.kernels.compilation import inlined, kernel
from bayescred.kernels.numerics.special import Array

# Nonlinear terms are built from s / √(1 + (s/REACH)²), so that they level off beyond the pilot draws.
REACH = 6.0
SAVED_ROWS = 6


@inlined
def push_forward(z: Array, coefficients: Array, terms: Array, layout: Array, saved: Array, u: Array) -> float:
    """Fill `u`, and return the log of the map's determinant, but for the constant spreads."""
    s, soft, slope, scale = saved[0], saved[1], saved[2], saved[3]
    at, log_determinant, soft[z.size] = 0, 0.0, 1.0
    for i in range(z.size):
        linear, first, second = coefficients[i, 0], coefficients[i, 1], coefficients[i, 2]
        mean, log_scale = linear[i], first[i]
        for j in range(i):
            mean += linear[j] * s[j]
            log_scale += soft[j] * (first[j] + second[j] * soft[j])
        while at < len(terms) and terms[at, 0] == i:
            mean += terms[at, 4] * soft[int(terms[at, 1])] * soft[int(terms[at, 2])] * soft[int(terms[at, 3])]
            at += 1
        scale[i] = math.exp(log_scale)
        s[i] = mean + scale[i] * z[i]
        shrink = 1 / math.sqrt(1 + (s[i] / REACH) ** 2)
        soft[i], slope[i] = s[i] * shrink, shrink**3
        u[int(layout[i, 0])] = layout[i, 1] + layout[i, 2] * s[i]
        log_determinant += log_scale
    return log_determinant


@inlined
def pull_back(
    by_u: Array,
    by_determinant: float,
    z: Array,
    coefficients: Array,
    terms: Array,
    layout: Array,
    saved: Array,
    by_z: Array,
) -> None:
    """Fill `by_z` with the slopes of what has these slopes in u and in the log determinant."""
    soft, slope, scale, by_s, by_soft = saved[1], saved[2], saved[3], saved[4], saved[5]
    by_s.fill(0.0)
    by_soft.fill(0.0)
    at = len(terms) - 1
    for i in range(z.size - 1, -1, -1):
        linear, first, second = coefficients[i, 0], coefficients[i, 1], coefficients[i, 2]
        by_mean = by_s[i] + by_soft[i] * slope[i] + by_u[int(layout[i, 0])] * layout[i, 2]
        by_z[i] = by_mean * scale[i]
        by_log_scale = by_z[i] * z[i] + by_determinant
        for j in range(i):
            by_s[j] += by_mean * linear[j]
            by_soft[j] += by_log_scale * (first[j] + 2 * second[j] * soft[j])
        while at >= 0 and terms[at, 0] == i:
            a, b, c, factor = int(terms[at, 1]), int(terms[at, 2]), int(terms[at, 3]), by_mean * terms[at, 4]
            by_soft[a] += factor * soft[b] * soft[c]
            by_soft[b] += factor * soft[a] * soft[c]
            by_soft[c] += factor * soft[a] * soft[b]
            at -= 1


@kernel
def transport(z: Array, coefficients: Array, terms: Array, layout: Array) -> tuple[Array, Array]:
    """u and then the log determinant; and what `transport_pullback` needs."""
    values, saved = np.empty(z.size + 1), np.zeros((SAVED_ROWS, z.size + 1))
    values[-1] = push_forward(z, coefficients, terms, layout, saved, values)
    return values, saved


@kernel
def transport_pullback(
    by_values: Array, saved: Array, z: Array, coefficients: Array, terms: Array, layout: Array
) -> tuple[Array, Array]:
    by_z = np.empty(z.size)
    pull_back(by_values, by_values[-1], z, coefficients, terms, layout, saved.copy(), by_z)
    return by_z, np.empty((0, 0))
