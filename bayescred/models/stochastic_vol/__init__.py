"""Black-Cox with first-order corrections for fast and slow stochastic volatility (Zhou and Fouque 2005)."""

from typing import Any

import numpy as np

from bayescred.common.checks import REAL
from bayescred.common.draws import Values
from bayescred.errors import caution
from bayescred.kernels.passage.volatility import stochastic_vol_curve
from bayescred.models.base import Model
from bayescred.models.black_cox import BlackCox, distance_to_default, trend
from bayescred.models.priors import Coordinate, Parameter
from bayescred.ops.bound_kernel import BoundKernel

# The expansion stands as it is while it keeps this share of Black-Cox's density and survival probability.
_FLOOR, _NO_FLOOR = np.array([0.25]), np.array([-1e100])
_GROWTH = Coordinate("volatility_growth", "slow_drift / volatility", lambda c, p, xp: c * p["volatility"])
_SIMULATION_TIMES = np.geomspace(1e-6, 1e6, 8000)


def _skew(speed: str, meaning: str, power: int) -> Parameter:
    """A skew, by default negative: volatility rises as the assets fall."""
    name = f"{speed}_skew"
    formula = f"-{name} / volatility^{power}"
    leverage = Coordinate(f"{speed}_leverage", formula, lambda c, p, xp: -c * p["volatility"] ** power)
    return Parameter(name, meaning, "LogNormal(-2.8, 0.8)", coordinate=leverage)


# By default each correction has the sign that adds defaults. With the other, it can cancel the leading term,
# which gives the posterior thin, spurious branches where the expansion has broken down.
CORRECTIONS = (
    _skew("fast", "fast volatility's skew: the paper's -V3", 3),
    _skew("slow", "slow volatility's covariance with the assets a year: the paper's V1", 2),
    Parameter(
        "slow_drift", "slow volatility's drift a year: the paper's V0", "LogNormal(-4.2, 0.8)", REAL, _GROWTH
    ),
)


class StochasticVol(Model):
    """Black-Cox to first order in three more terms of the generator, with y = ln(assets) and D = ∂y² - ∂y:

    fast_skew ∂y D + slow_drift ∂σ + slow_skew ∂y ∂σ
    """

    name = "stochastic-vol"
    title = "Black-Cox with fast and slow stochastic volatility"
    identification = (
        "The volatility is set by its prior. It includes the fast factor's second-derivative coefficient, "
        "which only shifts it. One curve lets the three corrections trade off against each other and against "
        "distance_to_default and trend, so each alone is largely prior."
    )
    parameters = (*BlackCox.parameters, *CORRECTIONS)

    def theta(self, p: Values, xp: Any) -> list[Any]:
        x, m, sigma = distance_to_default(p, xp), trend(p), p["volatility"]
        fast, drift, skew = p["fast_skew"] / sigma**3, p["slow_drift"] / sigma, p["slow_skew"] / sigma**2
        # The corrections multiply the density's transform by x (q² + p1 q + p0)(r0 + r1/q + r2/q² + r3/q³).
        p1, p0 = 2 * m + sigma, m * (m + sigma)
        r0, r1, r3 = -fast, -fast * m - skew * x / 2, (drift - skew * m) / 2
        r2 = x * r3 + skew / 2
        powers = (
            r0,
            r1 + p1 * r0,
            r2 + p1 * r1 + p0 * r0,
            r3 + p1 * r2 + p0 * r1,
            p1 * r3 + p0 * r2,
            p0 * r3,
        )
        return [x, m, *(x * coefficient for coefficient in powers)]

    def curve(self, times: Any) -> BoundKernel:
        return BoundKernel(stochastic_vol_curve, (times, _FLOOR))

    def expansion(self, p: Values, times: np.ndarray) -> np.ndarray:
        """The bare first-order formula by draw and time, which can leave [0, 1] or fall."""
        bare = BoundKernel(stochastic_vol_curve, (np.array(times, dtype=float), _NO_FLOOR))
        return bare.values(self.theta(p, np))

    def default_probability(self, p: Values, times: np.ndarray) -> np.ndarray:
        curve, order = super().default_probability(p, times), np.argsort(times)
        steps, bare = (np.diff(x[..., order], prepend=0.0) for x in (curve, self.expansion(p, times)))
        # In more than 5% of the draws, so that the edge of a 90% band can move.
        if (abs(bare - steps) > 0.01 * steps + 1e-9).any(axis=-1).mean() > 0.05:
            caution(
                "At some of these horizons stochastic-vol's corrections are too large for a first-order "
                "expansion: it comes close to falling or leaving [0, 1], or does so. The curve there is a "
                "smooth, valid continuation of it. `bayescred vol-terms` shows where, and by how much."
            )
        return curve

    def simulate(self, p: Values, size: int, rng: np.random.Generator) -> np.ndarray:
        """By inverting the curve: the coefficients do not determine the volatility's own dynamics."""
        curve = np.maximum.accumulate(super().default_probability(p, _SIMULATION_TIMES)[0])
        return np.interp(rng.random(size), curve, _SIMULATION_TIMES, right=np.inf)
