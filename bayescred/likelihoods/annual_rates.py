"""Each year's default rate, from cohorts of unknown size.

Given the year's default probability p, the rate is zero with probability exp(-cohort_size p). Otherwise it
is Gamma, with the mean and variance of a positive Poisson count over cohort_size, times a factor of mean 1
and standard deviation `dispersion`. So its mean is p exactly, however many years are zeros.
"""

import numpy as np
import pandas as pd

from bayescred.likelihoods.yearly import Yearly
from bayescred.models.base import POSITIVE, Model, Parameter, Values
from bayescred.pricing.market import Market


class AnnualRates(Yearly):
    parameters = (
        Parameter("cohort_size", "typical number of obligors behind a rate", "LogNormal(5.5, 1.5)", POSITIVE),
        Parameter("dispersion", "relative scatter beyond that of a count", "LogNormal(-1.2, 0.6)", POSITIVE),
    )
    common = ("dispersion",)

    def __init__(self, model: Model, frame: pd.DataFrame, market: Market) -> None:
        super().__init__(model, frame, market)
        self.observed = frame["default_rate_pct"].to_numpy(float)
        rate = self.observed / 100
        log_rate = np.log(np.where(rate > 0, rate, 1))
        self.data = self.tabulate([rate == 0, rate > 0, log_rate, rate], -log_rate)

    def draw_rates(self, probabilities: np.ndarray, p: Values, rng: np.random.Generator) -> np.ndarray:
        expected = p["cohort_size"][:, self.grade] * probabilities
        some = -np.expm1(-expected)
        variance = some * (1 + 1 / expected) * (1 + p["dispersion"][:, self.grade] ** 2) - 1 + 1e-6
        positive = rng.gamma(1 / variance, variance * probabilities / some)
        return np.where(rng.random(some.shape) < some, np.minimum(positive, 1), 0)


class AnnualRateScale(AnnualRates):
    whole_scale = True
