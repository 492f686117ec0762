"""What a model declares."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayescred.ops import Bound
from bayescred.pricing.tranches import Contracts

# Parameter values by name: tensors inside a PyMC model, arrays of draws outside. Code that serves both
# takes `xp`, which is pytensor.tensor or numpy.
Values = Mapping[str, Any]

REAL = (-math.inf, math.inf)
POSITIVE = (0.0, math.inf)


@dataclass(frozen=True)
class Coordinate:
    """What is sampled in a parameter's place, because data pin it down better.

    `parameter(coordinate, earlier parameters, xp)` gives the parameter back.
    """

    name: str
    formula: str
    parameter: Callable[[Any, Values, Any], Any]
    support: tuple[float, float] = REAL


@dataclass(frozen=True)
class Parameter:
    """A public parameter. `default` is a fixed value, its coordinate's prior, or else its own prior."""

    name: str
    meaning: str
    default: str | float
    support: tuple[float, float] = REAL
    coordinate: Coordinate | None = None

    def describe_default(self) -> str:
        if not isinstance(self.default, str):
            return f"fixed at {self.default:g}"
        if self.coordinate is None:
            return self.default
        return f"{self.coordinate.name} = {self.coordinate.formula} ~ {self.default}"


@dataclass(frozen=True)
class Ridge:
    """A known bend in the posterior, as a one-to-one change of the named variables, unconstrained.

    `bend(straight coordinates, xp)` gives the variables and the log determinant. It is used when all the
    names are sampled; straight coordinates within 2 of zero should cover the default priors.
    """

    names: tuple[str, ...]
    bend: Callable[[list[Any], Any], tuple[list[Any], Any]]


class Model(ABC):
    """A default-time law: its parameters, a kernel for its curve, and a simulator."""

    name: str
    title: str
    identification: str
    parameters: tuple[Parameter, ...]
    tables: tuple[str, ...] = ("default-rates",)
    ridges: tuple[Ridge, ...] = ()

    @abstractmethod
    def theta(self, p: Values, xp: Any) -> list[Any]:
        """The arguments of this model's kernels."""

    @abstractmethod
    def curve(self, times: Any) -> Bound:
        """The kernel that NUTS differentiates for cumulative default probabilities at positive `times`."""

    def expected_payoffs(self, contracts: Contracts) -> Bound:
        """The kernel that NUTS differentiates for the expectation of `contracts.payoffs`.

        This and `scenarios` are needed where "tranche-quotes" is in `tables`.
        """
        raise NotImplementedError(f"{self.name} does not price tranches")

    def scenarios(self, p: Values, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For one draw: the default fraction by time and common-factor state, and the states' weights."""
        raise NotImplementedError(f"{self.name} has no common factor")

    @abstractmethod
    def simulate(self, p: Values, size: int, rng: np.random.Generator) -> np.ndarray:
        """Exact default times of unrelated firms; infinite for those that never default."""

    def default_probability(self, p: Values, times: np.ndarray) -> np.ndarray:
        """Cumulative default probabilities for results, by draw and time."""
        return np.clip(self.curve(np.array(times, dtype=float)).values(self.theta(p, np)), 0, 1)
