"""Cumulative default rates with the cohort sizes behind them.

Each period's defaults are beta-binomial among the obligors still at risk. Real tables scatter more than
counts do, so the forward rate q has the variance q (1 - q) (1/at risk + 4 noise²), with noise learnt.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayescred.common.checks import POSITIVE
from bayescred.common.draws import Values
from bayescred.kinds.common.chance import resolution
from bayescred.kinds.common.graded import ByPeriod, cumulative_hazard, log_choose
from bayescred.kinds.default_rates.likelihood import CumulativeRates, continued
from bayescred.models.base import Model
from bayescred.models.priors import Parameter
from bayescred.pricing.market import Market


def whole_counts(rows: pd.DataFrame) -> np.ndarray:
    """One grade's obligors at risk and defaults, in whole numbers, by period."""
    percent = rows["cumulative_default_pct"].to_numpy(float)
    alive, step = 1 - np.r_[0, percent[:-1]] / 100, resolution(percent)
    forward = np.diff(percent, prepend=0) / 100 / np.maximum(alive, 1e-15)
    # A rounded rate tells no more than a cohort whose binomial variance is that of the rounding.
    at_risk = np.minimum(rows["obligors"].to_numpy(float) * alive, 6 * (forward + step / 2) / step**2).round()
    defaults = np.diff(np.cumsum(forward * at_risk).round(), prepend=0)
    return np.array([at_risk, np.minimum(defaults, at_risk)])


def _beta_shapes(steps: Any, noise: Any, xp: Any) -> tuple[Any, Any]:
    total = 1 / (4 * noise**2 + 1e-9)
    return -xp.expm1(-steps) * total, xp.exp(-steps) * total


class CohortRates(CumulativeRates, ByPeriod):
    parameters = (
        Parameter("noise", "noise in arcsin √(forward rate), beyond a count's", "LogNormal(-5, 1)", POSITIVE),
    )

    def __init__(self, model: Model, frame: pd.DataFrame, market: Market) -> None:
        super().__init__(model, frame, market)
        grades = frame.groupby("rating", sort=False)
        at_risk, defaults = np.hstack([whole_counts(rows) for _, rows in grades])
        start, end = grades["horizon_years"].shift(fill_value=0), frame["horizon_years"]
        self.data = self.periods(self.grade, start.to_numpy(float), end.to_numpy(float)) | {
            "grade": self.grade,
            "defaults": defaults,
            "survivors": at_risk - defaults,
            "constant": log_choose(at_risk, defaults),
        }

    def _noise(self, p: Values, data: Values) -> Any:
        return self.by_grade(p)["noise"][..., data["grade"]]

    def pointwise(self, p: Values, data: Values, xp: Any) -> Any:
        log_beta = special.betaln if xp is np else xp.special.betaln
        a, b = _beta_shapes(self.hazard_steps(p, data, xp), self._noise(p, data), xp)
        return data["constant"] + log_beta(a + data["defaults"], b + data["survivors"]) - log_beta(a, b)

    def numerical_error(self, p: Values) -> float:
        used, exact = self.hazard_steps(p, self.data, np), self.exact_steps(p)
        at_risk = np.maximum(self.data["defaults"] + self.data["survivors"], 1)
        variance = (exact + 1 / at_risk) * (1 / at_risk + 4 * self._noise(p, self.data) ** 2)
        return float((abs(used - exact) / np.sqrt(variance)).max(axis=1).mean())

    def replicate(
        self, p: Values, times: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        # Noise is drawn for the table's own periods, the last of which repeats beyond its end. Defaults are
        # then drawn from horizon to horizon, so a band does not depend on the other horizons asked for.
        own = self.data["times"]
        ends = continued(own, times.max())
        needed = np.union1d(ends, times)
        period = np.minimum(np.searchsorted(ends, needed), ends.size - 1)
        curve = self.model.default_probability(p, needed)
        steps = np.maximum(np.diff(cumulative_hazard(curve, np), prepend=0.0), 1e-280)
        totals = np.add.reduceat(steps, np.searchsorted(period, np.arange(ends.size)), axis=1)
        noisy = cumulative_hazard(rng.beta(*_beta_shapes(totals, p["noise"][:, None], np)), np)
        forward = -np.expm1(-steps / totals[:, period] * noisy[:, period])

        sizes = self.frame["obligors"].to_numpy(float)[np.minimum(period, own.size - 1)]
        alive, replicated = np.ones(len(curve)), np.empty_like(curve)
        for i, size in enumerate(sizes):
            at_risk = np.maximum(size * alive, 1).round().astype(np.int64)
            alive = alive * (1 - rng.binomial(at_risk, forward[:, i]) / at_risk)
            replicated[:, i] = 1 - alive
        asked = np.searchsorted(needed, times)
        return curve[:, asked], replicated[:, asked]


class CohortRateScale(CohortRates):
    whole_scale = True

    def part(self, grade: str | None) -> CohortRates:
        return CohortRates(self.model, self.frame[self.frame["rating"] == grade], self.market)
