"""Counts and rates by year, from tables kept by year, by month or quarter, or with no date at all."""

import re

import numpy as np
import pandas as pd

from bayescred.tables.dates import dates
from bayescred.tables.grid import matches
from bayescred.tables.labels import STATISTIC, grades, ordered, set_aside_aggregates
from bayescred.tables.numerals import count
from bayescred.tables.records import Records
from bayescred.tables.vocabulary import DATE, MONTH_NAME

PERIOD_WORDS = (
    "(cohort|calendar|reporting|report|observation|obs|snapshot|year)?(month|quarter|qtr|period|date)"
    "(key|id|no|number|end)?|asof(date)?|yyyymm"
)
_NAMES = {1: "month", 3: "quarter", 6: "half-year"}
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


def grades_by_month(records: Records) -> pd.DataFrame:
    """`month`, counted from the year 0, in which each record's period starts; and its `rating`."""
    set_aside_aggregates(records)
    for name in filter(records.__contains__, ("year", "period")):
        summary = matches(records.text[name], STATISTIC)
        records.text = records.without(records.text, summary, name, "that summarise the years")
    frame = pd.DataFrame({"month": 12.0, "rating": grades(records)}, index=records.text.index)
    if "year" in records:
        frame["month"] = months_of(records, "year")
        if "period" in records and frame.duplicated().any():
            frame["month"] = months_of(records, "period", frame["month"])
        else:
            records.set_aside("period")
    elif "period" in records:
        frame["month"] = months_of(records, "period")
    else:
        if records.options.horizon not in (None, 1):
            raise records.error("counts by grade are read as one year's", "Leave out --horizon")
        records.note("There is no year; the counts were taken as those of one year, numbered 1.")
    return ordered(frame, "month", "rating")


def months_of(records: Records, name: str, years: pd.Series | None = None) -> pd.Series:
    """From dates, years, or numbers that count months or quarters: within the `years`, if given."""
    text = records.text[name].str.lower()
    if matches(text, rf"{DATE}|\d{{8}}").mean() > 0.5:
        days = dates(records, [name])[name]
        months = (12 * days.dt.year + days.dt.month - 1).astype(float)
    elif years is not None and matches(text, MONTH_NAME).all():
        months = years + text.str[:3].map(_MONTHS.index).astype(float)
    elif years is not None and matches(text, "[qh][1-4]").all():
        months = years + (text.str[1].astype(float) - 1) * (3 if text.iloc[0][0] == "q" else 6)
    else:
        number = count(records, name)
        length = 12 if name == "year" or number.min() > 1800 else _counted_months(records, name)
        records.refuse(length * number > 12 * 2200, name, "{} is not a year", "Write it as 2024")
        if length == 12:
            months = 12 * number
        elif years is not None and number.between(1, 12 / length).all():
            months = years + length * (number - 1)
        else:
            records.note(f"The {_NAMES[length]}s have no dates, so the years are numbered from 1.")
            months = 12 + length * (number - number.min())
    records.refuse(months.isna(), name, f"the {name} is missing", "Fill it in on every row")
    return months


def _counted_months(records: Records, name: str) -> int:
    """The months in a period that is only numbered."""
    words = records.options.time_unit or records.header(name).text.casefold()
    for pattern, months in (("month", 1), ("quarter|qtr", 3), ("years", 12)):
        if re.search(pattern, words):
            return months
    remedy = "Give --time-unit months, quarters or years"
    raise records.error(
        "the periods are numbered, and their length is not stated", remedy, time_unit="months"
    )


def by_year(records: Records, frame: pd.DataFrame, rates: pd.Series) -> tuple[pd.DataFrame, float]:
    """The rows that count, with a `year` for their `month`; and the years over which each counted defaults.

    `rates` are the rows' shares of defaults. Rows of less than a year are left for the caller to compound.
    """
    steps = np.diff(np.unique(frame["month"])).astype(int)
    length = int(np.gcd.reduce([12, *steps]))
    if length < 12 and not frame.assign(month=frame["month"] // 12).duplicated(["month", "rating"]).any():
        length = 12  # years, each dated by some day of its own
    frame = frame.assign(year=frame["month"] // 12)
    records.refuse_duplicates(frame, ["year" if length == 12 else "month", "rating"])
    if length == 12:
        return frame, 1.0
    horizon, period = records.options.horizon, _NAMES.get(length, f"{length} months")
    if horizon is None and _closed_cohort(frame, rates):
        horizon = length / 12
    if horizon == 1:
        records.note(
            f"Each {period}'s cohort was followed for a year, so they overlap. To count each default once, "
            "only the first and every twelve months' after it were kept."
        )
        return frame[(frame["month"] - frame["month"].min()) % 12 == 0], 1.0
    if horizon is None or abs(12 * horizon - length) > 0.05:
        raise records.error(
            f"there is a row for each {period}, and its defaults may be that {period}'s or the next year's",
            f"Give --horizon 1 if each row's obligors were followed for a year, or --horizon {length}m if "
            f"for the {period} alone",
            horizon=1,
        )
    records.note(f"Each {period}'s default rate was compounded into its calendar year's.")
    return frame, length / 12


def _closed_cohort(frame: pd.DataFrame, rates: pd.Series) -> bool:
    """Whether each row's obligors are the last one's survivors, which shows whose defaults a row counts."""
    if "obligors" not in frame or not rates.any():
        return False
    survivors = (frame["obligors"] * (1 - rates)).groupby(frame["rating"]).shift().dropna()
    return bool(np.allclose(survivors, frame["obligors"][survivors.index], rtol=0, atol=1e-6))


def compounded(frame: pd.DataFrame, rates: pd.Series, span: float) -> pd.Series:
    """By year and grade, the yearly rate from rows of `span` years. Part of a year stands for the whole."""
    survival = (1 - rates[frame.index]).groupby([frame["year"], frame["rating"]], sort=False)
    return 1 - survival.prod() ** (1 / (span * survival.size()))
