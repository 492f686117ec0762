"""Tranche and index legs, given the path of a large pool's default fraction."""

import math
from typing import Any

import numpy as np
import pandas as pd

from bayescred.errors import InputError
from bayescred.pricing.market import Market

KEYS = ["tenor_years", "attach_pct", "detach_pct", "quote_type"]


def payment_times(tenor: float) -> np.ndarray:
    """Quarterly dates counted back from maturity, so that any short period comes first."""
    return np.round(tenor - 0.25 * np.arange(max(math.ceil(4 * tenor - 1e-6), 1))[::-1], 9)


class Contracts:
    """A tranche table as payoffs: each row's protection leg, and its annuity lost to defaults."""

    def __init__(self, frame: pd.DataFrame, market: Market) -> None:
        if frame["tenor_years"].isna().any():
            raise InputError("Tranches are priced by tenor, not by maturity date. Add a tenor_years column.")
        self.recovery = market.recovery
        self.upfront = (frame["quote_type"] == "upfront").to_numpy()
        self.units = np.where(self.upfront, "pct", "bp")
        self.coupon = np.where(self.upfront, frame["running_bp"].to_numpy(float) / 1e4, 0.0)
        self._strikes = frame[["attach_pct", "detach_pct"]].to_numpy(float) / 100
        self._index = (frame["quote_type"] == "index").to_numpy()
        schedules = [payment_times(tenor) for tenor in frame["tenor_years"]]
        self.times = np.unique(np.concatenate(schedules))
        self._weights = np.zeros((len(frame), 2, self.times.size))
        self.riskless_annuity = np.empty(len(frame))
        for row, dates in enumerate(schedules):
            accrual = np.diff(dates, prepend=0.0)
            mid_period = np.exp(-market.rate * (dates - accrual / 2))
            premium = accrual * np.exp(-market.rate * dates)
            at = np.searchsorted(self.times, dates)
            # Summed by parts, both legs are linear in the cumulative loss at each date.
            self._weights[row, 0, at] = mid_period - np.append(mid_period[1:], 0)
            self._weights[row, 1, at] = (premium + np.append(premium[1:], 0)) / 2
            self.riskless_annuity[row] = premium.sum()

    def payoffs(self, defaulted: np.ndarray) -> np.ndarray:
        """Protection legs, then lost annuities, by scenario; from default fractions by time and scenario."""
        legs = np.empty((2, len(self._strikes), defaulted.shape[1]))
        for attach, detach in np.unique(self._strikes, axis=0):
            rows = (self._strikes == (attach, detach)).all(axis=1)
            loss = np.clip(((1 - self.recovery) * defaulted - attach) / (detach - attach), 0, 1)
            legs[:, rows] = (self._weights[rows] @ loss).swapaxes(0, 1)
        # The index's notional falls with defaults, a tranche's with losses.
        legs[1, self._index] = self._weights[self._index, 1] @ defaulted
        return legs.reshape(-1, defaulted.shape[1])

    def quotes(self, expected: Any) -> Any:
        """Upfronts in percent and spreads in bp, from expected payoffs (an array or a tensor)."""
        count = len(self.upfront)
        protection, annuity = expected[..., :count], self.riskless_annuity - expected[..., count:]
        return (protection - annuity * self.coupon) * (100.0 * self.upfront) + protection / annuity * (
            1e4 * ~self.upfront
        )
