"""Defaults among each year's obligors: binomial, given that year's factor."""

import math
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import gammaln, logit

from bayescred.likelihoods.yearly import Yearly
from bayescred.models.base import Model, Values
from bayescred.pricing.market import Market


class CohortCounts(Yearly):
    def __init__(self, model: Model, frame: pd.DataFrame, market: Market) -> None:
        super().__init__(model, frame, market)
        obligors, defaults = (frame[name].to_numpy(float) for name in ("obligors", "defaults"))
        self.observed = 100 * defaults / obligors
        ways = gammaln(obligors + 1) - gammaln(defaults + 1) - gammaln(obligors - defaults + 1)
        self.data = self.tabulate(
            [defaults, obligors], ways, self.pieces_for(self._width(obligors, defaults))
        )

    def _width(self, obligors: np.ndarray, defaults: np.ndarray) -> float:
        """About how sharply the most telling year fixes its factor, in the factor's standard deviations."""
        information = np.bincount(self.year, defaults * (1 - defaults / obligors)).max()
        logits = logit((np.bincount(self.year, defaults) + 0.5) / (np.bincount(self.year, obligors) + 1))
        # A few years may understate the swings, so two more are imagined, a whole logit from the mean.
        variance = (logits.size * logits.var() + 2) / (logits.size + 1)
        return 1 / math.sqrt(1 + variance * information)

    def coefficients(self, logits: Any, p: Values, xp: Any) -> list[Any]:
        return [logits, -xp.log1p(xp.exp(logits))]

    def draw_rates(self, probabilities: np.ndarray, p: Values, rng: np.random.Generator) -> np.ndarray:
        obligors = self.frame["obligors"].to_numpy(np.int64)
        return rng.binomial(obligors, probabilities) / obligors


class CohortCountScale(CohortCounts):
    whole_scale = True
