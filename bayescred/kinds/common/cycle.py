"""The credit cycle: a yearly factor that persists, follows macroeconomic drivers, or both."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayescred.common.draws import Values
from bayescred.errors import InputError, unknown_name
from bayescred.kinds.common.drivers import Drivers, quadratic
from bayescred.kinds.common.macro_table import read_macro
from bayescred.models.priors import Coordinate, Parameter
from bayescred.models.year_law import Future

CYCLES = ("independent", "ar1")
_ATANH = Coordinate("persistence_atanh", "atanh(persistence)", lambda z, p, xp: xp.tanh(z))
PERSISTENCE = Parameter(
    "persistence",
    "the unexplained factor's correlation with last year's",
    "Normal(0.4, 0.6)",
    (-1.0, 1.0),
    _ATANH,
)
# A year this far out comes once in 10^15.
WORST_FACTOR = 8.0
LAST_FACTOR = Parameter("last_factor", "last year's factor", 0.0, (-WORST_FACTOR, WORST_FACTOR))
_FEWEST_YEARS = 3


@dataclass(frozen=True)
class Cycle:
    """What joins a history's years, the last of which is `last_year`."""

    persists: bool
    drivers: Drivers | None
    last_year: int

    @staticmethod
    def of(frame: pd.DataFrame, cycle: str | None, macro: Any) -> "Cycle":
        """From a user's options, for a table with a `year`."""
        first, last = int(frame["year"].min()), int(frame["year"].max())
        if frame["year"].nunique() < _FEWEST_YEARS:
            raise InputError(f"A cycle needs {_FEWEST_YEARS} years or more. Leave out --cycle and --macro.")
        if macro is None:
            return Cycle(cycle == "ar1", None, last)
        table, source = read_macro(macro)
        return Cycle(cycle == "ar1", Drivers(table, first, last, source), last)

    @property
    def parameters(self) -> list[Parameter]:
        return [PERSISTENCE] * self.persists + (self.drivers.parameters if self.drivers else [])

    def settings(self) -> dict[str, Any]:
        """The options that give this cycle back, with no file to read."""
        given: dict[str, Any] = {"cycle": CYCLES[self.persists]}
        return given | {"macro": macro_settings(self.drivers.table)} if self.drivers else given

    def path(self, p: Values, years: np.ndarray, xp: Any) -> Any:
        """Along a last axis, as `kernels.likelihood.cycle` takes it. `p` has no axis of grades."""
        zero = 0 * p[self.parameters[0].name][..., None]
        means, sds = zero + np.zeros(years.size), zero + np.ones(years.size)
        if self.drivers:
            loadings, unexplained = self.drivers.loadings(p, xp)
            values, missing = self.drivers.in_years(years)
            means = (loadings[..., None, :] * values).sum(axis=-1)
            sds = xp.sqrt(unexplained[..., None] + quadratic(loadings[..., None, :], missing))
        return xp.concatenate([means, sds, p["persistence"][..., None] if self.persists else zero], axis=-1)

    def dynamics(self, p: Values) -> "Dynamics":
        """By draw."""
        zero = np.zeros(len(p[self.parameters[0].name]))
        alone = Dynamics.without_drivers(p["persistence"] if self.persists else zero)
        if not self.drivers:
            return alone
        loadings, unexplained = self.drivers.loadings(p, np)
        decays = np.column_stack([self.drivers.persistence(loadings), alone.decays[:, 1]])
        return Dynamics(decays, np.column_stack([1 - unexplained, unexplained]), loadings)


def has_cycle(cycle: str | None, macro: Any) -> bool:
    if cycle not in (None, *CYCLES):
        raise unknown_name("cycle", cycle, CYCLES)
    return cycle == "ar1" or macro is not None


def macro_settings(table: pd.DataFrame) -> Mapping[str, list[float | None]]:
    """A macro table as lists, with None for what is missing."""
    columns = table.reset_index().to_dict("list")
    return {name: [None if pd.isna(x) else x for x in values] for name, values in columns.items()}


class Dynamics(NamedTuple):
    """The factor as a sum of two AR(1) parts: what the drivers explain, and the rest.

    `decays` and `variances` are by draw and part, and `loadings` by draw and driver.
    """

    decays: np.ndarray
    variances: np.ndarray
    loadings: np.ndarray

    @staticmethod
    def without_drivers(persistence: np.ndarray) -> "Dynamics":
        decays = np.column_stack([0 * persistence, persistence])
        return Dynamics(decays, 0 * decays + [0.0, 1.0], decays[:, :0])

    def after(self, parts: np.ndarray, years: int) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance of each part, so many years after it had these values."""
        kept = self.decays**years
        return kept * parts, self.variances * (1 - kept**2)

    def future(self, start: np.ndarray | None, years: int, factors: Any = (), drivers: Any = ()) -> Future:
        """From last year's parts, or from the long run, by Kalman's recursion.

        A scenario gives the first years' `factors`, or their standardised `drivers`.
        """
        decays, eye = self.decays, np.eye(2)
        mean = 0 * decays if start is None else start
        covariance = self.variances[..., None] * eye * (start is None)
        memory, sd = np.full(len(decays), float(start is not None)), np.zeros(len(decays))
        columns = []
        for year in range(years):
            with_last = decays * covariance.sum(axis=2)
            mean, shocks = self.after(mean, 1)
            covariance = decays[..., None] * covariance * decays[:, None] + shocks[..., None] * eye
            memory = memory * decays[:, 1]
            if year < len(drivers):
                mean[:, 0] = self.loadings @ drivers[year]
                covariance[:, 0] = covariance[:, :, 0] = with_last[:, 0] = 0.0
            if year < len(factors):
                with_factor = covariance.sum(axis=2)
                gain = with_factor / with_factor.sum(axis=1, keepdims=True)
                mean = mean + gain * (factors[year] - mean.sum(axis=1, keepdims=True))
                covariance, memory = covariance - gain[..., None] * with_factor[:, None], 0 * memory
            variance = covariance.sum(axis=(1, 2))
            last_sd, sd = sd, np.sqrt(np.where(variance > 1e-12, variance, 0.0))
            link = np.divide(with_last.sum(axis=1), sd * last_sd, out=0 * sd, where=sd * last_sd > 0)
            columns.append([mean.sum(axis=1), sd, np.clip(link, -1, 1), memory])
        return Future(*np.array(columns).transpose(1, 2, 0))
