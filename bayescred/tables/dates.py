"""Dates in their common spellings."""

import re

import pandas as pd

from bayescred.tables.grid import TEXT, contains, is_missing, matches
from bayescred.tables.records import Records
from bayescred.tables.typed import value_text
from bayescred.tables.vocabulary import PERIOD

# Among the dates that are read, the last day observed, as --end-date gives it.
CUTOFF = "cutoff"
_CLOCK = r"(?i)[ T]\d\d?:\d\d(:\d\d([.,]\d+)?)? ?([ap]m)? ?(z|utc|[-+]\d\d:?\d\d)?$"
_PLAIN = ("%Y %m %d", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%Y %b %d", "%d %b %y", "%d%b%Y")
_MONTHS = ("%Y %m", "%m %Y", "%Y%m", "%YM%m", "%b %Y", "%B %Y", "%b %y", "%b%Y", "%b%y")
_ORDERS = {"dmy": ("%d %m %Y", "%d %m %y"), "mdy": ("%m %d %Y", "%m %d %y")}


def dates(records: Records, names: list[str]) -> dict[str, pd.Series]:
    """Fields of dates, NaT where missing, and any `CUTOFF`. A month or a quarter is its first day.

    They are read together, as one may show the others' order.
    """
    texts = {name: records.text[name] for name in names}
    if records.options.end_date:
        texts[CUTOFF] = pd.Series([value_text(records.options.end_date)], dtype=TEXT)
    spellings = pd.concat([text.drop_duplicates() for text in texts.values()]).drop_duplicates()
    spellings = spellings[~is_missing(spellings)]
    spellings = spellings.set_axis(pd.Index(spellings))
    words = spellings.str.replace(_CLOCK, "", regex=True).str.replace(
        r"(?i)(\d)(st|nd|rd|th)\b", r"\1", regex=True
    )
    words = words.str.replace(r"^(\d{4})(\d\d)(\d\d)$", r"\1 \2 \3", regex=True).str.replace("Sept ", "Sep ")
    words = words.str.replace(r"[-/., ]+", " ", regex=True)
    known = _first_fit(words, _PLAIN).fillna(
        _first_fit(words[matches(spellings, PERIOD)].map(_as_month), _MONTHS)
    )
    serial = spellings[matches(spellings, r"[1-7]\d{4}(\.\d+)?")]
    if len(serial):
        epoch = records.block.grid.epoch
        records.note(f"Five-digit numbers in date columns were read as a spreadsheet's days since {epoch}.")
        known = known.fillna(pd.Timestamp(epoch) + pd.to_timedelta(serial.str[:5].astype(int), unit="D"))
    if known.isna().any():
        known = known.fillna(_day_and_month(records, words[known.isna()], {k: texts[k] for k in names}))
    found = {}
    for name, text in texts.items():
        codes, distinct = text.factorize()
        days = known.reindex(distinct).astype("datetime64[s]")
        found[name] = pd.Series(days.to_numpy()[codes], index=text.index)
        bad = found[name].isna() & ~is_missing(pd.Series(distinct)).to_numpy()[codes]
        if name == CUTOFF and found[name].isna().any():
            raise records.error(f"--end-date {text[0]} is not a date", "Write it as 2024-03-31")
        records.refuse(bad, name, "{} is not a date", "Write it as 2024-03-31, or check --date-order")
    return found


def _as_month(words: str) -> str:
    """A quarter or a half-year as its first month."""
    if not (part := re.search(r"([qh])([1-4])", words.lower())):
        return words
    year = (words[: part.start()] + words[part.end() :]).strip()
    return f"{year} {1 + (int(part[2]) - 1) * (3 if part[1] == 'q' else 6)}"


def _first_fit(words: pd.Series, formats: tuple[str, ...]) -> pd.Series:
    found = pd.Series(pd.NaT, index=words.index, dtype="datetime64[s]")
    for spelling in formats:
        if found.notna().all():
            break
        parsed = pd.to_datetime(words[found.isna()], format=spelling, errors="coerce")
        found = found.fillna(parsed[parsed.dt.year.between(1800, 2200)].astype("datetime64[s]"))
    return found


def _day_and_month(records: Records, words: pd.Series, texts: dict[str, pd.Series]) -> pd.Series:
    """Dates such as 01/02/2024, in the order that the user states or that other dates prove."""
    readings = {order: _first_fit(words, formats) for order, formats in _ORDERS.items()}
    order = records.options.date_order
    if not order:
        order = max(readings, key=lambda order: readings[order].count())
        differs = (readings["dmy"] != readings["mdy"]) & readings["dmy"].notna() & readings["mdy"].notna()
        dotted = contains(words.index.to_series(), r"^\d+\.").all()  # nobody puts the month first with dots
        if readings["dmy"].count() == readings["mdy"].count() and not dotted:
            for name, text in texts.items():
                cause = "in {} either the day or the month may come first"
                remedy = "Give --date-order dmy or mdy"
                records.refuse(text.isin(words.index[differs]), name, cause, remedy, date_order="dmy")
            if differs.any():
                raise records.error(
                    "in --end-date the day or the month may come first", "Write it as 2024-03-31"
                )
    records.note(f"Dates were read with the {'day' if order == 'dmy' else 'month'} first.")
    return readings[order]
