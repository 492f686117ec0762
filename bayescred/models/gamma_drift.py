"""Black-Cox with a Gamma random drift (Klaas 2009, section 4.2)."""

from typing import Any

import numpy as np

from bayescred.kernels.gamma_factor import gamma_drift_conditional
from bayescred.kernels.passage import gamma_drift_curve
from bayescred.models.base import POSITIVE, Coordinate, FactorModel, Parameter, Ridge, Values
from bayescred.models.black_cox import (
    BARRIER_RATIO,
    SAFER,
    VOLATILITY,
    distance_to_default,
    draw_hitting_times,
)
from bayescred.models.inverse_gamma import draw_common_gamma
from bayescred.ops import Bound


def _bend(v: list[Any], xp: Any) -> tuple[list[Any], Any]:
    """A curve fixes -ln E[exp(-1.5 x drift)] = shape ln(1 + 1.5 x scale), and hardly the scale itself."""
    log_x, log_scale = 1 + 0.8 * v[0], 1.5 * v[1] - 0.5
    log_shape = v[2] - xp.log(xp.logaddexp(0.0, np.log(1.5) + log_x + log_scale))
    return [log_x, log_scale + log_shape, log_shape], 0.0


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
    fixed_states = True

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

    def conditional(self, times: np.ndarray) -> Bound:
        return Bound(gamma_drift_conditional, (times, np.array([384 if len(times) < 8 else 192, 18.0, 14.0])))

    def scenarios(self, p: Values, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # A safe grade's joint defaults come from the drift's far lower tail.
        bound = Bound(gamma_drift_conditional, (np.array(times, dtype=float), np.array([1500, 200.0, 30.0])))
        rows = bound.values(self.theta(p, np)).reshape(len(times) + 1, -1)
        return np.clip(rows[:-1], 0, 1), rows[-1]

    def simulate_together(self, p: Values, pools: int, names: int, rng: np.random.Generator) -> np.ndarray:
        x, shift, shape, scale = self.theta(p, np)
        drift = scale * draw_common_gamma(shape, pools, rng) + shift
        return draw_hitting_times(x, np.broadcast_to(drift, (pools, names)), rng)
