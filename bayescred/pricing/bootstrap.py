"""Default curves with a constant hazard between knots, and those that reprice CDS quotes exactly."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from bayescred.errors import InputError
from bayescred.pricing.cds import Swaps
from bayescred.pricing.market import Market
from bayescred.pricing.schedule import dated, quote, require_trade_date

_GREATEST_HAZARD, _HALVINGS, _LEAST_SPREAD_BP = 50.0, 60, 1e-6
_MOST_SECANTS, _NEGLIGIBLE_MISS = 100, 1e-11


@dataclass(frozen=True, eq=False)
class HazardCurve:
    """Each hazard holds up to its knot, and the last one beyond it too. They may have a column a name."""

    knots: np.ndarray
    hazards: np.ndarray

    def __call__(self, times: np.ndarray) -> np.ndarray:
        """Default probabilities by `times`."""
        starts = np.r_[0.0, self.knots[:-1]]
        exposure = np.clip(times[:, None] - starts, 0, np.diff(starts, append=np.inf))
        return np.asarray(-np.expm1(-(exposure @ self.hazards)))

    def hazard_up_to(self, times: np.ndarray) -> np.ndarray:
        """The hazards just before these times."""
        return np.asarray(self.hazards[self.knots[:-1].searchsorted(times)])


def rising_roots(miss: Callable[[np.ndarray], np.ndarray], guess: np.ndarray, most: float) -> np.ndarray:
    """Where each entry of a rising `miss` is zero, by guarded secants. Infinite if outside 0 to `most`."""
    low, high = np.zeros(guess.size), np.full(guess.size, most)
    last, last_miss = low, miss(low)
    below, above = last_miss > _NEGLIGIBLE_MISS, miss(high) < 0
    root, settled = np.where(last_miss < 0, guess, 0.0), below | above | (last_miss >= 0)
    for _ in range(_MOST_SECANTS):
        missed = miss(root)
        settled |= (abs(missed) <= _NEGLIGIBLE_MISS) | (root == last)
        if settled.all():
            break
        low, high = np.where(missed < 0, root, low), np.where(missed < 0, high, root)
        with np.errstate(divide="ignore", invalid="ignore"):
            secant = root - missed * (root - last) / (missed - last_miss)
        guarded = np.where((low <= secant) & (secant <= high), secant, (low + high) / 2)
        last, last_miss, root = root, missed, np.where(settled, root, guarded)
    return np.where(below, -np.inf, np.where(above, np.inf, root))


def _hazards(swaps: Swaps, names: np.ndarray, quotes: np.ndarray, upfront: np.ndarray) -> np.ndarray:
    """By row, the hazard since that name's row before. Rows come by name, shortest first."""
    turns = np.arange(names.size) - names.searchsorted(names)
    starts = np.where(turns > 0, np.roll(swaps.schedule.maturities, 1), 0.0)
    exposure = np.clip(swaps.times - starts[:, None], 0, (swaps.schedule.maturities - starts)[:, None])
    hazards, so_far = np.zeros(names.size), np.zeros((names[-1] + 1, swaps.times.size))

    def miss(rows: np.ndarray, trial: np.ndarray) -> np.ndarray:
        defaulted = -np.expm1(-so_far[names[rows]] - trial[:, None] * exposure[rows])
        return np.asarray(
            quote(*swaps.own_legs(defaulted, rows), swaps.coupon[rows], upfront[rows]) - quotes[rows]
        )

    for turn in range(turns.max() + 1):
        rows = np.flatnonzero(turns == turn)
        hazards[rows] = rising_roots(partial(miss, rows), np.full(rows.size, 0.01), _GREATEST_HAZARD)
        if not np.isfinite(hazards).all():
            break
        so_far[names[rows]] += hazards[rows, None] * exposure[rows]
    return hazards


def bootstrap_names(quotes: pd.DataFrame, market: Market, place: str, rise_bp: float = 0.0) -> HazardCurve:
    """Each name's curve through its quotes, or through its par spreads and `rise_bp`, in order of appearance.

    `place` names the table in an error.
    """
    require_trade_date(quotes, market)
    quotes = as_traded(dated(quotes, market), market, place)
    names = pd.factorize(quotes["name"])[0] if "name" in quotes else np.zeros(len(quotes), int)
    order = np.lexsort([quotes["maturity_date" if market.trade_date else "tenor_years"], names])
    quotes, names = quotes.iloc[order], names[order]
    swaps = Swaps(quotes, market)
    maturities, knots = swaps.schedule.maturities, np.unique(swaps.schedule.maturities)

    def through(observed: np.ndarray, upfront: np.ndarray) -> HazardCurve:
        hazards = _hazards(swaps, names, observed, upfront)
        for row in np.flatnonzero(~np.isfinite(hazards)):
            raise _no_hazard(quotes.iloc[row], place, too_low=hazards[row] < 0)
        # At each knot, a name's row is its first that is not shorter, or else its last.
        shorter = np.array([np.bincount(names, maturities < knot) for knot in knots], dtype=int)
        first = names.searchsorted(np.unique(names))
        return HazardCurve(knots, hazards[first + np.minimum(shorter, np.bincount(names) - 1)])

    spread, fee = quotes.reindex(columns=["spread_bp", "upfront_pct"]).to_numpy(float).T
    curves = through(np.where(swaps.upfront, fee, spread), swaps.upfront)
    if not rise_bp:
        return curves
    protection, annuity = swaps.own_legs(curves(swaps.times).T[names], np.arange(names.size))
    return through(1e4 * protection / annuity + rise_bp, np.zeros(names.size, bool))


def _no_hazard(row: pd.Series, place: str, too_low: bool) -> InputError:
    cause = "so low that it needs a negative hazard" if too_low else "higher than any hazard explains"
    named = f"{place}, {row['name']}" if "name" in row else place
    return InputError(
        f"{named}: the {row['tenor_years']:g}-year quote is {cause}. Check it, the shorter quotes and the "
        "recovery; or remove it; or fit a model to the quotes, and use that fit's."
    )


def bootstrap(quotes: pd.DataFrame, market: Market, place: str) -> HazardCurve:
    """One name's curve through its quotes. `place` names them in an error."""
    curves = bootstrap_names(quotes.drop(columns="name", errors="ignore"), market, place)
    return HazardCurve(curves.knots, curves.hazards[:, 0])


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
    return swaps.own_legs(-np.expm1(-np.outer(hazards, swaps.times)), np.arange(hazards.size))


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
