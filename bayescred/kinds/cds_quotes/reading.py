"""CDS quotes, as they are read and checked."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayescred.kinds.common.quote_columns import quote_or_mid, read_spread, read_upfront, refuse_empty_spreads
from bayescred.tables import vocabulary
from bayescred.tables.labels import names, ordered
from bayescred.tables.layout import Candidate, Layout, Schema
from bayescred.tables.limits import MAX_HORIZONS, MAX_NAMES
from bayescred.tables.quantities import share, term
from bayescred.tables.records import Records
from bayescred.tables.wide import curve_layouts, curve_words


class CdsQuotesSchema(Schema):
    name = "cds-quotes"
    synonyms = {
        "name": vocabulary.NAME_WORDS,
        "tenor_years": vocabulary.TERM_WORDS,
        "spread_bp": f"{vocabulary.SPREAD_WORDS}|cds|mid|quote",
        "upfront_pct": vocabulary.UPFRONT_WORDS,
        "running_bp": vocabulary.COUPON_WORDS,
        "recovery": vocabulary.RECOVERY_WORDS,
        "bid": "bid",
        "ask": "ask|offer",
    }
    required = ("tenor_years", "spread_bp|upfront_pct|bid+ask")
    ruled_out_by = "(attach|detach|tranche|upfront).*|quotetype"
    rank = 8
    plain_when_wide = names_companies = True

    def wide_layouts(self, row: Candidate) -> Iterator[Layout]:
        if row.options.kind or curve_words(row)[0]:
            yield from curve_layouts(row, self, "name", "tenor_years", "spread_bp", "recovery")

    def tidy(self, records: Records) -> pd.DataFrame:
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
    refuse_empty_spreads(records, {"spread_bp": spread, **sides}, upfront)
    quote = quote_or_mid(
        records, fee.where(upfront, spread), sides.get("bid", nothing), sides.get("ask", nothing)
    )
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
    remedy = "Give it for every name, or remove the column"
    records.refuse(missing, "recovery", "the recovery is missing", remedy)
    records.refuse(given == 1, "recovery", "a recovery of 100% leaves nothing to insure", "Give one below 1")
    differs = given.notna() & (given != first)
    records.refuse(differs, "recovery", "the recovery {} differs from the name's first", "Give each name one")
    return first
