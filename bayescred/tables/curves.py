"""Market curves: CDS spreads and discount factors."""

import numpy as np
import pandas as pd

from bayescred.tables.labels import names, ordered
from bayescred.tables.limits import MAX_HORIZONS, MAX_NAMES
from bayescred.tables.quantities import rate, share, term, years
from bayescred.tables.records import Records
from bayescred.tables.tranches import read_spread, read_upfront

_LARGEST_DISCOUNT_FACTOR = 3  # -1% for a century


def cds_quotes(records: Records) -> pd.DataFrame:
    """Par spreads, or upfronts with their coupons, by tenor, for one name or many."""
    frame = pd.DataFrame({"tenor_years": term(records, "tenor_years")})
    if "name" in records:
        frame.insert(0, "name", names(records, "name"))
        records.limit(frame["name"], MAX_NAMES, "names")
    keys = list(frame)
    frame = frame.join(_quotes(records))
    quoted = frame.reindex(columns=["spread_bp", "upfront_pct"]).notna().any(axis=1)
    if "recovery" in records:
        frame["recovery"] = _recoveries(records, frame, quoted)
    frame = ordered(frame, *keys)
    what = "spread_bp" if "spread_bp" in frame else "upfront_pct"
    frame = records.without(frame, ~quoted[frame.index], what, f"with no {what} (missing, not zero)")
    records.limit(frame["tenor_years"], MAX_HORIZONS, "tenors")
    records.refuse_duplicates(frame, keys)
    return frame


def _quotes(records: Records) -> pd.DataFrame:
    """Each row's spread, or its upfront and coupon; and the bid and ask, in the quote's own unit."""
    nothing = pd.Series(np.nan, index=records.text.index)
    every = nothing.isna()
    spread = read_spread(records, "spread_bp", every) if "spread_bp" in records else nothing
    fee, coupon = _upfronts(records, spread) if "upfront_pct" in records else (nothing, nothing)
    upfront = coupon.notna()
    sides = {
        name: read_upfront(records, name, upfront).fillna(read_spread(records, name, ~upfront))
        for name in ("bid", "ask")
        if name in records
    }
    for name, values in {"spread_bp": spread, **sides}.items():
        remedy = "A par spread is above zero; leave a missing one empty"
        too_low = values < 0 if name == "bid" else values <= 0
        records.refuse(~upfront & too_low, name, "the spread {} is negative or zero", remedy)
    bid, ask = (sides.get(name, nothing) for name in ("bid", "ask"))
    records.refuse(bid > ask, "bid", "the bid {} is above the ask", "Check for swapped columns")
    quote = fee.where(upfront, spread)
    if (quote.isna() & (bid + ask).notna()).any():
        records.note("Where only a bid and an ask are given, the quote is their mid.")
        quote = quote.fillna((bid + ask) / 2)
    if ((quote < bid - 1e-9) | (quote > ask + 1e-9)).any():
        records.note("Some quotes lie outside their own bid and ask. Check that they are of the same time.")
    columns = {} if upfront.all() else {"spread_bp": quote.mask(upfront)}
    if upfront.any():
        columns |= {"upfront_pct": quote.where(upfront), "running_bp": coupon}
    return pd.DataFrame(columns | sides)


def _upfronts(records: Records, spread: pd.Series) -> tuple[pd.Series, pd.Series]:
    """The upfronts, and the coupon of each row that is quoted by one."""
    every = pd.Series(True, index=spread.index)
    fee, stated = read_upfront(records, "upfront_pct", every), records.options.coupon
    coupon = read_spread(records, "running_bp", every) if "running_bp" in records else spread * np.nan
    if stated is not None and (fee.notna() & coupon.isna()).any():
        records.note(f"Upfront quotes without a coupon were given {stated:g} bp running.")
        coupon = coupon.fillna(stated)
    # Tables that mix both kinds of quote often hold a zero in the place of a par spread's upfront.
    par = spread.notna() & (fee.isna() | ((fee == 0) & coupon.isna()))
    remedy = "Add a column running_bp, or give it in basis points, as in --coupon 100"
    records.refuse(
        ~par & fee.notna() & coupon.isna(), "upfront_pct", "the upfront {} has no running coupon", remedy
    )
    records.refuse(fee.abs() > 100, "upfront_pct", "the upfront {} is beyond 100%", "Check its unit")
    if (~par & spread.notna()).any():
        records.note("Of a spread and an upfront with its coupon, the upfront was used.")
    return fee, coupon.mask(par)


def _recoveries(records: Records, frame: pd.DataFrame, quoted: pd.Series) -> pd.Series:
    """Each name's one recovery, which may be given only once."""
    given = share(records, "recovery")
    first = given.groupby(frame["name"] if "name" in frame else np.zeros(len(frame))).transform("first")
    missing = first.isna() & quoted
    records.refuse(
        missing, "recovery", "the recovery is missing", "Give it for every name, or remove the column"
    )
    records.refuse(given == 1, "recovery", "a recovery of 100% leaves nothing to insure", "Give one below 1")
    differs = given.notna() & (given != first)
    records.refuse(differs, "recovery", "the recovery {} differs from the name's first", "Give each name one")
    return first


def _fractions_if_small(rates: pd.Series) -> str | None:
    """Were such zero rates meant as percent, they would all be within 10 bp of nothing."""
    return "fraction" if rates.abs().max() <= 0.1 else None


def discount_curve(records: Records) -> pd.DataFrame:
    """Discount factors by time, given as such or as continuously compounded zero rates."""
    time = years(records, "time_years")
    name = "discount_factor" if "discount_factor" in records else "zero_rate_pct"
    if name == "discount_factor":
        factor = rate(records, name, "fraction", lambda _: "fraction")
    else:
        with np.errstate(over="ignore"):
            factor = np.exp(-rate(records, name, "fraction", _fractions_if_small) * time)
    records.refuse(time.isna(), "time_years", "the time is missing", "Fill it in, or remove the row")
    # A curve's notes reach nobody, so a gap is refused and not left out.
    records.refuse(factor.isna(), name, f"the {name} is missing", "Fill it in, or remove the row")
    wrong = (factor <= 0) | (factor > _LARGEST_DISCOUNT_FACTOR) | ((time == 0) & (factor != 1))
    records.refuse(wrong, name, "{} gives no possible discount factor", "Correct it, or check the unit")
    frame = pd.DataFrame({"time_years": time, "discount_factor": factor})
    records.refuse_duplicates(frame, ["time_years"])
    return ordered(records.without(frame, time == 0, name, "at time 0"), "time_years")
