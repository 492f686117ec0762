"""The default fraction on paths of M and V, with shorter steps for the paths that need them.

A step is too long where a fall turns into a recovery with many names near the barrier, and M's change
over the step moves them further than their own noise does. That takes a tiny V.
"""

import math

import numpy as np

from bayescred.kernels.compilation import kernel
from bayescred.kernels.mv.volterra import solve_on_dates
from bayescred.kernels.numerics.special import NORMAL_PEAK, Array

# Once a path's error is put above a tolerance, its steps are cut into the next number of parts.
_PARTS, _TOLERANCES = (1, 4, 16), (0.003, 0.001)
_VECTOR = 4


@kernel
def _first_steps_over(drift: Array, variance: Array, dates: Array) -> Array:
    """By number of parts and lane, the step at which the tolerance is passed; else the count of steps."""
    lanes = drift.shape[2]
    first, error = np.full((len(_PARTS) - 1, lanes), dates.size - 1), np.zeros((len(_PARTS) - 1, lanes))
    quality, spread = np.ones(lanes), np.zeros(lanes)
    for n in range(dates.size - 1):
        step, before, after = dates[n + 1] - dates[n], drift[n, 0], drift[n + 1, 0]
        for i in range(lanes):
            added = step * (variance[n, 0, i] + variance[n + 1, 0, i]) / 2
            change = after[i] - before[i]
            # M passes zero in this step, or would in one more.
            if 0 < -before[i] < 2 * change:
                share, whole = min(-before[i] / change, 1.0), step * change / 3
                lowest = quality[i] + share * step * (before[i] + share * change / 2)
                for level in range(len(first)):
                    bend, noise = whole / _PARTS[level] ** 2, added / _PARTS[level]
                    # However small V is, a step can miss a dip about as deep as its bend.
                    width = spread[i] + share * added + (bend / 3) ** 2
                    density = NORMAL_PEAK * math.exp(-(lowest**2) / (2 * width)) / math.sqrt(width)
                    error[level, i] += density * bend**3 / (bend**2 + noise)
                    if error[level, i] > _TOLERANCES[level]:
                        first[level, i] = min(first[level, i], n)
            quality[i] += step * (before[i] + after[i]) / 2
            spread[i] += added
    return first


@kernel
def _divided(path: Array, chosen: Array, parts: int) -> Array:
    """The chosen lanes, with each step in equal parts. The last lane is repeated to fill a vector."""
    fine = np.empty(((len(path) - 1) * parts + 1, path.shape[1], -(-chosen.size // _VECTOR) * _VECTOR))
    for j in range(len(fine)):
        n = min(j // parts, len(path) - 2)
        share = j / parts - n
        for k in range(fine.shape[1]):
            for i in range(fine.shape[2]):
                lane = chosen[min(i, chosen.size - 1)]
                fine[j, k, i] = (1 - share) * path[n, k, lane] + share * path[n + 1, k, lane]
    return fine


@kernel
def default_fraction(drift: Array, variance: Array, dates: Array, times: Array) -> Array:
    """As `solve_on_dates`. The value at a time does not depend on the path after that time's step."""
    out, first = solve_on_dates(drift, variance, dates, times), _first_steps_over(drift, variance, dates)
    for level in range(len(first)):
        chosen, parts = np.flatnonzero(first[level] < dates.size - 1), _PARTS[level + 1]
        if not chosen.size:
            break
        shorter = _divided(dates.reshape(-1, 1, 1), np.zeros(1, np.int64), parts)[:, 0, 0].copy()
        shorter[::parts] = dates
        finer = solve_on_dates(
            _divided(drift, chosen, parts), _divided(variance, chosen, parts), shorter, times
        )
        for i, lane in enumerate(chosen):
            for t in range(np.searchsorted(times, dates[first[level, lane]], "right"), times.size):
                rises = t == 0 or finer[t, 0, i] >= out[t - 1, 0, lane]
                for k in range(out.shape[1]):
                    out[t, k, lane] = finer[t, k, i] if rises else out[t - 1, k, lane]
    return out
