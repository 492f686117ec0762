"""Black-Cox with a Gamma random drift (Klaas 2009, section 4.2)."""

from typing import Any

import numpy as np

from bayescred.common.checks import POSITIVE
from bayescred.common.draws import Values
from bayescred.kernels.passage.brownian import gamma_drift_curve
from bayescred.kernels.passage.gamma_factor import gamma_drift_conditional
from bayescred.models import black_cox
from bayescred.models.base import Reparameterisation, split_total
from bayescred.models.black_cox import distance_to_default
from bayescred.models.factor import FactorModel
from bayescred.models.inverse_gamma import draw_common_gamma
from bayescred.models.priors import Coordinate, Parameter
from bayescred.ops.bound_kernel import BoundKernel

_MEAN_TREND = Coordinate(
    "mean_trend", "drift_mean / volatility", lambda m, p, xp: m * p["volatility"], POSITIVE
)
_SHAPE = Coordinate(
    "drift_shape", "drift_mean^2 / drift_variance", lambda k, p, xp: p["drift_mean"] ** 2 / k, POSITIVE
)


def _with_drift(log_x: Any, scale: Any, level: Any, xp: Any) -> tuple[list[Any], Any]:
    """A curve fixes -ln E[exp(-1.5 x drift)] = shape ln(1 + 1.5 x scale), and hardly the scale itself."""
    log_scale = 1.5 * scale - 0.5
    log_shape = level - xp.log(xp.logaddexp(0.0, np.log(1.5) + log_x + log_scale))
    return [log_x, log_scale + log_shape, log_shape], 0.0


def _straighten(v: list[Any], xp: Any) -> tuple[list[Any], Any]:
    return _with_drift(1 + 0.8 * v[0], v[1], v[2], xp)


def _straighten_level(v: list[Any], xp: Any) -> tuple[list[Any], Any]:
    """A loose curve fixes only its level: -ln PD(5) is about x^2 / 10 + 0.8 shape ln(1 + 1.5 x scale)."""
    by_distance, by_drift = split_total(0.6 + 0.7 * v[0], 1.5 * v[2], xp)
    return _with_drift((by_distance + np.log(10)) / 2, v[1], by_drift - np.log(0.8), xp)


class GammaDrift(FactorModel):
    """The Black-Cox curve, averaged over a Gamma drift that is common to all firms."""

    name = "gamma-drift"
    title = "Black-Cox with a Gamma random drift"
    identification = (
        "A default curve barely identifies the volatility, which is set by its prior; barrier_ratio and the "
        "drift's mean and variance scale with it. Large drifts all mean survival, so drift_variance is "
        "weakly identified."
    )
    parameters = (
        black_cox.VOLATILITY,
        black_cox.BARRIER_RATIO,
        Parameter("drift_mean", "mean of the asset drift", "LogNormal(-0.5, 1)", POSITIVE, _MEAN_TREND),
        Parameter("drift_variance", "variance of the asset drift", "LogNormal(0, 1.2)", POSITIVE, _SHAPE),
    )
    reparameterisations = (
        Reparameterisation(
            ("distance_to_default", "mean_trend", "drift_shape"), _straighten, _straighten_level
        ),
    )
    ordering = black_cox.ORDERING

    def theta(self, p: Values, xp: Any) -> list[Any]:
        volatility, scale = p["volatility"], p["drift_variance"] / p["drift_mean"]
        return [distance_to_default(p, xp), -volatility / 2, p["drift_mean"] / scale, scale / volatility]

    def curve(self, times: Any) -> BoundKernel:
        return BoundKernel(gamma_drift_curve, (times,))

    def conditional(self, times: np.ndarray) -> BoundKernel:
        states = 384 if len(times) < 8 else 192
        return BoundKernel(gamma_drift_conditional, (times, np.array([states, 18.0, 14.0])))

    def fine_conditional(self, times: np.ndarray) -> BoundKernel:
        # A safe grade's joint defaults come from the drift's far lower tail.
        return BoundKernel(gamma_drift_conditional, (times, np.array([1500, 200.0, 30.0])))

    def simulate_together(self, p: Values, pools: int, names: int, rng: np.random.Generator) -> np.ndarray:
        x, shift, shape, scale = self.theta(p, np)
        drift = scale * draw_common_gamma(shape, pools, rng) + shift
        return black_cox.draw_hitting_times(x, np.broadcast_to(drift, (pools, names)), rng)
