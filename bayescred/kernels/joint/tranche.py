"""Tranche payoffs, built from the excess (X - k)⁺ of a pool's default fraction X over each strike k.

`table` holds, by strike and cell of √p, a cubic for the pool's expected excess when each name defaults with
probability p. A table of one cell stands for the large pool at a fixed recovery, where X = p.
"""

import math

import numpy as np

from bayescred.kernels.compilation import inlined, kernel
from bayescred.kernels.numerics.special import Array


@inlined
def _tabulated(table: Array, strike: int, root: float) -> tuple[float, float]:
    """A finite pool's excess at p = root², and its slope in p."""
    cells = table.shape[1]
    cell = max(min(int(root * cells), cells - 1), 0)
    s = root * cells - cell
    a, b, c, d = (
        table[strike, cell, 0],
        table[strike, cell, 1],
        table[strike, cell, 2],
        table[strike, cell, 3],
    )
    return a + s * (b + s * (c + s * d)), (b + s * (2 * c + 3 * s * d)) * cells / (2 * root)


@kernel
def _roots(p: Array, out: Array) -> None:
    for j in range(p.size):
        out[j] = math.sqrt(min(max(p[j], 1e-200), 1.0))


@kernel
def _excess(p: Array, roots: Array, strikes: Array, table: Array, k: int, out: Array) -> None:
    if table.shape[1] == 1:
        for j in range(p.size):
            out[j] = max(p[j] - strikes[k], 0.0)
    else:
        for j in range(p.size):
            out[j] = max(_tabulated(table, k, roots[j])[0], 0.0)


@kernel
def _add_to_legs(excess: Array, shares: Array, weights: Array, k: int, t: int, legs: Array) -> None:
    for leg in range(len(legs)):
        factor = shares[leg, k] * weights[leg, t]
        if factor != 0:
            for j in range(excess.size):
                legs[leg, j] += factor * excess[j]


@kernel
def payoffs_by_state(defaulted: Array, strikes: Array, table: Array, shares: Array, weights: Array) -> Array:
    """By leg and state: the sum over strikes and times of share × weight × excess."""
    states = defaulted.shape[1]
    legs, roots, excess = np.zeros((len(shares), states)), np.empty(states), np.empty(states)
    for t in range(len(defaulted)):
        _roots(defaulted[t], roots)
        for k in range(strikes.size):
            _excess(defaulted[t], roots, strikes, table, k, excess)
            _add_to_legs(excess, shares, weights, k, t, legs)
    return legs


@kernel
def mean_excess(defaulted: Array, chances: Array, strikes: Array, table: Array) -> Array:
    """The excess by strike and time, averaged over states with these chances."""
    means = np.empty((strikes.size, len(defaulted)))
    roots, excess = np.empty(chances.size), np.empty(chances.size)
    for t in range(len(defaulted)):
        _roots(defaulted[t], roots)
        for k in range(strikes.size):
            _excess(defaulted[t], roots, strikes, table, k, excess)
            total = 0.0
            for j in range(chances.size):
                total += chances[j] * excess[j]
            means[k, t] = total
    return means


@inlined
def _rounding(s: float) -> tuple[float, float]:
    """What convolution with Keys's cubic adds to x⁺ at |x| = s < 2, and its slope in s.

    That cubic has no second moment and sums to 1 on any unit lattice. So a sum over evenly spaced states
    gains two orders of accuracy, and its gradient no longer jumps as a state crosses the strike.
    """
    if s > 1:
        r = 2 - s
        return r**4 * (r / 40 - 1 / 24), r**3 * (1 / 6 - r / 8)
    return 7 / 60 - s / 2 + s * s / 2 + s**4 * (3 * s / 40 - 5 / 24), s - 0.5 + s**3 * (3 * s / 8 - 5 / 6)


@kernel
def _rounded_excess(p: Array, strike: float, chances: Array, excess: Array, slopes: Array) -> None:
    """A large pool's excess by state, and the slope in each p of its mean.

    The kink is rounded over the geometric mean of a state's distances from its two neighbours.
    """
    for j in range(p.size):
        excess[j], slopes[j] = max(p[j] - strike, 0.0), chances[j] if p[j] >= strike else 0.0
    for j in range(1, p.size - 1):
        gap, before, after = p[j] - strike, p[j] - p[j - 1], p[j + 1] - p[j]
        if gap * gap < 4 * before * after and strike > 0:
            width = math.sqrt(before * after)
            added, slope = _rounding(abs(gap) / width)
            excess[j] += width * added
            by_width = chances[j] * (added - slope * abs(gap) / width) * width / 2
            slopes[j] += chances[j] * (slope if gap >= 0 else -slope) + by_width * (1 / before - 1 / after)
            slopes[j - 1] -= by_width / before
            slopes[j + 1] += by_width / after


@kernel
def expected_legs(
    values: Array, jacobian: Array, strikes: Array, table: Array, shares: Array, weights: Array
) -> tuple[Array, Array]:
    """The mean of `payoffs_by_state` and its Jacobian, from a factor model's conditional kernel."""
    times, size = weights.shape[1], jacobian.shape[1]
    states = values.size // (times + 1)
    by_theta = np.ascontiguousarray(jacobian.T)
    chances, legs, mean = values[times * states :], np.zeros((len(shares), size + 1)), np.empty(size + 1)
    roots, excess, slopes = np.empty(states), np.empty(states), np.empty(states)
    for t in range(times):
        p = values[t * states : (t + 1) * states]
        _roots(p, roots)
        for k in range(strikes.size):
            if table.shape[1] == 1:
                _rounded_excess(p, strikes[k], chances, excess, slopes)
            else:
                for j in range(states):
                    excess[j], slope = _tabulated(table, k, roots[j])
                    slopes[j] = chances[j] * slope
            total = 0.0
            for j in range(states):
                total += chances[j] * excess[j]
            mean[size] = total
            for i in range(size):
                of_p, of_chances = by_theta[i, t * states :], by_theta[i, times * states :]
                total = 0.0
                for j in range(states):
                    total += slopes[j] * of_p[j] + excess[j] * of_chances[j]
                mean[i] = total
            _add_to_legs(mean, shares, weights, k, t, legs)
    return legs[:, size].copy(), legs[:, :size].copy()
