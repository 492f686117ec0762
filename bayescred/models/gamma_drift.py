"""Black-Cox with a Gamma random drift (Klaas 2009, section 4.2)."""

from typing import Any

import numpy as np

from bayescred.kernels.passage import gamma_drift_curve
from bayescred.models.base import POSITIVE, Coordinate, Model, Parameter, Ridge, Values
from bayescred.models.black_cox import (
    BARRIER_RATIO,
    SAFER,
    VOLATILITY,
    distance_to_default,
    draw_hitting_times,
)
from bayescred.ops import Bound


def _bend(v: list[Any], xp: Any) -> tuple[list[Any], Any]:
    """A curve fixes -ln E[exp(-1.5 x drift)] = shape ln(1 + 1.5 x scale), and hardly the scale itself."""
    log_x, log_scale = 1 + 0.8 * v[0], 1.5 * v[1] - 0.5
    log_shape = v[2] - xp.log(xp.logaddexp(0.0, np.log(1.5) + log_x + log_scale))
    return [log_x, log_scale + log_shape, log_shape], 0.0


class GammaDrift(Model):
    """The Black-Cox curve, averaged over a Gamma drift that is common to all firms."""

    name = "gamma-drift"
    title = "Black-Cox with a Gamma random drift"
    identification = (
        "A default curve barely identifies the volatility, which is set by its prior; barrier_ratio and the "
        "drift's mean and variance scale with it. Large drifts all mean survival, so drift_variance is "
        "weakly identified."
    )
    parameters = (
        VOLATILITY,
        BARRIER_RATIO,
        Parameter(
            "drift_mean",
            "mean of the asset drift",
            "LogNormal(-0.5, 1)",
            POSITIVE,
            Coordinate(
                "mean_trend", "drift_mean / volatility", lambda m, p, xp: m * p["volatility"], POSITIVE
            ),
        ),
        Parameter(
            "drift_variance",
            "variance of the asset drift",
            "LogNormal(0, 1.2)",
            POSITIVE,
            Coordinate(
                "drift_shape",
                "drift_mean^2 / drift_variance",
                lambda k, p, xp: p["drift_mean"] ** 2 / k,
                POSITIVE,
            ),
        ),
    )
    ridges = (Ridge(("distance_to_default", "mean_trend", "drift_shape"), _bend),)
    safer = SAFER

    def theta(self, p: Values, xp: Any) -> list[Any]:
        scale = p["drift_variance"] / p["drift_mean"]
        return [
            distance_to_default(p, xp),
            -p["volatility"] / 2,
            p["drift_mean"] / scale,
            scale / p["volatility"],
        ]

    def curve(self, times: Any) -> Bound:
        return Bound(gamma_drift_curve, (times,))

    def simulate(self, p: Values, size: int, rng: np.random.Generator) -> np.ndarray:
        x, shift, shape, scale = self.theta(p, np)
        return draw_hitting_times(x, rng.gamma(shape, scale, size) + shift, rng)
