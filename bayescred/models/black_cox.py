"""Black-Cox: default when a geometric Brownian motion first reaches a barrier."""

from typing import Any

import numpy as np

from bayescred.common.checks import POSITIVE
from bayescred.common.draws import Values
from bayescred.kernels.passage.brownian import black_cox_curve
from bayescred.models.base import Model
from bayescred.models.priors import Coordinate, Parameter
from bayescred.ops.bound_kernel import BoundKernel


def distance_coordinate(
    volatility: str = "volatility", support: tuple[float, float] = POSITIVE
) -> Coordinate:
    """What is sampled in place of barrier_ratio."""
    formula = f"-ln(barrier_ratio) / {volatility}"
    return Coordinate("distance_to_default", formula, lambda x, p, xp: xp.exp(-x * p[volatility]), support)


def drift_of(trend: Any, volatility: Any) -> Any:
    return (trend + volatility / 2) * volatility


_DISTANCE = distance_coordinate()
_TREND = Coordinate(
    "trend",
    "(drift - barrier_growth) / volatility - volatility / 2",
    lambda m, p, xp: drift_of(m, p["volatility"]) + p["barrier_growth"],
)
VOLATILITY = Parameter("volatility", "asset volatility a year", "LogNormal(-1.6, 0.15)", POSITIVE)
BARRIER_RATIO = Parameter(
    "barrier_ratio", "default barrier over today's asset value", "LogNormal(1, 0.8)", (0.0, 1.0), _DISTANCE
)
BARRIER_GROWTH = Parameter("barrier_growth", "growth of the barrier a year, continuously compounded", 0.0)
DRIFT = Parameter("drift", "asset drift a year", "Normal(0.2, 0.4)", coordinate=_TREND)
ORDERING = {"distance_to_default": 1, "barrier_ratio": -1}


def distance_to_default(p: Values, xp: Any) -> Any:
    return -xp.log(p["barrier_ratio"]) / p["volatility"]


def trend(p: Values) -> Any:
    return (p["drift"] - p["barrier_growth"]) / p["volatility"] - p["volatility"] / 2


def draw_hitting_times(x: Any, m: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """When x + m t + W(t) first reaches zero: inverse Gaussian, given that it ever does."""
    # Michael, Schucany and Haas's method, rearranged so that it holds down to m = 0.
    pull, chi = np.abs(m) * x, rng.standard_normal(m.shape) ** 2
    root = pull + chi / 2 + np.sqrt(chi * (pull + chi / 4))
    with np.errstate(divide="ignore"):
        times = np.where(rng.random(m.shape) * (root + pull) <= root, x**2 / root, root / m**2)
    return np.where(rng.random(m.shape) < np.exp(-2 * np.maximum(m, 0) * x), times, np.inf)


class BlackCox(Model):
    """F(t) = Φ((-x - m t)/√t) + exp(-2 m x) Φ((m t - x)/√t), with x and m in units of the volatility."""

    name = "black-cox"
    title = "Black-Cox first passage"
    identification = (
        "A default curve identifies only distance_to_default and trend. The volatility is set by its prior, "
        "and drift and barrier_ratio follow from it. barrier_growth only offsets the drift."
    )
    parameters = (VOLATILITY, BARRIER_RATIO, BARRIER_GROWTH, DRIFT)
    ordering = ORDERING

    def theta(self, p: Values, xp: Any) -> list[Any]:
        return [distance_to_default(p, xp), trend(p)]

    def curve(self, times: Any) -> BoundKernel:
        return BoundKernel(black_cox_curve, (times,))

    def simulate(self, p: Values, size: int, rng: np.random.Generator) -> np.ndarray:
        x, m = self.theta(p, np)
        return draw_hitting_times(x, np.full(size, m), rng)
