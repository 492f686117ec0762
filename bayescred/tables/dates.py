"""Dates in their common spellings."""

import pandas as pd

from bayescred.tables.grid import is_missing
from bayescred.tables.records import Records

_CLOCK = r"(?i)[ T]\d\d?:\d\d(:\d\d([.,]\d+)?)? ?([ap]m)? ?(z|utc|[-+]\d\d:?\d\d)?$"
_PLAIN = ("%Y %m %d", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%Y %b %d", "%d %b %y", "%d%b%Y")
_ORDERS = {"dmy": ("%d %m %Y", "%d %m %y"), "mdy": ("%m %d %Y", "%m %d %y")}
_EXCEL_EPOCH = pd.Timestamp("1899-12-30")


def dates(records: Records, names: list[str]) -> dict[str, pd.Series]:
    """Fields of dates, NaT where missing. They are read together, as one may show the others' order."""
    texts = {name: records.text[name].str.replace(_CLOCK, "", regex=True) for name in names}
    spellings = pd.concat([text.drop_duplicates() for text in texts.values()]).drop_duplicates()
    spellings = spellings[~is_missing(spellings)]
    words = spellings.str.replace(r"(?i)(\d)(st|nd|rd|th)\b", r"\1", regex=True)
    words = words.str.replace(r"^(\d{4})(\d\d)(\d\d)$", r"\1 \2 \3", regex=True).str.replace("Sept ", "Sep ")
    words = words.str.replace(r"[-/., ]+", " ", regex=True).set_axis(spellings)
    known = _first_fit(words, _PLAIN)
    serial = words[words.str.fullmatch(r"[1-7]\d{4}")]
    if len(serial):
        records.note("Five-digit numbers in date columns were read as Excel's day numbers.")
        known = known.fillna(_EXCEL_EPOCH + pd.to_timedelta(serial.astype(int), unit="D"))
    if known.isna().any():
        known = known.fillna(_day_and_month(records, words[known.isna()], texts))
    found = {}
    for name, text in texts.items():
        found[name] = known.reindex(text).set_axis(text.index)
        bad = found[name].isna() & ~is_missing(text)
        records.refuse(bad, name, "{} is not a date", "Write it as 2024-03-31, or check --date-order")
    return found


def _first_fit(words: pd.Series, formats: tuple[str, ...]) -> pd.Series:
    found = pd.Series(pd.NaT, index=words.index, dtype="datetime64[s]")
    for spelling in formats:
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
        dotted = words.index.str.contains(".", regex=False).all()  # nobody writes the month first with dots
        if readings["dmy"].count() == readings["mdy"].count() and not dotted:
            for name, text in texts.items():
                cause = "in {} either the day or the month may come first"
                records.refuse(text.isin(words.index[differs]), name, cause, "Give --date-order dmy or mdy")
    records.note(f"Dates were read with the {'day' if order == 'dmy' else 'month'} first.")
    return readings[order]
