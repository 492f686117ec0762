"""One name's CDS quotes: par spreads, or upfronts with a fixed coupon.

An upfront is shifted by the riskless value of its coupon. What is left is close to the protection leg, so
that the noise is a relative error in the price of protection however a contract is quoted.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from bayescred.likelihoods.quotes import SPREAD_FLOOR_BP, Quotes
from bayescred.models.base import Model, Values
from bayescred.pricing.cds import Swaps
from bayescred.pricing.market import Market
from bayescred.pricing.schedule import dated, quote

_KNOT_RATIO = 1.24


def _interpolation(times: np.ndarray, maturities: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Some of the times, and the matrix that takes a curve from those to all, by a spline in ln t.

    Every maturity is kept. The dates between only affect discounting and the annuity.
    """
    from scipy.interpolate import CubicSpline

    knots = [times[0]]
    for time in times[1:]:
        if time >= _KNOT_RATIO * knots[-1] or time in maturities:
            knots.append(time)
    if len(knots) == times.size:
        return times, np.eye(times.size)
    return np.array(knots), CubicSpline(np.log(knots), np.eye(len(knots)))(np.log(times))


class CdsQuotes(Quotes):
    group = "name"
    reusable = True

    def __init__(self, model: Model, frame: pd.DataFrame, market: Market) -> None:
        super().__init__(model, dated(frame, market), market)
        self.keys = [name for name in ("name", "tenor_years", "maturity_date") if name in self.frame]
        self.swaps = swaps = Swaps(self.frame, market)
        schedule, upfront = swaps.schedule, swaps.upfront
        spread, fee = frame.reindex(columns=["spread_bp", "upfront_pct"]).to_numpy(float).T
        self._observe(
            np.where(upfront, fee, spread),
            upfront,
            SPREAD_FLOOR_BP * np.where(upfront, schedule.riskless_annuity / 100, 1),
            100 * swaps.coupon * schedule.riskless_annuity,
        )
        knots, spline = _interpolation(schedule.times, schedule.maturities)
        self.data |= {
            "times": knots,
            "legs": np.array([swaps.severity[:, None] * schedule.protection, schedule.lost_annuity]) @ spline,
            "terms": np.array([schedule.riskless_annuity, swaps.coupon, upfront, self.shift, self.floor]),
        }

    def mean(self, p: Values, data: Values, xp: Any, run: Callable[..., Any]) -> Any:
        curve = run(self.model.curve(data["times"]), self.model.theta(p, xp))
        legs = (curve[..., None, None, :] * data["legs"]).sum(axis=-1)
        riskless, coupon, upfront, shift, floor = (data["terms"][i] for i in range(5))
        return xp.arcsinh(
            (quote(legs[..., 0, :], riskless - legs[..., 1, :], coupon, upfront) + shift) / floor
        )

    def quotes(self, p: Values) -> np.ndarray:
        """The quotes by draw and row, from the curve at every payment date."""
        return self.swaps.quotes(self.model.default_probability(p, self.swaps.times))

    def numerical_error(self, p: Values) -> float:
        return self.distance_from(self.scaled(self.quotes(p)), p)

    def fitted(self, p: Values, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        quotes = self.quotes(p)
        return quotes, self.with_noise(quotes, p, rng)
