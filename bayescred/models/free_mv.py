"""The linear M/V model with a free law: weights on fixed states of (M, V)."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy.linalg import block_diag
from scipy.special import ndtr

from bayescred.kernels.mixture import mixture, with_weights
from bayescred.kernels.passage import hitting_time_grid
from bayescred.models.base import POSITIVE, FactorModel, Parameter, Values
from bayescred.models.black_cox import draw_hitting_times
from bayescred.ops import Bound
from bayescred.pricing.tranches import Contracts

# A saved fit's draws refer to these states by position, so nothing here may change.
_LATTICE, _COLLAPSES = 72, 12
_LATTICE_WAVES = [(i, j) for i in range(5) for j in range(3) if i or j]
_COLLAPSE_WAVES = 3
_SIZES = {"tilt": len(_LATTICE_WAVES) + _COLLAPSE_WAVES, "amplitude": _LATTICE + _COLLAPSES}


@dataclass(frozen=True)
class States:
    """By state: 1/√V, M/√V, the log of the base weight, and its change with each entry of `tilt`."""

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
    return States(
        np.append(distance, np.full(_COLLAPSES, 60.0)),
        np.append(trend, -60 / np.geomspace(1, 14, _COLLAPSES)),
        np.log(np.append(base, np.full(_COLLAPSES, 0.03))),
        block_diag(np.array(waves), np.array(collapse_waves)),
    )


def smooth_law(p: Values, xp: Any = np) -> Any:
    """The base law under the tilt, by state along the last axis."""
    masses = xp.exp(states().log_base + p["tilt"] @ states().waves)
    return masses / masses.sum(axis=-1, keepdims=True)


def state_weights(p: Values, xp: Any = np) -> Any:
    """The chance of each state, along the last axis."""
    masses = smooth_law(p, xp) * p["amplitude"] ** 2
    return masses / masses.sum(axis=-1, keepdims=True)


class FreeMV(FactorModel):
    """Credit quality is 1 + M t + √V W(t). A state's weight is a smooth law times a squared amplitude."""

    name = "free-mv"
    title = "Free M/V factor model"
    identification = (
        "There are more weights than quotes, so no single weight is pinned down, only the sums of them that "
        "the quotes depend on. Between and beyond the quoted strikes and tenors, the bands show how far the "
        "laws that meet the quotes differ. Where some law meets every quote, the noise is mostly prior."
    )
    tables = ("tranche-quotes",)
    parameters = (
        Parameter("tilt", "waves in the log of the smooth law", "Normal(0, 1)", size=_SIZES["tilt"]),
        Parameter(
            "amplitude",
            "root of a state's weight against the smooth law",
            "HalfNormal(1)",
            POSITIVE,
            size=_SIZES["amplitude"],
        ),
        Parameter("noise", "relative error of a quote", "LogNormal(-4, 0.2)", POSITIVE),
    )

    def theta(self, p: Values, xp: Any) -> Any:
        return state_weights(p, xp).T

    def curve(self, times: Any) -> Bound:
        return Bound(mixture, (states().defaulted(times),))

    def conditional(self, times: np.ndarray) -> Bound:
        return Bound(with_weights, (states().defaulted(times),))

    def expected_payoffs(self, contracts: Contracts) -> Bound:
        return Bound(mixture, (contracts.payoffs(states().defaulted(contracts.times)),))

    def scenarios(self, p: Values, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return states().defaulted(times), state_weights(p)

    def simulate_together(self, p: Values, pools: int, names: int, rng: np.random.Generator) -> np.ndarray:
        state = rng.choice(_SIZES["amplitude"], (pools, 1), p=state_weights(p))
        trend = np.broadcast_to(states().trend[state], (pools, names))
        return draw_hitting_times(states().distance[state], trend, rng)
