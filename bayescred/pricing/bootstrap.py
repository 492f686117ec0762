"""Default curves with a constant hazard between knots, and those that reprice CDS quotes exactly."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from bayescred.errors import InputError
from bayescred.pricing.cds import Swaps
from bayescred.pricing.market import Market
from bayescred.pricing.schedule import dated, quote, require_trade_date

_GREATEST_HAZARD, _HALVINGS, _LEAST_SPREAD_BP = 50.0, 60, 1e-6


@dataclass(frozen=True, eq=False)
class HazardCurve:
    """Each hazard holds up to its knot, and the last one beyond it too."""

    knots: np.ndarray
    hazards: np.ndarray

    def __call__(self, times: np.ndarray) -> np.ndarray:
        """Default probabilities by `times`."""
        starts = np.r_[0.0, self.knots[:-1]]
        exposure = np.clip(times[:, None] - starts, 0, np.diff(starts, append=np.inf))
        return np.asarray(-np.expm1(-(exposure @ self.hazards)))


def bootstrap(quotes: pd.DataFrame, market: Market, place: str) -> HazardCurve:
    """One name's curve through its quotes. `place` names them in an error."""
    require_trade_date(quotes, market)
    quotes = as_traded(dated(quotes, market), market, place)
    quotes = quotes.sort_values("maturity_date" if market.trade_date else "tenor_years")
    swaps = Swaps(quotes, market)
    spread, fee = quotes.reindex(columns=["spread_bp", "upfront_pct"]).to_numpy(float).T
    observed = np.where(swaps.upfront, fee, spread)
    curve = HazardCurve(swaps.schedule.maturities, np.zeros(len(quotes)))

    def miss(hazard: float, row: int) -> float:
        curve.hazards[row] = hazard
        return float(swaps.quotes(curve(swaps.times))[row] - observed[row])

    for row, tenor in enumerate(quotes["tenor_years"]):
        if (too_low := miss(0.0, row) > 0) or miss(_GREATEST_HAZARD, row) < 0:
            cause = "so low that it needs a negative hazard" if too_low else "higher than any hazard explains"
            raise InputError(
                f"{place}: the {tenor:g}-year quote is {cause}. Check it, the shorter quotes and the "
                "recovery, or fit a model to the quotes and use that fit."
            )
        curve.hazards[row] = brentq(miss, 0.0, _GREATEST_HAZARD, args=(row,), xtol=1e-15)
    return curve


def flat_hazards(quotes: pd.DataFrame, market: Market, place: str) -> np.ndarray:
    """For each row on its own, the constant hazard that gives its spread, or else its upfront."""
    spread, fee = quotes.reindex(columns=["spread_bp", "upfront_pct"]).to_numpy(float).T
    coupons = np.where(spread > 0, np.nan, quotes.get("running_bp", np.nan))
    swaps = Swaps(quotes.assign(running_bp=coupons), market)
    wanted, low, high = np.fmax(spread, fee), np.zeros(len(quotes)), np.full(len(quotes), _GREATEST_HAZARD)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        too_high = quote(*on_flat_curves(swaps, middle), swaps.coupon, swaps.upfront) > wanted
        low, high = np.where(too_high, low, middle), np.where(too_high, middle, high)
    if (beyond := ((high == _GREATEST_HAZARD) | (low == 0)) & (np.nan_to_num(wanted) != 0)).any():
        tenor = quotes["tenor_years"].iloc[beyond.argmax()]
        raise InputError(f"{place}: no hazard explains the {tenor:g}-year quote. Check it, and the recovery.")
    return low


def on_flat_curves(swaps: Swaps, hazards: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's protection leg and annuity at its own constant hazard."""
    protection, annuity = swaps.legs(-np.expm1(-np.outer(hazards, swaps.times)))
    return np.diag(protection), np.diag(annuity)


def as_traded(quotes: pd.DataFrame, market: Market, place: str) -> pd.DataFrame:
    """With each quoted spread, and its bid and ask, as the upfront that it stands for at its coupon."""
    quoted = quotes.reindex(columns=["spread_bp", "running_bp"]).notna().all(axis=1).to_numpy()
    if not quoted.any():
        return quotes
    rows, traded = quotes[quoted], quotes.assign(upfront_pct=quotes.get("upfront_pct", np.nan))
    swaps = Swaps(rows, market)
    for name in filter(rows.__contains__, ("spread_bp", "bid", "ask")):
        spreads = rows[name].clip(lower=_LEAST_SPREAD_BP)
        protection, annuity = on_flat_curves(
            swaps, flat_hazards(rows.assign(spread_bp=spreads), market, place)
        )
        fees = np.where(spreads.isna(), np.nan, 100 * (protection - swaps.coupon * annuity))
        traded.loc[quoted, "upfront_pct" if name == "spread_bp" else name] = fees
    return traded.assign(spread_bp=traded["spread_bp"].mask(quoted))
