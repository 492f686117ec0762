"""The likelihood of a year's Poisson defaults under compound Gamma sectors (Klaas 2009, section 5.3).

The common factor s is Gamma with mean 1. Given it, sector k's factor is Gamma with mean s and variance
s own_k, and so its count is negative binomial. That leaves an integral over x = ln s.
"""

import math

import numpy as np

from bayescred.kernels.compilation import kernel
from bayescred.kernels.numerics.special import Array, digamma

# A trapezoid rule in asinh, which reaches the long left tail of a quiet year.
_STEPS = np.arange(-7.0, 4.3, 0.35)
_NODES, _WIDTHS = 2 * np.sinh(_STEPS / 2), 0.35 * np.cosh(_STEPS / 2)
_LEAST_VARIANCE = 1e-8


@kernel
def _pull(x: float, shape: float, shapes: Array, defaults: Array) -> float:
    """The integrand's log has the slope pull - rate s."""
    total = shape
    for k in range(shapes.size):
        if defaults[k]:
            own = math.exp(x) * shapes[k]
            total += own * (digamma(own + defaults[k]) - digamma(own))
    return total


@kernel
def _peak(rate: float, shape: float, shapes: Array, defaults: Array) -> tuple[float, float]:
    """The integrand's mode and width, by Newton's method."""
    x, width = 0.0, 1.0
    for _ in range(30):
        pull = _pull(x, shape, shapes, defaults)
        slope = max(1 - math.log(_pull(x + 1e-3, shape, shapes, defaults) / pull) / 1e-3, 1e-3)
        step, width = (math.log(pull / rate) - x) / slope, 1 / math.sqrt(pull * slope)
        x += min(max(step, -2.0), 2.0)
        if abs(step) < 0.05 * width:
            break
    return x, width


@kernel
def _year(common: float, own: Array, expected: Array, defaults: Array) -> tuple[float, float, Array, Array]:
    """ln E[Π γ_k^defaults_k exp(-γ_k expected_k)], and its slopes in `common`, `own` and `expected`."""
    shape, shapes, depths = 1 / common, 1 / own, np.log1p(own * expected)
    rate = shape + (shapes * depths).sum()
    mode, width = _peak(rate, shape, shapes, defaults)
    xs, logs = np.maximum(mode + width * _NODES, -300.0), np.empty(_NODES.size)
    for j, x in enumerate(xs):
        logs[j] = shape * x - rate * math.exp(x)
        for k in range(own.size):
            if defaults[k]:
                logs[j] += math.lgamma(math.exp(x) * shapes[k] + defaults[k]) - math.lgamma(
                    math.exp(x) * shapes[k]
                )
    peak = logs.max()
    chances = _WIDTHS * np.exp(logs - peak)
    total, mean, mean_log, rises = np.sum(chances), 0.0, 0.0, np.zeros(own.size)
    for j, x in enumerate(xs):
        chance = chances[j] / total
        if chance > 1e-14:
            s = math.exp(x)
            mean, mean_log = mean + chance * s, mean_log + chance * x
            for k in range(own.size):
                rises[k] += chance * s * (digamma(s * shapes[k] + defaults[k]) - digamma(s * shapes[k]))
    value = peak + math.log(total * width) + shape * math.log(shape) - math.lgamma(shape)
    value += (defaults * (np.log(own) - depths)).sum()
    by_common = -(shape**2) * (math.log(shape) + 1 - digamma(shape) + mean_log - mean)
    by_own = shapes**2 * (mean * depths - rises) + shapes * (defaults - mean * expected) / (
        1 + own * expected
    )
    return value, by_common, by_own, -(mean + own * defaults) / (1 + own * expected)


@kernel
def sector_terms(theta: Array, obligors: Array, defaults: Array) -> tuple[Array, Array]:
    """Each year's log-likelihood, less its constant, and the Jacobian. Counts are by year, sector and grade.

    theta is the common variance, the sectors' own variances, their relative PDs, and the grades' PDs.
    """
    years, sectors, grades = obligors.shape
    common, own = max(theta[0], _LEAST_VARIANCE), np.maximum(theta[1 : 1 + sectors], _LEAST_VARIANCE)
    levels, pds = theta[1 + sectors : 1 + 2 * sectors], theta[1 + 2 * sectors :]
    terms, jacobian = np.empty(years), np.zeros((years, theta.size))
    for year in range(years):
        expected, seen = np.zeros(sectors), np.zeros(sectors)
        for k in range(sectors):
            for g in range(grades):
                expected[k] += obligors[year, k, g] * levels[k] * pds[g]
                seen[k] += defaults[year, k, g]
        terms[year], jacobian[year, 0], by_own, by_expected = _year(common, own, expected, seen)
        for k in range(sectors):
            jacobian[year, 1 + k] = by_own[k]
            for g in range(grades):
                intensity = levels[k] * pds[g]
                by_log = defaults[year, k, g] + by_expected[k] * obligors[year, k, g] * intensity
                terms[year] += defaults[year, k, g] * math.log(intensity)
                jacobian[year, 1 + sectors + k] += by_log / levels[k]
                jacobian[year, 1 + 2 * sectors + g] += by_log / pds[g]
    return terms, jacobian
