"""Loans' default times, from times or from dates."""

import numpy as np
import pandas as pd

from bayescred.tables.dates import dates
from bayescred.tables.grid import is_missing
from bayescred.tables.labels import grades
from bayescred.tables.layout import STUDIES, Schema
from bayescred.tables.limits import MAX_YEARS
from bayescred.tables.quantities import years
from bayescred.tables.records import Records
from bayescred.tables.vocabulary import RATING_WORDS, TIME_UNITS

_YES = r"1([.,]0*)?(e\+?0+)?|true|t|yes|y|default(ed)?|charged[ -]off|written[ -]off"
_NO = (
    r"0([.,]0*)?(e\+?0+)?|false|f|no|n|censored|alive|active|current|performing|(fully |re|pre)?paid|matured"
)
_PERIODS = {1: "year", 2: "half-year", 4: "quarter", 12: "month"}
# Month ends counted in days, and months written with two decimals, lie this many years off their grid.
GRID_TOLERANCE = 0.01


class DefaultTimesSchema(Schema):
    name = "default-times"
    synonyms = {
        "time_years": "(survival|exit|default)?time(todefault)?|duration|exit|t|years|months|days",
        "defaulted": "(is|has)?default(ed)?(flag|indicator|event)?|event|status",
        "rating": RATING_WORDS,
        "entry_years": "entry(time|age)?",
        "start_date": "(start|origination|issue|open)(date)?",
        "end_date": "(end|exit|close|closing|censor|censoring)(date)?|last(seen|observed)(date)?",
        "default_date": "default(date)?|datedefault",
        "entry_date": "entry(date)?",
    }
    required = ("time_years|start_date", "defaulted|default_date")
    rank = 6
    whole_numbers = ("defaulted",)
    # Dates and series differ from loan to loan by nature.
    sets = STUDIES

    def tidy(self, records: Records) -> pd.DataFrame:
        """The time at which each loan defaulted or was last seen."""
        if "time_years" in records:
            if "defaulted" not in records or "entry_date" in records:
                raise records.error(
                    "times and dates are mixed", "Give time_years with defaulted, or only dates"
                )
            frame = pd.DataFrame({"time_years": years(records, "time_years"), "defaulted": _flags(records)})
        else:
            frame = _from_dates(records)
        if "rating" in records:
            frame.insert(2, "rating", grades(records))
        if "entry_years" in records:
            frame["entry_years"] = years(records, "entry_years")
        frame = records.observed(frame, "time_years", "defaulted")
        entered = frame.get("entry_years", 0.0)
        if "entry_years" in frame:
            entry = "entry_years" if "entry_years" in records else "entry_date"
            remedy = "Fill it in: the start, if seen from then"
            records.refuse(entered.isna(), entry, "the entry is missing", remedy)
            remedy = "Correct one of them"
            records.refuse(entered > frame["time_years"], entry, "the entry {} is after the exit", remedy)
        at_once = (frame["time_years"] == entered) & (frame["defaulted"] == 1)
        remedy = "Give the end of the period in which it defaulted, or remove the row"
        records.refuse(at_once, "time_years", "the loan defaults at the moment it is first seen", remedy)
        if periods := periods_a_year(frame):
            name = _PERIODS[periods]
            records.note(
                f"Defaults come in whole {name}s, so each is taken to fall within the {name} ending then."
            )
        return frame


def periods_a_year(loans: pd.DataFrame) -> int | None:
    """The coarsest calendar grid on which the defaults are recorded; None if their times are exact."""
    times, defaulted = loans["time_years"].to_numpy(float), loans["defaulted"].to_numpy() == 1
    # A few defaults may lie on a grid by chance, so then the other loans must lie on it too.
    telling = times[defaulted] if defaulted.sum() >= 10 else times
    if times[defaulted].min(initial=1) <= GRID_TOLERANCE:
        return None
    return next(
        (k for k in _PERIODS if (abs(telling - np.round(telling * k) / k) <= GRID_TOLERANCE).all()), None
    )


def _flags(records: Records) -> pd.Series:
    text = records.text["defaulted"].str.lower()
    yes, no = (text.str.fullmatch(f"(?:{pattern})").astype(bool) for pattern in (_YES, _NO))
    blank = is_missing(text)
    remedy = "Write 1 or 0"
    records.refuse(~(yes | no | blank), "defaulted", "{} does not say whether the loan defaulted", remedy)
    if not no.any():  # leaving the blanks out would leave only the defaults
        remedy = "Write 0 for those"
        records.refuse(blank, "defaulted", "defaults are marked and other loans left blank", remedy)
    return yes.astype(float).mask(blank)


def _from_dates(records: Records) -> pd.DataFrame:
    ends_by = records.options.end_date
    if ends_by or "end_date" not in records:
        given = records.text["end_date"] if "end_date" in records else records.text["start_date"].str[:0]
        records.text["end_date"] = given.mask(is_missing(given), str(ends_by or ""))
        if ends_by:
            records.note(f"Loans without an end date were taken as observed until {ends_by}.")
    day = dates(records, [name for name in records.text if name.endswith("_date")])
    start, end = day["start_date"], day["end_date"]
    if "default_date" in day:
        dated = day["default_date"].notna()
        if "defaulted" in records:
            differs = _flags(records).fillna(dated.astype(float)) != dated
            records.refuse(differs, "defaulted", "{} disagrees with the default date", "Correct one of them")
        remedy = "Correct it"
        records.refuse(
            day["default_date"] > end, "default_date", "the default on {} is after the end", remedy
        )
        end, defaulted = day["default_date"].fillna(end), dated.astype(float)
    else:
        defaulted = _flags(records)
        if ends_by and "end_date" in records.columns:
            remedy = "Fill it in"
            records.refuse(is_missing(given) & (defaulted == 1), "end_date", "a default has no date", remedy)
        elif ends_by:
            raise records.error("the defaults have no dates", "Add a column end_date or default_date")
    # Loans still running have no end date, and leaving them out would overstate the default rate.
    remedy = "Give the last day observed with --end-date"
    records.refuse(end.isna(), "end_date", "the loan has no end date", remedy)
    records.refuse(start.isna(), "start_date", "the start date is missing", "Fill it in, or remove the row")
    records.refuse(end < start, "start_date", "the loan ends before its start on {}", "Correct the dates")
    records.note("Times are the days since the start date, divided by 365.25.")
    frame = pd.DataFrame({"time_years": (end - start).dt.days / TIME_UNITS["days"], "defaulted": defaulted})
    too_long = f"the loan runs beyond the limit of {MAX_YEARS} years"
    records.refuse(frame["time_years"] > MAX_YEARS, "end_date", too_long, "Correct the dates")
    if "entry_date" in day:
        frame["entry_years"] = ((day["entry_date"] - start).dt.days / TIME_UNITS["days"]).clip(lower=0)
    return frame
