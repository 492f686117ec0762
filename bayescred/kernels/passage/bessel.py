"""Hitting times of squared Bessel processes. A process of dimension d has shape a = 1 - d/2."""

import math

import numpy as np

from bayescred.kernels.compilation import inlined, kernel
from bayescred.kernels.numerics.special import Array, digamma

_SERIES_BELOW = 5.0
_TERMS = 34


@kernel
def _gamma_series(a: float) -> Array:
    """Row n: 1/Γ(a + n + 1) and its derivative in a."""
    series = np.empty((_TERMS, 2))
    term, score = math.exp(-math.lgamma(a + 1)), -digamma(a + 1)
    for n in range(_TERMS):
        series[n, 0], series[n, 1] = term, term * score
        term /= a + n + 1
        score -= 1 / (a + n + 1)
    return series


@inlined
def _lower_sum(y: float, series: Array) -> tuple[float, float]:
    """P(a, y) over y^a exp(-y), and its derivative in a."""
    total = d_total = 0.0
    for n in range(min(int(9 + 11 * math.sqrt(y)), _TERMS - 1), -1, -1):
        total = total * y + series[n, 0]
        d_total = d_total * y + series[n, 1]
    return total, d_total


@inlined
def _upper_fraction(a: float, y: float) -> tuple[float, float]:
    """Legendre's continued fraction for Q(a, y), from the bottom up, carrying its derivative in a."""
    fraction = d_fraction = 0.0
    for n in range(int(4 + 50 / y), -1, -1):
        below = 1 / (y + 2 * n + 1 - a - fraction)
        top, d_top = (n * (n - a), -float(n)) if n else (1.0, 0.0)
        fraction, d_fraction = top * below, below * (d_top + top * below * (1 + d_fraction))
    return fraction, d_fraction


@kernel
def log_gamma_tails(a: float, y: float) -> tuple[float, float, float, float]:
    """ln P(a, y) and its derivative in a; then the same for Q."""
    log_y = math.log(y)
    if y < _SERIES_BELOW:
        total, d_total = _lower_sum(y, _gamma_series(a))
        known, slope = a * log_y - y + math.log(total), log_y + d_total / total
    else:
        fraction, d_fraction = _upper_fraction(a, y)
        known = a * log_y - y - math.lgamma(a) + math.log(fraction)
        slope = log_y - digamma(a) + d_fraction / fraction
    other = math.log1p(-math.exp(known)) if known < -1 else math.log(-math.expm1(known))
    other_slope = -slope * math.exp(known - other)
    return (known, slope, other, other_slope) if y < _SERIES_BELOW else (other, other_slope, known, slope)


@inlined
def _upper_gamma(a: float, y: float, series: Array) -> tuple[float, float, float]:
    """The regularised upper incomplete gamma function Q(a, y), 0 < a < 1, and its derivatives."""
    log_y = math.log(y)
    power = math.exp(a * log_y - y)
    front = power * a * series[0, 0]
    if y < _SERIES_BELOW:
        total, d_total = _lower_sum(y, series)
        return 1 - power * total, -power * (total * log_y + d_total), -front / y
    if not y < 700:
        return 0.0, 0.0, 0.0
    fraction, d_fraction = _upper_fraction(a, y)
    score = log_y + 1 / a + series[0, 1] / series[0, 0]
    return front * fraction, front * (fraction * score + d_fraction), -front / y


@kernel
def inverse_gamma_curve(theta: Array, times: Array) -> tuple[Array, Array]:
    """Default probabilities and their Jacobian; theta is (shape, start)."""
    series = _gamma_series(theta[0])
    value, jacobian = np.empty(times.size), np.empty((times.size, 2))
    for i in range(times.size):
        value[i], jacobian[i, 0], by_y = _upper_gamma(theta[0], theta[1] / (2 * times[i]), series)
        jacobian[i, 1] = by_y / (2 * times[i])
    return value, jacobian


# Trapezoid rule in z for nodes exp(z - exp(-z)), after a first node at zero.
_Z = -3.0 + 0.5 * np.arange(80)
_LOG_NODE = np.r_[0.0, _Z - np.exp(-_Z)]
_NODE = np.r_[0.0, np.exp(_LOG_NODE[1:])]
_STEP = np.r_[0.0, 0.5 * (1 + np.exp(-_Z))]
_DECAY = np.exp(-_NODE)


@kernel
def _singular_rule(a: float, count: int) -> tuple[Array, Array]:
    """Weights for sin(π a)/π ∫ ξ^-a f(ξ) dξ, and their derivatives in a.

    The node at zero makes the rule exact for exp(-ξ), and so carries the endpoint singularity.
    """
    sine, cosine = math.sin(math.pi * a) / math.pi, math.cos(math.pi * a)
    weights, slopes = np.empty(count), np.empty(count)
    weights[0] = math.exp(-math.lgamma(a))
    slopes[0] = -weights[0] * digamma(a)
    for j in range(1, count):
        bare = math.exp((1 - a) * _LOG_NODE[j]) * _STEP[j]
        weights[j], slopes[j] = sine * bare, (cosine - sine * _LOG_NODE[j]) * bare
        weights[0] -= weights[j] * _DECAY[j]
        slopes[0] -= slopes[j] * _DECAY[j]
    return weights, slopes


@inlined
def _node_count(decay: float) -> int:
    """How many nodes it takes for exp(-decay v) to die out."""
    return min(max(int(np.searchsorted(_NODE, 24 * (1 + decay) / decay)) + 1, 2), _NODE.size)


@kernel
def compound_curve(theta: Array, times: Array) -> tuple[Array, Array]:
    """Default probabilities and their Jacobian; theta is (a0, common start, a, own start).

    With p and q the own and common starts over 2t, and w = 1 + v,
    F(t) = sin(π a)/π ∫ v^-a exp(-p w) Q(a0, q w) / w dv over v > 0.
    """
    a0, common, a, own = theta[0], theta[1], theta[2], theta[3]
    series = _gamma_series(a0)
    weights, slopes = _singular_rule(a, _node_count((common + own) / (2 * times.max())))
    value, jacobian = np.empty(times.size), np.zeros((times.size, 4))
    for i in range(times.size):
        p, q = own / (2 * times[i]), common / (2 * times[i])
        rate = 1 + p + q
        total = d_a0 = d_q = d_a = d_p = 0.0
        for j in range(min(_node_count(p + q), weights.size)):
            w = 1 + _NODE[j] / rate
            upper, upper_a0, upper_y = _upper_gamma(a0, q * w, series)
            damping = math.exp(-p * w) / w
            weight = weights[j] * damping
            total += weight * upper
            d_a0 += weight * upper_a0
            d_q += weight * upper_y * w
            d_a += slopes[j] * damping * upper
            d_p -= weight * upper * w
        scale = rate ** (a - 1)
        value[i] = scale * total
        jacobian[i, 0], jacobian[i, 1] = scale * d_a0, scale * d_q / (2 * times[i])
        jacobian[i, 2], jacobian[i, 3] = scale * (d_a + math.log(rate) * total), scale * d_p / (2 * times[i])
    return value, jacobian
