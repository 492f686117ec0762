"""Complex functions to machine precision, free of branches and library calls, so that loops vectorise."""

import math

import numpy as np

from bayescred.kernels.compilation import inlined
from bayescred.kernels.numerics.special import polynomial, two_to_the

_EXP = tuple(1 / math.factorial(n) for n in range(13, -1, -1))
_SINE = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(10, -1, -1))
_COSINE = tuple((-1) ** n / math.factorial(2 * n) for n in range(10, -1, -1))
_LOG_TWO = math.log(2)


@inlined
def complex_exp(z: complex) -> complex:
    """exp(z), for a real part clamped to [-300, 300], which keeps products clear of slow subnormals."""
    x = min(max(z.real, -300.0), 300.0)
    doublings, half_turns = np.rint(x / _LOG_TWO), np.rint(z.imag / math.pi)
    size = polynomial(_EXP, x - doublings * _LOG_TWO) * two_to_the(doublings)
    size *= 1 - 2 * (half_turns - 2 * np.floor(half_turns / 2))
    angle = z.imag - half_turns * math.pi
    return complex(size * polynomial(_COSINE, angle * angle), size * angle * polynomial(_SINE, angle * angle))


@inlined
def squared_modulus(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@inlined
def complex_sqrt(z: complex) -> complex:
    """The principal root, for a positive real part."""
    real = math.sqrt((math.sqrt(squared_modulus(z)) + z.real) / 2)
    return complex(real, z.imag / (2 * real))


@inlined
def reciprocal(z: complex) -> complex:
    scale = 1 / squared_modulus(z)
    return complex(z.real * scale, -z.imag * scale)
