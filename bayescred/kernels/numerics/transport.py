"""A triangular map from near-normal sampler coordinates to a posterior's unconstrained ones.

Coordinate i is mean + exp(log scale) z[i], both being polynomials in the coordinates before it. The map is
one to one whatever its coefficients, so they change the sampler's speed, never its target.
"""

import math

import numpy as np

from bayescred.kernels.compilation import kernel
from bayescred.kernels.numerics.special import Array

# Nonlinear terms are built from s / √(1 + (s/REACH)²), so that they level off beyond the pilot draws.
REACH = 6.0


@kernel
def transport(z: Array, coefficients: Array, terms: Array, layout: Array) -> tuple[Array, Array]:
    """The coordinates, followed by the log of the map's determinant, and their Jacobian.

    coefficients[i, 0, j] is the mean's slope in coordinate j, and rows 1 and 2 the log scale's linear and
    square terms; the constants stand at j = i. A row of `terms` is (i, a, b, c, coefficient), a product in
    the mean of i, where -1 stands for no factor; they come in order of i. layout[i] is (place in the output,
    centre, spread).
    """
    size = z.size
    value, jacobian = np.zeros(size + 1), np.zeros((size + 1, size))
    s, soft, slope = np.empty(size), np.ones(size + 1), np.empty(size)
    by_z, by_soft = np.zeros((size, size)), np.empty(size + 1)
    at = 0
    for i in range(size):
        linear, first, second = coefficients[i, 0], coefficients[i, 1], coefficients[i, 2]
        mean, log_scale = linear[i], first[i]
        for j in range(i):
            mean += linear[j] * s[j]
            log_scale += soft[j] * (first[j] + second[j] * soft[j])
        # Apart from the sums: a loop that also stores is vectorised or not, and so rounded, by its addresses.
        by_soft[:] = 0.0
        while at < len(terms) and terms[at, 0] == i:
            a, b, c, factor = int(terms[at, 1]), int(terms[at, 2]), int(terms[at, 3]), terms[at, 4]
            mean += factor * soft[a] * soft[b] * soft[c]
            by_soft[a] += factor * soft[b] * soft[c]
            by_soft[b] += factor * soft[a] * soft[c]
            by_soft[c] += factor * soft[a] * soft[b]
            at += 1
        scale = math.exp(log_scale)
        by_z[i, i] = scale
        for j in range(i):
            scale_by_s = (first[j] + 2 * second[j] * soft[j]) * slope[j]
            by_s = linear[j] + by_soft[j] * slope[j] + scale * z[i] * scale_by_s
            for k in range(j + 1):
                by_z[i, k] += by_s * by_z[j, k]
                jacobian[size, k] += scale_by_s * by_z[j, k]
        s[i] = mean + scale * z[i]
        shrink = 1 / math.sqrt(1 + (s[i] / REACH) ** 2)
        soft[i], slope[i] = s[i] * shrink, shrink**3
        place = int(layout[i, 0])
        value[place] = layout[i, 1] + layout[i, 2] * s[i]
        value[size] += log_scale + math.log(layout[i, 2])
        for k in range(i + 1):
            jacobian[place, k] = layout[i, 2] * by_z[i, k]
    return value, jacobian
