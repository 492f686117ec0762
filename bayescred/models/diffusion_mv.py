"""The diffusion M/V factor model (Metzler 2010)."""

from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import numpy as np
from scipy.special import ndtri

from bayescred.common.canvas import Canvas, Plot
from bayescred.common.draws import Values, each_draw, thinned, threaded
from bayescred.common.marks import ALERT, POSTERIOR
from bayescred.kernels.mv import diffusion
from bayescred.kernels.mv.paths import drift_paths, variance_paths
from bayescred.models.base import FitLike
from bayescred.models.linear_mv import LinearMV, nearly_linear
from bayescred.models.priors import Parameter, non_negative
from bayescred.models.simulated import FITTING_SCRAMBLE, RESULT_SCRAMBLE, SimulatedModel
from bayescred.ops.bound_kernel import BoundKernel
from bayescred.pricing.tranches import Payoffs

FITTING_PATHS, RESULT_PATHS = 4096, 16384
_CURVE_PATHS, _CORRECTING_DRAWS = 1024, 16
_LANES, _QUARTERS = 64, 40
# The mean and spread of the leading scores, against 0 and 1: more paths go where the senior tranches lose.
# In turn: M's start, its Brownian motion's first component, V's start, M's second component, V's first.
_LEADING = ((0, 0, -0.6, 1.4), (0, 1, -0.4, 1.25), (1, 0, 0.0, 1.15), (0, 2, -0.1, 1.1), (1, 1, 0.0, 1.0))
_SPEEDS, _FASTEST = ("drift_reversion", "variance_reversion"), 2.0
_PLOTTED_DRAWS, _PATHS_A_DRAW = 15, 3
# Where a table has no tranche above the equity.
_USUAL_SENIOR_PCT = 15.0
_SIMULATION_STEP, _SIMULATION_YEARS = 1 / 12, 200.0


def grid(horizon: float) -> np.ndarray:
    """The solver's dates, up to the first that reaches `horizon`: quarters for ten years, then 3% apart."""
    later = np.ceil(np.log(max(horizon, 10) / 10) / np.log(1.03)) + 1
    dates = np.append(np.arange(_QUARTERS) / 4, 10 * 1.03 ** np.arange(later + 1))
    return dates[: np.searchsorted(dates, horizon) + 1]


@lru_cache(maxsize=3)
def _paths(count: int, scramble: int, later: int) -> tuple[np.ndarray, np.ndarray]:
    """Normal scores by block, factor, date and lane; and the paths' weights. `later` dates follow ten years.

    The first ten years of each Brownian motion come from its principal components, slowest first.
    """
    from scipy.stats import qmc

    rng = np.random.default_rng(scramble)
    leading = [entry[:2] for entry in _LEADING]
    order = leading + [(f, n) for n in range(_QUARTERS + 1) for f in (0, 1) if (f, n) not in leading]
    scores = np.empty((2, _QUARTERS + 1 + later, count))
    scores[tuple(np.array(order).T)] = ndtri(qmc.Sobol(len(order), seed=rng).random(count).T + 2.0**-31)
    scores[:, _QUARTERS + 1 :] = rng.standard_normal((later, 2, count)).swapaxes(0, 1)
    log_weights = np.zeros(count)
    for factor, n, mean, spread in _LEADING:
        moved = mean + spread * scores[factor, n]
        log_weights += (scores[factor, n] ** 2 - moved**2) / 2
        scores[factor, n] = moved
    halves = np.arange(_QUARTERS) + 0.5
    components = np.sqrt(2 / _QUARTERS) * np.cos(np.pi * np.outer(halves, halves) / _QUARTERS)
    scores[:, 1 : _QUARTERS + 1] = components @ scores[:, 1 : _QUARTERS + 1]
    blocks = scores.reshape(2, -1, count // _LANES, _LANES).transpose(2, 0, 1, 3)
    return np.ascontiguousarray(blocks), np.exp(log_weights) / np.exp(log_weights).sum()


class _Pathwise(BoundKernel):
    """On arrays of draws it skips the derivatives, solves each distinct draw once, and uses threads."""

    def _each(self, rows: np.ndarray) -> np.ndarray:
        plain = replace(self, constants=(*self.constants[:-1], np.zeros(1)))
        distinct, place = np.unique(rows, axis=0, return_inverse=True)
        return np.array(threaded(lambda row: plain(row)[0], distinct))[place.ravel()]


def _divided(dates: np.ndarray, scores: np.ndarray, parts: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The same Brownian motions with each step in equal parts, filled in by a Brownian bridge."""
    start, whole = scores[:, :, :1], scores[:, :, 1 : dates.size, None]
    bridge = np.random.default_rng([seed, parts]).standard_normal((*whole.shape[:3], parts, _LANES))
    bridge += whole / np.sqrt(parts) - bridge.mean(axis=3, keepdims=True)
    shorter = np.interp(np.arange((dates.size - 1) * parts + 1) / parts, np.arange(dates.size), dates)
    return shorter, np.concatenate([start, bridge.reshape(*whole.shape[:2], -1, _LANES)], axis=2)


def _on_paths(times: np.ndarray, count: int, scramble: int, parts: int = 1) -> BoundKernel:
    """The conditional kernel at rising `times`. Its last constant but one holds the weights."""
    dates = grid(times[-1])
    # Rounded up, so that a few lengths serve every horizon.
    scores, weights = _paths(count, scramble, -((_QUARTERS + 1 - dates.size) // 64) * 64)
    if parts > 1:
        dates, scores = _divided(dates, scores, parts, scramble)
    return _Pathwise(diffusion.diffusion_conditional, (dates, times, scores, weights, np.ones(1)))


def _curve_on_paths(times: np.ndarray, count: int, scramble: int) -> BoundKernel:
    conditional = _on_paths(times, count, scramble)
    return conditional.then(diffusion.mean_over_paths, conditional.constants[-2])


def _speed(name: str, of: str) -> Parameter:
    return non_negative(name, f"speed at which {of} reverts, a year", "Gamma(0.5, 1)")


_LINEAR = LinearMV()
# V has a mean to revert to only if logvar_up is below 1. Reversion averages M out, so its law can be wider.
# Metzler's correlations pass 0.98, which linear-mv's prior all but rules out.
_CHANGES: dict[str, dict[str, Any]] = {
    "logvar_up": {"default": "Beta(2, 8)", "support": (0.0, 1.0)},
    "logvar_down": {"default": "Gamma(2, 4)"},
    "drift_up": {"default": "Gamma(2, 10)"},
    "drift_down": {"default": "Gamma(2, 7)"},
    "rho": {"default": "Normal(0, 1.5)"},
}


class DiffusionMV(SimulatedModel):
    """Credit quality is distance + ∫M dt + ∫√V dW. M and V revert to linear-mv's laws, and start in them."""

    name = "diffusion-mv"
    title = "Diffusion M/V factor model"
    identification = (
        "Scaling distance, M and the root of V together changes nothing, so distance is fixed at 1 by "
        "convention. Faster reversion trades off against wider stationary laws, and quotes say little about "
        "drift_up. The one rho joins both the starting values and the Brownian motions."
    )
    fitting_paths, result_paths = FITTING_PATHS, RESULT_PATHS
    noise_law = "laplace"
    ordering = _LINEAR.ordering
    parameters = (
        *(replace(p, **_CHANGES.get(p.name, {})) for p in _LINEAR.parameters),
        _speed("drift_reversion", "M"),
        _speed("variance_reversion", "V"),
    )
    # On a log scale a speed has a long flat tail towards zero, and then a wall. Its root has neither.
    reparameterisations = (
        *_LINEAR.reparameterisations,
        *(nearly_linear(name, 0.3, centre=1, power=2) for name in _SPEEDS),
    )

    def theta(self, p: Values, xp: Any) -> list[Any]:
        return [*_LINEAR.theta(p, xp), xp.sqrt(p["drift_reversion"]), xp.sqrt(p["variance_reversion"])]

    def caveats(self, p: Values) -> list[str]:
        fastest = max(np.max(p[name]) for name in _SPEEDS)
        text = (
            f"Reversion at {fastest:g} a year is fast for diffusion-mv's quarterly steps. Rare events, such "
            f"as early defaults and senior losses, can be far off. Speeds up to {_FASTEST:g} are safer."
        )
        return [text] if fastest > _FASTEST else []

    def _one_theta(self, p: Values) -> np.ndarray:
        return np.array(self.theta(p, np), dtype=float).ravel()

    def curve(self, times: Any) -> BoundKernel:
        return _curve_on_paths(times, FITTING_PATHS, FITTING_SCRAMBLE)

    def conditional(self, times: np.ndarray) -> BoundKernel:
        return _on_paths(times, FITTING_PATHS, FITTING_SCRAMBLE)

    def payoffs_on_paths(self, contracts: Payoffs, paths: int, scramble: int, parts: int = 1) -> BoundKernel:
        conditional = _on_paths(contracts.times, paths, scramble, parts)
        return conditional.then(diffusion.legs_over_paths, *contracts.constants)

    def surrogate_inputs(self, p: Values, xp: Any) -> list[Any]:
        mode, up, down, v_mode, v_up, v_down, rho, root_speed, v_root_speed = self.theta(p, xp)
        log_distance = (v_down - v_mode - v_up) / 2
        distance = xp.exp(log_distance)
        scales = [up * distance, down * distance, v_up / 4, v_down / 4, root_speed**2, 4 * v_root_speed**2]
        trend = (mode + up - down) * distance
        return [log_distance, trend, xp.arcsin(rho), *(xp.log(scale + 0.08) for scale in scales)]

    def default_probability(self, p: Values, times: np.ndarray) -> np.ndarray:
        """Many draws use a few of the paths, corrected by how a sample of draws changes on them all."""
        rising, place = np.unique(np.array(times, dtype=float), return_inverse=True)
        p = {name: np.atleast_1d(values) for name, values in p.items()}

        def marginal(draws: Values, count: int) -> np.ndarray:
            curves = _curve_on_paths(rising, count, RESULT_SCRAMBLE).values(self.theta(draws, np))
            return np.diff(curves, prepend=0.0)

        sample = thinned(p, _CORRECTING_DRAWS)
        periods = marginal(sample, RESULT_PATHS)
        if len(p["rho"]) > _CORRECTING_DRAWS:
            fine, coarse = periods.mean(axis=0), marginal(sample, _CURVE_PATHS).mean(axis=0)
            periods = marginal(p, _CURVE_PATHS) * (fine + 1e-12) / (coarse + 1e-12)
        return np.clip(np.cumsum(periods, axis=1), 0, 1)[:, place]

    def scenarios(self, p: Values, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rising, place = np.unique(np.array(times, dtype=float), return_inverse=True)
        *constants, _ = _on_paths(rising, RESULT_PATHS, RESULT_SCRAMBLE).constants
        theta = self._one_theta(p)
        rows = diffusion.diffusion_conditional(theta, *constants, np.zeros(1))[0].reshape(-1, RESULT_PATHS)
        return rows[place], rows[-1]

    def factor_paths(self, p: Values, horizon: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For one draw: the solver's dates, and M and V by date on the paths of `scenarios`."""
        dates, _, blocks, *_ = _on_paths(np.array([horizon]), RESULT_PATHS, RESULT_SCRAMBLE).constants
        arguments = self._one_theta(p), np.diff(dates), np.concatenate(blocks, axis=-1), 1
        drift, variance = drift_paths(*arguments)[:, 0], variance_paths(*arguments)[:, 0]
        return dates, drift * p["distance"], variance * p["distance"] ** 2

    def simulate_together(self, p: Values, pools: int, names: int, rng: np.random.Generator) -> np.ndarray:
        """Monthly steps, with the chance of a crossing within each; a default falls anywhere in its month."""
        steps = np.full(round(_SIMULATION_YEARS / _SIMULATION_STEP), _SIMULATION_STEP)
        theta, times = self._one_theta(p), np.empty((pools, names))
        for first in range(0, pools, _LANES):
            block = times[first : first + _LANES]
            scores = rng.standard_normal((2, steps.size + 1, len(block)))
            paths = drift_paths(theta, steps, scores, 1), variance_paths(theta, steps, scores, 1)
            block[:] = diffusion.first_passages(*paths, _SIMULATION_STEP, names, rng)
        return times

    def plots(self, fit: FitLike) -> list[Plot]:
        likelihood = fit.likelihood(None)
        attach = likelihood.frame["attach_pct"].max() or _USUAL_SENIOR_PCT
        horizon, loss_pct = likelihood.longest_horizon, 100 * (1 - fit.market.recovery)
        rng, chances = fit.rng(), []
        every: list[Any] = []
        senior: list[Any] = []
        for p in each_draw(thinned(fit.draws()[None], _PLOTTED_DRAWS)):
            dates, drift, variance = self.factor_paths(p, horizon)
            defaulted, weights = self.scenarios(p, np.minimum(dates[1:], horizon))
            paths = np.array([drift, np.sqrt(variance), 100 * np.vstack([0 * weights, defaulted])])
            reaching = weights * (loss_pct * defaulted[-1] > attach)
            chances.append(reaching.sum())
            for kept, chance in ((every, weights), (senior, reaching)):
                if chance.any():
                    picked = rng.choice(chance.size, _PATHS_A_DRAW, p=chance / chance.sum())
                    kept.extend(paths[..., i] for i in picked)
        usual = (
            f"Paths of the economy, and the default fraction on each, from {_PLOTTED_DRAWS} posterior draws."
        )
        percent = 100 * np.mean(chances)
        rare = f"On these, losses pass {attach:g}% by year {horizon:g}. Their chance is about {percent:.2g}%."
        return [
            Plot("sample-paths", "Sample paths", usual, partial(_paths_plot, dates, every, POSTERIOR)),
            Plot("senior-paths", "Paths to senior losses", rare, partial(_paths_plot, dates, senior, ALERT)),
            *_LINEAR.plots(fit),
        ]


def _paths_plot(dates: np.ndarray, paths: list[np.ndarray], colour: str, canvas: Canvas) -> None:
    """M, √V and the default fraction against time, a line for each path."""
    axes = canvas.panels(["Drift M", "Volatility √V", "Default fraction (%)"], height=3.0)
    for path in paths:
        for panel, values in zip(axes, path, strict=True):
            panel.plot(dates, values, color=colour, linewidth=0.7, alpha=0.5)
    axes[0].axhline(0, color="black", linewidth=0.6)
    for panel in axes[1:]:
        panel.set_ylim(bottom=0)
    canvas.label("Years")
