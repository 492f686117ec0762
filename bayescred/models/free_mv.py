"""The linear M/V model with a free law: weights on fixed states of (M, V)."""

from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
from scipy.linalg import block_diag
from scipy.special import ndtr

from bayescred.common.canvas import Canvas, Plot
from bayescred.common.checks import POSITIVE
from bayescred.common.draws import Values
from bayescred.common.marks import PRIOR, fan
from bayescred.kernels.mv.free_law import chances, chances_pullback, shrunk, shrunk_pullback
from bayescred.kernels.mv.mixture import mixture, with_weights
from bayescred.kernels.passage.brownian import hitting_time_grid
from bayescred.models.base import Ability, FitLike
from bayescred.models.black_cox import draw_hitting_times
from bayescred.models.factor import FactorModel
from bayescred.models.priors import Parameter, Prior
from bayescred.ops.bound_kernel import BoundKernel, ReversedKernel
from bayescred.pricing.tranches import Payoffs

# A saved fit's draws refer to these states by position, so nothing here may change.
_LATTICE, _COLLAPSES = 72, 12
_LATTICE_WAVES = [(i, j) for i in range(5) for j in range(3) if i or j]
_COLLAPSE_WAVES = 3
_SIZES = {"tilt": len(_LATTICE_WAVES) + _COLLAPSE_WAVES, "amplitude": _LATTICE + _COLLAPSES}
_AMPLITUDE = "root of a state's weight against the smooth law"
_DISC_AREA = 2500


@dataclass(frozen=True)
class States:
    """By state: 1/√V, M/√V, the log of the base weight, and its change with each of `tilts`."""

    distance: np.ndarray
    trend: np.ndarray
    log_base: np.ndarray
    waves: np.ndarray

    def defaulted(self, times: Any) -> np.ndarray:
        return hitting_time_grid(self.distance, self.trend, np.array(times, dtype=float))


def _trend_that_defaults(share: np.ndarray, distance: np.ndarray, years: float) -> np.ndarray:
    low, high = np.full(share.size, -20.0), np.full(share.size, 20.0)
    for _ in range(50):
        middle = (low + high) / 2
        too_many = hitting_time_grid(distance, middle, np.array([years]))[0] > share
        low, high = np.where(too_many, middle, low), np.where(too_many, high, middle)
    return low


def _lateness(distance: np.ndarray, trend: np.ndarray) -> np.ndarray:
    """The log of the mean date of each state's defaults, in units of seven years."""
    years = np.linspace(0.05, 15, 300)
    rises = np.diff(hitting_time_grid(distance, trend, years), axis=0, prepend=0.0)
    return np.asarray(np.log(years @ rises / rises.sum(axis=0) / 7))


@cache
def states() -> States:
    """A golden-ratio lattice in how many names default and how soon; then collapses, in which all do.

    No two states of the lattice have the same seven-year default fraction, so every strike has some near it.
    """
    level = (np.arange(_LATTICE) + 0.5) / _LATTICE
    delay = (np.arange(_LATTICE) * (np.sqrt(5) - 1) / 2 + 0.5) % 1
    distance = 1.2 * (14 / 1.2) ** delay
    trend = _trend_that_defaults(ndtr(-1.4 + 0.8 * np.sinh(-1.7 + 3.7 * level)), distance, 7.0)
    base = 0.002 + 1 / (1 + (hitting_time_grid(distance, trend, np.array([10.0]))[0] / 0.15) ** 3)
    waves = [
        3 / np.hypot(i, j) ** 1.25 * np.cos(np.pi * i * level) * np.cos(np.pi * j * delay)
        for i, j in _LATTICE_WAVES
    ]
    when = (np.arange(_COLLAPSES) + 0.5) / _COLLAPSES
    collapse_waves = [1.5 / np.sqrt(1 + i) * np.cos(np.pi * i * when) for i in range(_COLLAPSE_WAVES)]
    distance = np.append(distance, np.full(_COLLAPSES, 60.0))
    trend = np.append(trend, -60 / np.geomspace(1, 14, _COLLAPSES))
    return States(
        distance,
        trend,
        np.log(np.append(base, np.full(_COLLAPSES, 0.03))),
        np.vstack([block_diag(np.array(waves), np.array(collapse_waves)), _lateness(distance, trend)]),
    )


def tilts(p: Values, xp: Any) -> Any:
    """The waves' heights, and then the lateness."""
    return xp.concatenate([p["tilt"], xp.expand_dims(p["lateness"] + 0 * p["tilt"][..., 0], -1)], axis=-1)


def smooth_law(p: Values) -> np.ndarray:
    """The base law under the tilt, by state along the last axis."""
    masses = np.exp(states().log_base + tilts(p, np) @ states().waves)
    return masses / masses.sum(axis=-1, keepdims=True)


def state_weights(p: Values) -> np.ndarray:
    """The chance of each state, along the last axis."""
    masses = smooth_law(p) * p["amplitude"] ** 2
    return masses / masses.sum(axis=-1, keepdims=True)


class _Linear(BoundKernel):
    """Payoffs are linear in the weights, and a plain product spares the kernel's copy of its table."""

    def graph(self, theta: Any) -> Any:
        import pytensor.tensor as pt

        return pt.dot(self.constants[0], theta)


class FreeMV(FactorModel):
    """Credit quality is 1 + M t + √V W(t). A state's weight is a smooth law times a squared amplitude."""

    name = "free-mv"
    title = "Free M/V factor model"
    identification = (
        "There are more weights than quotes, so no single weight is pinned down, only the sums of them that "
        "the quotes depend on. Between and beyond the quoted strikes and tenors, the bands show how far the "
        "laws that meet the quotes differ. Where some law meets every quote, the noise is mostly prior."
    )
    abilities = Ability.POOL_LOSSES
    sampler = "vector"
    # A collapse is over within a few percent of its date.
    clock_ratio = 1.005
    earlier_values = {"lateness": 0.0}
    parameters = (
        Parameter("tilt", "waves in the log of the smooth law", "Normal(0, 1)", size=_SIZES["tilt"]),
        Parameter("lateness", "power of a state's mean default date in its weight", "Normal(3, 1)"),
        Parameter("amplitude", _AMPLITUDE, "HalfNormal(1)", POSITIVE, size=_SIZES["amplitude"]),
        Parameter("noise", "relative error of a quote", "LogNormal(-4, 0.2)", POSITIVE),
    )

    def theta(self, p: Values, xp: Any) -> Any:
        if xp is np:
            return state_weights(p).T
        bound = ReversedKernel(chances, (states().log_base, states().waves), pullback=chances_pullback)
        return bound.graph(xp.concatenate([tilts(p, xp), p["amplitude"]]))

    def state_curves(self, times: np.ndarray) -> np.ndarray:
        return states().defaulted(times)

    def curve(self, times: Any) -> BoundKernel:
        return BoundKernel(mixture, (states().defaulted(times),))

    def conditional(self, times: np.ndarray) -> BoundKernel:
        return BoundKernel(with_weights, (states().defaulted(times),))

    def expected_payoffs(self, contracts: Payoffs) -> BoundKernel:
        return _Linear(mixture, (contracts.payoffs(states().defaulted(contracts.times)),))

    def scenarios(self, p: Values, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return states().defaulted(times), state_weights(p)

    def simulate_together(self, p: Values, pools: int, names: int, rng: np.random.Generator) -> np.ndarray:
        state = rng.choice(_SIZES["amplitude"], (pools, 1), p=state_weights(p))
        trend = np.broadcast_to(states().trend[state], (pools, names))
        return draw_hitting_times(states().distance[state], trend, rng)

    def scales(self, pilot: Values | None) -> np.ndarray:
        """For the sampler: each state's typical weight in a pilot run, or a guess before one."""
        even = np.full(_SIZES["amplitude"], 0.01)
        return even if pilot is None else 0.7 * state_weights(pilot).mean(axis=(0, 1))

    def scaled(
        self, name: str, prior: Prior, free: Any, earlier: Values, scales: Any, xp: Any
    ) -> tuple[Any, Any] | None:
        """Amplitudes are sampled with a sign that is then dropped.

        A weight can so pass through zero, where on a log scale it would meet a long flat tail on one side and
        a wall on the other. Where the smooth law exceeds a state's typical weight, the sampled number is the
        root of the weight itself: the quotes pin that down, whatever the tilt.
        """
        if name != "amplitude" or prior.support != POSITIVE:
            return None
        if xp is np:
            shrink = 1 / np.sqrt(1 + smooth_law(earlier) / scales)
            return abs(free) * shrink * prior.law.ppf(0.68), np.log(shrink)
        bound = ReversedKernel(shrunk, (states().log_base, states().waves, scales), pullback=shrunk_pullback)
        values = bound.graph(xp.concatenate([tilts(earlier, xp), free]))
        return values[:-1] * prior.law.ppf(0.68), values[-1]

    def plots(self, fit: FitLike) -> list[Plot]:
        caption = (
            "Left: a disc's area is its state's mean weight, and the ring its 95th percentile. The "
            "states along the bottom are collapses, in which every name defaults at about one date. Right: "
            "the chance that the large pool's default fraction exceeds a level, with bands."
        )
        draw = partial(joint_law, state_weights(fit.draws()[None]), fit.likelihood(None).longest_horizon)
        return [Plot("implied-joint-law", "Implied joint law of M and V", caption, draw)]


def joint_law(weights: np.ndarray, horizon: float, canvas: Canvas) -> None:
    """The states' weights in the plane of M and √V, and the law of the default fraction that they give."""
    plane, tail = canvas.panels(["Weights of the states", f"Defaults by year {horizon:g}"], height=4.2)
    volatility, defaulted = 1 / states().distance, 100 * states().defaulted([horizon])[0]
    drift = states().trend * volatility
    rings = _DISC_AREA * np.quantile(weights, 0.95, axis=0)
    plane.scatter(drift, volatility, rings, "none", edgecolors=PRIOR)
    areas = 3 + _DISC_AREA * weights.mean(axis=0)
    discs = plane.scatter(drift, volatility, areas, defaulted, cmap="viridis", norm="log", alpha=0.8)
    discs.set_clim(1, 100)
    plane.figure.colorbar(discs, label=f"Defaults by year {horizon:g} (%)", format="{x:g}", extend="min")
    plane.set(xlabel="Drift M", ylabel="Volatility √V", yscale="log")
    plane.set_yticks([0.02, 0.05, 0.1, 0.2, 0.5])
    plane.set_xscale("symlog", linthresh=0.1)
    for axis in (plane.xaxis, plane.yaxis):
        axis.set_major_formatter("{x:g}")

    levels = np.geomspace(0.5, 99, 200)
    chances = 100 * weights @ (defaulted[:, None] > levels)
    fan(tail, levels, chances)
    tail.set(xlabel="Default fraction (%)", ylabel="Chance of more (%)", xscale="log", yscale="log")
    for axis in (tail.xaxis, tail.yaxis):
        axis.set_major_formatter("{x:g}")
    tail.legend()
