"""CDS quotes, as they are read and checked."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayescred.kinds.common.quote_columns import (
    quote_or_mid,
    read_maturities,
    read_spread,
    read_upfront,
    refuse_empty_spreads,
)
from bayescred.tables import vocabulary
from bayescred.tables.labels import names, ordered
from bayescred.tables.layout import Candidate, Layout, Schema
from bayescred.tables.limits import MAX_HORIZONS, MAX_NAMES
from bayescred.tables.quantities import share
from bayescred.tables.records import Records
from bayescred.tables.wide import curve_layouts, curve_words

_QUOTED = "(quoted|conventional|conv|flat)"


class CdsQuotesSchema(Schema):
    name = "cds-quotes"
    synonyms = {
        "name": vocabulary.NAME_WORDS,
        "tenor_years": vocabulary.TERM_WORDS,
        "maturity_date": vocabulary.MATURITY_WORDS,
        "spread_bp": f"{vocabulary.SPREAD_WORDS}|cds|mid|quote",
        "upfront_pct": vocabulary.UPFRONT_WORDS,
        "running_bp": vocabulary.COUPON_WORDS,
        "recovery": vocabulary.RECOVERY_WORDS,
        "bid": "bid",
        "ask": "ask|offer",
    }
    fallbacks = {"spread_bp": f"{_QUOTED}(spreads?)?(mid)?"}
    segments = f"{vocabulary.SEGMENT_WORDS}|{vocabulary.CONTRACT_WORDS}"
    # Each name is fitted on its own, whatever its weight in an index.
    weighty = "(?!)"
    required: tuple[str, ...] = ("tenor_years|maturity_date", "spread_bp|upfront_pct|bid+ask")
    ruled_out_by = "(attach|detach|tranche|upfront).*|quotetype"
    rank = 8
    plain_when_wide = names_companies = True

    def wide_layouts(self, row: Candidate) -> Iterator[Layout]:
        if row.options.kind or curve_words(row)[0]:
            yield from curve_layouts(row, self, "name", "tenor_years", "spread_bp", "recovery", "running_bp")

    def tidy(self, records: Records) -> pd.DataFrame:
        """Par spreads, or upfronts or quoted spreads with their coupons, for one name or many."""
        frame = read_maturities(records)
        if "name" in records:
            frame.insert(0, "name", names(records, "name"))
            records.limit(frame["name"], MAX_NAMES, "names")
        keys = [name for name in frame if name != "tenor_years" or "maturity_date" not in frame]
        if "maturity_date" in frame and frame["maturity_date"].isna().any():
            keys = list(frame)
        frame = frame.join(_quotes(records))
        quoted = frame.reindex(columns=["spread_bp", "upfront_pct"]).notna().any(axis=1)
        if "recovery" in records:
            frame["recovery"] = recoveries(records, frame, quoted)
        if "maturity_date" in frame:
            by_date = frame.assign(maturity_date=frame["maturity_date"].rank())
            frame = frame.loc[ordered(by_date, *keys).index]
        else:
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
    coupon = coupon.fillna(_coupons_of_spreads(records, ~upfront))
    sides = {
        name: read_upfront(records, name, upfront).fillna(read_spread(records, name, ~upfront))
        for name in ("bid", "ask")
        if name in records
    }
    refuse_empty_spreads(records, {"spread_bp": spread, **sides}, upfront)
    quote = quote_or_mid(
        records, fee.where(upfront, spread), sides.get("bid", nothing), sides.get("ask", nothing)
    )
    columns = {} if upfront.all() else {"spread_bp": quote.mask(upfront)}
    if upfront.any():
        columns["upfront_pct"] = quote.where(upfront)
    if coupon.notna().any():
        columns["running_bp"] = coupon
    return pd.DataFrame(columns | sides)


def _coupons_of_spreads(records: Records, spreads: pd.Series) -> pd.Series:
    """For these rows, the coupon of each quoted spread; NaN for a par spread."""
    coupon = read_spread(records, "running_bp", spreads) if "running_bp" in records else spreads * np.nan
    key = records.header("spread_bp").key if "spread_bp" in records else ""
    headed = "par" if "par" in key else "quoted" if re.match(_QUOTED, key) else None
    convention, stated = records.options.spreads or headed, records.options.coupon
    if convention == "par":
        records.set_aside(*["running_bp"] * bool(spreads.all()))
        return coupon * np.nan
    if stated is not None and (convention == "quoted" or "upfront_pct" not in records):
        coupon = coupon.fillna(stated).where(spreads)
    if convention == "quoted":
        remedy = "Add a column running_bp, or give it as in --coupon 100; or give --spreads par"
        cause = "the quoted spread {} has no coupon"
        records.refuse(spreads & coupon.isna(), "spread_bp", cause, remedy, coupon=100)
    if coupon.notna().any():
        records.note(
            "Spreads with a coupon were read as quoted spreads, which the ISDA standard model turns into "
            "upfronts (--spreads par reads them as par spreads)."
        )
    return coupon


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
    lacking = ~par & fee.notna() & coupon.isna()
    records.refuse(lacking, "upfront_pct", "the upfront {} has no running coupon", remedy, coupon=100)
    records.refuse(fee.abs() > 100, "upfront_pct", "the upfront {} is beyond 100%", "Check its unit")
    if (~par & spread.notna()).any():
        records.note("Of a spread and an upfront with its coupon, the upfront was used.")
    return fee, coupon.mask(par)


def recoveries(records: Records, frame: pd.DataFrame, quoted: pd.Series) -> pd.Series:
    """Each name's one recovery, which may be given only once."""
    given = share(records, "recovery")
    first = given.groupby(frame["name"] if "name" in frame else np.zeros(len(frame))).transform("first")
    missing = first.isna() & quoted
    remedy = "Give it for every name, or remove the column"
    records.refuse(missing, "recovery", "the recovery is missing", remedy)
    records.refuse(given == 1, "recovery", "a recovery of 100% leaves nothing to insure", "Give one below 1")
    differs = given.notna() & (given != first)
    records.refuse(differs, "recovery", "the recovery {} differs from the name's first", "Give each name one")
    return first
