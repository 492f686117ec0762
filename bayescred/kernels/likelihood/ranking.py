"""Any model's states of a year, ranked from good to bad, and met by the normal scores of a cycle.

A state takes up a stretch of the ranks from 0 to 1, as long as its weight. A score stands at the rank
Φ(score).
"""

import numpy as np
from scipy.special import ndtr

from bayescred.kernels.compilation import kernel
from bayescred.kernels.numerics.rules import normal_rule
from bayescred.kernels.numerics.special import Array

REACH, STEP = 7.0, 0.2
SCORES, WEIGHTS = normal_rule(REACH, round(2 * REACH / STEP) + 1)
RANKS = np.r_[0.0, ndtr(SCORES[1:-1]), 1.0]
# The columns of `overlaps`.
STATE, SCORE, SHARE, IN_STATE, IN_STEP = range(5)


@kernel
def best_first(states: Array, in_line: bool) -> Array:
    """A year's `states`, in the order of their grades' mean logit."""
    count = states.shape[2]
    badness, out = np.zeros(count), np.empty(states.shape)
    for grade in range(len(states) - 1):
        for j in range(count):
            badness[j] += states[grade, 0, j]
    if in_line:
        order = np.arange(count) if badness[0] <= badness[-1] else np.arange(count - 1, -1, -1)
    else:
        order = np.argsort(badness)
    for grade in range(len(states)):
        for i in range(states.shape[1]):
            for j in range(count):
                out[grade, i, j] = states[grade, i, order[j]]
    return out


@kernel
def borders_of(weights: Array, below: Array) -> Array:
    """The ranks at which states begin, and the last ends, if so much lies `below`. By order and border."""
    out = np.empty((len(weights), weights.shape[1] + 1))
    for i in range(len(weights)):
        out[i, 0] = below[i]
        for j in range(weights.shape[1]):
            out[i, j + 1] = out[i, j] + weights[i, j]
    return out


@kernel
def overlaps(borders: Array) -> Array:
    """A row for each stretch that a state has in common with a step from one score to the next.

    It has the state, the step's first score, the share of the state, and where its middle lies in each.
    """
    out, count, score = np.empty((borders.size + RANKS.size, 5)), 0, 0
    for j in range(borders.size - 1):
        low, high = min(borders[j], 1.0), min(borders[j + 1], 1.0)
        while score < RANKS.size - 2 and RANKS[score + 1] <= low:
            score += 1
        while True:
            start, stop = max(low, RANKS[score]), min(high, RANKS[score + 1])
            whole, middle = start == low and stop == high, (start + stop) / 2
            out[count, STATE], out[count, SCORE] = j, score
            out[count, SHARE] = 1.0 if whole else (stop - start) / (high - low)
            out[count, IN_STATE] = 0.5 if whole else (middle - low) / (high - low)
            out[count, IN_STEP] = (middle - RANKS[score]) / (RANKS[score + 1] - RANKS[score])
            count += 1
            if not stop < high:
                break
            score += 1
    return out[:count]
