"""What a likelihood provides."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayescred.common.draws import Values, of_grade
from bayescred.kinds.common.noise import NOISES
from bayescred.models.base import Model
from bayescred.models.priors import Parameter
from bayescred.pricing.market import Market


def twice_apart(one: Any, other: Any) -> Any:
    return (one > 2 * other) | (other > 2 * one)


class Likelihood(ABC):
    """The rows behind one posterior: a grade, a name, a set of quotes, or a whole rating scale.

    In a graph each value in `p` is a scalar, and outside one an array by draw. For a whole scale every value
    has a further, last axis over the grades, best first, and the frame's rows come in that order.

    Attributes
    ----------
    parameters
        Its own parameters, such as the noise. In a scale each grade has its own, unless named in `common`.
    nuisances
        Those of them that do not curve the posterior, which the sampler's map can take as linear.
    replaces
        The model's parameters that it derives from its own.
    group
        The column that splits a table into grades or names.
    shows_dependence
        Whether the rows say how names default together.
    integrates_error
        Whether the model's own error is integrated out of `log_likelihood`, which ties the terms together.
    ties_terms
        Whether something else does, so that `log_likelihood` is not the sum of `pointwise`.
    keys, observed, units
        What `fitted` describes: the columns of `frame` that name a row, and each row's observation and unit.
    data
        The rows as arrays.
    """

    parameters: tuple[Parameter, ...] = ()
    common: tuple[str, ...] = ()
    nuisances: tuple[str, ...] = ()
    replaces: tuple[str, ...] = ()
    group = "rating"
    whole_scale = False
    measure = "historical"
    shows_dependence = False
    integrates_error = False
    ties_terms = False

    keys: list[str]
    observed: np.ndarray
    units: np.ndarray
    data: dict[str, np.ndarray]

    def __init__(self, model: Model, frame: pd.DataFrame, market: Market) -> None:
        self.model, self.frame, self.market = model, frame, market

    @classmethod
    def parameters_for(cls, frame: pd.DataFrame, model: Model) -> tuple[Parameter, ...]:
        """`parameters`, with the default priors that suit this table."""
        return cls.parameters

    @classmethod
    def nuisances_for(cls, frame: pd.DataFrame) -> tuple[str, ...]:
        """`nuisances`, among the parameters for this table."""
        return cls.nuisances

    def notes(self) -> list[str]:
        """What it assumes that its table does not show."""
        return []

    def warn_of_data(self) -> None:  # noqa: B027
        """Warn of rows that no model could meet, when a table is about to be fitted."""

    @property
    def points(self) -> pd.DataFrame:
        """The keys of the terms in `pointwise`."""
        return self.frame[self.keys]

    @property
    def weights(self) -> np.ndarray:
        """How many times each term of `pointwise` counts; zero leaves it out of the fit."""
        return np.ones(len(self.points))

    @property
    def targets(self) -> Any:
        """Where a term is the density of a transformed observation, that value; otherwise zero."""
        return 0.0

    def weighted(self, weights: np.ndarray | None = None) -> dict[str, np.ndarray]:
        """`data` with these weights, or the likelihood's own."""
        return self.data | {"weights": self.weights if weights is None else weights}

    @property
    def longest_horizon(self) -> float:
        """Beyond this many years, a curve is extrapolated."""
        return float(self.frame["horizon_years" if "horizon_years" in self.frame else "tenor_years"].max())

    @abstractmethod
    def pointwise(self, p: Values, data: Values, xp: Any) -> Any:
        """The log-likelihood's independent terms along the last axis, constants included.

        `xp` is pytensor.tensor or numpy.
        """

    def log_likelihood(self, p: Values, data: Values, xp: Any) -> Any:
        """Of all the rows, for `weighted` data."""
        return (data["weights"] * self.pointwise(p, data, xp)).sum(axis=-1)

    def draw_curves(
        self, p: Values, seed: list[int], weights: np.ndarray | None = None, prior: bool = False
    ) -> dict[str, np.ndarray]:
        """For each draw, a corrected curve given the rows, or from its `prior`, to add to `p`."""
        return {}

    def each_grade(self, p: Values) -> list[tuple[Any, Values]]:
        """Each grade's `part`, with its draws."""
        if not self.whole_scale:
            return [(self, p)]
        return [(self.part(name), of_grade(p, i)) for i, name in enumerate(self.frame[self.group].unique())]

    @abstractmethod
    def fitted(self, p: Values, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """By draw and row, in the table's units: the model's value, and a replicated observation."""

    def residuals(self, p: Values, rng: np.random.Generator) -> np.ndarray:
        """Each row's distance from the model, in standard deviations: the normal score of its replicates."""
        replicated = self.fitted(p, rng)[1]
        below = (replicated < self.observed).sum(axis=0) + (replicated <= self.observed).sum(axis=0)
        return ndtri((below + 1) / (2 * len(replicated) + 2))

    def explained(self, p: Values, fitted: np.ndarray) -> np.ndarray:
        """Whether sampling and rounding could put each row as far from its `fitted` value as it is."""
        return np.ones(fitted.size, bool)

    def misses(self, p: Values, fitted: np.ndarray) -> pd.DataFrame:
        """The rows whose `fitted` value is off by a factor of 2, and not `explained`."""
        return self.beside(fitted)[twice_apart(self.observed, fitted) & ~self.explained(p, fitted)]

    def beside(self, fitted: np.ndarray) -> pd.DataFrame:
        return self.frame[self.keys].assign(observed=self.observed, fitted=fitted, unit=self.units)

    def numerical_error(self, p: Values) -> float:
        """How far sampling's quadrature is from the one used for results, in noise standard deviations."""
        return 0.0

    def part(self, grade: str | None) -> "Likelihood":
        """What speaks for one grade in `replicate` and `longest_horizon`."""
        return self

    def replicate(
        self, p: Values, times: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """One grade's curve by draw and time; and, if that has a meaning, what another table would show."""
        return self.model.default_probability(p, times), None


class NoisyLikelihood(Likelihood):
    """Rows with noise added on a transformed scale. `data` holds their "target" on it, and a "known_sd"."""

    law = NOISES["normal"]

    @property
    def targets(self) -> Any:
        return self.data["target"]

    @abstractmethod
    def mean(self, p: Values, data: Values, xp: Any) -> Any:
        """The model on the transformed scale."""

    def sd(self, noise: Any, data: Values) -> Any:
        return (noise[..., None] ** 2 + data["known_sd"] ** 2) ** 0.5

    def pointwise(self, p: Values, data: Values, xp: Any) -> Any:
        return self.log_density(self.mean(p, data, xp), p, data, xp)

    def log_density(self, mean: Any, p: Values, data: Values, xp: Any) -> Any:
        """`pointwise`, where the model's values are already known."""
        sd = self.sd(p["noise"], data)
        return self.law.log_density((data["target"] - mean) / sd) - xp.log(sd)

    def standardised(self, target: np.ndarray, p: Values) -> np.ndarray:
        """`target` less the model, in noise standard deviations, by draw and row."""
        return (target - self.mean(p, self.data, np)) / self.sd(p["noise"], self.data)

    def residuals(self, p: Values, rng: np.random.Generator) -> np.ndarray:
        return np.median(self.standardised(self.data["target"], p), axis=0)

    def distance_from(self, target: np.ndarray, p: Values) -> float:
        return float(abs(self.standardised(target, p)).max(axis=1).mean())
