"""Defaults among each year's obligors: binomial, given that year's factor."""

import numpy as np
import pandas as pd

from bayescred.likelihoods.graded import log_choose
from bayescred.likelihoods.yearly import Yearly
from bayescred.models.base import Model, Values
from bayescred.pricing.market import Market


class CohortCounts(Yearly):
    def __init__(self, model: Model, frame: pd.DataFrame, market: Market) -> None:
        super().__init__(model, frame, market)
        obligors, defaults = (frame[name].to_numpy(float) for name in ("obligors", "defaults"))
        self.observed = 100 * defaults / obligors
        self.data = self.tabulate([defaults, obligors], log_choose(obligors, defaults))

    def draw_rates(self, probabilities: np.ndarray, p: Values, rng: np.random.Generator) -> np.ndarray:
        obligors = self.frame["obligors"].to_numpy(np.int64)
        return rng.binomial(obligors, probabilities) / obligors


class CohortCountScale(CohortCounts):
    whole_scale = True
