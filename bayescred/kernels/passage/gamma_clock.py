"""Quadrature for what accrues until a Gamma clock's reading."""

import math

import numpy as np

from bayescred.kernels.compilation import inlined, kernel
from bayescred.kernels.numerics.special import Array, digamma, exp

_COUNT = 48
_NODE, _STEP = (np.array(np.polynomial.legendre.leggauss(_COUNT)) + [[1], [0]]) / 2
# Four more nodes between each node and the next, on which the clock's own density is summed.
_INNER, _INNER_STEP = (np.array(np.polynomial.legendre.leggauss(4)) + [[1], [0]]) / 2
_GAPS = np.diff(_NODE, append=1.0)
_FINE, _FINE_STEP = (_NODE[:, None] + np.outer(_GAPS, _INNER)).ravel(), np.outer(_GAPS, _INNER_STEP).ravel()
# The clock is followed until its tails are down to exp(-these).
_BELOW, _ABOVE = 23.0, 40.0
# A clock with a larger shape keeps time to within rounding error.
_LARGEST_SHAPE = 1e9


@kernel
def empty_rule() -> Array:
    """Room for `fill_rule`: rows for ln s, weights and their slopes in the variance, and two for scratch."""
    return np.empty((5, _FINE.size))


@inlined
def _log_peak(shape: float) -> tuple[float, float]:
    """ln of the density of ln(G / shape) at zero, for G ~ Gamma(shape), and its derivative."""
    if shape < 1000:
        return shape * (math.log(shape) - 1) - math.lgamma(shape), math.log(shape) - digamma(shape)
    return math.log(shape / (2 * math.pi)) / 2 - 1 / (12 * shape), (0.5 + 1 / (12 * shape)) / shape


@kernel
def _fill_random(rule: Array, at: int, time: float, variance: float, low: float, width: float) -> None:
    """Nodes from ln(s / time) = low, weighted by the chance that the clock has passed them."""
    shape, log_time = time / variance, math.log(time)
    log_peak, peak_slope = _log_peak(shape)
    for j in range(_FINE.size):
        v = low + width * _FINE[j]
        grown = exp(v)
        drop = v * v * (1 / 2 + v * (1 / 6 + v * (1 / 24 + v / 120))) if abs(v) < 0.01 else grown - 1 - v
        mass = exp(log_peak - shape * drop) * width * _FINE_STEP[j]
        rule[3, j], rule[4, j] = mass, mass * (drop - peak_slope) * shape / variance
    passed = slope = 0.0
    for k in range(_COUNT - 1, -1, -1):
        for j in range(4 * k, 4 * k + 4):
            passed, slope = passed + rule[3, j], slope + rule[4, j]
        step = width * _STEP[k]
        rule[0, at + k], rule[1, at + k] = log_time + low + width * _NODE[k], step * passed
        rule[2, at + k] = step * slope


@kernel
def fill_rule(rule: Array, time: float, variance: float, earliest: float, latest: float) -> int:
    """Nodes for E ∫ g d(ln s) up to a Gamma reading with this mean and variance a year; returns how many.

    g must be smooth in ln s, and negligible outside (earliest, latest), with earliest < time.
    """
    random = variance * _LARGEST_SHAPE > time
    spread = variance / time if random else 0.0
    low, sure = math.log(earliest / time), -math.sqrt(2 * _BELOW * spread) - _BELOW * spread
    width, count = min(sure, math.log(latest / time)) - low, 0
    if width > 0:
        log_earliest, count = math.log(earliest), _COUNT
        for k in range(_COUNT):
            rule[0, k], rule[1, k], rule[2, k] = log_earliest + width * _NODE[k], width * _STEP[k], 0.0
    if random:
        low, high = max(low, sure), math.log1p(math.sqrt(2 * _ABOVE * spread) + _ABOVE * spread)
        _fill_random(rule, count, time, variance, low, high - low)
        count += _COUNT
    return count
