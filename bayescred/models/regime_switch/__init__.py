"""Black-Cox with one switch of regime, which may bring sudden defaults (Klaas 2009, section 4.1)."""

import math
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.special import roots_sh_legendre

from bayescred.common.checks import POSITIVE, REAL
from bayescred.common.draws import Values
from bayescred.kernels.joint.switching_pairs import default_covariance
from bayescred.kernels.passage import switching
from bayescred.models import black_cox
from bayescred.models.base import Reparameterisation
from bayescred.models.black_cox import drift_of
from bayescred.models.factor import FactorModel
from bayescred.models.priors import Coordinate, Parameter, non_negative
from bayescred.ops.bound_kernel import BoundKernel

_RISE = Coordinate(
    "volatility_rise",
    "volatility_after / volatility_before - 1",
    lambda rise, p, xp: (1 + rise) * p["volatility_before"],
    (-1.0, math.inf),
)
_AFTER = Coordinate(
    "trend_after",
    "drift_after / volatility_after - volatility_after / 2",
    lambda trend, p, xp: drift_of(trend, p["volatility_after"]),
)
_DROP = Coordinate(
    "trend_drop",
    "drift_before / volatility_before - volatility_before / 2 - trend_after",
    lambda drop, p, xp: drift_of(_trend(p, "after") + drop, p["volatility_before"]),
)


def _trend(p: Values, when: str) -> Any:
    return p[f"drift_{when}"] / p[f"volatility_{when}"] - p[f"volatility_{when}"] / 2


def _log_of_linear(v: Any, scale: float, xp: Any) -> tuple[Any, Any]:
    """The log of a positive variable that is linear in v, except below `scale`; and the log slope."""
    log_value = xp.log(xp.logaddexp(0.0, 4 + 2 * v))
    return log_value + math.log(scale), -xp.logaddexp(0.0, -4 - 2 * v) - log_value


def _straighten_contrast(v: list[Any], xp: Any) -> tuple[list[Any], Any]:
    """A curve responds to a contrast between the regimes, not to its log."""
    log_contrast, log_slope = _log_of_linear(v[0], 0.1, xp)
    return [log_contrast], log_slope


def _straighten_shock(v: list[Any], xp: Any) -> tuple[list[Any], Any]:
    """A curve fixes switch_rate × shock_default, or only caps it; the cube root suits both cases."""
    (log_rate, first), (log_root, second) = _log_of_linear(v[0], 0.04, xp), _log_of_linear(v[1], 0.03, xp)
    return [log_rate, 3 * log_root - log_rate], first + second


@lru_cache(maxsize=8)
def _switch_rule(times: tuple[float, ...], nodes: int, fewest: int) -> tuple[np.ndarray, ...]:
    """Switch times, their steps, and the edges of their panels. The last state is no switch in time.

    A default probability jumps where the switch passes its horizon, so every horizon ends a panel.
    """
    edges = np.unique([0.0, *times])
    shares = np.diff(np.sqrt(edges / min(edges[-1], 10.0)))
    counts = np.maximum(np.ceil(nodes * shares).astype(int), fewest)
    rules = [roots_sh_legendre(count) for count in counts]
    switches = [start + width * x for start, width, (x, _) in zip(edges, np.diff(edges), rules, strict=False)]
    return np.concatenate([*switches, 2 * edges[-1:]]), np.concatenate([w for _, w in rules]), edges


class RegimeSwitch(FactorModel):
    """Every firm's drift and volatility change at one exponential time, which is the common factor."""

    name = "regime-switch"
    title = "Black-Cox with a switch of regime"
    identification = (
        "volatility_before is set by its prior, and the barrier and both drifts scale with it. One curve "
        "fixes three or four combinations of the other six parameters, so switch_rate, the contrast between "
        "the regimes and any default correlation drawn from them are largely prior."
    )
    parameters = (
        replace(
            black_cox.VOLATILITY,
            name="volatility_before",
            meaning="asset volatility a year before the switch",
        ),
        replace(black_cox.BARRIER_RATIO, coordinate=black_cox.distance_coordinate("volatility_before")),
        Parameter(
            "volatility_after", "asset volatility a year after the switch", "Gamma(4, 8)", POSITIVE, _RISE
        ),
        Parameter("drift_after", "asset drift a year after the switch", "Normal(0.1, 0.3)", REAL, _AFTER),
        Parameter("drift_before", "asset drift a year before the switch", "Gamma(4, 12)", REAL, _DROP),
        Parameter("switch_rate", "switches a year", "Gamma(4, 25)", POSITIVE),
        non_negative("shock_default", "chance that the switch itself fells a firm", "Beta(1, 15)", upper=1.0),
    )
    reparameterisations = (
        Reparameterisation(("switch_rate", "shock_default"), _straighten_shock),
        Reparameterisation(("trend_drop",), _straighten_contrast),
        Reparameterisation(("volatility_rise",), _straighten_contrast),
    )
    ordering = black_cox.ORDERING
    fixed_states = False

    def theta(self, p: Values, xp: Any) -> list[Any]:
        before, after = p["volatility_before"], p["volatility_after"]
        x, switch = -xp.log(p["barrier_ratio"]) / before, [p["switch_rate"], p["shock_default"]]
        return [x, _trend(p, "before"), before / after, _trend(p, "after"), *switch]

    def curve(self, times: Any) -> BoundKernel:
        return BoundKernel(switching.regime_switch_curve, (times,))

    def conditional(self, times: np.ndarray) -> BoundKernel:
        rule = _switch_rule(tuple(times), 24, 2)
        return BoundKernel(switching.regime_switch_conditional, (np.array(times, float), *rule))

    def scenarios(self, p: Values, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        theta, rule = np.array(self.theta(p, np), float), _switch_rule(tuple(times), 128, 4)
        weights = switching.switch_weights(theta[4], *rule)[0]
        return switching.regime_switch_grid(theta, np.array(times, float), rule[0]), weights

    def simulate_together(self, p: Values, pools: int, names: int, rng: np.random.Generator) -> np.ndarray:
        x, a, r, b, rate, shock = (np.broadcast_to(value, (pools, names)) for value in self.theta(p, np))
        switch = rng.standard_exponential((pools, 1)) / rate
        level = x + a * switch + np.sqrt(switch) * rng.standard_normal(x.shape)
        # A Brownian bridge from x to `level` is a drifting motion on the clock u = s t / (s - t).
        clock = black_cox.draw_hitting_times(x, level / switch, rng)
        later = black_cox.draw_hitting_times(r * abs(level), b, rng)
        later[rng.random(x.shape) < shock] = 0.0
        return np.where(np.isfinite(clock), 1 / (1 / clock + 1 / switch), switch + later)

    def joint_default(
        self,
        first: Values,
        second: Values,
        rho: float,
        times: np.ndarray,
        paths: int,
        rng: np.random.Generator,
    ) -> tuple[np.ndarray, np.ndarray]:
        """For one draw, two firms' simulated joint default probabilities, and their standard errors.

        The firms share the first one's switch, and their Brownian motions have correlation `rho`.
        """
        thetas = [np.array(self.theta(p, np), float) for p in (first, second)]
        clocks = np.array([self.clock(p, times) for p in (first, second)])
        own = np.array([switching.regime_switch_curve(*pair)[0] for pair in zip(thetas, clocks, strict=True)])
        covariance, error = default_covariance(*thetas, rho, clocks, own, paths, rng)
        single = np.vstack([self.default_probability(p, times) for p in (first, second)])
        least, most = np.maximum(single.sum(axis=0) - 1, 0), single.min(axis=0)
        return np.clip(single.prod(axis=0) + covariance, least, most), error
