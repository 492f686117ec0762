"""The mean of a Gaussian process with a linear trend."""

import numpy as np

from bayescred.kernels.compilation import kernel
from bayescred.kernels.numerics.special import Array, exp


@kernel
def radial_sum(x: Array, metric: Array, centres: Array, heights: Array, trend: Array) -> tuple[Array, Array]:
    """heights · exp(-|metric x - centre|² / 2) + trend · (x, 1), by output; and the Jacobian.

    `centres` and `heights` have a column for each centre.
    """
    size, count = centres.shape
    # The bell of each centre in the last row, and its gradient in the others.
    bells, at = np.zeros((size + 1, count)), np.dot(metric, x)
    for k in range(size):
        for j in range(count):
            bells[k, j] = centres[k, j] - at[k]
            bells[size, j] += bells[k, j] ** 2
    for j in range(count):
        bells[size, j] = exp(-0.5 * bells[size, j])
    for k in range(size):
        for j in range(count):
            bells[k, j] *= bells[size, j]
    sums = np.dot(heights, bells.T)
    value, jacobian = np.empty(len(sums)), np.empty((len(sums), size))
    for i in range(len(sums)):
        value[i] = sums[i, size] + trend[i, size]
        for k in range(size):
            value[i] += trend[i, k] * x[k]
            jacobian[i, k] = trend[i, k]
            for m in range(size):
                jacobian[i, k] += sums[i, m] * metric[m, k]
    return value, jacobian
