"""Loans' default times under the model's own error: the life table's periods, as Poisson counts."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import wrightomega, xlogy

from bayescred.common.draws import Values
from bayescred.kernels.likelihood.error_cells import SCALARS, count_cells, count_likelihood
from bayescred.kinds.common.error_prior import ErrorLayout, periods_for
from bayescred.kinds.common.model_error import Kernels, WithModelError
from bayescred.kinds.default_times.likelihood import DefaultTimes, DefaultTimeScale
from bayescred.models.base import Model
from bayescred.pricing.market import Market


def _log_mean_chance(defaults: Any, expected: Any, mean: Any, variance: Any) -> Any:
    """ln E[exp(defaults δ - expected exp(δ))] for a normal δ, by Laplace's method."""
    pull = wrightomega(np.log(np.maximum(expected, 1e-300) * variance) + mean + defaults * variance)
    shift = defaults * variance - pull
    return defaults * (mean + shift) - (pull + shift**2 / 2) / variance - np.log1p(pull) / 2


class CorrectedTimes(WithModelError, DefaultTimes):
    """The short periods that are its terms add up to fewer cells, each with one error."""

    kernels = Kernels(count_cells, count_likelihood)

    def __init__(self, model: Model, frame: pd.DataFrame, market: Market) -> None:
        super().__init__(model, frame, market)
        ends = periods_for(self.spans[2])
        self.lay_out(ErrorLayout.of(ends, *np.tile([np.r_[0.0, ends[:-1]], ends], self.grades)))
        self.data["error_times"], self.data["error_rows"] = self.layout.rows(*self.spans)
        self._cell, self._at_risk = self.data["error_rows"][6].astype(int), self.data["exposure"]
        if self._periods:
            # A loan that defaults is at risk for part of its period. This keeps the binomial's estimate.
            forward = np.clip(self.data["defaults"] / self._at_risk, 1e-12, 0.99)
            self._at_risk = self._at_risk * forward / -np.log1p(-forward)

    def weighted(self, weights: np.ndarray | None = None) -> dict[str, np.ndarray]:
        weights, size = self.weights if weights is None else weights, self.grades * self.layout.ends.size
        rows = self.data["error_rows"].copy()
        rows[7] = weights * self._at_risk
        # The counts are known, so no noise scales them: a "rounding" of 1 leaves them as they are.
        table = np.outer([-len(SCALARS) - 1, 0, 1, 0, 1, 1, 0, 1, 0, 0], np.ones(size))
        table[6] = np.bincount(self._cell, weights * self.data["defaults"], size)
        return self.data | {"error_rows": rows, "error_table": table}

    def _cell_totals(self, amounts: np.ndarray) -> np.ndarray:
        """For each period, along the last axis, the total over its cell."""
        _, firsts, place = np.unique(self._cell, return_index=True, return_inverse=True)
        return np.asarray(np.add.reduceat(amounts, firsts, axis=-1)[..., place])

    def pointwise(self, p: Values, data: Values, xp: Any) -> Any:
        """Given the other cells, and the other periods of its own cell."""
        given, defaults, at_risk = self.left_out(p)[1], data["defaults"], self._at_risk
        error = given.error[:, self._cell], given.error_variance[:, self._cell]
        steps = self.steps(self.thetas(p), data["error_rows"])
        total, expected = map(self._cell_totals, (defaults, at_risk * steps))
        # A cell's total is the model's, before any error, and its shape within is the mean corrected curve's.
        shape = at_risk * self.exact_steps(p).mean(axis=0)
        own = expected * shape / self._cell_totals(shape)
        with_it = _log_mean_chance(total, expected, *error)
        without = _log_mean_chance(total - defaults, expected - own, *error)
        # What the likelihood without model error has beyond a Poisson count's, at its own estimate.
        estimate = np.maximum(defaults / at_risk, 1e-280)
        constant = self.terms(estimate, data, np) - xlogy(defaults, defaults) + defaults
        return with_it - without + xlogy(defaults, own) + constant


class CorrectedTimeScale(CorrectedTimes, DefaultTimeScale):
    whole_scale = True
