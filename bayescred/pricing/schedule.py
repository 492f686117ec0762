"""Payment dates, accrual and discounting, for tranches, CDS and baskets alike."""

import math
from datetime import date, timedelta
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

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


def dated(frame: pd.DataFrame, market: Market) -> pd.DataFrame:
    """Contracts with a tenor on every row and, given a trade date, a maturity date too."""
    tenors = frame["tenor_years"]
    if market.trade_date is None:
        if tenors.isna().any():
            raise InputError(
                "Some contracts have a maturity date and no tenor. Give --trade-date, or fill in tenor_years."
            )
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
    # The period's coupon on notional that outlives it, and on notional that is lost in it.
    premium: np.ndarray
    on_default: np.ndarray
    # What the buyer is given back for the part of the first coupon from before the trade.
    refund: float = 0.0


def _middles(ends: np.ndarray) -> np.ndarray:
    return ends - np.diff(ends, prepend=0.0) / 2


def _quarterly(tenor: float, market: Market) -> _Periods:
    ends = payment_times(tenor)
    premium = np.diff(ends, prepend=0.0) * market.discount(ends)
    return _Periods(ends, premium, premium / 2)


def _on_imm_dates(trade: date, maturity: date, market: Market) -> _Periods:
    step_in = trade + timedelta(1)
    rolls = [_following(_imm_date(q)) for q in range(_last_imm(trade) - 1, _last_imm(maturity) + 1)]
    opened = max(day for day in rolls if day <= step_in)
    ends = [*(day for day in rolls if step_in < day < maturity), maturity]
    settled: Any = np.busday_offset(trade, 3, roll="backward").item()
    starts, days, paid = (
        np.array([(day - trade).days for day in x])
        for x in ([opened, *ends[:-1]], ends, [*map(_following, ends), settled])
    )
    discount, middles = market.discount(paid / _DAYS_A_YEAR), np.floor(_middles(days))
    # Accrual includes the day of maturity, and the refund the day of the trade.
    premium = np.diff(starts, append=days[-1] + 1) / 360 * discount[:-1]
    on_default = (middles - starts) / 360 * market.discount(middles / _DAYS_A_YEAR)
    return _Periods(days / _DAYS_A_YEAR, premium, on_default, (1 - starts[0]) / 360 * discount[-1])


class Schedule:
    """Each contract's legs as linear functions of what has been lost by each of `times`.

    With L the expected payout and N the expected notional lost, both by time and for a notional of 1, the
    protection leg is `protection @ L`, and the annuity is `riskless_annuity - lost_annuity @ N`.
    `frame` needs `tenor_years`, and may have `maturity_date`.
    """

    def __init__(self, frame: pd.DataFrame, market: Market) -> None:
        frame = dated(frame, market)
        if market.trade_date is None:
            row, tenors = pd.factorize(frame["tenor_years"])
            distinct = [_quarterly(tenor, market) for tenor in tenors]
        else:
            row, maturities = pd.factorize(frame["maturity_date"])
            trade = date.fromisoformat(market.trade_date)
            distinct = [_on_imm_dates(trade, date.fromisoformat(day), market) for day in maturities]
        self.times = np.unique(np.concatenate([periods.ends for periods in distinct]))
        weights = np.zeros((2, len(distinct), self.times.size))
        for i, (ends, premium, on_default, _) in enumerate(distinct):
            mid_period = market.discount(_middles(ends))
            at = np.searchsorted(self.times, ends)
            # Summed by parts, both legs are linear in the cumulative loss at each date.
            weights[0, i, at] = mid_period - np.append(mid_period[1:], 0)
            weights[1, i, at] = premium + np.diff(on_default, append=0.0)
        self.protection, self.lost_annuity = weights[:, row]
        self.riskless_annuity = np.array([x.premium.sum() - x.refund for x in distinct])[row]
        self.maturities = np.array([periods.ends[-1] for periods in distinct])[row]


def quote(protection: Any, annuity: Any, coupon: Any, upfront: Any) -> Any:
    """Upfronts in percent where `upfront` is 1, and par spreads in bp where it is 0; arrays or tensors."""
    fee = protection - annuity * coupon
    return (fee) * (100.0 * upfront) + protection / annuity * (1e4 * (1.0 - upfront))
