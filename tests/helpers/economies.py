"""Simulated histories: with a cycle and its drivers, and by sector."""

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

FIRST_YEAR = 1990


def given_factor(pd_, correlation, z):
    return ndtr((ndtri(pd_) + np.sqrt(correlation) * z) / np.sqrt(1 - correlation))


def ar1(persistence, years, rng):
    path = rng.standard_normal(years)
    for year in range(1, years):
        path[year] = persistence * path[year - 1] + np.sqrt(1 - persistence**2) * path[year]
    return path


def cycle_history(years=25, size=2000, persistence=0.6, effect=0.0, seed=0):
    """Counts for two grades, and a macro table whose growth has this `effect` on the factor."""
    rng, calendar = np.random.default_rng(seed), FIRST_YEAR + np.arange(years)
    growth, jobless = ar1(0.3, years, rng), ar1(0.7, years, rng)
    factor = (effect * growth + ar1(persistence, years, rng)) / np.hypot(1, effect)
    defaults = rng.binomial(size, given_factor(np.array([0.01, 0.05]), 0.1, factor[:, None]))
    counts = {
        "year": calendar.repeat(2),
        "rating": ["BB", "B"] * years,
        "obligors": size,
        "defaults": defaults.ravel(),
    }
    macro = {"year": calendar, "growth": (2 + 1.5 * growth).round(2), "jobless": (6 + jobless).round(2)}
    return pd.DataFrame(counts), pd.DataFrame(macro)


def sector_history(years=25, own=(0.05, 0.3, 0.8), common=0.2, size=4000, seed=0):
    """Counts for three sectors, whose PDs are 1%, 2% and 3%."""
    rng, own = np.random.default_rng(seed), np.array(own)
    factors = rng.gamma(rng.gamma(1 / common, common, (years, 1)) / own, own)
    defaults = rng.poisson(size * np.array([0.01, 0.02, 0.03]) * factors).ravel()
    keys = {
        "year": (FIRST_YEAR + np.arange(years)).repeat(3),
        "sector": ["Retail", "Oil & gas", "Building"] * years,
    }
    return pd.DataFrame(keys | {"obligors": size, "defaults": defaults})
