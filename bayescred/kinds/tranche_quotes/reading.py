"""Tranche quotes and contracts."""

import re

import numpy as np
import pandas as pd

from bayescred.kinds.common.quote_columns import (
    quote_or_mid,
    read_maturities,
    read_spread,
    read_upfront,
    refuse_empty_spreads,
)
from bayescred.pricing.tranches import is_index
from bayescred.tables.grid import is_missing
from bayescred.tables.limits import MAX_TRANCHE_QUOTES, check_limit
from bayescred.tables.numerals import parse
from bayescred.tables.quantities import rescale
from bayescred.tables.records import Records
from bayescred.tables.vocabulary import UNITS, parse_tranche

_TYPES = {
    "upfront": r"up[ -]?front.*|uf|points",
    "spread": r"(par |running )?spread.*|running|par",
    "index": r"index\.?",
}
_STANDARD_COUPONS = (25, 100, 300, 500)
_UPFRONT_AND_COUPON = r"^(.*\d ?%?) ?\+ ?(\d+(?:[.,]\d+)? ?[bB][pP][sS]?)$"


def tranche_contracts(records: Records) -> pd.DataFrame:
    """Tranches, whose market quotes may be missing."""
    _split_coupons(records)
    frame = read_maturities(records).join(_ends(records))
    frame["quote_type"] = _quote_types(records, frame)
    if "upfront_pct" in records and "running_bp" in records:
        fees = parse(records, "upfront_pct", records.text["upfront_pct"])[0]
        frame.loc[(frame["quote_type"] == "index") & (fees.abs() > 0), "quote_type"] = "upfront"
    frame = frame.join(_quotes(records, frame["quote_type"] == "upfront"))
    if "maturity_date" in frame:
        frame["maturity_date"] = frame.pop("maturity_date")
    index = frame["quote_type"] == "index"
    records.refuse(
        index & ~is_index(frame), "quote_type", "an index quote must cover 0-100%", "Correct the type"
    )
    keys = [name for name in ("tenor_years", "maturity_date", "attach_pct", "detach_pct") if name in frame]
    records.refuse_duplicates(frame, keys, "Keep one quote for each tranche and tenor")
    check_limit(records.block.grid.source, len(frame), MAX_TRANCHE_QUOTES, "tranche quotes")
    return frame.sort_values("tenor_years", kind="stable") if records.block.layout.axis else frame


def _given(records: Records, name: str) -> pd.Series:
    return ~is_missing(records.text[name]) if name in records else pd.Series(False, index=records.text.index)


def _split_coupons(records: Records) -> None:
    """Take apart quotes written as "24.4% + 500bp"."""
    for name in ("quote", "upfront_pct"):
        if name in records and "running_bp" not in records:
            parts = records.text[name].str.extract(_UPFRONT_AND_COUPON)
            if parts[0].notna().any():
                records.text[name] = parts[0].fillna(records.text[name])
                records.text["running_bp"] = parts[1].fillna("")
                records.columns["running_bp"] = records.columns[name]


def _ends(records: Records) -> pd.DataFrame:
    """Attachment and detachment points. Without a unit they are fractions only if none is above 1."""
    if "attach_pct" in records and "detach_pct" in records:
        low, high = "attach_pct", "detach_pct"
        parsed = {name: parse(records, name, records.text[name]) for name in (low, high)}
        ends = pd.DataFrame({name: values for name, (values, _) in parsed.items()})
        stated_units = {name: unit.fillna(records.header_units(name)) for name, (_, unit) in parsed.items()}
        units = pd.DataFrame(stated_units)
    else:
        low = high = "tranche"
        labels = records.text["tranche"].map(parse_tranche)
        records.refuse(labels.isna(), low, "{} is not a tranche", "Write it as 3-7%")
        ends = pd.DataFrame([label[:2] for label in labels], labels.index, ["attach_pct", "detach_pct"])
        marked = pd.Series([UNITS["pct"] if label[2] else np.nan for label in labels], labels.index)
        units = pd.DataFrame(dict.fromkeys(ends, marked))
    bare = ends.where(units.isna() & (ends != 0))
    one_percent = bare.max().max() == 1 == bare.min().min() and units.notna().any().any()
    fractions = bare.max().max() <= 1 and not (one_percent)
    if bare.notna().any().any():
        records.note(f"Tranche points without a unit were read as {'fractions' if fractions else 'percent'}.")
    units = units.fillna(UNITS["fraction" if fractions else "pct"]) / UNITS["pct"]
    attach, detach = (rescale(ends[name], units[name]) for name in ends)
    remedy = "Give one from 0 to 100%"
    records.refuse(~(attach >= 0), low, "the attachment point {} is missing or below 0", remedy)
    records.refuse(~(detach <= 100), high, "the detachment point {} is missing or above 100%", "Correct it")
    remedy = "Correct them"
    records.refuse(attach >= detach, low, "the attachment point is not below the detachment point", remedy)
    if detach.max() <= 1:
        records.note("No tranche detaches above 1%. Check that the points are not fractions.")
    return pd.DataFrame({"attach_pct": attach, "detach_pct": detach})


def _quote_types(records: Records, frame: pd.DataFrame) -> pd.Series:
    types = pd.Series("", index=frame.index, dtype=object)
    if "quote_type" in records:
        for name, pattern in _TYPES.items():
            types[[bool(re.fullmatch(pattern, cell.lower())) for cell in records.text["quote_type"]]] = name
        unknown = (types == "") & _given(records, "quote_type")
        records.refuse(unknown, "quote_type", "{} is not a type of quote", "Write upfront, spread or index")
    if (untyped := types == "").any():
        upfront = _looks_upfront(records, untyped, frame["attach_pct"] == 0, frame["detach_pct"] == 100)
        types[untyped] = "spread"
        types[untyped & is_index(frame)] = "index"
        types[untyped & upfront] = "upfront"
        records.note(
            "With no quote_type, 0-100% is the index and any quote not marked as upfront is a spread."
        )
    return types


def _looks_upfront(
    records: Records, untyped: pd.Series, first_loss: pd.Series, to_top: pd.Series
) -> pd.Series:
    upfront = _given(records, "upfront_pct")
    has_spread, has_coupon = _given(records, "spread_bp"), _given(records, "running_bp")
    if upfront.any():
        zero = parse(records, "upfront_pct", records.text["upfront_pct"])[0] == 0
        upfront &= ~(zero & (has_spread ^ has_coupon))
    # Beside an upfront, a "spread" is either its coupon or the same price again, as a par spread.
    if (both := untyped & upfront & has_spread & ~has_coupon).any() and records.options.coupon is None:
        standard = read_spread(records, "spread_bp", has_spread).isin(_STANDARD_COUPONS)
        par = both & ~standard.groupby([first_loss, both]).transform("all")
        if par.any():
            records.note("Of a par spread and an upfront, the spread was used (--coupon uses the upfront).")
            records.text.loc[par, "upfront_pct"] = ""
        upfront &= ~par
    settled = upfront | has_spread
    for name in ("quote", "bid", "ask"):
        if name in records:
            values, unit = parse(records, name, records.text[name])
            unit = unit.fillna(records.header_units(name))
            open_cells = untyped & ~settled & values.notna()
            upfront |= open_cells & ((unit == UNITS["pct"]) | (unit.isna() & has_coupon & (name == "quote")))
            equity = open_cells & unit.isna() & first_loss & ~to_top & ~has_coupon
            if records.options.coupon is not None:
                upfront |= equity
            elif records.options.unit != "bp":
                remedy = "Give --coupon 500 for an upfront with 500 bp running, or --unit bp for a spread"
                records.refuse(
                    equity, name, "the equity quote {} may be an upfront or a spread", remedy, coupon=500
                )
            settled |= open_cells
    return upfront


def _quotes(records: Records, upfront: pd.Series) -> pd.DataFrame:
    """The upfront, the running spread or coupon, and the bid and ask in the quote's own unit."""
    nothing = pd.Series(np.nan, index=upfront.index)
    every = nothing.isna()
    own = {
        name: read_upfront(records, name, upfront).fillna(read_spread(records, name, ~upfront))
        for name in ("quote", "bid", "ask")
        if name in records
    }
    fee = read_upfront(records, "upfront_pct", every) if "upfront_pct" in records else nothing
    running, spread = (
        read_spread(records, n, every) if n in records else nothing for n in ("running_bp", "spread_bp")
    )
    bid, ask, mid = (own.get(name, nothing) for name in ("bid", "ask", "quote"))
    mixed = ~upfront & (fee.abs() > 0)
    records.refuse(mixed, "upfront_pct", "a spread quote has the upfront {}", "Make its quote_type upfront")
    quote = quote_or_mid(
        records, fee.where(upfront, spread).fillna(mid).fillna(running.mask(upfront)), bid, ask
    )
    refuse_empty_spreads(
        records, {"spread_bp": spread, **own, "running_bp": running.where(running == quote)}, upfront
    )
    remedy = "Check its unit"
    records.refuse(upfront & (quote.abs() > 100), "upfront_pct", "the upfront is beyond 100%", remedy)
    if (~upfront & (running > 0) & (running != quote) & quote.notna()).any():
        records.note("A spread beside a coupon was read as the par spread, which needs no coupon.")
    stated = records.options.coupon
    coupon = running.fillna(spread if stated is None else stated)
    if stated is not None and (upfront & running.isna()).any():
        records.note(f"Upfront quotes without a coupon were given {stated:g} bp running.")
    remedy = "Add a column running_bp, or give it in basis points, as in --coupon 500"
    needed = upfront & coupon.isna() & (quote.notna() | (records.block.layout.axis is None))
    records.refuse(needed, "running_bp", "the upfront quote has no running coupon", remedy, coupon=500)
    frame = pd.DataFrame(
        {"upfront_pct": quote.where(upfront, 0.0), "running_bp": coupon.where(upfront, quote)}
    )
    return frame.assign(**{name: own[name] for name in ("bid", "ask") if name in own})
