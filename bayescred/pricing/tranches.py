"""Tranche and index legs, given the path of each name's default probability."""

import math
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import bdtrc

from bayescred.kernels.joint.tranche import mean_excess, payoffs_by_state
from bayescred.pricing.market import Market
from bayescred.pricing.schedule import Schedule, quote

KEYS = ["tenor_years", "attach_pct", "detach_pct", "quote_type"]
_CELLS_A_ROOT_NAME = 128


@lru_cache(maxsize=64)
def _binomial_excess(strike: float, names: int) -> np.ndarray:
    """E[(defaults / names - strike)⁺] as cubics on even cells of √p, with exact values and slopes."""
    cells = math.ceil(_CELLS_A_ROOT_NAME * math.sqrt(names))
    root = np.linspace(0, 1, cells + 1)
    p, below = root**2, min(math.floor(strike * names), names - 1)
    # The chance that the other names have `below` defaults or more, and that they have more.
    reach, exceed = bdtrc(below - 1, names - 1, p), bdtrc(below, names - 1, p)
    value = p * reach - strike * (p * reach + (1 - p) * exceed)
    slope = (reach + (strike * names - below) * (exceed - reach)) * 2 * root / cells
    rise, left, right = np.diff(value), slope[:-1], slope[1:]
    return np.column_stack([value[:-1], left, 3 * rise - 2 * left - right, left + right - 2 * rise])


def _as_excesses(
    attach: np.ndarray, detach: np.ndarray, recovery: float, written_down: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Strikes in the default fraction; and each row's loss and lost notional, as multiples of the excesses.

    Losses eat into the pool from the bottom, and recoveries, where they write it down, from the top.
    """
    ends = np.array([attach, detach, 1 - detach, 1 - attach])
    pace = np.array([1 - recovery, 1 - recovery, recovery, recovery])[:, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        points = (ends / pace).round(13)
    used = points < 1
    used[2:] &= written_down
    strikes = np.union1d(points[used], [0.0])
    multiples = used * pace * np.array([1, -1, 1, -1])[:, None] / (detach - attach)
    parts = multiples[..., None] * (points[..., None] == strikes)
    return strikes, parts[:2].sum(axis=0), parts.sum(axis=0)


class Contracts:
    """A tranche table as payoffs: each row's protection leg, and its annuity lost to defaults."""

    def __init__(self, frame: pd.DataFrame, market: Market, exact: bool = False) -> None:
        self.schedule = schedule = Schedule(frame, market, exact)
        self.times, self.riskless_annuity = schedule.times, schedule.riskless_annuity
        self.recovery = market.recovery
        self.upfront = frame["quote_type"].to_numpy() == "upfront"
        self.units = np.where(self.upfront, "pct", "bp")
        self.coupon = np.where(self.upfront, frame["running_bp"].to_numpy(float) / 1e4, 0.0)
        attach, detach = (frame[name].to_numpy(float) / 100 for name in ("attach_pct", "detach_pct"))
        # The index's notional falls with defaults: it is a 0-100% tranche that recoveries write down.
        self.strikes, self.loss_shares, notional_shares = _as_excesses(
            attach, detach, market.recovery, is_index(frame).to_numpy() | market.write_down
        )
        # Leg i is the sum over strikes k and times t of shares[i, k] weights[i, t] excess[k, t].
        self.shares = np.vstack([self.loss_shares, notional_shares])
        self.weights = np.vstack([schedule.protection, schedule.lost_annuity])
        self._table = (
            np.array([_binomial_excess(strike, market.names) for strike in self.strikes])
            if market.names
            else np.zeros((1, 1, 4))
        )

    @property
    def constants(self) -> tuple[np.ndarray, ...]:
        """These contracts as the tranche kernels take them."""
        return self.strikes, self._table, self.shares, self.weights

    def payoffs(self, defaulted: np.ndarray) -> np.ndarray:
        """Protection legs, then lost annuities, by state; from default probabilities by time and state."""
        return payoffs_by_state(np.ascontiguousarray(defaulted, dtype=float), *self.constants)

    def excess(self, defaulted: np.ndarray, chances: np.ndarray) -> np.ndarray:
        """E[(default fraction - strike)⁺] by strike and time, over states that have these chances."""
        arrays = (np.ascontiguousarray(x, dtype=float) for x in (defaulted, chances))
        return mean_excess(*arrays, self.strikes, self._table)

    def expected(self, excess: np.ndarray) -> np.ndarray:
        """The expectation of `payoffs`, from `excess` on the last two axes."""
        return np.einsum("...kl,lk->...l", excess @ self.weights.T, self.shares)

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
