"""What a model declares."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from bayescred.ops import Bound
from bayescred.pricing.tranches import Contracts

# Parameter values by name: tensors inside a PyMC model, arrays of draws outside. Code that serves both
# takes `xp`, which is pytensor.tensor or numpy.
Values = Mapping[str, Any]

REAL = (-math.inf, math.inf)
POSITIVE = (0.0, math.inf)
LONGEST_HORIZON = 200.0
_THREADS = 4
# Some models' states multiply with the times asked for.
_TIMES_AT_ONCE = 10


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
    """A public parameter. `default` is a fixed value, its coordinate's prior, or else its own prior.

    With a `size` it is a vector along a last axis, whose entries have that prior independently.
    """

    name: str
    meaning: str
    default: str | float
    support: tuple[float, float] = REAL
    coordinate: Coordinate | None = None
    may_be_zero: bool = False
    size: int | None = None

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
    tables: tuple[str, ...] = ("default-rates", "default-times", "cds-quotes")
    ridges: tuple[Ridge, ...] = ()
    # False if the curve is the chance of default at a maturity, which can fall with time.
    cumulative = True
    # True if its values are means over simulated paths: dear, and with a Monte Carlo error.
    simulated = False
    # The default law of the noise in quotes.
    noise_law = "normal"
    # The one parameter in which the grades of a scale differ, under its own name and its coordinate's: 1 if
    # raising it lowers the whole curve, -1 if it raises it. A model without one cannot pool grades.
    safer: Mapping[str, int] = {}

    @property
    def scale_parameters(self) -> tuple[Parameter, ...]:
        """The parameters, with the defaults that suit a whole rating scale."""
        return self.parameters

    @property
    def uncorrected(self) -> Self:
        """The paper's model, without the error that a fit may have added to its curve."""
        return self

    @abstractmethod
    def theta(self, p: Values, xp: Any) -> list[Any]:
        """The arguments of this model's kernels."""

    @abstractmethod
    def curve(self, times: Any) -> Bound:
        """The kernel that NUTS differentiates for cumulative default probabilities at positive `times`.

        `times` may be a tensor, and so can only be passed on to the kernel.
        """

    @abstractmethod
    def simulate(self, p: Values, size: int, rng: np.random.Generator) -> np.ndarray:
        """For one draw, default times of unrelated firms; infinite for those that never default."""

    def caveats(self, p: Values) -> list[str]:
        """What every result from these fixed values should warn of."""
        return []

    def default_probability(self, p: Values, times: np.ndarray) -> np.ndarray:
        """Cumulative default probabilities for results, by draw and time."""
        return np.clip(self.curve(np.array(times, dtype=float)).values(self.theta(p, np)), 0, 1)

    def clock(self, p: Values, times: np.ndarray) -> np.ndarray:
        """For one draw, the times at which the `uncorrected` model has this one's default probabilities."""
        return times


class FactorModel(Model):
    """Firms default independently, given a common factor. Pools, tranches and dependence follow from that.

    The factor is a finite set of states with weights. These may depend on the times asked for, but not on
    the parameter in `safer`: a state is the same economy for every grade of a scale.
    """

    tables: tuple[str, ...] = (*Model.tables, "cohort-counts", "annual-rates", "tranche-quotes")
    # True if the states are the same whatever times are asked for.
    fixed_states = False

    @abstractmethod
    def conditional(self, times: np.ndarray) -> Bound:
        """The kernel that NUTS differentiates for default probabilities given the factor.

        Its values, reshaped to (len(times) + 1, states), hold a row for each time and then the weights.
        """

    @abstractmethod
    def scenarios(self, p: Values, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For one draw, on a rule fine enough for results: probabilities by time and state, and weights."""

    def joint_scenarios(
        self, grades: Sequence[Values], times: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For one draw of grades that share the factor, at each time: `scenarios` by grade and state."""
        for start in range(0, times.size, _TIMES_AT_ONCE):
            rules = [self.scenarios(p, times[start : start + _TIMES_AT_ONCE]) for p in grades]
            for given in np.stack([rule[0] for rule in rules], axis=1):
                yield given, rules[0][1]

    @abstractmethod
    def simulate_together(self, p: Values, pools: int, names: int, rng: np.random.Generator) -> np.ndarray:
        """Default times by pool and name, from the model's own dynamics. A pool shares one factor.

        Each parameter is a number, or an array with an entry for each name.
        """

    def simulate(self, p: Values, size: int, rng: np.random.Generator) -> np.ndarray:
        return self.simulate_together(p, size, 1, rng)[:, 0]

    def expected_payoffs(self, contracts: Contracts) -> Bound | None:
        """A faster kernel for the expectation of `contracts.payoffs` than `conditional` gives, if any."""
        return None


class Draws(dict[str, np.ndarray]):
    """Parameters' draws by name. Corrected `curves` can be looked up too, but are not listed among them."""

    def __init__(self, parameters: Values, curves: Values) -> None:
        super().__init__(parameters)
        self.curves = dict(curves)

    def __missing__(self, name: str) -> np.ndarray:
        return self.curves[name]


def with_curves(p: Values) -> dict[str, Any]:
    """All that the draws hold."""
    return {**p, **(p.curves if isinstance(p, Draws) else {})}


def thinned(p: Values, count: int) -> dict[str, np.ndarray]:
    """At most `count` evenly spaced draws."""
    total = len(next(iter(p.values())))
    kept = np.linspace(0, total - 1, min(count, total)).round().astype(int)
    return {name: values[kept] for name, values in with_curves(p).items()}


def each_draw(p: Values) -> Iterator[dict[str, Any]]:
    p = with_curves(p)
    for values in zip(*p.values(), strict=True):
        yield dict(zip(p, values, strict=True))


def threaded(work: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
    """`work` on each item, in order. Kernels release the interpreter's lock, so threads use the cores."""
    pool = ThreadPoolExecutor(_THREADS)
    try:
        return list(pool.map(work, items))
    finally:
        # Ctrl-C does not wait for the items not yet begun.
        pool.shutdown(cancel_futures=True)
