"""Unequal names under one factor: where its probit is z, a name has defaulted with chance Φ(z + shift)."""

import math

import numpy as np

from bayescred.kernels.compilation import inlined, kernel
from bayescred.kernels.numerics.roots import guarded_newton
from bayescred.kernels.numerics.special import NORMAL_PEAK, Array, dot, exp, tail_ratio

_MOST_STEPS, _REACH = 80, 10.0
# A Newton step this short is taken along the tangent.
_SHORT_STEP = 1e-3
_MOST_ROUNDS, _SETTLED, _LONGEST_STEP = 25, 3e-4, 1.0


@inlined
def _normal_law(probits: Array, shift: float, chances: Array, densities: Array) -> None:
    for u in range(probits.size):
        score = probits[u] + shift
        bell = exp(-0.5 * score * score)
        tail = bell * tail_ratio(abs(score))
        chances[u] = tail if score < 0 else 1 - tail
        densities[u] = NORMAL_PEAK * bell


@inlined
def _raise_to(target: float, shift: float, probits: Array, worth: Array, row: Array, work: Array) -> float:
    """Raise `row` to Φ(probits + shift) where that is more, until its sum by `worth` is `target`."""
    chances, densities = work[0], work[1]
    high = max(abs(probits[0]), abs(probits[-1])) + _REACH
    low, shift = -high, min(max(shift, -high), high)
    for steps in range(_MOST_STEPS):
        _normal_law(probits, shift, chances, densities)
        for u in range(row.size):
            densities[u] = densities[u] if chances[u] > row[u] else 0.0
            chances[u] = max(chances[u], row[u])
        total, slope = dot(worth, chances) + 1e-300, dot(worth, densities) + 1e-300
        step = (target - total) / slope
        if abs(step) < _SHORT_STEP or high - low < 1e-9:
            break
        low, high = (shift, high) if step > 0 else (low, shift)
        newton = shift + math.log(target / total) * total / slope
        shift = guarded_newton(newton, low, high, steps)
    step = step if abs(step) < _SHORT_STEP else 0.0
    for u in range(row.size):
        chances[u] = min(max(chances[u] + step * densities[u], row[u]), 1.0) - row[u]
    # A tangent downwards stops at the row in some states, and so leaves a little too much.
    kept = min((target - dot(worth, row)) / (dot(worth, chances) + 1e-300), 1.0)
    for u in range(row.size):
        row[u] += kept * chances[u]
    return shift + step


@kernel
def advance_names(
    probits: Array,
    weights: Array,
    fallen: Array,
    terms: Array,
    losses: Array,
    shifts: Array,
    defaulted: Array,
) -> None:
    """Move `shifts` and `defaulted`, which is by name and state, to a date with these expected `losses`.

    The states come in order. Name i loses terms[0, i] + terms[1, i] × the state's `fallen`. No default is
    undone, so a chance stays as it was where the new shift would give less.
    """
    work, worth, moved = np.empty((2, probits.size)), np.empty(probits.size), 0.0
    for i in range(len(defaulted)):
        for u in range(worth.size):
            worth[u] = weights[u] * (terms[0, i] + terms[1, i] * fallen[u])
        if losses[i] > dot(worth, defaulted[i]) * (1 + 1e-12):
            earlier = shifts[i]
            shifts[i] = _raise_to(losses[i], earlier + moved, probits, worth, defaulted[i], work)
            moved = min(max(shifts[i] - earlier, -_LONGEST_STEP), _LONGEST_STEP)


@inlined
def _logit_step(target: float, value: float, slope: float) -> float:
    """Newton's step on the logit of a probability."""
    value = min(max(value, 1e-300), 1 - 1e-15)
    step = math.log(target * (1 - value) / (value * (1 - target))) * value * (1 - value) / (slope + 1e-300)
    return min(max(step, -_LONGEST_STEP), _LONGEST_STEP)


@kernel
def share_out(fractions: Array, weights: Array, sizes: Array, curves: Array, probits: Array) -> None:
    """Move `probits` until groups of these `sizes` add up to the pool's default `fractions`.

    Both are by time and state. `sizes` and `curves` are by time and group, and each group's shift gives it
    its own curve. States and groups are adjusted in turn, as in iterative proportional fitting. A law in
    which all default more often than the safest do cannot be met, and its worst states fall short.
    """
    states, groups = weights.size, sizes.shape[1]
    chances, densities, shifts = np.empty(states), np.empty(states), np.zeros(groups)
    pooled, slopes = np.empty(states), np.empty(states)
    for t in range(len(fractions)):
        z = probits[t]
        for _ in range(_MOST_ROUNDS):
            pooled.fill(0.0)
            slopes.fill(0.0)
            for g in range(groups):
                _normal_law(z, shifts[g], chances, densities)
                shifts[g] += _logit_step(curves[t, g], dot(weights, chances), dot(weights, densities))
                _normal_law(z, shifts[g], chances, densities)
                for u in range(states):
                    pooled[u] += sizes[t, g] * chances[u]
                    slopes[u] += sizes[t, g] * densities[u]
            longest = 0.0
            for u in range(states):
                step = _logit_step(fractions[t, u], pooled[u], slopes[u])
                z[u] += step
                longest = max(longest, abs(step))
            if longest < _SETTLED:
                break
        if t + 1 < len(fractions):
            centre = dot(sizes[t], shifts)
            shifts -= centre
