"""Single-name CDS legs, given a default curve."""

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

    def legs(self, defaulted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Protection legs and annuities by row, from default probabilities at `times` on the last axis."""
        schedule = self.schedule
        protection = self.severity * (defaulted @ schedule.protection.T)
        annuity = schedule.riskless_annuity - defaulted @ schedule.lost_annuity.T
        if self.simple is None:
            return protection, annuity
        on_dates = defaulted[..., self.times.searchsorted(self.simple.times)]
        return protection, where_it_holds(
            self.simple.riskless_annuity - on_dates @ self.simple.lost_annuity.T, annuity
        )

    def quotes(self, defaulted: np.ndarray) -> np.ndarray:
        """Upfronts in percent and par spreads in bp."""
        return quote(*self.legs(defaulted), self.coupon, self.upfront)
