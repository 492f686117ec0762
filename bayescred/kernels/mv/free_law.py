"""The free M/V law's weights and amplitudes, with their pullbacks.

theta is the tilt, and then a number for each state. `waves` is by entry of the tilt and by state.
"""

import math

import numpy as np

from bayescred.kernels.compilation import inlined, kernel
from bayescred.kernels.numerics.special import Array, dot, exp


@kernel
def _smooth_law(theta: Array, log_base: Array, waves: Array) -> Array:
    law = log_base.copy()
    for k in range(len(waves)):
        for i in range(law.size):
            law[i] += theta[k] * waves[k, i]
    for i in range(law.size):
        law[i] = exp(law[i])
    return law * (1 / law.sum())


@inlined
def _to_the_tilt(by_log_mass: Array, waves: Array, gradient: Array) -> None:
    for k in range(len(waves)):
        gradient[k] = dot(waves[k], by_log_mass)


@kernel
def chances(theta: Array, log_base: Array, waves: Array) -> tuple[Array, Array]:
    """The states' weights, given their amplitudes; and each weight over its squared amplitude."""
    law, amplitudes = _smooth_law(theta, log_base, waves), theta[len(waves) :]
    masses = law * amplitudes * amplitudes
    scale = 1 / masses.sum()
    return masses * scale, (law * scale).reshape(1, -1)


@kernel
def chances_pullback(
    slopes: Array, saved: Array, theta: Array, log_base: Array, waves: Array
) -> tuple[Array, Array]:
    law, amplitudes, gradient = saved[0], theta[len(waves) :], np.empty(theta.size)
    by_log_mass, by_amplitude = law * amplitudes * amplitudes, gradient[len(waves) :]
    mean = dot(slopes, by_log_mass)
    for i in range(law.size):
        by_amplitude[i] = 2 * (slopes[i] - mean) * law[i] * amplitudes[i]
        by_log_mass[i] *= slopes[i] - mean
    _to_the_tilt(by_log_mass, waves, gradient)
    return gradient, np.empty((0, 0))


@kernel
def shrunk(theta: Array, log_base: Array, waves: Array, scales: Array) -> tuple[Array, Array]:
    """Each |number| times 1/√(1 + smooth law / scale), then the log of those factors' product.

    The smooth law and the factors are saved.
    """
    law, free = _smooth_law(theta, log_base, waves), theta[len(waves) :]
    values, saved = np.zeros(law.size + 1), np.empty((2, law.size))
    for i in range(law.size):
        saved[0, i], saved[1, i] = law[i], math.sqrt(scales[i] / (scales[i] + law[i]))
        values[i] = abs(free[i]) * saved[1, i]
    # Logs are dear, and a product of eight factors cannot underflow.
    for first in range(0, law.size, 8):
        values[-1] += math.log(saved[1, first : first + 8].prod())
    return values, saved


@kernel
def shrunk_pullback(
    slopes: Array, saved: Array, theta: Array, log_base: Array, waves: Array, scales: Array
) -> tuple[Array, Array]:
    law, factors, free = saved[0], saved[1], theta[len(waves) :]
    gradient, by_log_law = np.empty(theta.size), np.empty(law.size)
    by_free = gradient[len(waves) :]
    for i in range(law.size):
        by_free[i] = slopes[i] * math.copysign(factors[i], free[i])
        by_log_law[i] = (by_free[i] * free[i] + slopes[-1]) * (factors[i] ** 2 - 1) / 2
    _to_the_tilt(by_log_law - law * by_log_law.sum(), waves, gradient)
    return gradient, np.empty((0, 0))
