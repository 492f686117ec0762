"""What tranche and CDS quotes share.

The noise is normal in arcsinh((quote + shift) / floor): a learnt relative error for large quotes, an absolute
one below the floor, and defined for zero and negative upfronts. Half of a bid-ask gap adds in quadrature.
"""

from typing import Any

import numpy as np

from bayescred.likelihoods.base import NormalLikelihood
from bayescred.models.base import POSITIVE, Parameter, Values

SPREAD_FLOOR_BP = 2.0


class Quotes(NormalLikelihood):
    parameters = (Parameter("noise", "relative error of a quote", "LogNormal(-3, 1)", POSITIVE),)
    measure = "risk-neutral"

    def _observe(self, observed: np.ndarray, upfront: np.ndarray, floor: np.ndarray, shift: Any) -> None:
        self.observed, self.units = observed, np.where(upfront, "pct", "bp")
        self.floor, self.shift = floor, shift
        self.bid, self.ask = self.frame.reindex(columns=["bid", "ask"]).to_numpy(float).T
        self.data = {
            "target": self.scaled(observed),
            "known_sd": np.nan_to_num(self.scaled(self.ask) - self.scaled(self.bid)) / 2,
        }

    def scaled(self, quotes: np.ndarray) -> np.ndarray:
        return np.arcsinh((quotes + self.shift) / self.floor)

    def with_noise(self, quotes: np.ndarray, p: Values, rng: np.random.Generator) -> np.ndarray:
        """What the market might quote, by draw and row."""
        noise = self.sd(p["noise"], self.data) * rng.standard_normal(quotes.shape)
        replicated = self.floor * np.sinh(self.scaled(quotes) + noise) - self.shift
        return np.where(self.units == "pct", replicated, np.maximum(replicated, 0))
