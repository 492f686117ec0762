"""Payment dates, accrual and discounting, for tranches, CDS and baskets alike."""

import math
from collections.abc import Callable
from datetime import date, timedelta
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.polynomial import Legendre

from bayescred.errors import InputError
from bayescred.pricing.market import Market

_DAYS_A_YEAR, _LONGEST_YEARS = 365, 101
# Indices always rolled twice a year; single names rolled quarterly until this day.
_LAST_QUARTERLY_ROLL = date(2015, 12, 20)


def payment_times(tenor: float) -> np.ndarray:
    """Quarterly dates counted back from maturity, so that any short period comes first."""
    return np.round(tenor - 0.25 * np.arange(max(math.ceil(4 * tenor - 1e-6), 1))[::-1], 9)


def _imm_date(quarter: int) -> date:
    """The 20th of a quarter's last month; quarters count from the year 0."""
    return date(quarter // 4, quarter % 4 * 3 + 3, 20)


def _last_imm(day: date) -> int:
    quarter = 4 * day.year + (day.month - 1) // 3
    return quarter - (day < _imm_date(quarter))


def _following(day: date) -> date:
    return day + timedelta(7 - day.weekday() if day.weekday() > 4 else 0)


def _standard_maturity(trade: date, tenor: float, single_name: bool) -> str:
    if abs(4 * tenor - round(4 * tenor)) > 1e-6 or tenor < 0.2:
        raise InputError(
            f"A tenor of {tenor:g} years has no standard maturity date. With a trade date, give whole "
            "quarters, or a table with a maturity_date column."
        )
    roll = _last_imm(trade)
    if not (single_name and trade < _LAST_QUARTERLY_ROLL):
        roll -= roll % 2
    return _imm_date(roll + 1 + round(4 * tenor)).isoformat()


def require_trade_date(frame: pd.DataFrame, market: Market) -> None:
    """A stated maturity is honoured, and only the trade date says how far off it is."""
    if market.trade_date is None and "maturity_date" in frame and frame["maturity_date"].notna().any():
        raise InputError(
            "The contracts have maturity dates, so their terms depend on the day of the trade. Give "
            "--trade-date; or, to go by the tenors alone, set the dates aside with --ignore maturity_date."
        )


def dated(frame: pd.DataFrame, market: Market) -> pd.DataFrame:
    """Contracts with a tenor on every row and, given a trade date, a maturity date too."""
    tenors = frame["tenor_years"]
    if market.trade_date is None:
        if tenors.isna().any():
            require_trade_date(frame, market)
        return frame
    trade, single_name = date.fromisoformat(market.trade_date), "attach_pct" not in frame
    maturities = [
        _standard_maturity(trade, tenor, single_name) if pd.isna(stated) else stated
        for tenor, stated in zip(tenors, frame.get("maturity_date", [None] * len(frame)), strict=True)
    ]
    years = np.array([(date.fromisoformat(day) - trade).days / _DAYS_A_YEAR for day in maturities])
    if (wrong := (years <= 0) | (years > _LONGEST_YEARS)).any():
        raise InputError(
            f"The maturity date {maturities[wrong.argmax()]} is not within the 100 years after the trade "
            f"date, {trade}. Correct one of them."
        )
    return frame.assign(tenor_years=np.where(tenors.isna(), years.round(4), tenors), maturity_date=maturities)


class _Periods(NamedTuple):
    """When each period ends; and present values at a coupon of 1, for a notional of 1."""

    ends: np.ndarray
    # The period's coupon on notional that outlives it.
    premium: np.ndarray
    # For notional lost at these times within a period: what 1 of protection is worth, and the coupon so far.
    on_default: Callable[[int, np.ndarray], tuple[np.ndarray, np.ndarray]]
    # What the buyer is given back for the part of the first coupon from before the trade.
    refund: float = 0.0


def _quarterly(tenor: float, market: Market) -> _Periods:
    ends = payment_times(tenor)
    starts = np.r_[0.0, ends[:-1]]
    at_middle, at_end = market.discount((starts + ends) / 2), market.discount(ends)

    def on_default(period: int, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.full(times.size, at_middle[period]), (times - starts[period]) * at_end[period]

    return _Periods(ends, (ends - starts) * at_end, on_default)


def _on_imm_dates(trade: date, maturity: date, market: Market) -> _Periods:
    """The ISDA standard model's conventions. Values are as of the settlement of the upfront."""
    step_in = trade + timedelta(1)
    rolls = [_following(_imm_date(q)) for q in range(_last_imm(trade) - 1, _last_imm(maturity) + 1)]
    opened = max(day for day in rolls if day <= step_in)
    ends = [*(day for day in rolls if step_in < day < maturity), maturity]
    settled: Any = np.busday_offset(trade, 3, roll="backward").item()
    starts, days, paid = (
        np.array([(day - trade).days for day in x])
        for x in ([opened, *ends[:-1]], ends, [*map(_following, ends), settled])
    )
    discount = market.discount(paid / _DAYS_A_YEAR)

    def on_default(period: int, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # Time is that at a day's end, and the standard model adds half a day.
        accrued, worth = _DAYS_A_YEAR * times - starts[period] + 1.5, market.discount(times) / discount[-1]
        return worth, accrued / 360 * worth

    # Accrual includes the day of maturity, and the refund the day of the trade.
    premium = np.diff(starts, append=days[-1] + 1) / 360 * discount[:-1] / discount[-1]
    return _Periods(days / _DAYS_A_YEAR, premium, on_default, (1 - starts[0]) / 360)


@cache
def _rule(inner: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For ∫ g dF from 0 to 1: where F is needed, where g is, and the matrix M of g @ M @ F.

    With no inner points g is taken at the middle. Otherwise both are at Lobatto's, and F is interpolated.
    """
    if not inner:
        return np.array([0.0, 1.0]), np.array([0.5]), np.array([[-1.0, 1.0]])
    legendre = Legendre.basis(inner + 1, domain=[0, 1])
    points = np.r_[0.0, legendre.deriv().roots().real, 1.0]
    weights = 1 / ((inner + 1) * (inner + 2) * legendre(points) ** 2)
    slopes = np.array([Legendre.fit(points, unit, inner + 1).deriv()(points) for unit in np.eye(points.size)])
    return points, points, weights[:, None] * slopes.T


def _legs(periods: _Periods, exact: bool) -> tuple[np.ndarray, np.ndarray]:
    """Times, which may repeat; and what a loss by each adds to the protection, and takes from the annuity."""
    times, weights = [], []
    for period, (start, end) in enumerate(pairwise(np.r_[0.0, periods.ends])):
        # A distressed name's defaults crowd into its first months.
        inner = 5 if start < 0.1 else 3 if start < 0.9 else 1
        points, valued, matrix = _rule(inner * exact)
        protection, accrued = np.array(periods.on_default(period, start + (end - start) * valued)) @ matrix
        coupon = periods.premium[period] * (points == 1)
        times.append(np.r_[start, start + (end - start) * points[1:-1], end])
        weights.append([protection, coupon - accrued])
    # Nothing is lost at time 0.
    return np.concatenate(times)[1:], np.hstack(weights)[:, 1:]


class Schedule:
    """Each contract's legs as linear functions of what has been lost by each of `times`.

    With L the expected payout and N the expected notional lost, both by time and for a notional of 1, the
    protection leg is `protection @ L`, and the annuity is `riskless_annuity - lost_annuity @ N`. Losses fall
    in the middle of their period, and `times` are the payment dates; if `exact`, they fall when they do, and
    there are times between. `pays` marks each contract's own dates among them.
    `frame` needs `tenor_years`, and may have `maturity_date`.
    """

    def __init__(self, frame: pd.DataFrame, market: Market, exact: bool = False) -> None:
        frame = dated(frame, market)
        if market.trade_date is None:
            row, tenors = pd.factorize(frame["tenor_years"])
            distinct = [_quarterly(tenor, market) for tenor in tenors]
        else:
            row, maturities = pd.factorize(frame["maturity_date"])
            trade = date.fromisoformat(market.trade_date)
            distinct = [_on_imm_dates(trade, date.fromisoformat(day), market) for day in maturities]
        legs = [_legs(periods, exact) for periods in distinct]
        self.times = np.unique(np.concatenate([times for times, _ in legs]))
        weights = np.zeros((2, len(distinct), self.times.size))
        for i, (times, own) in enumerate(legs):
            weights[:, i] = [np.bincount(self.times.searchsorted(times), leg, self.times.size) for leg in own]
        self.protection, self.lost_annuity = weights[:, row]
        self.riskless_annuity = np.array([x.premium.sum() - x.refund for x in distinct])[row]
        self.refund = np.array([periods.refund for periods in distinct])[row]
        self.maturities = np.array([periods.ends[-1] for periods in distinct])[row]
        self.pays = np.array([np.isin(self.times, periods.ends) for periods in distinct])[row]


def quote(protection: Any, annuity: Any, coupon: Any, upfront: Any) -> Any:
    """Upfronts in percent where `upfront` is 1, and par spreads in bp where it is 0; arrays or tensors."""
    fee = protection - annuity * coupon
    return (fee) * (100.0 * upfront) + protection / annuity * (1e4 * (1.0 - upfront))
