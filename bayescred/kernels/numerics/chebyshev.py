"""Functions of a correlation, as Chebyshev series in 2 arcsin(ρ)/π."""

import math

import numpy as np

from bayescred.kernels.compilation import kernel
from bayescred.kernels.numerics.special import Array


@kernel
def correlation_series(theta: Array, coefficients: Array) -> tuple[Array, Array]:
    """Each row's series at the correlation in theta, and the Jacobian."""
    x, stretch = 2 / math.pi * math.asin(theta[0]), 2 / math.pi / math.sqrt(1 - theta[0] ** 2)
    terms, slopes = np.ones(coefficients.shape[1]), np.zeros(coefficients.shape[1])
    terms[1], slopes[1] = x, 1.0
    for k in range(2, terms.size):
        terms[k] = 2 * x * terms[k - 1] - terms[k - 2]
        slopes[k] = 2 * terms[k - 1] + 2 * x * slopes[k - 1] - slopes[k - 2]
    value, jacobian = np.zeros(len(coefficients)), np.zeros((len(coefficients), 1))
    for i in range(value.size):
        for k in range(terms.size):
            value[i] += coefficients[i, k] * terms[k]
            jacobian[i, 0] += coefficients[i, k] * slopes[k] * stretch
    return value, jacobian
