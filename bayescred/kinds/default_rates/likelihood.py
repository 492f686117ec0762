"""Cumulative default rates of one grade.

Cumulative rates share their history, so the observations are the forward rates q between horizons.
arcsin √q has a variance that does not depend on q, and takes zeros; it gets normal noise of a learnt
scale, plus the table's rounding. 1/(4 noise²) reads as an effective cohort size.
"""

import math
from typing import Any

import numpy as np
import pandas as pd

from bayescred.common.checks import POSITIVE
from bayescred.common.draws import Values
from bayescred.kinds.common.chance import cohort_behind, count_explains, resolution
from bayescred.kinds.common.graded import cumulative_hazard
from bayescred.kinds.common.likelihood import Likelihood, NoisyLikelihood
from bayescred.models.base import Model
from bayescred.models.priors import Parameter
from bayescred.pricing.market import Market

# Keeps the slope of arcsin √q finite at 0 and 1; far below any table's rounding.
_EDGE = 1e-9
_RECOUNTS = 5.0


def angle(forward: Any, xp: Any) -> Any:
    return xp.arcsin(xp.sqrt((xp.clip(forward, 0, 1) + _EDGE) / (1 + 2 * _EDGE)))


def _before(cumulative: Any, xp: Any) -> Any:
    return xp.concatenate([0 * cumulative[..., :1], cumulative[..., :-1]], axis=-1)


def angles(cumulative: Any, xp: Any) -> Any:
    before = _before(cumulative, xp)
    return angle((cumulative - before) / (1 + _EDGE - before), xp)


def continued(horizons: np.ndarray, until: float) -> np.ndarray:
    """A table's horizons, with its last period repeated as far as `until`."""
    step = np.diff(horizons, prepend=0.0)[-1]
    more = math.ceil((until - horizons[-1]) / step - 1e-9) + 1
    return np.r_[horizons, horizons[-1] + step * np.arange(1, more)]


class CumulativeRates(Likelihood):
    """What the likelihoods of such a table share."""

    keys = ["rating", "horizon_years"]

    def __init__(self, model: Model, frame: pd.DataFrame, market: Market) -> None:
        super().__init__(model, frame, market)
        self.observed = frame["cumulative_default_pct"].to_numpy(float)
        self.units = np.full(len(frame), "pct")

    def fitted(self, p: Values, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        parts = [part.replicate(own, part.data["times"], rng) for part, own in self.each_grade(p)]
        return 100 * np.hstack([curve for curve, _ in parts]), 100 * np.hstack([shown for _, shown in parts])

    def continuations(self, p: Values, seed: list[int]) -> list[tuple[Any, Values]]:
        """For each grade: what `replicate`s later horizons of this same table, and its draws."""
        return self.each_grade(p)

    def explained(self, p: Values, fitted: np.ndarray) -> np.ndarray:
        parts = []
        for _, rows in self.frame.assign(fitted=fitted).groupby("rating", sort=False):
            columns = ["horizon_years", "cumulative_default_pct", "fitted"]
            times, seen, expected = rows[columns].to_numpy(float).T
            half_step = 100 * resolution(seen) / 2
            nearest = np.clip(expected, seen - half_step, seen + half_step)
            size = (
                rows["obligors"].to_numpy(float) if "obligors" in rows else cohort_behind(times, seen / 100)
            )
            if self.integrates_error:
                # Such a curve leaves a table on purpose where overlapping cohorts count one default again.
                size = size / np.clip(times, 1, _RECOUNTS)
            parts.append(count_explains(size * nearest / 100, size * expected / 100))
        return np.concatenate(parts)


class DefaultRates(CumulativeRates, NoisyLikelihood):
    parameters: tuple[Parameter, ...] = (
        Parameter("noise", "noise in arcsin √(forward rate)", "LogNormal(-4.4, 1)", POSITIVE),
    )

    def __init__(self, model: Model, frame: pd.DataFrame, market: Market) -> None:
        super().__init__(model, frame, market)
        cumulative = self.observed / 100
        target = angles(cumulative, np)
        # A difference of two rounded rates has a standard deviation of the step over √6.
        error = resolution(self.observed) / math.sqrt(6) / (1 + _EDGE - _before(cumulative, np))
        forward = np.sin(target) ** 2
        rounding = (angle(forward + error, np) - angle(forward - error, np)) / 2
        self.data = {"times": np.array(frame["horizon_years"], float), "target": target, "known_sd": rounding}

    def scaled(self, percent: np.ndarray) -> np.ndarray:
        return np.asarray(angles(percent / 100, np))

    def mean(self, p: Values, data: Values, xp: Any) -> Any:
        return angles(self.model.own_curve(p, data["times"], xp), xp)

    def numerical_error(self, p: Values) -> float:
        return self.distance_from(angles(self.model.default_probability(p, self.data["times"]), np), p)

    def noisy_angles(
        self, p: Values, grid: np.ndarray, curve: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """What another table would show of `curve`, on a `grid` that continues this one's horizons."""
        known_sd = np.pad(self.data["known_sd"], (0, grid.size - len(self.frame)), mode="edge")
        sd = self.sd(p["noise"], {"known_sd": known_sd})
        return np.asarray(angles(curve, np) + sd * rng.standard_normal(sd.shape[::-1]).T)

    def replicate(
        self, p: Values, times: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        # Noise is drawn for the table's own periods, the last of which repeats beyond its end, and is spread
        # within a period as the model's hazard is. So a band does not depend on the other horizons asked for.
        grid = continued(self.data["times"], times.max())
        needed = np.union1d(grid, times)
        curve = self.model.default_probability(p, needed)
        on_grid, asked = curve[:, np.searchsorted(needed, grid)], curve[:, np.searchsorted(needed, times)]

        shown = np.clip(self.noisy_angles(p, grid, on_grid, rng), 0, np.pi / 2)
        noisy_steps = cumulative_hazard(np.sin(shown) ** 2, np)

        period = np.minimum(np.searchsorted(grid, times), grid.size - 1)
        opening = _before(cumulative_hazard(on_grid, np), np)[:, period]
        steps = cumulative_hazard(on_grid, np)[:, period] - opening
        elapsed = (times - _before(grid, np)[period]) / np.diff(grid, prepend=0.0)[period]
        within = cumulative_hazard(asked, np) - opening
        share = np.where(steps > 1e-12, (within) / np.maximum(steps, 1e-12), elapsed)
        earlier = _before(noisy_steps.cumsum(axis=1), np)[:, period]
        noisy = earlier + np.clip(share, 0, 1) * noisy_steps[:, period]
        return asked, -np.expm1(-noisy)


class DefaultRateScale(CumulativeRates, NoisyLikelihood):
    """Every grade's rates at once. The curves are computed on one grid of horizons."""

    parameters = DefaultRates.parameters
    whole_scale = True
    one_grade: type[DefaultRates] = DefaultRates

    def __init__(self, model: Model, frame: pd.DataFrame, market: Market) -> None:
        super().__init__(model, frame, market)
        grades = frame.groupby("rating", sort=False)
        self._parts = {key: self.one_grade(model, rows, market) for key, rows in grades}
        parts = self._parts.values()
        self.data = {k: np.concatenate([part.data[k] for part in parts]) for k in ("target", "known_sd")}
        self._times, column = np.unique(frame["horizon_years"].to_numpy(float), return_inverse=True)
        self._grade = pd.factorize(frame["rating"])[0]
        self._cell = self._grade * self._times.size + column
        self._follows = np.diff(self._grade, prepend=-1) == 0

    def part(self, grade: str | None) -> DefaultRates:
        return self._parts[str(grade)]

    def scaled(self, percent: np.ndarray) -> np.ndarray:
        firsts = np.flatnonzero(~self._follows)[1:]
        return np.concatenate([angles(x / 100, np) for x in np.split(percent, firsts)])

    def mean(self, p: Values, data: Values, xp: Any) -> Any:
        curves = self.model.own_curve(p, self._times, xp)
        flat = curves.reshape(len(curves), -1) if xp is np else curves.ravel()
        before = flat[..., np.roll(self._cell, 1)] * self._follows
        return angle((flat[..., self._cell] - before) / (1 + _EDGE - before), xp)

    def sd(self, noise: Any, data: Values) -> Any:
        return (noise[..., self._grade] ** 2 + data["known_sd"] ** 2) ** 0.5

    def numerical_error(self, p: Values) -> float:
        return max(part.numerical_error(values) for part, values in self.each_grade(p))
