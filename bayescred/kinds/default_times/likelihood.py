"""The time at which each loan defaulted or was last seen, given that it was alive on entry.

The likelihood factors into periods, each of which needs only its defaults and its exposure, so its cost
does not grow with the number of loans. Times on a calendar grid are interval-censored, and their periods
exact. Other times get the density, with the hazard averaged over short periods.
"""

import math
from typing import Any

import numpy as np
import pandas as pd

from bayescred.common.draws import Values
from bayescred.errors import InputError
from bayescred.kinds.common.chance import count_explains
from bayescred.kinds.common.graded import ByPeriod, cumulative_hazard
from bayescred.kinds.common.likelihood import Likelihood
from bayescred.kinds.default_times.ages import GRID_TOLERANCE
from bayescred.kinds.default_times.reading import periods_a_year
from bayescred.models.base import Model
from bayescred.pricing.market import Market

_MOST_HORIZONS = 20


def _horizons(span: float, periods: int | None) -> np.ndarray:
    """The life table's horizons: round ones, and then the last time seen."""
    months = next(
        m for m in (1, 3, 6, 12, 24, 60, 120) if m * (periods or 12) >= 12 and span * 12 <= m * _MOST_HORIZONS
    )
    return np.r_[np.arange(months, 12 * span * (1 - 1e-6), months) / 12, span]


def _short_periods(horizons: np.ndarray) -> np.ndarray:
    """The ends of periods that cut up these horizons, most finely near zero, where hazards change fastest."""
    ends = [horizons[0] * np.linspace(0, 1, 33)[1:] ** 2]
    for start, end in zip(horizons, horizons[1:], strict=False):
        ends.append(np.linspace(start, end, max(math.ceil(24 * (1 - start / end)), 3) + 1)[1:])
    return np.concatenate(ends)


def _time_spent(times: np.ndarray, grade: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """By grade and period, how much of the period lies before each time, summed over the loans."""
    period = np.maximum(np.searchsorted(edges, times) - 1, 0)
    ending = _by_cell(grade, period, edges.size - 1, np.ones(times.size))
    partial = _by_cell(grade, period, edges.size - 1, (times - edges[period]) / np.diff(edges)[period])
    return ending.sum(axis=1, keepdims=True) - ending.cumsum(axis=1) + partial


def _by_cell(grade: np.ndarray, period: np.ndarray, count: int, amounts: np.ndarray) -> np.ndarray:
    return np.bincount(grade * count + period, amounts, (grade.max() + 1) * count).reshape(-1, count)


class DefaultTimes(ByPeriod):
    """`frame` is a life table. The terms are its periods, each at risk for `exposure` times its length."""

    def __init__(self, model: Model, frame: pd.DataFrame, market: Market) -> None:
        super().__init__(model, frame, market)
        self._loans, self._periods = frame, periods_a_year(frame)
        entry, leaving, defaulted = self._spells()
        horizons = _horizons(leaving.max(), self._periods)
        if self._periods:
            edges = np.arange(round(leaving.max() * self._periods) + 1) / self._periods
        else:
            edges = np.r_[0, _short_periods(horizons)]
        exposure = _time_spent(leaving, self.grade, edges) - _time_spent(entry, self.grade, edges)
        last = np.maximum(np.searchsorted(edges, leaving) - 1, 0)
        defaults = _by_cell(self.grade, last, edges.size - 1, defaulted.astype(float))
        grade, period = np.nonzero((exposure > 1e-6) | (defaults > 0))
        start, end = edges[period], edges[period + 1]
        self.spans = grade, start, end
        self.data = self.periods(*self.spans) | {
            "defaults": defaults[grade, period],
            "exposure": np.maximum(exposure[grade, period], 1e-6),
            "length": end - start,
            "on_grid": np.array([float(bool(self._periods))]),
        }
        self._tabulate(grade, end, np.searchsorted(horizons, end - 1e-9))

    def _spells(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each loan's entry, its exit, and whether that is a default."""
        loans, periods = self._loans, self._periods
        leaving, defaulted = loans["time_years"].to_numpy(float), loans["defaulted"].to_numpy() == 1
        entry = loans["entry_years"].to_numpy(float) if "entry_years" in loans else np.zeros(len(loans))
        if periods:
            # Where defaults show only on the grid, a loan is known to be alive only as of the last such date.
            entry, leaving = (np.floor((times + GRID_TOLERANCE) * periods) for times in (entry, leaving))
            entry, leaving = np.minimum(entry, leaving - defaulted) / periods, leaving / periods
        if (unseen := np.bincount(self.grade, leaving - entry) <= 1e-6).any():
            which = f" of grade {loans['rating'].unique()[unseen.argmax()]}" if "rating" in loans else ""
            raise InputError(
                f"No loan{which} is observed for any time, or for a whole period of the calendar on which "
                "defaults are recorded. Check the times, or leave these loans out."
            )
        return entry, leaving, defaulted

    def _tabulate(self, grade: np.ndarray, end: np.ndarray, horizon: np.ndarray) -> None:
        self._points = pd.DataFrame({"horizon_years": end})
        if "rating" in self._loans:
            self._points.insert(0, "rating", np.asarray(self._loans["rating"].unique())[grade])
        self.keys, self._period_grade = list(self._points), grade
        # The last period of each row of the life table.
        self._ends = np.flatnonzero((np.diff(grade, append=-1) != 0) | (np.diff(horizon, append=-1) != 0))
        self.frame = self._points.iloc[self._ends].reset_index(drop=True)
        self.observed = self._estimate(self.data["defaults"])
        self.units = np.full(len(self.frame), "pct")

    def _running(self, amounts: np.ndarray) -> np.ndarray:
        """Each grade's running totals over its periods, at the rows of the life table."""
        grades = np.split(amounts, np.flatnonzero(np.diff(self._period_grade)) + 1, axis=-1)
        return np.concatenate([part.cumsum(axis=-1) for part in grades], axis=-1)[..., self._ends]

    def _estimate(self, defaults: np.ndarray) -> np.ndarray:
        """Cumulative default rates in percent: Kaplan-Meier's on a grid, else by defaults over exposure."""
        rates = defaults / self.data["exposure"]
        return -100 * np.expm1(-self._running(cumulative_hazard(rates, np) if self._periods else rates))

    @property
    def points(self) -> pd.DataFrame:
        return self._points

    def pointwise(self, p: Values, data: Values, xp: Any) -> Any:
        return self.terms(self.hazard_steps(p, data, xp), data, xp)

    @staticmethod
    def terms(steps: Any, data: Values, xp: Any) -> Any:
        """Each period's log-likelihood, given its hazard."""
        on_grid = data["on_grid"][0]
        # On a grid a default counts as the period's forward rate, and the loan did not survive that period.
        event = on_grid * -xp.expm1(-steps) + (1 - on_grid) * steps / data["length"]
        return data["defaults"] * xp.log(event) - (data["exposure"] - on_grid * data["defaults"]) * steps

    def _shown_steps(self, p: Values) -> np.ndarray:
        """The sampler's kernel is the quicker, but knows no correction."""
        return self.exact_steps(p) if self.model.is_corrected else self.hazard_steps(p, self.data, np)

    def fitted(self, p: Values, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Like the estimate, these pass over any periods in which no loan was at risk."""
        steps, exposure = self._shown_steps(p), self.data["exposure"]
        if self._periods:
            defaults = rng.binomial(exposure.round().astype(np.int64), -np.expm1(-steps))
        else:
            defaults = rng.poisson(exposure * steps)
        return -100 * np.expm1(-self._running(steps)), self._estimate(defaults)

    def _counts(self, p: Values) -> tuple[np.ndarray, np.ndarray]:
        """Each period's defaults: seen, and expected."""
        steps = self._shown_steps(p)
        rates = np.median(-np.expm1(-steps) if self._periods else steps, axis=0)
        return self.data["defaults"], self.data["exposure"] * rates

    def explained(self, p: Values, fitted: np.ndarray) -> np.ndarray:
        return count_explains(*map(self._running, self._counts(p)))

    def residuals(self, p: Values, rng: np.random.Generator) -> np.ndarray:
        """Of the defaults between two horizons, on the square-root scale, where their variance is steady."""
        starts = np.r_[0, self._ends[:-1] + 1]
        seen, expected = (np.add.reduceat(count, starts) for count in self._counts(p))
        return 2 * (np.sqrt(seen + 3 / 8) - np.sqrt(expected + 3 / 8))

    def numerical_error(self, p: Values) -> float:
        used, exact = self.hazard_steps(p, self.data, np), self.exact_steps(p)
        gap, expected = (self._running(self.data["exposure"] * steps) for steps in (used - exact, exact))
        return float((abs(gap) / np.sqrt(expected + 1)).max(axis=1).mean())


class DefaultTimeScale(DefaultTimes):
    whole_scale = True

    def part(self, grade: str | None) -> Likelihood:
        return DefaultTimes(self.model, self._loans[self._loans["rating"] == grade], self.market)
