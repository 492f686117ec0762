"""For `sbc.py`: yearly histories, simulated from the models' definitions and not from their likelihoods.

The PD's prior is narrower than the default, so that most histories have some defaults to learn from.
"""

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from bayescred.posterior.problem import build_problem

YEARS, SIZE, SECTORS = np.arange(2000, 2025), 1000, ["a", "b", "c"]
OPTIONS = {"priors": {"pd_logit": "Normal(-4, 0.7)"}, "model_error": False}


def with_defaults(rows, defaults):
    return type(rows)(rows.model, rows.frame.assign(defaults=np.minimum(defaults, SIZE)), rows.market)


def cycle():
    """One grade over 25 years, two of which are missing, with one driver."""
    growth = np.random.default_rng(0).standard_normal(YEARS.size)
    growth = (growth - growth.mean()) / growth.std()
    counts = pd.DataFrame({"year": np.delete(YEARS, [9, 10]), "obligors": SIZE, "defaults": 1})

    def simulate(rows, truth, rng):
        persistence, effect, rho = (
            truth[name].item() for name in ("persistence", "coefficient_growth", "correlation")
        )
        rest = rng.multivariate_normal(0 * growth, persistence ** abs(YEARS - YEARS[:, None]))
        factor = (effect * growth + rest)[counts["year"] - YEARS[0]] / np.hypot(1, effect)
        return with_defaults(
            rows, rng.binomial(SIZE, ndtr((ndtri(truth["pd"]) + np.sqrt(rho) * factor) / np.sqrt(1 - rho)))
        )

    macro = pd.DataFrame({"year": YEARS, "growth": growth})
    return build_problem(counts, "vasicek", cycle="ar1", macro=macro, **OPTIONS), simulate


def sectors():
    """Three sectors over 15 years."""
    counts = pd.DataFrame(
        {"year": YEARS[:15].repeat(3), "sector": SECTORS * 15, "obligors": SIZE, "defaults": 1}
    )

    def simulate(rows, truth, rng):
        own, level = (
            np.hstack([truth[f"{name}_{k}"] for k in SECTORS]) for name in ("own_variance", "relative_pd")
        )
        common = rng.gamma(1 / truth["common_variance"], truth["common_variance"], (15, 1))
        return with_defaults(
            rows, rng.poisson(SIZE * truth["pd"] * level * rng.gamma(common / own, own)).ravel()
        )

    return build_problem(counts, "creditrisk-plus", **OPTIONS), simulate


HISTORIES = {"cycle": cycle, "sectors": sectors}
