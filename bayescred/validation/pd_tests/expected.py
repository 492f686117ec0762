"""What a fit expected of a grade's year."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

from bayescred.analysis.outlook import Outlook, has_own_law
from bayescred.kernels.likelihood.ranking import REACH, SCORES
from bayescred.kernels.numerics.rules import normal_weights
from bayescred.posterior.record import Posterior
from bayescred.tables.ratings import unfitted_ratings
from bayescred.validation.pd_tests.statistics import at_least

_DRAWS, _SCORES_A_DRAW = 500, 200


class Expected(NamedTuple):
    """Default probabilities by draw and state of the year, whose `weights` add up to 1 in each draw."""

    chances: np.ndarray
    weights: np.ndarray

    @property
    def pds(self) -> np.ndarray:
        return np.asarray((self.chances * self.weights).sum(axis=1))

    def p_value(self, defaults: float, obligors: float) -> float:
        """The posterior-predictive chance of so many defaults or more."""
        return min(float((at_least(defaults, obligors, self.chances) * self.weights).sum(axis=1).mean()), 1.0)


class Expectations:
    """Of a fit. One that has seen no cycle takes its dependence from `correlation`, or Basel's formula."""

    def __init__(self, fit: Posterior, correlation: float | None) -> None:
        self.fit = fit
        self.outlook = Outlook(fit, _DRAWS, correlation=None if has_own_law(fit) else correlation)
        # Each draw has scores of its own, between the others', so that a large cohort sees no steps.
        count = self.outlook.count
        nodes = max(_SCORES_A_DRAW, 20_000 // count)
        offsets = np.arange(count)[:, None] * (np.sqrt(5) - 1) / 2 % 1
        self._scores = REACH * (2 * (np.arange(nodes) + offsets) / nodes - 1)
        self._weights = np.array([normal_weights(scores) for scores in self._scores])

    def key_of(self, rating: str, source: str) -> str | None:
        known = self.fit.ratings
        if rating in known:
            return rating
        if len(known) < 2 and "all" in (rating, *(known or ["all"])):
            return known[0] if known else None
        raise unfitted_ratings(source, pd.DataFrame({"rating": [rating]}), known, ", or leave them out")

    def years_ahead(self, year: int | None) -> int:
        """Of a cycle's last year; the next, if no year is given. 0 stands for the long run."""
        if not self.fit.cycle:
            return int(self.outlook.moves)
        return 1 if year is None else max(year - self.fit.cycle.last_year, 0)

    def of(self, key: str | None, year: int | None) -> Expected:
        law, ahead = self.outlook.law(key), self.years_ahead(year)
        pds = self.fit.model.default_probability(self.outlook.grades[key], np.ones(1))
        mean, sd, memory = 0 * pds, 1 + 0 * pds, 0 * pds
        if ahead:
            mean, sd, _, memory = (part[:, -1:] for part in self.outlook.futures(key, ahead)[0])
        factors, shifts = mean + sd * self._scores, law.shifts(pds) - law.unfelt_error(memory)
        probits = [np.interp(row, SCORES, own) for row, own in zip(factors, law.probits, strict=True)]
        return Expected(ndtr(probits + shifts), self._weights)
