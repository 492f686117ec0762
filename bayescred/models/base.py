"""What a model declares, and what it may ask of a fit."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import Flag, auto
from typing import Any, Protocol, Self

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from bayescred.common.canvas import Plot
from bayescred.common.draws import Values
from bayescred.errors import InputError
from bayescred.models.priors import Parameter
from bayescred.ops.bound_kernel import BoundKernel
from bayescred.ops.formula import Formula
from bayescred.pricing.market import Market

_BISECTIONS, _EARLIEST, _LATEST = 50, 1e-9, 1e9


class Ability(Flag):
    """What a model gives. Each kind of table needs one of these."""

    CURVE = auto()
    DEFAULT_TIMES = auto()
    YEARLY_FACTOR = auto()
    POOL_LOSSES = auto()
    MIGRATION = auto()
    SECTORS = auto()


Transform = Callable[[list[Any], Any], tuple[list[Any], Any]]


@dataclass(frozen=True)
class Reparameterisation:
    """A one-to-one change of the named variables, unconstrained, that straightens a curved posterior.

    `transform(new coordinates, xp)` gives the variables and the log determinant. It is used when all the
    names are sampled; new coordinates within 2 of zero should cover the default priors. `with_model_error`
    takes its place in a fit with the model's error, where the data hold the model's curve more loosely.
    """

    names: tuple[str, ...]
    transform: Transform
    with_model_error: Transform | None = None


def split_total(log_total: Any, log_odds: Any, xp: Any) -> list[Any]:
    """The logs of two positive parts with this total and ratio. The map keeps volume."""
    return [log_total - xp.logaddexp(0.0, -log_odds), log_total - xp.logaddexp(0.0, log_odds)]


class Model:
    """A law of default times. For one of your own, subclass it and write `default_curve`.

    Attributes
    ----------
    name : str
        What users call it.
    parameters : tuple of Parameter
        With their default priors.
    title : str, optional
        The report's heading.
    identification : str, optional
        For the report: what data cannot pin down.
    ordering : dict, optional
        The one parameter in which the grades of a scale differ, under its own name and its coordinate's: 1
        if raising it lowers the whole curve, -1 if it raises it. A model without one cannot pool grades.
        `register_model` takes the first that moves the curve one way, unless this is given.
    reparameterisations : tuple of Reparameterisation, optional
        Changes of variables that straighten its posterior.
    abilities : Ability
        What it gives, which decides the kinds of table that it is fitted to.
    sampler : str
        Its choice among `sampling.posteriors.SAMPLERS`.
    noise_law : str
        The default law of the noise in quotes.
    cumulative : bool
        False if the curve is the chance of default at a maturity, which can fall with time.
    simulated : bool
        True if its values are means over simulated paths: dear, and with a Monte Carlo error.

    Examples
    --------
    >>> class LogLogistic(bc.Model):
    ...     name = "log-logistic"
    ...     parameters = (
    ...         bc.Parameter("scale", "median life in years", "LogNormal(3, 1.5)", bc.POSITIVE),
    ...         bc.Parameter("shape", "steepness", "LogNormal(0, 0.5)", bc.POSITIVE),
    ...     )
    ...
    ...     def default_curve(self, p, times, xp):
    ...         return 1 / (1 + (p["scale"] / times) ** p["shape"])
    >>> bc.check_model(LogLogistic)
    """

    name: str
    parameters: tuple[Parameter, ...]
    title = ""
    identification = ""
    ordering: Mapping[str, int] = {}
    reparameterisations: tuple[Reparameterisation, ...] = ()
    abilities = Ability.CURVE | Ability.DEFAULT_TIMES
    sampler = "transport"
    noise_law = "normal"
    cumulative = True
    simulated = False
    # Parameters that fits of formats up to 5 lack, at the values that leave those as they were.
    earlier_values: Mapping[str, float] = {}

    def default_curve(self, p: Values, times: Any, xp: Any) -> Any:
        """The chance of default by each time.

        Parameters
        ----------
        p : mapping
            Each parameter's values by name. They broadcast against the other arguments.
        times : array or tensor
            Years, above 0. Each must be worked out on its own.
        xp : module
            `pytensor.tensor` while sampling and `numpy` otherwise. Take functions such as `exp` from it.

        Returns
        -------
        array or tensor
            Fractions that do not fall with time.

        Examples
        --------
        >>> def default_curve(self, p, times, xp):
        ...     return -xp.expm1(-p["hazard"] * times)
        """
        raise InputError(f"{self.name} has no curve. Give it the method default_curve(self, p, times, xp).")

    @staticmethod
    def normal_cdf(x: Any, xp: Any) -> Any:
        """Φ(x), which numpy and PyTensor do not have under one name."""
        return ndtr(x) if xp is np else xp.erfc(-x / math.sqrt(2)) / 2

    @staticmethod
    def normal_quantile(probability: Any, xp: Any) -> Any:
        """Φ⁻¹(probability), kept finite at 0 and 1."""
        inside = xp.clip(probability, 1e-300, 1 - 1e-15)
        return ndtri(inside) if xp is np else -math.sqrt(2) * xp.erfcinv(2 * inside)

    @property
    def scale_parameters(self) -> tuple[Parameter, ...]:
        """The parameters, with the defaults that suit a whole rating scale."""
        return self.parameters

    @property
    def uncorrected(self) -> Self:
        """The paper's model, without the error that a fit may have added to its curve."""
        return self

    @property
    def is_corrected(self) -> bool:
        return self is not self.uncorrected

    def theta(self, p: Values, xp: Any) -> list[Any]:
        """The arguments of this model's kernels."""
        return [p[parameter.name] for parameter in self.parameters]

    def named(self, theta: Iterable[Any]) -> dict[str, Any]:
        """Values in the order of `parameters`, by name."""
        return {parameter.name: value for parameter, value in zip(self.parameters, theta, strict=True)}

    def curve(self, times: Any) -> BoundKernel:
        """What NUTS differentiates for cumulative default probabilities at positive `times`.

        Override this and `theta` for a compiled kernel. `times` may be a tensor.
        """

        def formula(theta: list[Any], xp: Any, times: Any) -> Any:
            return self.default_curve(self.named(theta), times, xp) + 0 * theta[0]

        return Formula(formula, (times,))

    def own_curve(self, p: Values, times: Any, xp: Any = np) -> Any:
        """The values of `curve` along a last axis: as NUTS sees them, and with no correction."""
        return self.curve(times).evaluate(self.theta(p, xp), xp)

    def default_probability(self, p: Values, times: np.ndarray) -> np.ndarray:
        """Cumulative default probabilities for results, by draw and time."""
        return np.clip(self.own_curve(p, np.array(times, dtype=float)), 0, 1)

    def simulate(self, p: Values, size: int, rng: np.random.Generator) -> np.ndarray:
        """For one draw, default times of unrelated firms; infinite for those that never default."""
        return time_of_reaching(lambda times: self.default_curve(p, times, np), rng.random(size))

    def clock(self, p: Values, times: np.ndarray) -> np.ndarray:
        """For one draw, the times at which the `uncorrected` model has this one's default probabilities."""
        return times

    def caveats(self, p: Values) -> list[str]:
        """What every result from these fixed values should warn of."""
        return []

    def plots(self, fit: "FitLike") -> list[Plot]:
        """What the report shows of this model alone."""
        return []


def time_of_reaching(curve: Callable[[np.ndarray], np.ndarray], levels: np.ndarray) -> np.ndarray:
    """When a rising curve reaches each level, by bisection in log time; infinite if it never does."""
    early, late = np.full(levels.shape, _EARLIEST), np.full(levels.shape, _LATEST)
    for _ in range(_BISECTIONS):
        middle = np.sqrt(early * late)
        reached = curve(middle) >= levels
        early, late = np.where(reached, early, middle), np.where(reached, middle, late)
    return np.where(late < _LATEST, late, np.inf)


class FitLike(Protocol):
    """What a model or a kind of table may ask of a fit, for results and plots of its own.

    `Posterior` documents each member.
    """

    @property
    def model(self) -> Model: ...
    @property
    def market(self) -> Market: ...
    @property
    def group(self) -> str: ...
    @property
    def ratings(self) -> list[str]: ...
    @property
    def pooling(self) -> str: ...
    @property
    def is_fitted(self) -> bool: ...
    @property
    def cycle(self) -> Any: ...
    @property
    def priors(self) -> dict[str, str]: ...
    def draws(self, rating: str | Sequence[str] | None = None) -> dict[str | None, dict[str, np.ndarray]]: ...
    def thinned(self, rating: str | Sequence[str] | None, draws: int) -> dict[str | None, Values]: ...
    def posteriors(self) -> list[tuple[Any, dict[str, np.ndarray]]]: ...
    def likelihood(self, rating: str | None) -> Any: ...
    def fitted(self, interval: float = 0.9) -> pd.DataFrame: ...
    def residuals(self) -> pd.DataFrame: ...
    def rng(self) -> np.random.Generator: ...
    def by_rating(self, parts: Mapping[str | None, pd.DataFrame]) -> pd.DataFrame: ...
    def pair_keys(self, first: str | None, second: str | None) -> dict[str, str | None]: ...
    def extrapolated(self, times: Any, *ratings: str | None) -> dict[str, Any]: ...
    def warn_if_unconverged(self) -> None: ...
    def warn_if_unidentified(self, grades: Mapping[str | None, Values]) -> None: ...
