"""How the common factor moves a year's default probability, and what that makes of future years."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from bayescred.common.draws import Values, threaded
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


class Forward(NamedTuple):
    """For each future, the years' PDs by draw, curve and year: among their survivors, and for a newcomer."""

    survivors: Sequence[np.ndarray]
    newcomers: Sequence[np.ndarray]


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

    def shifts(self, long_run: np.ndarray) -> np.ndarray:
        """What moves the probits to these `long_run` PDs, whose first axis is the draws."""
        return np.reshape(
            shifts_for(self._reached, _probit(long_run).reshape(len(long_run), -1)), long_run.shape
        )

    def unfelt_error(self, memory: np.ndarray) -> np.ndarray:
        """By draw and year, the part of the model's error that is not yet in the shifts.

        The last observed factor was read off the law without that error, so it comes in only as the factor's
        `memory` fades.
        """
        return np.asarray(self.shifts(self.pd)[:, None] * memory)

    def forward(self, long_run: np.ndarray, futures: Sequence[Future]) -> Forward:
        """For `long_run` PDs by draw, curve and year."""
        shifts = self.shifts(long_run)

        def in_future(future: Future) -> tuple[np.ndarray, np.ndarray]:
            chain = np.stack([future.mean, future.sd, future.link], axis=1)
            return forward_pds(self.probits, shifts - self.unfelt_error(future.memory)[:, None], chain)

        return Forward(*zip(*threaded(in_future, futures), strict=True))
