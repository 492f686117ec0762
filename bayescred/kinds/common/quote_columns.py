"""Spreads, upfronts, bids and asks, as tables of quotes hold them."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayescred.tables.dates import dates
from bayescred.tables.quantities import basis_points_if_large, percent_if_above_one, rate, years
from bayescred.tables.records import Records


def _headed(records: Records, unit: str, *names: str) -> bool:
    """Whether a quote's header states `unit`, which then holds for its bid and ask too."""
    return any(name in records and records.header(name).unit == unit for name in names)


def read_spread(records: Records, name: str, where: pd.Series) -> pd.Series:
    known = name in ("bid", "ask") and _headed(records, "bp", "running_bp", "spread_bp")
    return rate(records, name, "bp", (lambda _: "bp") if known else basis_points_if_large, where=where)


def read_upfront(records: Records, name: str, where: pd.Series) -> pd.Series:
    guess = (lambda _: "pct") if _headed(records, "pct", "upfront_pct") else percent_if_above_one
    return rate(records, name, "pct", guess, main=records.options.unit != "bp", where=where)


def quote_or_mid(records: Records, quote: pd.Series, bid: pd.Series, ask: pd.Series) -> pd.Series:
    """Each record's quote, or else the mid of its bid and ask."""
    records.refuse(bid > ask, "bid", "the bid {} is above the ask", "Check for swapped columns")
    if (quote.isna() & (bid + ask).notna()).any():
        records.note("Where only a bid and an ask are given, the quote is their mid.")
        quote = quote.fillna((bid + ask) / 2)
    if ((quote < bid - 1e-9) | (quote > ask + 1e-9)).any():
        records.note("Some quotes lie outside their own bid and ask. Check that they are of the same time.")
    return quote


def refuse_empty_spreads(records: Records, spreads: Mapping[str, pd.Series], upfront: pd.Series) -> None:
    """Of these fields, on the records that are not quoted `upfront`. Only a bid may be zero."""
    for name, values in spreads.items():
        too_low = values < 0 if name == "bid" else values <= 0
        remedy = "A par spread is above zero; leave a missing one empty"
        records.refuse(~upfront & too_low, name, "the spread {} is negative or zero", remedy)


def read_maturities(records: Records) -> pd.DataFrame:
    """Each contract's tenor, its maturity date, or both."""
    frame = pd.DataFrame({"tenor_years": np.nan}, index=records.text.index)
    if "tenor_years" in records:
        frame["tenor_years"] = years(records, "tenor_years")
    if "maturity_date" in records:
        frame["maturity_date"] = dates(records, ["maturity_date"])["maturity_date"].dt.strftime("%Y-%m-%d")
    records.refuse(frame.isna().all(axis=1), "tenor_years", "the tenor is missing", "Fill it in on every row")
    records.refuse(frame["tenor_years"] == 0, "tenor_years", "the tenor is zero", "Give a tenor above zero")
    return frame
