"""Tranche legs from a model that is read at the times when its expected loss is a given one.

theta is SCALE times a table by row and knot, the knots being even in the log of time. The rows are the excess
over each strike, of which the first is zero, and last the default probability. Their logs are interpolated
by cubics. Beyond the knots every row is in proportion to the first.

`dates` has a column for each payment date: the log of the expected loss wanted; or, where the second row is
1, what to add to the log of the model's own default probability at the place in the third.
"""

import math

import numpy as np

from bayescred.kernels.compilation import inlined, kernel
from bayescred.kernels.numerics.special import Array, dot

SCALE = 10.0
# Added before logs are taken, as the excess over a senior strike starts at zero.
FLOOR = 1e-5
_NEWTON_STEPS = 8


@inlined
def _stencil(place: float, knots: int) -> tuple[int, tuple[float, ...], tuple[float, ...]]:
    """The first of four knots about a place; Lagrange's weights for them; and those for the slope."""
    first = min(max(int(place) - 1, 0), knots - 4)
    a, b, c, d = place - first, place - first - 1, place - first - 2, place - first - 3
    weights = (-b * c * d / 6, a * c * d / 2, -a * b * d / 2, a * b * c / 6)
    slopes = (
        -(c * d + b * d + b * c) / 6,
        (c * d + a * d + a * c) / 2,
        -(b * d + a * d + a * b) / 2,
        (b * c + a * c + a * b) / 6,
    )
    return first, weights, slopes


@inlined
def _read(logs: Array, row: int, place: float) -> tuple[float, float]:
    """A row's value at a place among the knots, and its slope."""
    first, weights, slopes = _stencil(place, logs.shape[1])
    value = slope = 0.0
    for n in range(4):
        value += weights[n] * logs[row, first + n]
        slope += slopes[n] * logs[row, first + n]
    return value, slope


@inlined
def _spread(by_logs: Array, row: int, place: float, slope: float) -> None:
    """The pullback of `_read`'s value."""
    first, weights, _ = _stencil(place, by_logs.shape[1])
    for n in range(4):
        by_logs[row, first + n] += slope * weights[n]


@inlined
def _place_of(logs: Array, wanted: float) -> float:
    """Where the first row last rises through `wanted`; or the nearer end."""
    knot = logs.shape[1] - 1
    while knot >= 0 and logs[0, knot] > wanted:
        knot -= 1
    if knot < 0 or knot == logs.shape[1] - 1:
        return float(max(knot, 0))
    low, high = float(knot), knot + 1.0
    place = low + (wanted - logs[0, knot]) / (logs[0, knot + 1] - logs[0, knot])
    for _ in range(_NEWTON_STEPS):
        value, slope = _read(logs, 0, place)
        if abs(value - wanted) < 1e-12:
            break
        low, high = (place, high) if value < wanted else (low, place)
        newton = place + (wanted - value) / slope
        place = newton if low <= newton <= high else (low + high) / 2
    return place


@inlined
def _floored(value: float) -> float:
    return max(value / SCALE + FLOOR, FLOOR / 2)


@inlined
def add_legs(excess: Array, shares: Array, weights: Array, values: Array) -> None:
    """To the first `values`, from the excess by strike and date."""
    for leg in range(len(shares)):
        for k in range(len(excess)):
            if shares[leg, k] != 0:
                values[leg] += shares[leg, k] * dot(weights[leg], excess[k])


@inlined
def legs_pullback(slopes: Array, shares: Array, weights: Array) -> Array:
    by_excess = np.zeros((shares.shape[1], weights.shape[1]))
    for leg in range(len(shares)):
        for k in range(len(by_excess)):
            if shares[leg, k] != 0:
                for t in range(weights.shape[1]):
                    by_excess[k, t] += slopes[leg] * shares[leg, k] * weights[leg, t]
    return by_excess


@kernel
def clocked_legs(
    theta: Array, dates: Array, shares: Array, weights: Array, own: Array
) -> tuple[Array, Array]:
    """The expected payoffs, then the log of the default probability at the places `own`.

    Saved by date: the floored excess by strike, its log's slope in that of the expected loss, and the place.
    """
    strikes, legs = shares.shape[1], len(shares)
    logs = np.empty((strikes + 1, theta.size // (strikes + 1)))
    for i in range(theta.size):
        logs.flat[i] = math.log(_floored(theta[i]))
    values, saved = np.zeros(legs + own.size), np.empty((2 * strikes + 1, dates.shape[1]))
    for t in range(dates.shape[1]):
        wanted = dates[0, t] + dates[1, t] * _read(logs, strikes, dates[2, t])[0]
        saved[-1, t] = place = _place_of(logs, wanted)
        reached, pace = _read(logs, 0, place)
        inside = 0 < place < logs.shape[1] - 1 and pace > 1e-6
        for k in range(strikes):
            value, slope = _read(logs, k, place)
            saved[strikes + k, t] = slope / pace if inside else 1.0
            saved[k, t] = math.exp(value + (0.0 if inside else wanted - reached))
    add_legs(saved[:strikes] - FLOOR, shares, weights, values)
    for i in range(own.size):
        values[legs + i] = _read(logs, strikes, own[i])[0]
    return values, saved


@kernel
def clocked_legs_pullback(
    slopes: Array, saved: Array, theta: Array, dates: Array, shares: Array, weights: Array, own: Array
) -> tuple[Array, Array]:
    strikes, legs = shares.shape[1], len(shares)
    by_excess = legs_pullback(slopes, shares, weights)
    by_logs = np.zeros((strikes + 1, theta.size // (strikes + 1)))
    for t in range(dates.shape[1]):
        by_wanted = 0.0
        for k in range(strikes):
            by_log = by_excess[k, t] * saved[k, t]
            _spread(by_logs, k, saved[-1, t], by_log)
            by_wanted += by_log * saved[strikes + k, t]
        _spread(by_logs, 0, saved[-1, t], -by_wanted)
        _spread(by_logs, strikes, dates[2, t], by_wanted * dates[1, t])
    for i in range(own.size):
        _spread(by_logs, strikes, own[i], slopes[legs + i])
    gradient = by_logs.ravel()
    for i in range(theta.size):
        floored = _floored(theta[i])
        gradient[i] *= 1 / (SCALE * floored) if floored > FLOOR / 2 else 0.0
    return gradient, np.empty((0, 0))
