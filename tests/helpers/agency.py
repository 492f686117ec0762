"""Simulated agency tables, from a rating Markov chain that is none of the package's models.

Each year's migration matrix is the average one, moved by a persistent factor as in CreditMetrics. A table
averages overlapping yearly cohorts, allows for withdrawals, and is rounded to two decimals, as agencies' are.
"""

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

GRADES = ["AAA", "AA", "A", "BBB", "BB", "B", "CCC"]
SIZES = np.array([120, 450, 1100, 1200, 750, 950, 130])
# Made up, in percent, with the look of the agencies' matrices. The last column is default.
MIGRATION = np.array(
    [
        [90.0, 9.2, 0.6, 0.1, 0.07, 0.02, 0.005, 0.005],
        [0.5, 90.8, 8.0, 0.52, 0.07, 0.07, 0.02, 0.02],
        [0.03, 1.8, 92.2, 5.45, 0.3, 0.13, 0.03, 0.06],
        [0.01, 0.1, 3.6, 91.5, 3.95, 0.52, 0.12, 0.2],
        [0.01, 0.03, 0.13, 5.4, 85.4, 7.58, 0.65, 0.8],
        [0.0, 0.02, 0.1, 0.2, 5.6, 84.88, 5.2, 4.0],
        [0.0, 0.0, 0.13, 0.22, 0.7, 15.0, 56.95, 27.0],
    ]
)
# One rate for all grades, so that withdrawals say nothing of default and leave the estimate unbiased.
WITHDRAWN = 0.07
_WORSE = np.clip(np.cumsum(MIGRATION[:, ::-1], axis=1)[:, ::-1][:, 1:] / 100, 0, 1)


def matrices(factor, correlation):
    """By value of the factor, positive in a bad year: the chances from each grade to each, and to default."""
    worse = ndtr((ndtri(_WORSE) + correlation**0.5 * factor[:, None, None]) / (1 - correlation) ** 0.5)
    return -np.diff(worse, prepend=1.0, append=0.0)


def true_curves(years, correlation, persistence):
    """The long run's cumulative default probabilities by grade and year, by quadrature over the factor."""
    factor = np.linspace(-6, 6, 121)
    moves, now = matrices(factor, correlation), np.exp(-(factor**2) / 2)
    onward = np.exp(-((factor - persistence * factor[:, None]) ** 2) / 2 / (1 - persistence**2))
    onward /= onward.sum(axis=1, keepdims=True)
    later, curves = np.zeros((factor.size, len(GRADES))), []
    for _ in range(years):
        later = moves[..., -1] + np.einsum("zij,zj->zi", moves[..., :-1], onward @ later)
        curves.append(now @ later / now.sum())
    return np.transpose(curves)


def agency_table(rng, years, horizons, correlation, persistence, scale=1.0):
    """Average cumulative default rates over `years` yearly cohorts, with the obligors behind them."""
    factor = rng.standard_normal(years)
    for year in range(1, years):
        factor[year] = persistence * factor[year - 1] + (1 - persistence**2) ** 0.5 * factor[year]
    at_risk, defaults = np.zeros((2, len(GRADES), horizons))
    # Each firm's grade now and in the years before; -1 before it was rated.
    history, sizes = np.empty((0, horizons), int), (scale * SIZES).astype(int)
    for matrix in matrices(factor, correlation):
        lacking = np.maximum(sizes - np.bincount(history[:, 0], minlength=len(GRADES)), 0)
        new = np.full((lacking.sum(), horizons), -1)
        new[:, 0] = np.repeat(np.arange(len(GRADES)), lacking)
        history = np.vstack([history, new])
        after = (rng.random((len(history), 1)) > matrix.cumsum(axis=1)[history[:, 0], :-1]).sum(axis=1)
        failed = after == len(GRADES)
        for grade in range(len(GRADES)):
            at_risk[grade] += (history == grade).sum(axis=0)
            defaults[grade] += (history[failed] == grade).sum(axis=0)
        history = np.column_stack([after, history[:, :-1]])[~failed]
        history = history[rng.random(len(history)) > WITHDRAWN]
    percent = 100 * (1 - np.cumprod(1 - defaults / np.maximum(at_risk, 1), axis=1))
    return pd.DataFrame(
        {
            "rating": np.repeat(GRADES, horizons),
            "horizon_years": np.tile(np.arange(1.0, horizons + 1), len(GRADES)),
            "cumulative_default_pct": percent.round(2).ravel(),
            "obligors": np.repeat(at_risk[:, 0], horizons).astype(int),
        }
    )


def studies(count, seed, longest=30):
    """Tables of differing length, size and cycle, each with its true curves in percent up to `longest`."""
    rng = np.random.default_rng(seed)
    for _ in range(count):
        cycle = {"correlation": rng.uniform(0.03, 0.12), "persistence": rng.uniform(0, 0.5)}
        years, horizons, scale = rng.integers(25, 45), rng.choice([10, 15]), rng.uniform(0.5, 1.3)
        yield agency_table(rng, years, horizons, scale=scale, **cycle), 100 * true_curves(longest, **cycle)
