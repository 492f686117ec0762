"""One grade's states of a year, however many dimensions they have, as one state for each normal score."""

import numpy as np
from scipy.special import ndtr

from bayescred.kernels.compilation import kernel
from bayescred.kernels.likelihood.ranking import SCORES, STEP
from bayescred.kernels.numerics.special import Array

# Each score stands for the years within half a step of it. This is the chance of one of those, or a worse.
_AS_BAD = np.r_[1.0, ndtr(STEP / 2 - SCORES[1:])]
_CHANCES = _AS_BAD - np.r_[_AS_BAD[1:], 0.0]


@kernel
def collapsed(value: Array, jacobian: Array) -> tuple[Array, Array]:
    """A conditional kernel's results for one time, with a state for each of `SCORES`.

    A score's default probability is the mean over the states that rank within its share of the years. So the
    mean over all years stays, and a state of great weight is spread over many scores.
    """
    count, size = value.size // 2, jacobian.shape[1]
    order, total = np.argsort(-value[:count]), 0.0
    for j in range(count):
        total += max(value[count + j], 0.0)
    out, slopes, moved = np.zeros(2 * SCORES.size), np.zeros((2 * SCORES.size, size)), np.zeros(size)
    score, reached = SCORES.size - 1, 0.0
    for rank, j in enumerate(order):
        end = reached + max(value[count + j], 0.0) / total if rank < count - 1 else 2.0
        while True:
            share = (min(end, _AS_BAD[score]) - reached) / _CHANCES[score]
            reached = min(end, _AS_BAD[score])
            out[score] += share * value[j]
            for i in range(size):
                slopes[score, i] += share * jacobian[j, i]
            if end < _AS_BAD[score] or score == 0:
                break
            score -= 1
        if end < 1:
            # The weights so far move the border between this state and the next.
            drop = (value[j] - value[order[rank + 1]]) / _CHANCES[score]
            for i in range(size):
                moved[i] += jacobian[count + j, i]
                slopes[score, i] += drop * moved[i]
    for score in range(SCORES.size):
        out[SCORES.size + score] = _CHANCES[score]
    return out, slopes
