"""Whether sampling alone could put an observed default rate as far from a fitted one as it is.

A fit's own noise is no guide to that, since it has grown to cover whatever the model missed.
"""

import numpy as np
from scipy.special import gammainc, gammaincc

# A gap is beyond chance if one as wide would be this rare.
RARE = 0.01
# A table that does not state its cohorts is taken to have at least and at most these many obligors.
_FEWEST, _MOST = 200.0, 5000.0
# Overlapping cohorts make a table about this many times smoother, in variance, than its sampling error.
_SMOOTHER = 4.0


def count_explains(seen: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Whether a Poisson count with the `expected` mean could well be as far out as the one `seen`."""
    at_least = np.where(seen > 0, gammainc(np.maximum(seen, 1e-300), expected), 1.0)
    return np.asarray(np.minimum(at_least, gammaincc(seen + 1, expected)) >= RARE)


def cohort_behind(times: np.ndarray, cumulative: np.ndarray) -> np.ndarray:
    """A cautious guess at the obligors behind each of a grade's cumulative rates, from how rough they are."""
    steps, years = np.diff(cumulative, prepend=0.0), np.diff(times, prepend=0.0)
    if not (steps > 0).any():
        return np.full(times.size, _FEWEST)
    # The smallest rise is at least one default, which overlapping cohorts count again each year.
    size = 1 / steps[steps > 0].min() / np.clip(times, 1, _SMOOTHER)
    if times.size >= 5:
        # The root of a count has a variance of 1/4. The first year has a bend of its own.
        bends = np.diff(np.sqrt(np.maximum(steps, 0) / years)[1:], 2) * np.sqrt(years[2:-1])
        size = np.maximum(size, 6 / 4 / _SMOOTHER / (np.mean(bends**2) + 1e-12))
    else:
        size = np.maximum(size, _FEWEST)
    return np.minimum(size, _MOST)


def resolution(percent: np.ndarray) -> float:
    """The step to which the rates were rounded, as a fraction. All zeros are taken to have two decimals."""
    if not percent.any():
        return 1e-4
    decimals = next((d for d in range(8) if np.allclose(percent, percent.round(d), rtol=0, atol=1e-10)), 8)
    return 10.0 ** -(decimals + 2)
