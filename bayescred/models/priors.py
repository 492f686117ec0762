"""Parameters; priors as text, such as "LogNormal(0, 1)", and the priors in force for a fit."""

import ast
import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from bayescred.common.checks import REAL, check_value
from bayescred.common.draws import Values
from bayescred.errors import InputError, unknown_name
from bayescred.tables.grid import plain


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
    """A model's parameter, with its default prior.

    Parameters
    ----------
    name : str
        A Python identifier.
    meaning : str
        A few words, for `list_models` and the report.
    default : str or float
        A prior as text, under PyMC's names; or a fixed value. With a `coordinate`, the prior is that one's.
    support : pair of float
        Its open domain, such as `bc.POSITIVE` or (0, 1); by default `bc.REAL`.
    coordinate : Coordinate, optional
        What is sampled in its place.
    may_be_zero : bool
        Whether it may be fixed at zero, outside that domain.
    size : int, optional
        Makes it a vector along a last axis, whose entries have that prior independently.

    Examples
    --------
    >>> scale = bc.Parameter("scale", "median life in years", "LogNormal(3, 1.5)", bc.POSITIVE)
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
class Derived(Parameter):
    """What follows from the parameters before it, by `formula(those parameters, xp)`. It has no prior."""

    formula: Callable[[Values, Any], Any] = field(kw_only=True)


def non_negative(name: str, meaning: str, default: str | float, upper: float = math.inf) -> Parameter:
    """A positive parameter that may also be fixed at zero."""
    return Parameter(name, meaning, default, (0.0, upper), may_be_zero=True)


def _families() -> dict[str, Callable[..., Any]]:
    """Each family under PyMC's name and argument names, as a SciPy distribution."""
    from scipy import stats

    return {
        "Normal": lambda mu, sigma: stats.norm(mu, sigma),
        "StudentT": lambda nu, mu, sigma: stats.t(nu, mu, sigma),
        "LogNormal": lambda mu, sigma: stats.lognorm(sigma, scale=math.exp(mu)),
        "HalfNormal": lambda sigma: stats.halfnorm(scale=sigma),
        "Exponential": lambda lam: stats.expon(scale=1 / lam),
        "Gamma": lambda alpha, beta: stats.gamma(alpha, scale=1 / beta),
        "InverseGamma": lambda alpha, beta: stats.invgamma(alpha, scale=beta),
        "Beta": lambda alpha, beta: stats.beta(alpha, beta),
        "Uniform": lambda lower, upper: stats.uniform(lower, upper - lower),
        "TruncatedNormal": lambda mu, sigma, lower=-math.inf, upper=math.inf: stats.truncnorm(
            (lower - mu) / sigma, (upper - mu) / sigma, mu, sigma
        ),
    }


def _normal(x: Any, xp: Any, mu: float, sigma: float, **bounds: float) -> Any:
    return -0.5 * ((x - mu) / sigma) ** 2


# Each family's log density within its support, up to a constant.
_LOG_DENSITIES: dict[str, Callable[..., Any]] = {
    "Normal": _normal,
    "StudentT": lambda x, xp, nu, mu, sigma: -(nu + 1) / 2 * xp.log1p(((x - mu) / sigma) ** 2 / nu),
    "LogNormal": lambda x, xp, mu, sigma: _normal(xp.log(x), xp, mu, sigma) - xp.log(x),
    "HalfNormal": lambda x, xp, sigma: _normal(x, xp, 0.0, sigma),
    "Exponential": lambda x, xp, lam: -lam * x,
    "Gamma": lambda x, xp, alpha, beta: (alpha - 1) * xp.log(x) - beta * x,
    "InverseGamma": lambda x, xp, alpha, beta: -(alpha + 1) * xp.log(x) - beta / x,
    "Beta": lambda x, xp, alpha, beta: (alpha - 1) * xp.log(x) + (beta - 1) * xp.log1p(-x),
    "Uniform": lambda x, xp, lower, upper: 0.0 * x,
    "TruncatedNormal": _normal,
}


@dataclass(frozen=True)
class Prior:
    """A distribution from one of the supported families."""

    family: str
    arguments: Mapping[str, float]

    def __str__(self) -> str:
        return f"{self.family}({', '.join(f'{key}={value:.12g}' for key, value in self.arguments.items())})"

    def log_density(self, x: Any, xp: Any) -> Any:
        """Within the support, and up to a constant."""
        return _LOG_DENSITIES[self.family](x, xp, **self.arguments)

    @cached_property
    def law(self) -> Any:
        return _families()[self.family](**self.arguments)

    @property
    def support(self) -> tuple[float, float]:
        lower, upper = self.law.support()
        return float(lower), float(upper)


def parse_prior(name: str, text: object, support: tuple[float, float]) -> Prior:
    """Read a prior for `name`. The text is parsed, never run."""
    families = _families()
    unreadable = InputError(
        f"The prior for {name}, {text!r}, cannot be read. Write a family and its numbers as text, such as "
        f"'LogNormal(0, 1)'. The families are {', '.join(families)}."
    )
    try:
        call = ast.parse(plain(str(text)), mode="eval").body
        if not isinstance(call, ast.Call) or not isinstance(call.func, ast.Name):
            raise ValueError
        given = [float(ast.literal_eval(argument)) for argument in call.args]
        named = {str(word.arg): float(ast.literal_eval(word.value)) for word in call.keywords}
    except (SyntaxError, ValueError, TypeError, OverflowError, RecursionError, MemoryError):
        raise unreadable from None
    family = call.func.id
    if family not in families:
        raise unknown_name(f"prior family for {name},", family, families)
    signature = inspect.signature(families[family])
    try:
        prior = Prior(family, dict(signature.bind(*given, **named).arguments))
        lower, upper = prior.support
        if not lower < upper or not all(map(math.isfinite, prior.arguments.values())):
            raise ValueError
    except (TypeError, ValueError, ArithmeticError):
        raise InputError(
            f"The prior for {name}, {text!r}, has wrong arguments. Write {family}{signature}, with finite "
            "numbers, positive scales and lower below upper."
        ) from None
    if lower < support[0] - 1e-12 or upper > support[1] + 1e-12:
        raise InputError(
            f"The prior for {name}, {text!r}, reaches outside its range, {support[0]:g} to {support[1]:g}. "
            "Use a family that stays inside, such as TruncatedNormal(mu, sigma, lower, upper)."
        )
    return prior


class Priors:
    """The prior or fixed value in force for each parameter, set on the parameter or on its coordinate."""

    def __init__(
        self, parameters: Sequence[Parameter], priors: Mapping[str, str], fixed: Mapping[str, float]
    ):
        self.parameters = tuple(parameters)
        parameters = [p for p in parameters if not isinstance(p, Derived)]
        supports = {p.name: p.support for p in parameters}
        supports |= {p.coordinate.name: p.coordinate.support for p in parameters if p.coordinate}
        for name in [*priors, *fixed]:
            if name not in supports:
                raise unknown_name("parameter", name, supports)
        self.sampled: dict[str, Prior] = {}
        self.fixed: dict[str, float] = {}
        self.sizes = {p.name: p.size for p in parameters if p.size}
        for p in parameters:
            default_name = p.coordinate.name if p.coordinate else p.name
            given = [name for name in [*priors, *fixed] if name in (p.name, default_name)]
            if len(given) > 1:
                raise InputError(
                    f"{p.name} is set twice, by {' and '.join(given)}. Keep one prior or fixed value."
                )
            name = given[0] if given else default_name
            if p.size and name in fixed:
                raise InputError(f"{name} is a vector and cannot be fixed. Give it a narrow prior.")
            if name in fixed or not (given or isinstance(p.default, str)):
                value = fixed.get(name, p.default)
                zero = p.may_be_zero and name == p.name and value is not False and value == 0
                self.fixed[name] = 0.0 if zero else check_value(name, value, supports[name])
            else:
                self.sampled[name] = parse_prior(name, priors.get(name, p.default), supports[name])

    def describe(self) -> dict[str, str]:
        fixed = {name: f"fixed at {value:.12g}" for name, value in self.fixed.items()}
        return {name: str(prior) for name, prior in self.sampled.items()} | fixed

    def draw(
        self, shape: tuple[int, ...], rng: np.random.Generator, sizes: Mapping[str, int]
    ) -> dict[str, np.ndarray]:
        """The sampled variables from their priors. Those in `sizes` are vectors too."""
        sizes = {**self.sizes, **sizes}
        return {
            name: prior.law.rvs((*shape, sizes[name]) if name in sizes else shape, random_state=rng)
            for name, prior in self.sampled.items()
        }

    def log_density(self, sampled: Values, xp: Any) -> Any:
        """Of one value of each sampled variable, up to a constant."""
        return sum(prior.log_density(sampled[name], xp).sum() for name, prior in self.sampled.items())

    def complete(self, sampled: Values, xp: Any) -> dict[str, Any]:
        """Every public parameter, from values of the sampled variables."""
        first, value = min(sampled.items(), key=lambda item: item[0] in self.sizes)
        like = xp.ones_like(value[..., 0] if first in self.sizes else value)
        known = dict(sampled) | {name: value * like for name, value in self.fixed.items()}
        values: dict[str, Any] = {}
        for p in self.parameters:
            if isinstance(p, Derived):
                values[p.name] = p.formula(values, xp)
            elif p.coordinate and p.name not in known:
                values[p.name] = p.coordinate.parameter(known[p.coordinate.name], values, xp)
            else:
                values[p.name] = known[p.name]
        return values
