"""Single-name CDS legs, given a default curve."""

import numpy as np
import pandas as pd

from bayescred.pricing.market import Market
from bayescred.pricing.schedule import Schedule, quote


class Swaps:
    """Rows of `tenor_years`, with an optional `recovery`, and `running_bp` where quoted as an upfront.

    Any event that ends the contract will do for a default, such as a basket's k-th.
    """

    def __init__(self, frame: pd.DataFrame, market: Market) -> None:
        self.schedule = Schedule(frame, market)
        self.times = self.schedule.times
        coupon, recovery = frame.reindex(columns=["running_bp", "recovery"]).to_numpy(float).T
        self.upfront, self.coupon = ~np.isnan(coupon), np.nan_to_num(coupon) / 1e4
        self.units = np.where(self.upfront, "pct", "bp")
        self.severity = 1 - np.nan_to_num(recovery, nan=market.recovery)

    def legs(self, defaulted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Protection legs and annuities by row, from default probabilities at `times` on the last axis."""
        schedule = self.schedule
        protection = self.severity * (defaulted @ schedule.protection.T)
        return protection, schedule.riskless_annuity - defaulted @ schedule.lost_annuity.T

    def quotes(self, defaulted: np.ndarray) -> np.ndarray:
        """Upfronts in percent and par spreads in bp."""
        return quote(*self.legs(defaulted), self.coupon, self.upfront)
