"""Yearly default statistics, with a latent factor for each year that all grades share.

Years are independent draws of the model's factor. It is summed out, so the posterior stays small.
"""

from abc import abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from bayescred.common.draws import Values, each_draw, of_grade
from bayescred.kernels.likelihood.error_cells import LEAST_HAZARD
from bayescred.kernels.likelihood.yearly import scale_states, store_grade, year_draws, year_terms
from bayescred.kinds.common.chance import RARE, count_explains
from bayescred.kinds.common.error_prior import knots_through
from bayescred.kinds.common.graded import Graded, cumulative_hazard, merge_last_axes
from bayescred.kinds.common.likelihood import twice_apart
from bayescred.kinds.common.yearly_error import Record, draw_errors
from bayescred.models.base import Model
from bayescred.models.corrected import as_draws
from bayescred.models.factor import FactorModel
from bayescred.ops.bound_kernel import BoundKernel
from bayescred.pricing.market import Market

_ONE_YEAR = np.array([1.0])


class Yearly(Graded):
    """Rows by grade and year. The terms of the likelihood are the years."""

    model: FactorModel
    keys = ["rating", "year"]
    shows_dependence = True

    def __init__(self, model: Model, frame: pd.DataFrame, market: Market) -> None:
        super().__init__(model, frame, market)
        self.years, self.year = np.unique(frame["year"].to_numpy(), return_inverse=True)
        self.units = np.full(len(frame), "pct")
        self._conditional = self.model.conditional(_ONE_YEAR)

    def tabulate(self, statistics: list[Any], constant: Any) -> dict[str, np.ndarray]:
        """`data`, from each row's statistics and constant term. A missing row adds nothing to its year."""
        table = np.zeros((self.years.size, self.grades, len(statistics)))
        table[self.year, self.grade] = np.column_stack(statistics)
        return {"statistics": table, "constant": np.bincount(self.year, constant)}

    @abstractmethod
    def draw_rates(self, probabilities: np.ndarray, p: Values, rng: np.random.Generator) -> np.ndarray:
        """Default rates by draw and row, given each one's default probability in its year."""

    @property
    def points(self) -> pd.DataFrame:
        years = pd.DataFrame({"year": self.years})
        return years if self.whole_scale else years.assign(rating=self.frame["rating"].iloc[0])[self.keys]

    @property
    def longest_horizon(self) -> float:
        return 1.0

    def _theta(self, p: Values, xp: Any) -> tuple[list[Any], Any]:
        """The model's arguments, each by grade; and grade by grade, those and then the likelihood's own."""
        p = self.by_grade(p)
        arguments = self.model.theta(p, xp)
        entries = list(xp.broadcast_arrays(*arguments, *(p[own.name] for own in self.parameters)))
        return entries[: len(entries) - len(self.parameters)], merge_last_axes(xp.stack(entries, axis=-1))

    def _states(self, p: Values) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each draw, the kernels' `states` and `own`."""
        entries, thetas = self._theta(p, np)
        for theta, by_grade in zip(thetas, np.stack(entries, axis=-1), strict=True):
            values, jacobians = map(np.array, zip(*map(self._conditional, by_grade), strict=True))
            yield scale_states(theta, values, np.ascontiguousarray(jacobians))

    def pointwise(self, p: Values, data: Values, xp: Any) -> Any:
        if xp is np:
            terms = [year_terms(*states, data["statistics"])[0] for states in self._states(p)]
            return np.array(terms) + data["constant"]
        entries, theta = self._theta(p, xp)
        states = BoundKernel(scale_states, self._conditional.linearised(entries))
        return states.then(year_terms, data["statistics"]).graph(theta) + data["constant"]

    def _probabilities(self, p: Values, statistics: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """By draw and row, the default probability in a state drawn given these statistics."""
        drawn = [year_draws(*states, statistics, rng.random(self.years.size)) for states in self._states(p)]
        return np.array(drawn)[:, self.year, self.grade]

    def point_in_time(self, p: Values, rng: np.random.Generator) -> np.ndarray:
        """By draw and row, in percent: the default probability given that year's factor."""
        return 100 * self._probabilities(p, self.data["statistics"], rng)

    def draw_curves(
        self, p: Values, seed: list[int], weights: np.ndarray | None = None, prior: bool = False
    ) -> dict[str, np.ndarray]:
        """The model's hazards at every horizon, scaled by an error that each grade's record gives."""
        if not self.model.is_corrected:
            return {}
        knots = knots_through(_ONE_YEAR)
        curves = self.model.own_curve(self.by_grade(p), knots)
        hazards = np.maximum.accumulate(np.fmax(cumulative_hazard(curves, np), LEAST_HAZARD), axis=-1)
        if "obligors" in self.frame:
            sizes = self.frame["obligors"].to_numpy(float)
        else:
            sizes = np.median(self.by_grade(p)["cohort_size"], axis=0)[self.grade]
        record = None if prior else Record.of(self.grade, self.year, self.observed / 100, sizes)
        yearly, obligors = hazards[..., knots.searchsorted(1.0)], np.bincount(self.grade, sizes)
        errors = draw_errors(yearly, record, obligors, np.random.default_rng(seed))
        return as_draws(knots, hazards * np.exp(errors)[..., None], self.whole_scale)

    def fitted(self, p: Values, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        any_year, p = self._probabilities(p, 0 * self.data["statistics"], rng), self.by_grade(p)
        mean = [self.model.default_probability(of_grade(p, i), _ONE_YEAR) for i in range(self.grades)]
        long_run = np.hstack(mean)[:, self.grade]
        if self.model.is_corrected:
            own = self.model.own_curve(p, _ONE_YEAR)[:, self.grade, 0]
            factor = cumulative_hazard(long_run, np) / np.maximum(cumulative_hazard(own, np), LEAST_HAZARD)
            any_year = -np.expm1(-factor * cumulative_hazard(any_year, np))
        return 100 * long_run, 100 * self.draw_rates(any_year, p, rng)

    def a_year_ahead(self, p: Values, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """`fitted`, and each year's log-likelihood by draw, all given the earlier years alone."""
        return *self.fitted(p, rng), self.pointwise(p, self.data, np)

    def misses(self, p: Values, fitted: np.ndarray) -> pd.DataFrame:
        return long_run_misses(self.frame.assign(rate=self.observed, fitted=fitted), ["rating"])

    def _finer_states(self, p: Values) -> np.ndarray:
        """For one draw of one grade, the values of `_conditional` on the rule that results use."""
        return np.append(*self.model.uncorrected.scenarios(p, _ONE_YEAR))

    def numerical_error(self, p: Values) -> float:
        """The change in the worst year's log-likelihood, which is about the shift in standard deviations."""
        gaps = []
        for (coarse, own), draw in zip(self._states(p), each_draw(self.by_grade(p)), strict=True):
            rules = [self._finer_states(grade) for grade in each_draw(draw)]
            fine = np.empty((self.grades + 1, 1, rules[0].size // 2))
            for grade, rule in enumerate(rules):
                store_grade(fine, grade, rule, np.empty((0, 0)))
            used, finer = (year_terms(states, own, self.data["statistics"])[0] for states in (coarse, fine))
            gaps.append(abs(used - finer).max())
        return float(np.mean(gaps))


def long_run_misses(rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Each series' `fitted` long-run PD against the mean of its `rate`s, given their scatter."""
    years = rows.groupby(keys, sort=False)
    record, long_run, count = years["rate"].mean(), years["fitted"].first(), years.size()
    margin = stdtrit(count - 1, 1 - RARE) * years["rate"].sem()
    explained = ~(abs(long_run - record) > margin)
    if "obligors" in rows:
        explained |= count_explains(years["defaults"].sum(), years["obligors"].sum() * long_run / 100)
    else:
        explained |= record == 0
    cells = pd.DataFrame({"horizon_years": 1.0, "observed": record, "fitted": long_run, "unit": "pct"})
    return cells[twice_apart(record, long_run) & ~explained].reset_index()
