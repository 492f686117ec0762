"""Tranche legs from chances of fixed states, read at the times when the expected loss is a given one.

`table` is the excess by knot, strike and state. Its first knot is today, and its first strike is zero. The
knots are so close that two neighbours are simply mixed; beyond the last, all is in proportion. The expected
loss `wanted` at each date is linear in the chances, with a constant in the last column.
"""

import numpy as np

from bayescred.kernels.compilation import inlined, kernel
from bayescred.kernels.joint.clock import FLOOR, add_legs, legs_pullback
from bayescred.kernels.numerics.special import Array, dot


@inlined
def _bracket(table: Array, chances: Array, loss: float) -> tuple[int, int]:
    low, high = 0, len(table) - 1
    if dot(table[high, 0], chances) > loss:
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if dot(table[middle, 0], chances) > loss else (middle, high)
    return low, high


@kernel
def clocked_states(
    chances: Array, table: Array, wanted: Array, shares: Array, weights: Array, own: Array
) -> tuple[Array, Array]:
    """The expected payoffs, then the log of the mean of each row of `own`.

    Saved by date: each strike's slope in the expected loss, the two knots, and the later one's share.
    """
    strikes, dates, legs = table.shape[1], len(wanted), len(shares)
    values, excess, saved = (
        np.zeros(legs + len(own)),
        np.empty((strikes, dates)),
        np.empty((strikes + 3, dates)),
    )
    for t in range(dates):
        loss = dot(wanted[t, :-1], chances) + wanted[t, -1]
        low, high = _bracket(table, chances, loss)
        reached = dot(table[low, 0], chances)
        rise = dot(table[high, 0], chances) - reached + 1e-300
        share = (loss - reached) / rise
        for k in range(strikes):
            before, after = dot(table[low, k], chances), dot(table[high, k], chances)
            excess[k, t], saved[k, t] = before + share * (after - before), (after - before) / rise
        saved[-3, t], saved[-2, t], saved[-1, t] = low, high, share
    add_legs(excess, shares, weights, values)
    for i in range(len(own)):
        values[legs + i] = np.log(dot(own[i], chances) + FLOOR)
    return values, saved


@inlined
def _add(total: Array, multiple: float, row: Array) -> None:
    for u in range(total.size):
        total[u] += multiple * row[u]


@kernel
def clocked_states_pullback(
    slopes: Array,
    saved: Array,
    chances: Array,
    table: Array,
    wanted: Array,
    shares: Array,
    weights: Array,
    own: Array,
) -> tuple[Array, Array]:
    by_excess, gradient = legs_pullback(slopes, shares, weights), np.zeros(chances.size)
    for t in range(len(wanted)):
        low, high, share, by_loss = int(saved[-3, t]), int(saved[-2, t]), saved[-1, t], 0.0
        for k in range(len(by_excess)):
            by_loss += by_excess[k, t] * saved[k, t]
        # What the chances add to the expected loss at these knots, the clock takes back.
        by_excess[0, t] -= by_loss
        _add(gradient, by_loss, wanted[t])
        for k in range(len(by_excess)):
            _add(gradient, (1 - share) * by_excess[k, t], table[low, k])
            _add(gradient, share * by_excess[k, t], table[high, k])
    for i in range(len(own)):
        _add(gradient, slopes[len(shares) + i] / (dot(own[i], chances) + FLOOR), own[i])
    return gradient, np.empty((0, 0))
