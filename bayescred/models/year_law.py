"""How the common factor moves a year's default probability, and what that makes of future years."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from bayescred.common.draws import Values
from bayescred.kernels.joint.future_years import forward_pds, shifted_means, shifts_for
from bayescred.models.factor import FactorModel


def _probit(chances: np.ndarray) -> np.ndarray:
    return np.asarray(ndtri(np.clip(chances, 1e-250, 1 - 1e-13)))


class Future(NamedTuple):
    """The factor in the coming years, by draw and year: normal; `link` is its correlation with the last.

    `memory` is the share of the last observed year's factor that is left.
    """

    mean: np.ndarray
    sd: np.ndarray
    link: np.ndarray
    memory: np.ndarray

    def take(self, draws: np.ndarray) -> "Future":
        return Future(*(part[draws] for part in self))

    def simulated(self, rng: np.random.Generator) -> "Future":
        """One path for each draw, as a future that is certain."""
        u = rng.standard_normal(self.mean.shape)
        for year in range(1, u.shape[1]):
            link = self.link[:, year]
            u[:, year] = link * u[:, year - 1] + np.sqrt(1 - link**2) * u[:, year]
        return Future(self.mean + self.sd * u, 0 * u, 0 * u, self.memory)


@dataclass(frozen=True)
class YearLaw:
    """One grade's `probits` by draw and score, and its long-run one-year `pd`, with any model error in it."""

    probits: np.ndarray
    pd: np.ndarray

    @staticmethod
    def of(model: FactorModel, p: Values) -> "YearLaw":
        return YearLaw(model.year_probits(p), model.default_probability(p, np.ones(1))[:, 0])

    def take(self, draws: np.ndarray) -> "YearLaw":
        return YearLaw(self.probits[draws], self.pd[draws])

    @cached_property
    def _reached(self) -> np.ndarray:
        return _probit(shifted_means(self.probits))

    def shifts(self, long_run: np.ndarray, memory: np.ndarray) -> np.ndarray:
        """What moves the probits to these `long_run` PDs, by draw, curve and year.

        The last observed factor was read off the law without the model's error, so that error comes in only
        as the factor's `memory` fades.
        """
        shifts = shifts_for(self._reached, _probit(long_run).reshape(len(long_run), -1))
        error = shifts_for(self._reached, _probit(self.pd)[:, None])
        return np.asarray(shifts.reshape(long_run.shape) - (error * memory)[:, None])

    def forward(self, long_run: np.ndarray, future: Future, years: np.ndarray | None = None) -> np.ndarray:
        """For survivors and then for newcomers, each year's PD, in the shape of the `long_run` ones.

        Each curve is followed for so many `years`, or for all.
        """
        years = np.full(long_run.shape[1], long_run.shape[2]) if years is None else years
        chain = np.stack([future.mean, future.sd, future.link], axis=1)
        return np.array(forward_pds(self.probits, self.shifts(long_run, future.memory), chain, years))
