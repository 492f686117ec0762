"""Single-name CDS and bonds, given a default curve."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayescred.pricing.market import Market
from bayescred.pricing.schedule import Schedule, quote

_NEARLY_EXACT = 0.001


def where_it_holds(simple: np.ndarray, exact: np.ndarray) -> np.ndarray:
    """The mid-period annuity where it is within 0.1% of the exact one, giving way to that by 0.2%."""
    share = np.clip(abs(simple / exact - 1) / _NEARLY_EXACT - 1, 0, 1)
    return np.asarray(simple + share * (exact - simple))


class Swaps:
    """Rows of `tenor_years`, with an optional `recovery`, and `running_bp` where priced as an upfront.

    Any event that ends the contract will do for a default, such as a basket's k-th.
    """

    def __init__(self, frame: pd.DataFrame, market: Market) -> None:
        self.schedule = Schedule(frame, market, exact=True)
        self.times = self.schedule.times
        # Without a trade date the mid-period rule is the convention, wherever it is nearly exact.
        self.simple = None if market.trade_date else Schedule(frame, market)
        coupon, recovery = frame.reindex(columns=["running_bp", "recovery"]).to_numpy(float).T
        self.upfront, self.coupon = ~np.isnan(coupon), np.nan_to_num(coupon) / 1e4
        self.units = np.where(self.upfront, "pct", "bp")
        self.severity = 1 - np.nan_to_num(recovery, nan=market.recovery)

    def _legs(
        self, defaulted: np.ndarray, rows: Any, weighed: Callable[[np.ndarray, np.ndarray], np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        exact, simple = self.schedule, self.simple
        protection = self.severity[rows] * weighed(defaulted, exact.protection[rows])
        annuity = exact.riskless_annuity[rows] - weighed(defaulted, exact.lost_annuity[rows])
        if simple is None:
            return protection, annuity
        on_dates = defaulted[..., self.times.searchsorted(simple.times)]
        usual = simple.riskless_annuity[rows] - weighed(on_dates, simple.lost_annuity[rows])
        return protection, where_it_holds(usual, annuity)

    def legs(self, defaulted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Protection legs and annuities by row, from default probabilities at `times` on the last axis."""
        return self._legs(defaulted, slice(None), np.inner)

    def own_legs(self, defaulted: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The same for these rows, each on a curve of its own."""
        return self._legs(defaulted, rows, partial(np.einsum, "rt,rt->r"))

    def quotes(self, defaulted: np.ndarray) -> np.ndarray:
        """Upfronts in percent and par spreads in bp."""
        return quote(*self.legs(defaulted), self.coupon, self.upfront)


class Bonds(Swaps):
    """Zero-coupon bonds whose recovery is paid at maturity. Interest rates cancel from their spreads."""

    def __init__(self, frame: pd.DataFrame, market: Market) -> None:
        super().__init__(frame, market)
        self.times = np.unique(self.schedule.maturities)

    def legs(self, defaulted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log of the riskless price over the bond's, and the tenor: their ratio is the spread."""
        tenors = self.schedule.maturities
        lost = self.severity * defaulted[..., self.times.searchsorted(tenors)]
        return -np.log1p(-lost), np.broadcast_to(tenors, lost.shape)
