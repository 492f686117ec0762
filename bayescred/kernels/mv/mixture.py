"""Mixtures over fixed states, in which only the weights are unknown."""

import numpy as np

from bayescred.kernels.compilation import kernel
from bayescred.kernels.numerics.special import Array


@kernel
def mixture(weights: Array, table: Array) -> tuple[Array, Array]:
    """The mean of each row of a table by state, and the Jacobian."""
    value = np.zeros(len(table))
    for i in range(len(table)):
        for k in range(weights.size):
            value[i] += table[i, k] * weights[k]
    return value, table.copy()


@kernel
def with_weights(weights: Array, table: Array) -> tuple[Array, Array]:
    """A table's rows and then the weights, end to end; and the Jacobian."""
    jacobian = np.zeros((table.size + weights.size, weights.size))
    for k in range(weights.size):
        jacobian[table.size + k, k] = 1.0
    return np.concatenate((table.ravel(), weights)), jacobian
