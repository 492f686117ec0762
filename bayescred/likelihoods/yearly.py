"""Yearly default statistics, with a latent factor for each year that all grades share.

Years are independent draws of the model's factor, which is summed out over its states. Given a state, a
year's log-likelihood is linear in a few statistics of each grade, so all years and states are one product.
"""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from bayescred.likelihoods.base import of_grade
from bayescred.likelihoods.graded import Graded, merge_last_axes
from bayescred.models.base import FactorModel, Model, Values, each_draw
from bayescred.models.priors import Priors
from bayescred.ops import Bound
from bayescred.pricing.market import Market

_ONE_YEAR = np.array([1.0])
_MOST_STATES, _DRAWS_AT_ONCE = 4000, 50


def _logit(probability: Any, xp: Any) -> Any:
    inside = xp.clip(probability, 1e-100, 1 - 1e-15)
    return xp.log(inside / (1 - inside))


def _subdivide(logits: Any, weights: Any, shares: Any, xp: Any) -> tuple[Any, Any]:
    """States at these shares of the way from each to the next. Each weight spreads to both sides."""

    def between(x: Any, ends: float) -> Any:
        lower = xp.concatenate([ends * x[..., :1], x], axis=-1)
        upper = xp.concatenate([x, ends * x[..., -1:]], axis=-1)
        return merge_last_axes(lower[..., None] * (1 - shares) + upper[..., None] * shares)

    return between(logits, 1.0), between(weights, 0.0) / shares.shape[0]


def _pick(weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A random position along the last axis, in proportion to the weights."""
    total = weights.cumsum(axis=-1)
    return (total < rng.random((*total.shape[:-1], 1)) * total[..., -1:]).sum(axis=-1)


def _in_batches(p: Values) -> Iterator[Values]:
    for start in range(0, len(next(iter(p.values()))), _DRAWS_AT_ONCE):
        yield {name: values[start : start + _DRAWS_AT_ONCE] for name, values in p.items()}


class Yearly(Graded):
    """Rows by grade and year. The terms of the likelihood are the years."""

    model: FactorModel
    keys = ["rating", "year"]

    def __init__(self, model: Model, frame: pd.DataFrame, market: Market) -> None:
        super().__init__(model, frame, market)
        self.years, self.year = np.unique(frame["year"].to_numpy(), return_inverse=True)
        self.units = np.full(len(frame), "pct")

    def tabulate(self, statistics: list[Any], constant: Any, pieces: int = 1) -> dict[str, np.ndarray]:
        """`data`, from each row's statistics and constant term. A missing row adds nothing to its year."""
        table = np.zeros((self.years.size, len(statistics), self.grade.max() + 1))
        table[self.year, :, self.grade] = np.column_stack(statistics)
        return {
            "statistics": merge_last_axes(table),
            "constant": np.bincount(self.year, constant),
            "shares": np.arange(pieces) / pieces,
        }

    def pieces_for(self, spacing: float) -> int:
        """Into how many to cut each state, to bring them within `spacing` standard deviations of the factor."""
        priors = Priors(self.model.parameters, {}, {})
        typical = priors.complete({k: np.array([v.law.median()]) for k, v in priors.sampled.items()}, np)
        values = self.model.conditional(_ONE_YEAR).values(self.model.theta(typical, np))
        probabilities, weights = values.reshape(2, -1)
        steps = np.diff(probabilities)
        if steps.min() < -1e-9 and steps.max() > 1e-9:
            return 1  # the states of a factor with several dimensions do not lie on a line
        # Normal scores a step h apart have a weighted median weight of 0.32 h; an atom is not a step.
        apart = np.sort(weights)[:-1]
        step = apart[np.searchsorted(apart.cumsum(), apart.sum() / 2)] / 0.32
        return max(min(math.ceil(step / spacing), _MOST_STATES // weights.size), 1)

    @abstractmethod
    def coefficients(self, logits: Any, p: Values, xp: Any) -> list[Any]:
        """What multiplies each statistic, by grade and state, given the logits of the default probability."""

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

    def _states(self, p: Values, shares: Any, xp: Any, run: Callable[..., Any]) -> tuple[Any, Any]:
        """Logits by grade and state, and the states' weights."""
        values = run(self.model.conditional(_ONE_YEAR), self.model.theta(p, xp))
        count = values.shape[-1] // 2
        return _subdivide(_logit(values[..., :count], xp), values[..., 0, count:], shares, xp)

    def _joint(self, logits: Any, weights: Any, p: Values, data: Values, xp: Any) -> tuple[Any, Any]:
        """By year and state, weight times likelihood over a scale; and by year, the log of that scale."""
        logs = data["statistics"] @ xp.concatenate(self.coefficients(logits, p, xp), axis=-2)
        logs = logs + xp.log(xp.maximum(weights, 1e-300))[..., None, :]
        peak = logs.max(axis=-1)
        if xp is not np:
            from pytensor.gradient import disconnected_grad

            peak = disconnected_grad(peak)
        return xp.exp(xp.maximum(logs - peak[..., None], -100.0)), peak + data["constant"]

    def _terms(self, logits: Any, weights: Any, p: Values, data: Values, xp: Any) -> Any:
        joint, scale = self._joint(logits, weights, p, data, xp)
        return xp.log(joint.sum(axis=-1)) + scale

    def pointwise(self, p: Values, data: Values, xp: Any, run: Callable[..., Any]) -> Any:
        p = self.by_grade(p)
        terms = [
            self._terms(*self._states(part, data["shares"], xp, run), part, data, xp)
            for part in (_in_batches(p) if xp is np else [p])
        ]
        return np.concatenate(terms) if xp is np else terms[0]

    def _probabilities(self, p: Values, rng: np.random.Generator, informed: bool) -> np.ndarray:
        """By draw and row, the default probability in a random state: of that very year if `informed`."""
        batches = []
        for part in _in_batches(p):
            logits, weights = self._states(part, self.data["shares"], np, Bound.values)
            if informed:
                chances = self._joint(logits, weights, part, self.data, np)[0]
            else:
                chances = np.maximum(weights, 0)[:, None].repeat(self.years.size, axis=1)
            state = _pick(chances, rng)[:, self.year]
            batches.append(logits[np.arange(len(state))[:, None], self.grade, state])
        return 1 / (1 + np.exp(-np.concatenate(batches)))

    def point_in_time(self, p: Values, rng: np.random.Generator) -> np.ndarray:
        """By draw and row, in percent: the default probability given that year's factor."""
        return 100 * self._probabilities(self.by_grade(p), rng, informed=True)

    def fitted(self, p: Values, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        p, grades = self.by_grade(p), range(self.grade.max() + 1)
        mean = np.hstack([self.model.default_probability(of_grade(p, i), _ONE_YEAR) for i in grades])
        replicated = self.draw_rates(self._probabilities(p, rng, informed=False), p, rng)
        return 100 * mean[:, self.grade], 100 * replicated

    def numerical_error(self, p: Values) -> float:
        """The change in the worst year's log-likelihood, which is about the shift in standard deviations."""
        coarse, pieces, gaps = self.pointwise(p, self.data, np, Bound.values), self.data["shares"].size, []
        for terms, draw in zip(coarse, each_draw(self.by_grade(p)), strict=True):
            rules = [self.model.scenarios(grade, _ONE_YEAR) for grade in each_draw(draw)]
            logits = _logit(np.vstack([probabilities for probabilities, _ in rules]), np)
            states = _subdivide(logits, rules[0][1], np.arange(pieces) / pieces, np)
            gaps.append(abs(self._terms(*states, draw, self.data, np) - terms).max())
        return float(np.mean(gaps))
