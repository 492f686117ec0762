"""Cumulative default rates, with or without cohort sizes, under the model's own error.

A period's defaults are a count among 1 / (4 noise² + 1/obligors) obligors, less those who have defaulted.
Two more errors are the table's and not the curve's. An agency averages cohorts that overlap, so one default
is counted at several horizons, and sampling errors run on from one to the next. And the table's years were
better or worse than the long run's, by an amount that the table cannot show. Beyond the table, migration goes
on drawing the grades together.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import log_ndtr, ndtri_exp

from bayescred.common.draws import Values, of_grade
from bayescred.kernels.likelihood.error_cells import count_cells, count_likelihood
from bayescred.kinds.common.chance import resolution
from bayescred.kinds.common.error_prior import COMMON_HAZARD, ErrorLayout, periods_for
from bayescred.kinds.common.graded import cumulative_hazard
from bayescred.kinds.common.likelihood import Likelihood
from bayescred.kinds.common.model_error import Kernels, WithModelError
from bayescred.kinds.default_rates.cohorts import whole_counts
from bayescred.kinds.default_rates.likelihood import DefaultRates, DefaultRateScale, angle, angles
from bayescred.models.base import Model
from bayescred.models.priors import Parameter, non_negative
from bayescred.pricing.market import Market

_NOISE = replace(DefaultRates.parameters[0], default="LogNormal(-5.3, 0.7)")
_OVERLAP = non_negative(
    "overlap", "share of the noise that runs on between horizons", "Beta(8, 1.2)", upper=1.0
)
_ATTRITION = non_negative(
    "attrition", "yearly fall in the obligors behind a horizon, defaults apart", "LogNormal(-2.3, 0.5)"
)
_CYCLE_ERROR = non_negative(
    "cycle_error", "how far the table's years may be from the long run, in probits of a yearly PD", 0.07
)
# About this share of a grade's obligors were in it a year before.
_STAYING = 0.8
# A cohort that is wiped out has no finite hazard.
_MOST_FORWARD = 0.99
# No cohort is taken to thin beyond this many years.
_LAST_ATTRITION = 20.0
# The last periods of a table, on which its later sampling errors are conditioned.
_REMEMBERED = 5
# Bad years also downgrade, which raises their effect on later horizons by this share, over this many years.
_DOWNGRADES, _DOWNGRADE_YEARS = 0.5, 5.0
# Beyond the table, the share of its gap to the common hazard that a log hazard closes in a year.
_MIXING = 0.015
# The standard deviations of the logs of that share and of the common hazard.
_MIXING_SD, _COMMON_SD = 1.0, 0.5


def _overlap(start: np.ndarray, end: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The correlation of periods' sampling errors; and how many times a long period counts one default."""
    decay = -np.log(_STAYING)
    length = decay * (end - start)
    gap = decay * np.maximum(start[:, None] - end, start - end[:, None])
    covariance = np.outer(np.expm1(-length), np.expm1(-length)) * np.exp(-np.maximum(gap, 0))
    own = 2 * (length + np.expm1(-length))
    np.fill_diagonal(covariance, own)
    in_a_year = 2 * (decay + np.expm1(-decay)) / decay
    return covariance / np.sqrt(np.outer(own, own)), np.maximum(own / length / in_a_year, 1)


def _in_other_years(steps: np.ndarray, years: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """Hazard steps whose yearly default probabilities are all moved by `shift` in probits."""
    probit = ndtri_exp(-np.clip(steps / years, 1e-200, 500))
    return np.asarray(-log_ndtr(probit - shift) * years)


def _count_variance(rows: pd.DataFrame) -> np.ndarray:
    """One over the obligors that each row states, or zero."""
    return 1 / rows["obligors"].to_numpy(float) if "obligors" in rows else np.zeros(len(rows))


def _settled(rows: pd.DataFrame) -> float:
    """One grade's share of the overlap. Obligors leave a weak grade sooner, upwards or by default."""
    yearly = rows["cumulative_default_pct"].iloc[0] / 100 / rows["horizon_years"].iloc[0]
    return float(max(1 - 1.5 * yearly, 0.3))


class _OneGrade(DefaultRates):
    """One grade's rows against its corrected curve."""

    def _noise(self, p: Values, grid: np.ndarray, alive: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The angles' standard deviations: of the independent noise with the rounding, and of the linked."""
        more = (0, grid.size - len(self.frame))
        known = (_count_variance(self.frame), self.data["known_sd"])
        counted, rounding = (np.pad(x, more, "edge") for x in known)
        starts = np.r_[0.0, grid[:-1]]
        followed = np.exp(-p["attrition"][:, None] * np.minimum(starts, _LAST_ATTRITION))
        variance = (p["noise"][:, None] ** 2 + counted / 4) / np.maximum(alive, 1e-6) / followed
        overlap, repeats = p["overlap"][:, None] * _settled(self.frame), _overlap(starts, grid)[1]
        return np.sqrt((1 - overlap) * variance + rounding**2), np.sqrt(overlap * repeats * variance)

    def noisy_angles(
        self, p: Values, grid: np.ndarray, curve: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        starts, steps = np.r_[0.0, grid[:-1]], np.diff(cumulative_hazard(curve, np), prepend=0.0)
        shift = (p["cycle_error"] * rng.standard_normal(len(curve)))[:, None]
        forward = -np.expm1(-_in_other_years(steps, grid - starts, shift))
        white, linked = self._noise(p, grid, 1 - np.pad(curve[:, :-1], ((0, 0), (1, 0))))
        # Period by period, so that the draws for one horizon do not depend on the later ones.
        shocks = rng.standard_normal((grid.size, 2, len(curve)))
        running = np.linalg.cholesky(_overlap(starts, grid)[0]) @ shocks[:, 1]
        return np.asarray(angle(forward, np) + white * shocks[:, 0].T + linked * running.T)

    def residuals(self, p: Values, rng: np.random.Generator) -> np.ndarray:
        """Against the median curve, whose own spread is that of the cycle."""
        times = self.data["times"]
        forward = np.median(angles(self.model.default_probability(p, times), np), axis=0)
        sd = np.hypot(*self._noise(p, times, 1 - np.r_[0.0, self.observed[:-1]] / 100))
        return np.asarray((self.data["target"] - forward) / np.median(sd, axis=0))


class _SameCohorts(_OneGrade):
    """Its replicates go on from this table's own sampling errors, as its later horizons would."""

    def noisy_angles(
        self, p: Values, grid: np.ndarray, curve: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        drawn, seen = super().noisy_angles(p, grid, curve, rng), np.arange(len(self.frame))[-_REMEMBERED:]
        white, linked = self._noise(p, grid, 1 - np.pad(curve[:, :-1], ((0, 0), (1, 0))))
        correlation = _overlap(np.r_[0.0, grid[:-1]], grid)[0]
        covariance = linked[..., None] * correlation[:, seen] * linked[:, None, seen]
        covariance[:, seen, np.arange(seen.size)] += white[:, seen] ** 2
        gap = self.data["target"][seen] - drawn[:, seen]
        return np.asarray(drawn + (covariance @ np.linalg.solve(covariance[:, seen], gap[..., None]))[..., 0])


def _cells_of(rows: pd.DataFrame, ends: np.ndarray) -> pd.DataFrame:
    """One grade's cells, indexed by period: its last row in each, and what happened since the cell before."""
    step = resolution(rows["cumulative_default_pct"].to_numpy(float))
    settled, period = _settled(rows), np.searchsorted(ends, rows["horizon_years"])
    last = np.diff(period, append=-1) != 0
    rows = rows[last]
    end = rows["horizon_years"].to_numpy(float)
    cumulative = rows["cumulative_default_pct"].to_numpy(float) / 100
    alive = np.maximum(1 - np.r_[0.0, cumulative[:-1]], 1e-12)
    forward = np.clip(np.diff(cumulative, prepend=0.0) / alive, 0, _MOST_FORWARD)
    hazard = -np.log1p(-forward)
    cells = {
        "row": rows.index,
        "start": np.r_[0.0, end[:-1]],
        "end": end,
        "hazard": hazard,
        "alive": alive,
        "settled": settled,
        # The periods at risk for each obligor of the cohort: those who default see only part of theirs.
        "at_risk": alive * np.where(hazard > 0, forward / np.maximum(hazard, 1e-300), 1),
        "counted": _count_variance(rows),
        # A rounded rate tells no more than a cohort whose binomial variance is that of the rounding.
        "rounding": step**2 / 6 / alive / (alive * forward + step / 2),
        "repeats": _overlap(np.r_[0.0, end[:-1]], end)[1],
    }
    return pd.DataFrame(cells, index=period[last])


class _Rates(WithModelError):
    """The terms are the cells: the rows, or on a table of very many horizons some of them."""

    parameters: tuple[Parameter, ...] = (_NOISE, _OVERLAP, _ATTRITION, _CYCLE_ERROR)
    common = (*WithModelError.common, "overlap", "attrition", "cycle_error")
    kernels = Kernels(count_cells, count_likelihood)

    @classmethod
    def parameters_for(cls, frame: pd.DataFrame, model: Model) -> tuple[Parameter, ...]:
        noise, overlap, *rest = super().parameters_for(frame, model)
        if "obligors" in frame:
            # Stated sizes leave less to the noise, and let the table's roughness show if its cohorts overlap.
            noise = replace(noise, default="LogNormal(-6, 1)")
            overlap = replace(overlap, default="Beta(2, 1.2)")
        if np.median(np.diff(np.unique(frame["horizon_years"]), prepend=0.0)) < 1 - 1e-6:
            # Months and quarters are a bank's, which follows each loan once. Errors that ran on from one
            # short period to the next would act as one error in the level, and let the whole curve drift.
            overlap = replace(overlap, default=0.0)
        return (noise, overlap, *rest)

    def __init__(self, model: Model, frame: pd.DataFrame, market: Market) -> None:
        super().__init__(model, frame, market)
        ends = periods_for(frame["horizon_years"].to_numpy(float))
        starts, grades = np.r_[0.0, ends[:-1]], frame.reset_index(drop=True).groupby("rating", sort=False)
        cells = pd.concat([_cells_of(rows, ends).reindex(range(ends.size)) for _, rows in grades])
        self._present = cells["row"].notna().to_numpy()
        self._rows = cells["row"].dropna().to_numpy(int)
        grade = np.repeat(np.arange(grades.ngroups), ends.size)
        start, end = (cells[name].fillna(ends[0]).to_numpy() for name in ("start", "end"))
        self.lay_out(ErrorLayout.of(ends, start, end), correlation=_overlap(starts, ends)[0])
        times, self.data["error_rows"] = self.layout.rows(grade, start, end)
        # A missing cell has a row too, which adds nothing to it.
        self.data["error_times"], self.data["error_rows"][6] = times, np.arange(grade.size)
        cells = cells.fillna({"alive": 1, "at_risk": 1, "repeats": 1}).fillna(0)
        noise_at, age = grades.ngroups * times.size + grade, np.minimum(start, _LAST_ATTRITION)
        self._cells = cells.assign(grade=grade, noise_at=noise_at, age=age)

    @property
    def points(self) -> pd.DataFrame:
        return self.frame[self.keys].iloc[self._rows]

    @property
    def targets(self) -> Any:
        return 0.0 if "obligors" in self.frame else self.data["target"][self._rows]

    def weighted(self, weights: np.ndarray | None = None) -> dict[str, np.ndarray]:
        by_cell = self._present.astype(float)
        by_cell[self._present] = self.weights if weights is None else weights
        known = self._cells[["noise_at", "counted", "at_risk", "age", "repeats", "rounding", "hazard"]]
        table = np.array([*known.to_numpy().T, by_cell, by_cell, self._cells["settled"]])
        return self.data | {"error_table": table}

    def continuations(self, p: Values, seed: list[int]) -> list[tuple[Likelihood, Values]]:
        """Later horizons come from the same cohorts, so they share this table's good and bad years."""
        p = {**p, "cycle_error": 0 * p["cycle_error"]}
        p |= self.draw_curves(p, seed)
        parts = [_SameCohorts(self.model, part.frame, self.market) for part, _ in self.each_grade(p)]
        return [(part, of_grade(p, i) if self.whole_scale else p) for i, part in enumerate(parts)]

    def long_run(self, steps: np.ndarray, p: Values, rng: np.random.Generator) -> np.ndarray:
        layout = self.layout
        years, middles = layout.knots - layout.starts, (layout.knots + layout.starts) / 2
        cycle, speed, level = rng.standard_normal((3, len(steps), 1, 1))
        beyond = np.maximum(middles - layout.ends[-1], 0)
        kept = np.exp(-_MIXING * np.exp(_MIXING_SD * speed) * beyond)
        common = COMMON_HAZARD * np.exp(_COMMON_SD * level) * years
        mixed = steps**kept * common ** (1 - kept)
        growth = 1 - _DOWNGRADES * np.expm1(-middles / _DOWNGRADE_YEARS)
        return _in_other_years(mixed, years, self.shared(p, "cycle_error")[..., None] * cycle * growth)

    def pointwise(self, p: Values, data: Values, xp: Any) -> Any:
        """As without model error, the density of the angle or the chance of the count."""
        given, cells = self.left_out(p)[1], {name: column.to_numpy() for name, column in self._cells.items()}
        hazard = np.minimum(self.steps(self.thetas(p), data["error_rows"]) * np.exp(given.error), 30)
        forward, seen = -np.expm1(-hazard), -np.expm1(-cells["hazard"])
        slope = hazard / 2 * np.sqrt((1 - forward) / forward)
        noise = p["noise"][:, cells["grade"]] if self.whole_scale else p["noise"][:, None]
        overlap, attrition = self.shared(p, "overlap") * cells["settled"], self.shared(p, "attrition")
        sampling = (noise**2 + cells["counted"] / 4) * np.exp(attrition * cells["age"]) / cells["alive"]
        white, linked = (1 - overlap) * sampling, overlap * cells["repeats"] * sampling
        mean = angle(forward, np) + np.sqrt(linked) * given.noise
        variance = slope**2 * given.error_variance + white + linked * given.noise_variance
        variance += 2 * slope * np.sqrt(linked) * given.covariance
        mean, variance, seen = (x[..., self._present] for x in (mean, variance, seen))
        if "obligors" in self.frame:
            return self._log_chance_of_counts(mean, np.sqrt(variance))
        variance = variance + self.data["known_sd"][self._rows] ** 2
        return -((angle(seen, np) - mean) ** 2 / variance + np.log(2 * np.pi * variance)) / 2

    def _log_chance_of_counts(self, mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
        grades = self.frame.iloc[self._rows].groupby("rating", sort=False)
        at_risk, defaults = np.hstack([whole_counts(rows) for _, rows in grades])
        low, high = (angle((defaults + half) / np.maximum(at_risk, 1), np) for half in (-0.5, 0.5))
        low, high = np.where(defaults > 0, low, -1e3), np.where(defaults < at_risk, high, 1e3)
        # In the tail that is nearer, where the difference keeps its digits.
        side = np.where(low + high > 2 * mean, -1, 1)
        far, near = np.sort([log_ndtr(side * (edge - mean) / sd) for edge in (low, high)], axis=0)
        return np.asarray(near + np.log(-np.expm1(far - near)))


class CorrectedRates(_Rates, _OneGrade):
    pass


class CorrectedRateScale(_Rates, DefaultRateScale):
    whole_scale = True
    one_grade = _OneGrade

    def residuals(self, p: Values, rng: np.random.Generator) -> np.ndarray:
        return np.hstack([part.residuals(values, rng) for part, values in self.each_grade(p)])
