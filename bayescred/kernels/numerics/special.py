"""Special functions. The normal ones are branch-free polynomials, so loops over them vectorise."""

import math
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.polynomial import Chebyshev, Polynomial
from scipy.special import erfcx

from bayescred.kernels.compilation import inlined, kernel

Array = np.ndarray
NORMAL_PEAK = 1 / math.sqrt(2 * math.pi)


def _scaled_tail(s: Array) -> Array:
    x = 8 / (s + 1) - 4
    return 0.5 * erfcx(x / math.sqrt(2)) * (x + 4)


_TAIL = tuple(Chebyshev.interpolate(_scaled_tail, 17).convert(kind=Polynomial).coef[::-1])
_EXP = tuple(1 / math.factorial(n) for n in range(10, -1, -1))
_LOG = tuple(2 / n for n in range(15, 0, -2))


@intrinsic
def polynomial(context: Any, coefficients: Any, x: Any) -> tuple[Any, Any]:
    """A polynomial, highest power first. A loop here would stop its caller vectorising.

    Terms are summed in pairs (Estrin's scheme), so that few steps wait for the one before.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        terms = cgutils.unpack_tuple(builder, arguments[0])[::-1]
        power = arguments[1]
        while len(terms) > 1:
            pairs = zip(terms[::2], terms[1::2], strict=False)
            odd = terms[-1:] if len(terms) % 2 else []
            terms = [builder.fadd(low, builder.fmul(high, power)) for low, high in pairs] + odd
            power = builder.fmul(power, power)
        return terms[0]

    return x(coefficients, x), emit


@intrinsic
def two_to_the(context: Any, whole: Any) -> tuple[Any, Any]:
    """2 to a whole power, written straight into a float's bits."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        narrow, wide = (context.get_value_type(kind) for kind in (types.int32, types.int64))
        exponent = builder.add(builder.sext(builder.fptosi(arguments[0], narrow), wide), wide(1023))
        return builder.bitcast(builder.shl(exponent, wide(52)), arguments[0].type)

    return whole(whole), emit


@inlined
def exp(x: float) -> float:
    """exp(x) to 1e-12 relative, for x clamped to [-600, 600]: a short series, times a power of two."""
    x = min(max(x, -600.0), 600.0)
    twos = np.rint(x * (1 / math.log(2)))
    return polynomial(_EXP, x - twos * math.log(2)) * two_to_the(twos)


@inlined
def tail_ratio(x: float) -> float:
    """Φ(-x) exp(x²/2) for x ≥ 0, to 1e-11 relative."""
    inverse = 1 / (x + 4)
    return polynomial(_TAIL, 8 * inverse - 1) * inverse


@inlined
def log_normal_tail(x: float) -> float:
    """ln Φ(-x) for 0 ≤ x ≤ 40, to 1e-7."""
    root = math.sqrt(math.sqrt(8 * tail_ratio(x)))
    return (
        4 * (root - 1) / (root + 1) * polynomial(_LOG, ((root - 1) / (root + 1)) ** 2)
        - math.log(8)
        - x * x / 2
    )


@kernel
def normal_tail_point(log_tail: float) -> float:
    """The x in [0, 38] with ln Φ(-x) = log_tail, by Newton's method."""
    log_tail = max(log_tail, -720.0)
    x = math.sqrt(max(-2 * log_tail - math.log(1 - 2 * math.pi * log_tail) + 0.3, 0.0))
    for _ in range(4):
        ratio = tail_ratio(x)
        x = max(x + (math.log(ratio) - x * x / 2 - log_tail) * ratio / NORMAL_PEAK, 0.0)
    return x


@kernel
def digamma(x: float) -> float:
    """The derivative of ln Γ, for x > 0."""
    shift = 0.0
    for i in range(10):
        shift += 1 / (x + i)
    x += 10
    r = 1 / (x * x)
    return math.log(x) - 0.5 / x - r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r / 240))) - shift


@inlined
def dot(left: Array, right: Array) -> float:
    total = 0.0
    for j in range(left.size):
        total += left[j] * right[j]
    return total


@kernel
def given(theta: Array, values: Array, jacobian: Array) -> tuple[Array, Array]:
    """The kernel whose results were worked out beforehand."""
    return values, jacobian
