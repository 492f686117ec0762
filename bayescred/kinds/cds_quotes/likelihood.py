"""One name's CDS quotes: par spreads, or upfronts with a fixed coupon.

An upfront is shifted by the riskless value of its coupon. What is left is close to the protection leg, so
that the noise is a relative error in the price of protection however a contract is quoted.
"""

from typing import Any

import numpy as np
import pandas as pd

from bayescred.common.draws import Values
from bayescred.kinds.common.quotes import SPREAD_FLOOR_BP, Quotes
from bayescred.models.base import Model
from bayescred.pricing.bootstrap import as_traded
from bayescred.pricing.cds import Swaps
from bayescred.pricing.market import Market
from bayescred.pricing.schedule import Schedule, dated, quote
from bayescred.pricing.tranches import Contracts

_KNOT_RATIO = 1.24
# From about this hazard on, it matters when in its period a name defaults.
_DISTRESSED_HAZARD = 0.1


def _interpolation(schedule: Schedule, distressed: bool) -> tuple[np.ndarray, np.ndarray]:
    """Some of the times, and the matrix that takes a curve from those to all, by a spline in ln t.

    Every maturity is kept. The times between only affect discounting and the annuity.
    """
    from scipy.interpolate import CubicSpline

    times, dates = schedule.times, schedule.times[schedule.pays.any(axis=0)]
    first, *later = times if distressed or dates.size < 4 else dates
    knots = [first]
    for time in later:
        if time >= _KNOT_RATIO * knots[-1] or time in schedule.maturities:
            knots.append(time)
    if len(knots) == times.size:
        return times, np.eye(times.size)
    spline = CubicSpline(np.log(knots), np.eye(len(knots)))(np.log(np.maximum(times, first)))
    return np.array(knots), spline * np.minimum(times / first, 1)[:, None]


class CdsQuotes(Quotes):
    group = "name"
    contracts: Swaps

    def __init__(self, model: Model, frame: pd.DataFrame, market: Market) -> None:
        name = frame["name"].iloc[0] if "name" in frame else "The CDS"
        frame = as_traded(dated(frame, market), market, name)
        super().__init__(model, frame, market)
        self.keys = ["name", "tenor_years"] if "name" in frame else ["tenor_years"]
        self.keys += ["maturity_date"] if market.trade_date else []
        self.contracts = swaps = Swaps(self.frame, market)
        schedule, upfront = swaps.schedule, swaps.upfront
        spread, fee = frame.reindex(columns=["spread_bp", "upfront_pct"]).to_numpy(float).T
        floor = SPREAD_FLOOR_BP * np.where(upfront, schedule.riskless_annuity / 100, 1)
        self._observe(
            np.where(upfront, fee, spread), upfront, floor, 100 * swaps.coupon * schedule.riskless_annuity
        )
        paid = np.where(upfront, (fee + self.shift) / 100, spread / 1e4 * schedule.riskless_annuity)
        self._distressed = bool((paid / swaps.severity / schedule.maturities > _DISTRESSED_HAZARD).any())
        schedule = schedule if self._distressed else swaps.simple or schedule
        knots, spline = _interpolation(schedule, self._distressed)
        self.data |= {
            "times": knots,
            "legs": np.array([swaps.severity[:, None] * schedule.protection, schedule.lost_annuity]) @ spline,
            "quote_terms": np.array(
                [schedule.riskless_annuity, swaps.coupon, upfront, self.shift, self.floor]
            ),
        }

    def mean(self, p: Values, data: Values, xp: Any) -> Any:
        return self.scaled_quotes(self.model.own_curve(p, data["times"], xp), data, xp)

    @staticmethod
    def scaled_quotes(curve: Any, data: Values, xp: Any) -> Any:
        """The quotes on the noise's scale, from default probabilities at `data`'s times."""
        legs = (curve[..., None, None, :] * data["legs"]).sum(axis=-1)
        riskless, coupon, upfront, shift, floor = (data["quote_terms"][i] for i in range(5))
        quotes = quote(legs[..., 0, :], riskless - legs[..., 1, :], coupon, upfront) + shift
        return xp.arcsinh((quotes) / floor)

    def _curves(self, p: Values) -> np.ndarray:
        return self.model.default_probability(p, self.contracts.times)

    def numerical_error(self, p: Values) -> float:
        return self.distance_from(self.scaled(self.contracts.quotes(self._curves(p))), p)

    def legs(self, p: Values) -> tuple[Values, np.ndarray, np.ndarray]:
        return p, *self.contracts.legs(self._curves(p))

    def losses(self, p: Values) -> np.ndarray:
        return self.contracts.severity[:, None] * self._curves(p)[:, None, :]

    def _as_tranches(self) -> tuple[Contracts, list[str]]:
        swaps, name = self.contracts, f"{self.frame['name'].iloc[0]} " if "name" in self.frame else ""
        kind = np.where(swaps.upfront, "upfront", "spread")
        coupon_bp = 1e4 * swaps.coupon
        whole = self.frame.assign(attach_pct=0, detach_pct=100, quote_type=kind, running_bp=coupon_bp)
        market = self.market.plain().updated(recovery=float(1 - swaps.severity[0]), names=0, write_down=True)
        return Contracts(whole, market, self._distressed), [
            f"{name}{tenor:g}y" for tenor in self.frame["tenor_years"]
        ]
