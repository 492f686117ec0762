"""Modified Bessel functions of a positive order and argument, in logarithms, with slopes in both.

Each function f comes as (ln f, z f'/f, and the derivatives of those two in the order).
"""

import math

from bayescred.kernels.compilation import inlined, kernel
from bayescred.kernels.numerics.special import digamma

Four = tuple[float, float, float, float]
# A wild step of the sampler can ask for arguments that no sum would finish. They get NaN.
_LARGEST_ORDER, _LARGEST_ARGUMENT = 150.0, 1e9


@inlined
def _ascending(order: float, z: float, log_z: float, log_gamma: float, psi: float) -> Four:
    term = total = 1.0
    score = moment = by_order = moment_by_order = log_scale = 0.0
    k = 0.0
    while term > 1e-14 * total:
        k += 1
        inverse = 1 / (k * (k + order))
        term *= z * z / 4 * inverse
        score -= k * inverse
        total += term
        moment += k * term
        by_order += score * term
        moment_by_order += k * score * term
        if total > 1e200:
            log_scale += math.log(total)
            moment, by_order, moment_by_order = moment / total, by_order / total, moment_by_order / total
            term, total = term / total, 1.0
    log_half, mean, mean_score = log_z - math.log(2), moment / total, by_order / total
    return (
        order * log_half - log_gamma + log_scale + math.log(total) - z,
        order + 2 * mean - z,
        log_half - psi + mean_score,
        1 + 2 * (moment_by_order / total - mean * mean_score),
    )


@inlined
def _asymptotic(order: float, z: float, log_z: float) -> Four:
    term = total = 1.0
    slope = moment = by_order = moment_by_order = k = 0.0
    while abs(term) + abs(slope) > 1e-12 and k < 2 * z:
        k += 1
        step = 1 / (2 * k * z)
        factor = ((k - 0.5) ** 2 - order * order) * step
        term, slope = term * factor, slope * factor - 2 * order * step * term
        total += term
        moment += k * term
        by_order += slope
        moment_by_order += k * slope
    return (
        math.log(total) - (log_z + math.log(2 * math.pi)) / 2,
        -0.5 - moment / total,
        by_order / total,
        (moment * by_order / total - moment_by_order) / total,
    )


@inlined
def scaled_i(order: float, z: float, log_z: float, log_gamma: float, psi: float) -> Four:
    """exp(-z) I(z). Callers in a loop keep ln Γ(order + 1) and its derivative, `psi`."""
    if order > _LARGEST_ORDER:
        return math.nan, math.nan, math.nan, math.nan
    if z < 14 + order * order / 3:
        return _ascending(order, z, log_z, log_gamma, psi)
    return _asymptotic(order, z, log_z)


@kernel
def bessel_i(order: float, z: float) -> Four:
    value, slope, by_order, both = scaled_i(order, z, math.log(z), math.lgamma(order + 1), digamma(order + 1))
    return value + z, slope + z, by_order, both


@kernel
def bessel_k(order: float, z: float) -> Four:
    """K(z) = ½ ∫ exp(order v - z cosh v) dv, by the trapezoid rule outwards from the peak."""
    curvature = math.hypot(order, z)
    if curvature > _LARGEST_ARGUMENT:
        return math.nan, math.nan, math.nan, math.nan
    peak, step = math.asinh(order / z), 0.7 / math.sqrt(curvature + 7)
    rising = (curvature + order) / 2
    falling = z / (4 * rising) * z
    total, shift, excess, both = 1.0, 0.0, 0.0, 0.0
    for stride in (step, -step):
        growth, factor, v, weight = math.exp(stride), 1.0, 0.0, 1.0
        while weight > 1e-16 and abs(v) < 700:
            factor, v = factor * growth, v + stride
            above = rising * (factor - 1) + falling * (1 / factor - 1)
            weight = math.exp(order * v - above)
            total += weight
            shift += weight * v
            excess += weight * above
            both += weight * v * above
    shift, excess = shift / total, excess / total
    log_k = order * peak - curvature + math.log(total * step / 2)
    return log_k, -curvature - excess, peak + shift, shift * excess - both / total
