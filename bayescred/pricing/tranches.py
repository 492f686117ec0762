"""Tranche and index legs, given the path of each name's default probability."""

import math
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import bdtrc

from bayescred.kernels.joint.tranche import mean_excess, payoffs_by_state
from bayescred.pricing.market import Market
from bayescred.pricing.schedule import Schedule, quote

KEYS = ["tenor_years", "attach_pct", "detach_pct", "quote_type"]
_CELLS_A_ROOT_NAME, _LARGE_POOL_CELLS = 128, 2048


def _cubics(value: np.ndarray, slope: np.ndarray) -> np.ndarray:
    """By cell, the cubic with these values and slopes a cell at its ends, which are along the last axis."""
    rise, left, right = np.diff(value), slope[..., :-1], slope[..., 1:]
    return np.stack([value[..., :-1], left, 3 * rise - 2 * left - right, left + right - 2 * rise], axis=-1)


def cubics_through(value: np.ndarray) -> np.ndarray:
    """The kernels' table, from values by strike and evenly spaced √p."""
    return _cubics(value, np.gradient(value, axis=-1, edge_order=2))


def _roots(names: int | None) -> np.ndarray:
    cells = math.ceil(_CELLS_A_ROOT_NAME * math.sqrt(names)) if names else _LARGE_POOL_CELLS
    return np.linspace(0, 1, cells + 1)


def _binomial(strike: Any, p: np.ndarray, names: int) -> tuple[np.ndarray, np.ndarray]:
    """E[(defaults / names - strike)⁺], and its slope in p."""
    below = np.minimum(np.floor(strike * names), names - 1)
    # The chance that the other names have `below` defaults or more, and that they have more.
    reach, exceed = (bdtrc(count, names - 1, p) for count in (below - 1, below))
    value = p * reach - strike * (p * reach + (1 - p) * exceed)
    return value, reach + (strike * names - below) * (exceed - reach)


@lru_cache(maxsize=64)
def _binomial_excess(strike: float, names: int) -> np.ndarray:
    """That excess as cubics on even cells of √p, with exact values and slopes."""
    root = _roots(names)
    value, slope = _binomial(strike, root**2, names)
    return _cubics(value, slope * 2 * root / (root.size - 1))


def _falling_excess(strikes: np.ndarray, market: Market) -> np.ndarray:
    """The table where recovery falls in a straight line with p, to nothing when every name defaults."""
    p = _roots(market.names) ** 2
    severity = 1 + p * market.recovery / (1 - market.recovery)
    fractions = np.minimum(strikes[:, None] / severity, 1)
    excess = _binomial(fractions, p, market.names)[0] if market.names else np.maximum(p - fractions, 0)
    return cubics_through(severity * excess)


def _as_excesses(
    attach: np.ndarray, detach: np.ndarray, recovery: float, written_down: np.ndarray, ceiling: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Strikes in the default fraction; and each row's loss and lost notional, as multiples of the excesses.

    Losses eat into the pool from the bottom, and recoveries, where they write it down, from the top.
    """
    ends = np.array([attach, detach, 1 - detach, 1 - attach])
    pace = np.array([1 - recovery, 1 - recovery, recovery, recovery])[:, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        points = (ends / pace).round(13)
    used = np.vstack([points[:2] < round(ceiling, 13), (points[2:] < 1) & written_down])
    strikes = np.union1d(points[used], [0.0])
    multiples = used * pace * np.array([1, -1, 1, -1])[:, None] / (detach - attach)
    parts = multiples[..., None] * (points[..., None] == strikes)
    return strikes, parts[:2].sum(axis=0), parts.sum(axis=0)


class Payoffs:
    """Payoff i is the sum over `strikes` k and `times` t of shares[i, k] weights[i, t] excess[k, t]."""

    def __init__(
        self,
        times: np.ndarray,
        strikes: np.ndarray,
        table: np.ndarray,
        shares: np.ndarray,
        weights: np.ndarray,
    ) -> None:
        self.times, self.strikes, self.table, self.shares, self.weights = (
            times,
            strikes,
            table,
            shares,
            weights,
        )

    @property
    def constants(self) -> tuple[np.ndarray, ...]:
        """These payoffs as the tranche kernels take them."""
        return self.strikes, self.table, self.shares, self.weights

    def payoffs(self, defaulted: np.ndarray) -> np.ndarray:
        """By payoff and state, from default probabilities by time and state."""
        return payoffs_by_state(np.ascontiguousarray(defaulted, dtype=float), *self.constants)

    def excess(self, defaulted: np.ndarray, chances: np.ndarray) -> np.ndarray:
        """E[(default fraction - strike)⁺] by strike and time, over states that have these chances."""
        arrays = (np.ascontiguousarray(x, dtype=float) for x in (defaulted, chances))
        return mean_excess(*arrays, self.strikes, self.table)

    def expected(self, excess: np.ndarray) -> np.ndarray:
        """The expectation of `payoffs`, from `excess` on the last two axes."""
        return np.einsum("...kl,lk->...l", excess @ self.weights.T, self.shares)


class Contracts(Payoffs):
    """A tranche table as payoffs: each row's protection leg, and then each one's annuity lost to defaults.

    Where recovery falls, the default fraction stands for the loss over 1 - recovery, and can pass 1.
    """

    def __init__(self, frame: pd.DataFrame, market: Market, exact: bool = False) -> None:
        self.schedule = schedule = Schedule(frame, market, exact)
        self.times, self.riskless_annuity = schedule.times, schedule.riskless_annuity
        self.market, self.ceiling = market, 1 / (1 - market.recovery * market.falling_recovery)
        self.upfront = frame["quote_type"].to_numpy() == "upfront"
        self.units = np.where(self.upfront, "pct", "bp")
        self.coupon = np.where(self.upfront, frame["running_bp"].to_numpy(float) / 1e4, 0.0)
        attach, detach = (frame[name].to_numpy(float) / 100 for name in ("attach_pct", "detach_pct"))
        # The index's notional falls with defaults: it is a 0-100% tranche that recoveries write down.
        written_down = is_index(frame).to_numpy() | market.write_down
        self.strikes, self.loss_shares, notional_shares = _as_excesses(
            attach, detach, market.recovery, written_down, self.ceiling
        )
        # What the first recoveries take of each row's notional.
        self.top_shares = written_down * (detach == 1) / (detach - attach)
        self.shares = np.vstack([self.loss_shares, notional_shares])
        self.weights = np.vstack([schedule.protection, schedule.lost_annuity])

    @cached_property
    def table(self) -> np.ndarray:  # type: ignore[override]
        return self._tabulated()

    def _tabulated(self) -> np.ndarray:
        if self.market.falling_recovery:
            return _falling_excess(self.strikes, self.market)
        if self.market.names:
            return np.array([_binomial_excess(strike, self.market.names) for strike in self.strikes])
        return np.zeros((1, 1, 4))

    def legs(self, expected: Any) -> tuple[Any, Any]:
        """Protection legs and annuities, from expected payoffs (an array or a tensor)."""
        count = len(self.upfront)
        return expected[..., :count], self.riskless_annuity - expected[..., count:]

    def quotes(self, expected: Any) -> Any:
        """Upfronts in percent and spreads in bp, from expected payoffs."""
        return quote(*self.legs(expected), self.coupon, self.upfront)


def is_index(frame: pd.DataFrame) -> pd.Series:
    """0 to 100% is the index, however it is quoted."""
    return (frame["attach_pct"] == 0) & (frame["detach_pct"] == 100)
