"""The years ahead: where the cycle stands, how it goes on, and the scenarios that are laid over it.

A fit's curve is the long run. Each year ahead moves that year's PD by the factor, under a one-year law.
"""

from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayescred.analysis.outlook.long_run import LongRun
from bayescred.analysis.outlook.scenario_table import Scenario, read_scenarios
from bayescred.common.checks import check_value, zero_or_within
from bayescred.common.draws import Values, thinned
from bayescred.errors import InputError, caution
from bayescred.kinds.common.cycle import LAST_FACTOR, PERSISTENCE, Dynamics
from bayescred.kinds.common.cyclical import Cyclical
from bayescred.kinds.common.drivers import Drivers
from bayescred.models.base import Model
from bayescred.models.factor import FactorModel
from bayescred.models.priors import Parameter
from bayescred.models.year_law import Forward, Future, YearLaw
from bayescred.portfolio.dependence import basel_correlation, gaussian_probits
from bayescred.posterior.record import Posterior
from bayescred.storage.format import opened_fit
from bayescred.tables.reader import Source

OUTLOOK_OPTIONS = ("scenarios", "correlation", "persistence", "last_factor", "cycle_fit")
_ONE_YEAR = np.ones(1)


def has_own_law(fit: Posterior) -> bool:
    """Whether the model says how a bad year moves a PD, and its table has had a say in that."""
    return isinstance(fit.model, FactorModel) and not fit.model.simulated and not fit.assumes_dependence


def _draws_in(fit: Posterior) -> int:
    return int(fit.idata["posterior"].sizes["chain"] * fit.idata["posterior"].sizes["draw"])


def _cycle_source(fit: Posterior, cycle_fit: Posterior | str | Path | None) -> Posterior:
    if cycle_fit is None:
        return fit
    source = opened_fit(cycle_fit)
    if fit.cycle:
        raise InputError("This fit has a cycle of its own. Leave out --cycle-fit.")
    if not source.is_fitted or not source.problem.kind.takes_cycle or len(source.problem.likelihoods) > 1:
        raise InputError(
            "--cycle-fit needs a fit of yearly counts or rates, of one grade or with --pooling shared."
        )
    source.warn_if_unconverged()
    return source


class Outlook:
    """For so many `draws` of a fit. The other arguments are those of `Fit.predict`.

    `grades` holds those draws, and `notes` what was assumed. Without scenarios there is one, with no name.
    """

    def __init__(
        self,
        fit: Posterior,
        draws: int,
        scenarios: Source | None = None,
        correlation: float | None = None,
        persistence: float | None = None,
        last_factor: float | None = None,
        cycle_fit: Posterior | str | Path | None = None,
    ) -> None:
        self.fit, self.source = fit, _cycle_source(fit, cycle_fit)
        self.cycle, self.count = self.source.cycle, min(draws, max(_draws_in(fit), _draws_in(self.source)))
        self.correlation = None if correlation is None else zero_or_within("correlation", correlation, 1.0)
        if correlation is not None and has_own_law(self.source):
            raise InputError(
                f"{self.source.model.name} has a correlation of its own here. Leave out --correlation."
            )
        self.persistence = self._setting(PERSISTENCE, persistence, bool(self.cycle and self.cycle.persists))
        self.last_factor = self._setting(LAST_FACTOR, last_factor, False)
        self.scenarios, self.notes = [Scenario("", 1.0, pd.DataFrame())], []
        if scenarios is not None:
            drivers = self.cycle.drivers.names if self.cycle and self.cycle.drivers else []
            self.scenarios, table = read_scenarios(scenarios, drivers)
            self.notes = [f"{table.source}: {note}" for note in table.notes]
        self.weights = np.array([scenario.weight for scenario in self.scenarios])
        self.has_scenarios = scenarios is not None
        self.moves = bool(self.has_scenarios or self.cycle or self.persistence)
        self._laws: dict[str | None, YearLaw] = {}
        self._starts: dict[str | None, tuple[Dynamics, np.ndarray | None]] = {}

    def _setting(self, parameter: Parameter, given: float | None, fitted: bool) -> float | None:
        """From an option, or else from fixed values."""
        name = parameter.name
        if given is None:
            # A user's model may have a parameter of that name, which is its own affair.
            taken = self.fit.is_fitted or any(own.name == name for own in self.fit.model.parameters)
            return None if taken else self.fit.settings["fixed"].get(name)
        if fitted or (self.cycle and parameter is LAST_FACTOR):
            raise InputError(f"The fitted cycle gives {name}. Leave out --{name.replace('_', '-')}.")
        return check_value(name, given, parameter.support)

    def _evenly(self, p: Values) -> Values:
        p = thinned(p, self.count)
        size = len(next(iter(p.values())))
        return {name: values[np.arange(self.count) * size // self.count] for name, values in p.items()}

    @cached_property
    def grades(self) -> dict[str | None, Values]:
        return {key: self._evenly(p) for key, p in self.fit.draws().items()}

    def _one_year_pd(self, model: Model, key: str | None) -> np.ndarray:
        return model.default_probability(self.grades[key], _ONE_YEAR)[:, 0]

    def law(self, key: str | None) -> YearLaw:
        """How the factor moves this grade. Another fit lends the law of its grade that is nearest in PD."""
        if key not in self._laws:
            model: Any = self.source.model
            pds = self._one_year_pd(self.fit.model, key)
            if not has_own_law(self.source):
                rho = basel_correlation(pds) if self.correlation is None else self.correlation
                centred = np.clip(pds, 1e-6, 0.5)
                self._laws[key] = YearLaw(gaussian_probits(centred, rho), centred)
            elif self.source is self.fit:
                self._laws[key] = YearLaw.of(model, self.grades[key])
            else:
                theirs = [self._evenly(p) for p in self.source.draws().values()]
                levels = np.log([np.median(model.default_probability(p, _ONE_YEAR)) + 1e-300 for p in theirs])
                nearest = abs(levels - np.log(np.median(pds) + 1e-300)).argmin()
                self._laws[key] = YearLaw.of(model, theirs[nearest])
        return self._laws[key]

    def _start(self, key: str | None) -> tuple[Dynamics, np.ndarray | None]:
        """The factor's dynamics, and its two parts last year if anything is known of them."""
        every = np.ones(self.count)
        if not self.cycle:
            start = None if self.last_factor is None else np.outer(every, [0, self.last_factor])
            return Dynamics.without_drivers(every * (self.persistence or 0.0)), start
        keys = list(self.source.problem.likelihoods)
        key = key if len(keys) > 1 else keys[0]
        if key not in self._starts:
            (likelihood, whole), rng = list(self.source.posteriors())[keys.index(key)], self.source.rng()
            assert isinstance(likelihood, Cyclical)
            p = self._evenly(whole)
            dynamics = self.cycle.dynamics(likelihood.of_cycle(p))
            if self.persistence is not None:
                dynamics.decays[:, 1] = self.persistence
            self._starts[key] = dynamics, likelihood.last_parts(p, likelihood.factors(p, rng)[1, :, -1], rng)
        return self._starts[key]

    def _drivers_of(self, scenario: Scenario) -> Any:
        """Standardised, by year; none if the scenario gives the factor."""
        if scenario.path.empty or "factor" in scenario.path:
            return ()
        assert self.cycle and self.cycle.drivers
        return self.cycle.drivers.standardised(scenario.path).to_numpy()

    def futures(self, key: str | None, years: int) -> list[Future]:
        """The factor's, in each scenario."""
        dynamics, start = self._start(key)
        return [
            dynamics.future(
                start, years, np.array(scenario.path.get("factor", ())), self._drivers_of(scenario)
            )
            for scenario in self.scenarios
        ]

    def forward(self, key: str | None, long_run: LongRun, own: bool = False) -> Forward:
        """In each scenario. With `own`, the curve is the model's alone."""
        if not self.moves:
            return Forward([long_run.forward], [long_run.forward])
        law = self.law(key)
        if own and self.source is self.fit and has_own_law(self.fit):
            law = replace(law, pd=self._one_year_pd(self.fit.model.uncorrected, key))
        return law.forward(long_run.forward, self.futures(key, long_run.years))

    def state_assumptions(self) -> list[str]:
        """Warn of what the data did not give, and return the rest as notes."""
        if not self.moves:
            if self.correlation is not None or self.last_factor is not None or self.source is not self.fit:
                caution("Without scenarios or a persistence, the years ahead are those of the long run.")
            return []
        notes = list(self.notes)
        if not has_own_law(self.source):
            taken = (
                "Basel's corporate correlation for each grade's PD, from 0.24 down to 0.12"
                if self.correlation is None
                else f"a correlation of {self.correlation:g}"
            )
            text = (
                "These curves have seen no cycle. A year's factor moves them by Vasicek's formula, with "
                f"{taken}. The bands take that as certain."
            )
            if self.correlation is None:
                caution(f"{text} Give --correlation, or --cycle-fit with a fit of yearly defaults.")
            notes.append(text)
        elif self.source is not self.fit:
            notes.append(f"The cycle and its effect on PDs come from the fit of {self.source.table.source}.")
        if self.cycle:
            notes.append(f"Year 1 is {self.cycle.last_year + 1}, the first after the history.")
            if self.cycle.drivers:
                self._warn_of_far_drivers(self.cycle.drivers)
        elif self.has_scenarios and not self.persistence:
            notes.append(
                "The factor has no persistence: after a scenario's last year, the long run returns at once."
            )
        return notes

    def _warn_of_far_drivers(self, drivers: Drivers) -> None:
        for scenario in self.scenarios:
            for name in scenario.path.columns.drop("factor", errors="ignore"):
                seen, path = drivers.span[name], scenario.path[name]
                far = path[~path.between(seen.min() - 2 * seen.std(), seen.max() + 2 * seen.std())]
                if len(far):
                    caution(
                        f"Scenario {scenario.name!r} has {name} at {far.iloc[0]:g}, far outside the "
                        f"history's {seen.min():g} to {seen.max():g}. Check its unit; its effect is "
                        "extrapolated."
                    )
