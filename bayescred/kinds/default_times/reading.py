"""Loans' default times, from a list of loans, grouped rows, a panel or a rating history."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayescred.kinds.common.rating_history import History, RatingHistory
from bayescred.kinds.default_times.ages import AGE_WORDS, GRID_TOLERANCE, cut_off, listed_loans
from bayescred.kinds.default_times.panel import panel_loans, repeated_ids, unnamed_loans
from bayescred.tables import vocabulary
from bayescred.tables.labels import grades
from bayescred.tables.layout import STUDIES, Candidate, Schema
from bayescred.tables.limits import MAX_ROWS, check_limit
from bayescred.tables.numerals import number
from bayescred.tables.records import Records

_PERIODS = {1: "year", 2: "half-year", 4: "quarter", 12: "month"}
_WEIGHT_WORDS = "(loan|case|sample|sampling|frequency|row)?(weights?|wt|wgt)|w"


class _FromHistory(RatingHistory):
    name = "default-times"
    whole_numbers = ("defaulted",)

    def summarise(self, records: Records, history: History) -> pd.DataFrame:
        spells = history.spells()
        if spells.empty:
            raise records.error(
                "no obligor has a grade before its default or withdrawal", "Check the ratings"
            )
        records.note(
            "Each time runs from an obligor's first rating, which is its grade, to default or withdrawal. "
            "One that is rated again starts anew."
        )
        times = spells.pop("days") / vocabulary.TIME_UNITS["days"]
        return pd.concat([times.rename("time_years"), spells], axis=1)


class DefaultTimesSchema(Schema):
    name = "default-times"
    synonyms = {
        "time_years": "(survival|exit|default)?time(todefault)?|duration|exit|t|years|quarters|months|days",
        "defaulted": vocabulary.FLAG_WORDS,
        "rating": vocabulary.RATING_WORDS,
        "entry_years": "entry(time|age)?",
        "start_date": "(start|origination|issue|open)(date)?",
        "end_date": "(end|exit|close|closing|censor|censoring)(date)?|last(seen|observed)(date)?",
        "default_date": "default(date)?|datedefault",
        "entry_date": "entry(date)?",
    }
    fallbacks = {
        "id": vocabulary.ID_WORDS,
        "obligor_id": vocabulary.OBLIGOR_ID_WORDS,
        "start_date": "(orig|disbursement|disbursal|booking)(date)?|vintage",
        "date": vocabulary.DAY_WORDS,
        "time_years": AGE_WORDS,
        "period": "(time)?period|month|quarter|year",
        "origin": "(orig|origin|origination)(time|period|year)?",
        "defaulted": "defaulttime|bad(flag)?",
        "count": f"{vocabulary.COUNT_WORDS}|{_WEIGHT_WORDS}",
        "payoff": "(is)?(payoff|paidoff|prepaid|prepay|prepayment|closed|withdrawn)(time|flag)?",
        "payoff_date": "(payoff|paidoff|prepaid|(pre|re)pay(ment)?|closed|closure|withdrawal)(date)?",
        "maturity_date": "maturity(date)?",
        "term_years": "(loan|original|contract)?(term|tenor|maturity)",
    }
    any_will_do = tuple(fallbacks.keys() - {"count", "defaulted", "time_years"})
    required = ("time_years|start_date|date|period", "defaulted|default_date")
    forms = (_FromHistory(),)
    rank = 6
    whole_numbers = ("defaulted",)
    # Dates and series differ from loan to loan by nature.
    sets = STUDIES

    def suits(self, row: Candidate, fields: Mapping[str, list[int]]) -> bool:
        """A date or an age is a loan's clock only in a panel; in a list, an age may be the borrower's."""
        aged = "time_years" in fields and re.fullmatch(AGE_WORDS, row.headers[fields["time_years"][0]].key)
        plain = "time_years" in fields and not (aged and aged[0] == "age")
        if plain or "start_date" in fields or "time_years" in (row.options.columns or {}):
            return True
        loan = fields.get("id") or fields.get("obligor_id")
        return bool(loan and row.rest[loan[0]].duplicated().any())

    def tidy(self, records: Records) -> pd.DataFrame:
        """The time at which each loan defaulted or was last seen."""
        if "id" in records:
            records.set_aside("obligor_id")
        loan = next((name for name in ("id", "obligor_id") if name in records), None)
        if loan and (numbers := repeated_ids(records.text[loan])) is not None:
            frame = panel_loans(records, loan, numbers)
        else:
            frame = listed_loans(records) if loan else unnamed_loans(records)
        if "rating" in records:
            records.text = records.text.loc[frame.index] if len(frame) < len(records.text) else records.text
            frame.insert(2, "rating", grades(records))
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
        frame = _ungrouped(records, cut_off(records, frame), named=loan is not None)
        if periods := periods_a_year(frame):
            name = _PERIODS[periods]
            records.note(
                f"Defaults come in whole {name}s, so each is taken to fall within the {name} ending then."
            )
        return frame


def _ungrouped(records: Records, frame: pd.DataFrame, named: bool) -> pd.DataFrame:
    """A row for each loan, where a row counts several. Beside an id, most counts are of other things."""
    if "count" not in records:
        for column in [] if named else records.heeded:
            header = records.block.headers[column]
            if re.search("(?<!ac)(?<!dis)counts?$|weights?$", header.key):
                raise records.doubt(header.text, "count")
        return frame
    header = records.header("count")
    if named and not records.is_mapped("count") and not re.fullmatch(f"counts?|{_WEIGHT_WORDS}", header.key):
        raise records.doubt(header.text, "count")
    counts = number(records, "count", whole=True)[frame.index]
    remedy = f"Give the number of loans in each row, or {records.ignoring('count')} if each row is one"
    records.refuse(~((counts >= 0) & (counts % 1 == 0)), "count", "{} is no count of loans", remedy)
    check_limit(records.block.grid.source, int(counts.sum()), MAX_ROWS, "loans")
    if not counts.any():
        raise records.error("every count is zero", "Check the export")
    records.note(f"The rows stand for {int(counts.sum()):,} loans, as column {header.text!r} says.")
    return frame.iloc[np.repeat(np.arange(len(frame)), counts.to_numpy(int))]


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
