"""The linear M/V factor model (Metzler 2010)."""

from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
from scipy.special import log_ndtr

from bayescred.common.canvas import Canvas, Plot
from bayescred.common.checks import POSITIVE, REAL
from bayescred.common.draws import Values, threaded
from bayescred.common.marks import fan
from bayescred.kernels.mv.curve import mv_conditional, mv_curve, mv_curve_values, score_rule
from bayescred.kernels.passage.brownian import hitting_time_grid
from bayescred.models.base import FitLike, Reparameterisation
from bayescred.models.black_cox import draw_hitting_times
from bayescred.models.factor import FactorModel
from bayescred.models.linear_mv.payoffs import tabulated_payoffs
from bayescred.models.priors import Coordinate, Parameter
from bayescred.ops.bound_kernel import BoundKernel
from bayescred.pricing.tranches import Payoffs

_REFINEMENT_STEPS = (0.5, 0.36, 0.2, 0.1, 0.04)
_PLOTTED_DRAWS = 1000
_DISTANCE = Coordinate(
    "distance_to_default",
    "distance / exp(E[ln V]/2)",
    lambda x, p, xp: 2 * xp.log(p["distance"] / x) - p["logvar_up"] + p["logvar_down"],
    POSITIVE,
)
_TREND = Coordinate(
    "trend",
    "E[M] / exp(E[ln V]/2)",
    lambda m, p, xp: m * _volatility(p, xp) - p["drift_up"] + p["drift_down"],
)
_RHO = Coordinate("rho_atanh", "atanh(rho)", lambda z, p, xp: xp.tanh(z))


@cache
def _turned_rule(step: float, reach: float) -> np.ndarray:
    """A square rule at the golden ratio's slope, so that no row of nodes runs along a step or a kink."""
    z, other, weights = score_rule(step, step, reach)
    turned = (z + 1j * other) * np.exp(-1j * np.arctan((np.sqrt(5) - 1) / 2))
    return np.array([turned.real, turned.imag, weights])


def _refined_curves(theta: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Each draw is refined until two rules agree; most settle at once, and a tiny V takes longest."""
    values, unsettled = np.full((len(theta), times.size), np.nan), np.arange(len(theta))
    for step in _REFINEMENT_STEPS:
        finer = mv_curve_values(theta[unsettled], times, _turned_rule(step, 7.5))
        settled = np.isclose(values[unsettled], finer, rtol=1e-3, atol=1e-12).all(axis=1)
        values[unsettled] = finer
        unsettled = unsettled[~settled]
        if not unsettled.size:
            break
    return values


class _Curve(BoundKernel):
    """On arrays of draws it skips the derivatives."""

    def _in_turn(self, rows: np.ndarray) -> np.ndarray:
        return super()._in_turn(rows) if self.after else mv_curve_values(rows, *self.constants)


def _laplace_draws(z: np.ndarray, mode: float, up: float, down: float) -> np.ndarray:
    depth = log_ndtr(z) - np.log(down / (up + down))
    return mode + np.where(depth < 0, down * depth, up * (np.log(up / (up + down)) - log_ndtr(-z)))


def _distance_and_trend(p: Values, z: np.ndarray, other: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """distance / √V and M / √V, at two independent normal scores."""
    drift = _laplace_draws(z, p["drift_mode"], p["drift_up"], p["drift_down"])
    z = p["rho"] * z + np.sqrt(1 - p["rho"] ** 2) * other
    volatility = np.exp(_laplace_draws(z, p["logvar_mode"], p["logvar_up"], p["logvar_down"]) / 2)
    return p["distance"] / volatility, drift / volatility


def _volatility(p: Values, xp: Any) -> Any:
    """The typical volatility, exp(E[ln V] / 2)."""
    return xp.exp((p["logvar_mode"] + p["logvar_up"] - p["logvar_down"]) / 2)


def _drift_scale(side: str, where: str) -> Parameter:
    formula = f"drift_{side} / exp(E[ln V]/2)"
    coordinate = Coordinate(f"trend_{side}", formula, lambda s, p, xp: s * _volatility(p, xp), POSITIVE)
    return Parameter(f"drift_{side}", f"scale of M {where} its mode", "Gamma(2, 14)", POSITIVE, coordinate)


def nearly_linear(name: str, typical: float, centre: float = 2, power: int = 1) -> Reparameterisation:
    """Scales and the distance trade off against the means linearly, which on a log scale is a sharp curve.

    The variable is (typical × softplus(centre + 1.5 × the straight coordinate)) to the `power`.
    """

    def transform(v: list[Any], xp: Any) -> tuple[list[Any], Any]:
        straight = centre + 1.5 * v[0]
        log_scale = xp.log(xp.logaddexp(0.0, straight))
        return [power * (np.log(typical) + log_scale)], -xp.logaddexp(0.0, -straight) - log_scale

    return Reparameterisation((name,), transform)


class LinearMV(FactorModel):
    """Credit quality is distance + M t + √V W(t); M and ln V are asymmetric Laplace, Gaussian copula."""

    name = "linear-mv"
    title = "Linear M/V factor model"
    identification = (
        "Scaling distance, M and the root of V together changes nothing, so distance is fixed at 1 by "
        "convention. One default curve pins down two or three combinations of the other seven parameters; "
        "rho and the side scales are then mostly prior. Tranche quotes say more, but little about drift_up."
    )
    parameters = (
        Parameter("distance", "credit quality today", 1.0, POSITIVE),
        Parameter("logvar_up", "scale of ln V above its mode", "Gamma(2, 12)", POSITIVE),
        Parameter("logvar_down", "scale of ln V below its mode", "Gamma(2, 6)", POSITIVE),
        Parameter("logvar_mode", "mode of ln V", "LogNormal(1, 0.8)", REAL, _DISTANCE),
        _drift_scale("up", "above"),
        _drift_scale("down", "below"),
        Parameter("drift_mode", "mode of M", "Normal(0.2, 0.4)", REAL, _TREND),
        Parameter("rho", "copula correlation of M and ln V", "Normal(0, 0.75)", (-1.0, 1.0), _RHO),
    )
    reparameterisations = (
        nearly_linear("logvar_up", 0.05),
        nearly_linear("logvar_down", 0.1),
        nearly_linear("trend_up", 0.05),
        nearly_linear("trend_down", 0.05),
        nearly_linear("distance_to_default", 1.5),
    )
    ordering = {"distance_to_default": 1, "distance": 1}
    factor_dimensions = 2

    @property
    def scale_parameters(self) -> tuple[Parameter, ...]:
        distance, up, down, mode, *rest = self.parameters
        coordinate = replace(_DISTANCE, parameter=lambda x, p, xp: x * _volatility(p, xp))
        graded = replace(distance, default=mode.default, coordinate=coordinate)
        return (up, down, replace(mode, default=0.0, coordinate=None), graded, *rest)

    def theta(self, p: Values, xp: Any) -> list[Any]:
        drift = [p[name] / p["distance"] for name in ("drift_mode", "drift_up", "drift_down")]
        mode = p["logvar_mode"] - 2 * xp.log(p["distance"])
        return [*drift, mode, p["logvar_up"], p["logvar_down"], p["rho"]]

    def curve(self, times: Any) -> BoundKernel:
        return _Curve(mv_curve, (times, score_rule(0.4, 0.7, 5.4)))

    def default_probability(self, p: Values, times: np.ndarray) -> np.ndarray:
        theta, times = np.column_stack(self.theta(p, np)), np.array(times, dtype=float)
        parts = threaded(partial(_refined_curves, times=times), np.array_split(theta, -(-len(theta) // 250)))
        return np.clip(np.vstack(parts), 0, 1)

    def expected_payoffs(self, contracts: Payoffs) -> BoundKernel:
        return tabulated_payoffs(contracts)

    def scenarios(self, p: Values, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        z, other, weights = _turned_rule(0.08, 6.0)
        return hitting_time_grid(*_distance_and_trend(p, z, other), times), weights

    def conditional(self, times: np.ndarray) -> BoundKernel:
        return BoundKernel(mv_conditional, (times, _turned_rule(0.25, 5.0)))

    def simulate_together(self, p: Values, pools: int, names: int, rng: np.random.Generator) -> np.ndarray:
        x, m = _distance_and_trend(p, *rng.standard_normal((2, pools, 1)))
        return draw_hitting_times(x, np.broadcast_to(m, (pools, names)), rng)

    def plots(self, fit: FitLike) -> list[Plot]:
        caption = "The asymmetric Laplace densities of the drift and the log variance, with pointwise bands."
        title, draws = "Implied laws of M and ln V", fit.thinned(None, _PLOTTED_DRAWS)
        if fit.pooling == "shared" or not fit.ratings:
            return [Plot("implied-laws", title, caption, partial(_implied_laws, next(iter(draws.values()))))]
        # Files are numbered because a grade's name need not be a valid file name.
        return [
            Plot(f"implied-laws-{number}", f"{title}: {rating}", caption, partial(_implied_laws, p))
            for number, (rating, p) in enumerate(draws.items(), start=1)
        ]


def _implied_laws(p: Values, canvas: Canvas) -> None:
    axes = canvas.panels(["Drift M", "Log variance ln V"], height=2.8)
    for panel, factor in zip(axes, ("drift", "logvar"), strict=True):
        mode, up, down = (p[f"{factor}_{part}"][:, None] for part in ("mode", "up", "down"))
        start = min(np.median(mode - 4 * down), np.quantile(mode - down, 0.05))
        stop = max(np.median(mode + 4 * up), np.quantile(mode + up, 0.95))
        grid = np.linspace(start, stop, 400)
        fan(panel, grid, asymmetric_laplace_density(grid, mode, up, down))
        panel.set(ylim=(0, None), ylabel="Density")
    canvas.legend()


def asymmetric_laplace_density(
    x: np.ndarray, mode: np.ndarray, up: np.ndarray, down: np.ndarray
) -> np.ndarray:
    """The density that decays on the scale `up` above its mode and `down` below it."""
    return np.exp(-np.abs(x - mode) / np.where(x > mode, up, down)) / (up + down)
