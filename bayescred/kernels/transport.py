"""A triangular map from near-normal sampler coordinates to a posterior's unconstrained ones.

Coordinate i is mean + exp(log scale) z[i], both being regressions on features of the coordinates before
it. The map is one to one whatever its coefficients, so they change the sampler's speed, never its target.
"""

import math

import numpy as np

from bayescred.kernels.compilation import kernel
from bayescred.kernels.special import Array

# Nonlinear features are built from s / √(1 + (s/REACH)²), so that they level off beyond the pilot draws.
REACH = 4.0


def feature_count(earlier: int) -> int:
    """A constant; then for each earlier coordinate j: itself, its soft cube, and products with 0..j."""
    return 1 + 2 * earlier + earlier * (earlier + 1) // 2


def features(s: Array) -> tuple[Array, Array]:
    """The regressors of the mean and of the log scale, from standardised coordinates by draw."""
    soft = s / np.sqrt(1 + (s / REACH) ** 2)
    for_mean, for_scale = [np.ones(len(s))], [np.ones(len(s))]
    for j in range(s.shape[1]):
        for_mean += [s[:, j], soft[:, j] ** 3, *(soft[:, j] * soft[:, k] for k in range(j + 1))]
        for_scale += [soft[:, j], soft[:, j] ** 2]
    return np.column_stack(for_mean), np.column_stack(for_scale)


def feature_masks(curved: Array) -> tuple[Array, Array]:
    """Which of `features` remain when only the `curved` coordinates may act nonlinearly."""
    for_mean, for_scale = [True], [True]
    for j, bends in enumerate(curved):
        for_mean += [True, bends, *(bends & curved[: j + 1])]
        for_scale += [True, bends]
    return np.array(for_mean), np.array(for_scale)


@kernel
def transport(z: Array, coefficients: Array, layout: Array) -> tuple[Array, Array]:
    """The coordinates, followed by the log of the map's determinant, and their Jacobian.

    coefficients[i] holds the mean's and the log scale's; layout[i] is (place in the output, centre, spread).
    """
    size = z.size
    value, jacobian = np.zeros(size + 1), np.zeros((size + 1, size))
    s, soft, slope = np.empty(size), np.empty(size), np.empty(size)
    by_z, by_soft = np.zeros((size, size)), np.empty(size)
    for i in range(size):
        a, g = coefficients[i, 0], coefficients[i, 1]
        mean, log_scale, at = a[0], g[0], 1
        for j in range(i):
            mean += a[at] * s[j] + a[at + 1] * soft[j] ** 3
            by_soft[j] = 3 * a[at + 1] * soft[j] ** 2
            for k in range(j + 1):
                mean += a[at + 2 + k] * soft[j] * soft[k]
                by_soft[j] += a[at + 2 + k] * soft[k]
                by_soft[k] += a[at + 2 + k] * soft[j]
            log_scale += soft[j] * (g[1 + 2 * j] + g[2 + 2 * j] * soft[j])
            at += 3 + j
        scale, at = math.exp(log_scale), 1
        by_z[i, i] = scale
        for j in range(i):
            scale_by_s = (g[1 + 2 * j] + 2 * g[2 + 2 * j] * soft[j]) * slope[j]
            by_s = a[at] + by_soft[j] * slope[j] + scale * z[i] * scale_by_s
            for k in range(j + 1):
                by_z[i, k] += by_s * by_z[j, k]
                jacobian[size, k] += scale_by_s * by_z[j, k]
            at += 3 + j
        s[i] = mean + scale * z[i]
        shrink = 1 / math.sqrt(1 + (s[i] / REACH) ** 2)
        soft[i], slope[i] = s[i] * shrink, shrink**3
        place = int(layout[i, 0])
        value[place] = layout[i, 1] + layout[i, 2] * s[i]
        value[size] += log_scale + math.log(layout[i, 2])
        for k in range(i + 1):
            jacobian[place, k] = layout[i, 2] * by_z[i, k]
    return value, jacobian
