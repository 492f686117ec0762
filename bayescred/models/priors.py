"""Priors as text, such as "LogNormal(0, 1)", and the priors in force for a fit."""

import ast
import inspect
import math
import numbers
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from bayescred.errors import InputError, unknown_name
from bayescred.models.base import Parameter, Values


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


@dataclass(frozen=True)
class Prior:
    """A distribution from one of the supported families."""

    family: str
    arguments: Mapping[str, float]

    def __str__(self) -> str:
        return f"{self.family}({', '.join(f'{key}={value:.12g}' for key, value in self.arguments.items())})"

    @property
    def law(self) -> Any:
        return _families()[self.family](**self.arguments)


def parse_prior(name: str, text: object, support: tuple[float, float]) -> Prior:
    """Read a prior for `name`. The text is parsed, never run."""
    families = _families()
    unreadable = InputError(
        f"The prior for {name}, {text!r}, cannot be read. Write a family and its numbers as text, such as "
        f"'LogNormal(0, 1)'. The families are {', '.join(families)}."
    )
    try:
        call = ast.parse(str(text).strip(), mode="eval").body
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
        lower, upper = prior.law.support()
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


def check_value(name: str, value: object, support: tuple[float, float]) -> float:
    """`value` as a number strictly inside `support`."""
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Real)
        or not support[0] < float(value) < support[1]
    ):
        raise InputError(
            f"{name} is {value!r}; give a number strictly between {support[0]:g} and {support[1]:g}."
        )
    return float(value)


def whole_number(name: str, value: object, least: int, most: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not least <= int(value) <= most:
        raise InputError(f"{name} is {value!r}; give a whole number from {least:,} to {most:,}.")
    return int(value)


class Priors:
    """The prior or fixed value in force for each parameter, set on the parameter or on its coordinate."""

    def __init__(
        self, parameters: Sequence[Parameter], priors: Mapping[str, str], fixed: Mapping[str, float]
    ):
        self.parameters = tuple(parameters)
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
            if name in fixed or not (given or isinstance(p.default, str)):
                value = fixed.get(name, p.default)
                zero = p.may_be_zero and name == p.name and value is not False and value == 0
                self.fixed[name] = 0.0 if zero else check_value(name, value, supports[name])
            else:
                self.sampled[name] = parse_prior(name, priors.get(name, p.default), supports[name])

    def describe(self) -> dict[str, str]:
        return {name: str(prior) for name, prior in self.sampled.items()} | {
            name: f"fixed at {value:.12g}" for name, value in self.fixed.items()
        }

    def complete(self, sampled: Values, xp: Any) -> dict[str, Any]:
        """Every public parameter, from values of the sampled variables."""
        first, value = min(sampled.items(), key=lambda item: item[0] in self.sizes)
        like = xp.ones_like(value[..., 0] if first in self.sizes else value)
        known = dict(sampled) | {name: value * like for name, value in self.fixed.items()}
        values: dict[str, Any] = {}
        for p in self.parameters:
            if p.coordinate and p.name not in known:
                values[p.name] = p.coordinate.parameter(known[p.coordinate.name], values, xp)
            else:
                values[p.name] = known[p.name]
        return values
