"""The model's own error in a yearly history: each grade's long-run PD may leave the model's for its record.

A factor of the wrong shape can put all of a history's years in one of its tails, and the long-run PDs far
from the years' mean. Freeing them inside the likelihood makes that easier still. So the likelihood is left to
find the dependence, and each draw's log hazards then gain an error δ by grade, given the grades' records.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayescred.kernels.likelihood.error_cells import expansion

# Equally likely standard deviations of δ, from LogNormal(-1.2, 0.7).
_SIZES = np.exp(-1.2 + 0.7 * ndtri((np.arange(16) + 0.5) / 16))
# A wrong factor moves all grades much alike: the correlation of two grades' errors falls over 4 whole scales.
_REACH = 4.0


@dataclass(frozen=True)
class Record:
    """By grade: the mean of the years' default rates, its variance, and its correlation with the others'."""

    rate: np.ndarray
    variance: np.ndarray
    correlation: np.ndarray

    @staticmethod
    def of(grade: np.ndarray, year: np.ndarray, rates: np.ndarray, sizes: np.ndarray) -> "Record":
        """From each row's rate and the size by which it counts. The years' scatter gives the variance."""
        shares = sizes / np.bincount(grade, sizes)[grade]
        rate, years = np.bincount(grade, shares * rates), np.bincount(grade)
        parts = np.zeros((rate.size, year.max() + 1))
        parts[grade, year] = shares * (rates - rate[grade])
        variance = (parts**2).sum(axis=1) * years / np.maximum(years - 1, 1)
        correlation = pd.DataFrame(parts.T).corr().fillna(0).to_numpy() * 0.95
        np.fill_diagonal(correlation, 1)
        return Record(rate, variance, correlation)


def draw_errors(
    own: np.ndarray, record: Record | None, obligors: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """δ by draw and grade, given the model's `own` one-year hazards and a record, or from its prior.

    `obligors` is each grade's total over the years.
    """
    draws, grades = own.shape
    places = np.linspace(0, 1, grades)
    shape = np.exp(-abs(places[:, None] - places) / _REACH)
    unit = rng.standard_normal(own.shape) @ np.linalg.cholesky(shape).T
    if record is None:
        return np.asarray(rng.choice(_SIZES, (draws, 1)) * unit)

    # A record counts for as many defaults as its scatter allows, and is never surer than the posterior.
    rate = np.clip(record.rate, 1e-100, 0.99)
    relative = np.maximum(record.variance / rate**2, np.log(own).var(axis=0) * (record.rate > 0))
    exposure = 1 / np.maximum(relative * rate, 1 / obligors)
    ratio, _, variance, step = expansion.py_func(-exposure * np.log1p(-rate), exposure * own)
    residual, sd = np.log(ratio) + step, np.sqrt(variance)
    noise = sd[..., None] * record.correlation * sd[:, None]

    evidence = np.empty((draws, _SIZES.size))
    for k, size in enumerate(_SIZES):
        whole = size**2 * shape + noise
        misfit = (residual * np.linalg.solve(whole, residual[..., None])[..., 0]).sum(axis=1)
        evidence[:, k] = -(misfit + np.linalg.slogdet(whole)[1]) / 2
    size = _SIZES[np.argmax(evidence + rng.gumbel(size=evidence.shape), axis=1)][:, None]
    drawn_noise = sd * (rng.standard_normal(own.shape) @ np.linalg.cholesky(record.correlation).T)
    gap, covariance = residual - size * unit - drawn_noise, size[..., None] ** 2 * shape
    moves = covariance @ np.linalg.solve(covariance + noise, gap[..., None])
    return np.asarray(size * unit + (moves)[..., 0])
