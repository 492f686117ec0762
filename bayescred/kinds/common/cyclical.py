"""A yearly history whose years are joined by a cycle. The factor is still summed out, year after year."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri

from bayescred.common.draws import Values, of_grade
from bayescred.kernels.likelihood.collapse import collapsed
from bayescred.kernels.likelihood.cycle import (
    cycle_likelihood,
    factor_draws,
    terms_given_earlier,
    terms_given_others,
)
from bayescred.kinds.common.cycle import Cycle
from bayescred.kinds.common.yearly import Yearly
from bayescred.models.base import Model
from bayescred.models.priors import Parameter
from bayescred.models.year_law import Future, YearLaw
from bayescred.ops.bound_kernel import BoundKernel
from bayescred.pricing.market import Market


class Cyclical(Yearly):
    """Mixed into a yearly likelihood, with its `cycle`. A `pointwise` term is a year given the others."""

    cycle: Cycle
    ties_terms = True

    def __init__(self, model: Model, frame: pd.DataFrame, market: Market) -> None:
        super().__init__(model, frame, market)
        if self.model.factor_dimensions > 1:
            self._conditional = self._conditional.then(collapsed)

    def _finer_states(self, p: Values) -> np.ndarray:
        values = super()._finer_states(p)
        return (
            collapsed(values, np.empty((values.size, 0)))[0] if self.model.factor_dimensions > 1 else values
        )

    @classmethod
    def parameters_for(cls, frame: pd.DataFrame, model: Model) -> tuple[Parameter, ...]:
        return *super().parameters_for(frame, model), *cls.cycle.parameters

    def warn_of_data(self) -> None:
        if self.cycle.drivers:
            self.cycle.drivers.warn_of_data()

    def of_cycle(self, p: Values) -> Values:
        """The cycle's parameters, which every grade of a scale holds alike."""
        return {
            own.name: p[own.name][..., 0] if self.whole_scale else p[own.name]
            for own in self.cycle.parameters
        }

    def _each(
        self, kernel: Any, p: Values, statistics: np.ndarray, *more: np.ndarray, paths: Any = None
    ) -> np.ndarray:
        """A kernel's results by draw. `more` are its further arguments, by draw."""
        paths = self.cycle.path(self.of_cycle(p), self.years, np) if paths is None else paths
        draws, years = zip(self._states(p), paths, *more, strict=True), self.years.astype(float)
        return np.array([kernel(*states, statistics, years, *rest) for states, *rest in draws])

    def pointwise(self, p: Values, data: Values, xp: Any) -> Any:
        return self._each(terms_given_others, p, data["statistics"]) + data["constant"]

    def log_likelihood(self, p: Values, data: Values, xp: Any) -> Any:
        # A year that is left out stays in the chain, with nothing seen in it.
        statistics = data["weights"][:, None, None] * data["statistics"]
        constant = data["weights"] @ data["constant"]
        if xp is np:
            return self._each(terms_given_earlier, p, statistics).sum(axis=1) + constant
        entries, theta = self._theta(p, xp)
        path = self.cycle.path(self.of_cycle(p), self.years, xp)
        constants = (*self._conditional.linearised(entries), statistics, self.years.astype(float))
        return BoundKernel(cycle_likelihood, constants).graph(xp.concatenate([theta, path]))[0] + constant

    def _drawn(self, p: Values, rng: np.random.Generator) -> np.ndarray:
        uniforms = rng.random((len(next(iter(p.values()))), self.years.size))
        return self._each(factor_draws, p, self.data["statistics"], uniforms)

    def factors(self, p: Values, rng: np.random.Generator) -> np.ndarray:
        """By draw and year: the factor given the years up to that one, and then given them all."""
        return np.asarray(ndtri(np.clip(self._drawn(p, rng)[:, :2], 1e-12, 1 - 1e-12)).swapaxes(0, 1))

    def point_in_time(self, p: Values, rng: np.random.Generator) -> np.ndarray:
        return np.asarray(100 * expit(self._drawn(p, rng)[:, 2 + self.grade, self.year]))

    def last_parts(self, p: Values, factor: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """By draw, the factor's two parts in the table's last year, from its value in these rows' last."""
        own, ends = self.of_cycle(p), np.array([self.years[-1], self.cycle.last_year])
        before, explained = self.cycle.path(own, ends, np)[:, :2].T
        parts = np.column_stack([before, factor - before])
        mean, variance = self.cycle.dynamics(own).after(parts, ends[1] - ends[0])
        return np.column_stack([explained, rng.normal(mean[:, 1], np.sqrt(variance[:, 1]))])

    def a_year_ahead(self, p: Values, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        own, count = self.of_cycle(p), self.years.size
        dynamics, explained = self.cycle.dynamics(own), self.cycle.path(own, self.years, np)[:, :count]
        parts = np.stack([explained, self.factors(p, rng)[0] - explained], axis=-1)
        mean, sd, memory = 0 * explained, 1 + 0 * explained, 0 * explained
        for year, gap in enumerate(np.diff(self.years), start=1):
            means, variances = dynamics.after(parts[:, year - 1], gap)
            mean[:, year], sd[:, year] = means.sum(axis=1), np.sqrt(variances.sum(axis=1))
            memory[:, year] = dynamics.decays[:, 1] ** gap
        future, by_grade = Future(mean, sd, 0 * sd, memory), self.by_grade(p)
        laws = [YearLaw.of(self.model, of_grade(by_grade, i)) for i in range(self.grades)]

        def by_row(future: Future) -> np.ndarray:
            pds = [
                law.forward(np.tile(law.pd[:, None, None], count), [future]).newcomers[0][:, 0]
                for law in laws
            ]
            return np.stack(pds, axis=1)[:, self.grade, self.year]

        rates = self.draw_rates(np.maximum(by_row(future.simulated(rng)), 1e-100), by_grade, rng)
        apart = np.hstack([mean, sd, 0 * sd[:, :1]])
        terms = self._each(terms_given_earlier, p, self.data["statistics"], paths=apart)
        return 100 * by_row(future), 100 * rates, terms + self.data["constant"]


def with_cycle(likelihood: type[Any], cycle: Cycle) -> type[Cyclical]:
    return type(f"Cyclical{likelihood.__name__}", (Cyclical, likelihood), {"cycle": cycle})
