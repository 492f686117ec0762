"""One name's CDS quotes under the model's own error.

Quotes are close to linear in the log hazards between their maturities, about a curve that meets them. So
they are expanded there: the value is that of the model's curve, stretched period by period to those hazards.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

from bayescred.common.draws import Values
from bayescred.kernels.likelihood.error_cells import quote_cells, quote_likelihood
from bayescred.kinds.cds_quotes.likelihood import CdsQuotes
from bayescred.kinds.common.error_prior import ErrorLayout, periods_for
from bayescred.kinds.common.model_error import Kernels, WithModelError
from bayescred.models.base import Model
from bayescred.pricing.bootstrap import HazardCurve
from bayescred.pricing.market import Market

_TYPICAL_NOISE = 0.005
# The variance of a quote that is left out.
_UNSEEN = 1e8


class CorrectedCds(WithModelError, CdsQuotes):
    parameters = (replace(CdsQuotes.parameters[0], default="LogNormal(-5.3, 0.3)"),)
    kernels = Kernels(quote_cells, quote_likelihood)
    constants = (*WithModelError.constants, "legs", "error_periods")

    def __init__(self, model: Model, frame: pd.DataFrame, market: Market) -> None:
        super().__init__(model, frame, market)
        end, ends = self.data["times"], periods_for(self.contracts.schedule.maturities)
        layout = ErrorLayout.of(ends, np.r_[0.0, ends[:-1]], ends)
        start = np.r_[0.0, end[:-1]]
        self.data["error_times"], self.data["error_rows"] = layout.rows(np.zeros(end.size), start, end)
        hazards, slopes = self._expansion(ends)
        self.data["error_periods"] = np.vstack([hazards, slopes])
        self.lay_out(layout, design=slopes)

    def weighted(self, weights: np.ndarray | None = None) -> dict[str, np.ndarray]:
        variance = self.data["known_sd"] ** 2 + _UNSEEN * (1 - (self.weights if weights is None else weights))
        table = np.vstack([self.data["quote_terms"], self.data["target"], variance])
        return self.data | {"error_table": table}

    def _expansion(self, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Periods' hazards that meet the quotes, and the quotes' slopes in their logs.

        A mild penalty on jumps keeps them positive where the quotes admit an arbitrage.
        """
        years, sd = np.diff(ends, prepend=0.0), np.hypot(_TYPICAL_NOISE, self.data["known_sd"])

        def errors(log_rates: np.ndarray) -> np.ndarray:
            curve = HazardCurve(ends, np.exp(log_rates))(self.data["times"])
            quotes = self.scaled_quotes(curve, self.data, np)
            return np.r_[(quotes - self.data["target"]) / sd, np.diff(log_rates)]

        level = min(np.arange(-13.0, 2), key=lambda x: np.sum(errors(np.full(ends.size, x)) ** 2))
        found = least_squares(errors, np.full(ends.size, level), bounds=(-16, 3))
        return np.exp(found.x) * years, found.jac[: sd.size] * sd[:, None]

    def pointwise(self, p: Values, data: Values, xp: Any) -> Any:
        cells, given = self.left_out(p)
        sd = np.sqrt(given.error_variance + cells.white)
        return self.law.log_density((cells.residual - given.error) / sd) - np.log(sd)

    def residuals(self, p: Values, rng: np.random.Generator) -> np.ndarray:
        quotes = self.scaled(self.contracts.quotes(self._curves(p)))
        return np.median((self.data["target"] - quotes) / self.sd(p["noise"], self.data), axis=0)
