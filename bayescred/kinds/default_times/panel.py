"""Panels, which have a row for each loan and period. A row tells of the period that ends at its time."""

from contextlib import suppress

import numpy as np
import pandas as pd

from bayescred.errors import InputError
from bayescred.kinds.common.loan_rows import ENDED, STEP_TOLERANCE, default_flags, marked, usual_step
from bayescred.kinds.default_times import ages
from bayescred.kinds.default_times.ages import GRID_TOLERANCE, years_between
from bayescred.tables.dates import CUTOFF, dates
from bayescred.tables.labels import names
from bayescred.tables.numerals import number
from bayescred.tables.options import typed_as
from bayescred.tables.quantities import years
from bayescred.tables.records import Records

# Beyond this many, a panel's bare periods are more likely months than years.
_LONGEST_SURE_YEARS = 20
_SAMPLE_ROWS = 20_000
_FROM_THE_FIRST_ROW = "There is no origination, so each loan's age counts from the period of its first row."


class _Loans:
    """A panel's rows in `order`: by loan, and then by time. `first` and `last` are places in that order."""

    def __init__(self, codes: np.ndarray, times: pd.Series) -> None:
        ranks, distinct = times.factorize(sort=True)
        self.order = np.argsort(codes * len(distinct) + ranks)
        self.loan, self.times = codes[self.order], times.to_numpy()[self.order]
        self.first = np.flatnonzero(np.diff(self.loan, prepend=-1))
        self.last = np.r_[self.first[1:], len(codes)] - 1
        # For each row but the first: whether it follows a row of the same loan, and how long after.
        self.follows, self.gaps = np.diff(self.loan) == 0, np.diff(self.times)
        # A loan's last period may be cut short, and so may its first.
        inner = self.follows & np.r_[self.follows[1:], False]
        inner &= np.r_[False, self.follows[:-1]] | (inner.sum() < 2 * len(self.first))
        gaps, opening = self.gaps[inner if inner.any() else self.follows], self.times[:-1][self.follows]
        # Loans of two rows, the first of them always at the same age, show their step by that age.
        alike = not inner.any() and gaps.size > 1 and np.ptp(opening) == 0 and np.ptp(gaps) > 0
        self.step, self.regular = usual_step(opening if alike and (gaps <= opening).all() else gaps)

    @property
    def is_panel(self) -> bool:
        repeated = 2 * (self.first == self.last).sum() <= len(self.loan)
        return bool(repeated and self.regular > 0.6 and (self.gaps[self.follows] > 0).all())

    def first_where(self, true: np.ndarray) -> np.ndarray:
        """For each loan, the place of its first row that is `true`, or else of its last."""
        places = np.where(true, np.arange(true.size), true.size)
        return np.minimum(np.minimum.reduceat(places, self.first), self.last)


def unnamed_loans(records: Records) -> pd.DataFrame:
    """A list with no known id. Rows that step through time under some other header would pass for loans."""
    clocks = []
    with suppress(InputError):
        if "date" in records and (days := dates(records, ["date"])["date"]).notna().all():
            clocks.append(years_between(days.min(), days))
    frame = ages.listed_loans(records)
    for times in (frame["time_years"], *clocks):
        _refuse_steps(records, frame, times[frame.index])
    return frame


def _refuse_steps(records: Records, frame: pd.DataFrame, times: pd.Series) -> None:
    if 3 * times.nunique() > 2 * len(times):
        return
    for column in records.heeded:
        labels = records.cells(column)[frame.index]
        if pd.DataFrame({0: labels[:_SAMPLE_ROWS], 1: times[:_SAMPLE_ROWS]}).duplicated().any():
            continue
        loans = _Loans(labels.factorize()[0], times)
        early = frame["defaulted"].to_numpy()[loans.order][:-1][loans.follows]
        if len(loans.first) > 1 and loans.is_panel and loans.regular > 0.95 and early.mean() < 0.5:
            raise records.doubt(records.block.headers[column].text, "id")


def _repeated(records: Records, name: str, why: str) -> InputError:
    again = records.text[name].duplicated() & (records.text[name] != "")
    remedy = (
        f"Give each loan one row, or one for each period; or {records.ignoring(name)} if each row is a loan"
    )
    cause = f"the id {{}} is repeated, and {why}"
    return records.error_at(again, name, cause, remedy, ignore=[records.header(name).text])


def _rows(records: Records, name: str) -> tuple[pd.DataFrame, bool]:
    """Each row's time, flag and any entry and limit; and whether the time is the calendar's, not an age."""
    records.set_aside("maturity_date", "term_years", "payoff_date")
    days = ages.read_days(records)
    cutoff = days[CUTOFF].iloc[0] if CUTOFF in days else None
    clock = next((field for field in ("time_years", "period") if field in records), None)
    if "date" in days:
        records.refuse(days["date"].isna(), "date", "the date is missing", "Fill it in, or remove the row")
    if "date" in days and (not clock or ("start_date" in days and not records.is_mapped(clock))):
        records.set_aside("time_years", "period", "origin", "entry_years", "entry_date")
        return _dated_rows(records, days, cutoff)
    if not clock:
        frame, start = ages.from_dates(records, days), days["start_date"]
        before = years_between(start.groupby(records.text[name]).transform("min"), start)
        return frame.assign(entry_years=0.0).add(before, axis=0).assign(defaulted=frame["defaulted"]), False
    if "defaulted" not in records:
        raise records.error("times and dates are mixed", "Give time_years with defaulted, or only dates")
    records.set_aside("end_date", "default_date", "entry_date", *["period"] * (clock != "period"))
    times = _counted_times(records, clock, name)
    frame = pd.DataFrame({"time_years": times, "defaulted": default_flags(records)})
    if "entry_years" in records:
        frame["entry_years"] = years(records, "entry_years")
    if cutoff is not None and "start_date" in days:
        frame["limit"] = years_between(ages.start_dates(records, days), cutoff)
    elif cutoff is not None:
        frame["limit"] = times + years_between(days["date"], cutoff)
    else:
        records.set_aside("date", "start_date")
    return frame, False


def _dated_rows(records: Records, days: ages.Days, cutoff: pd.Timestamp | None) -> tuple[pd.DataFrame, bool]:
    day, calendar = days["date"], "start_date" not in days
    start = pd.Series(day.min(), day.index) if calendar else ages.start_dates(records, days)
    records.refuse(day < start, "date", "the date {} is before the loan's start", "Correct the dates")
    frame = pd.DataFrame({"time_years": years_between(start, day)})
    flags = default_flags(records) if "defaulted" in records else 0.0
    frame["defaulted"] = flags
    # A row may also give the very day on which the loan ended.
    for field in ("end_date", "default_date"):
        if field in days:
            frame["ended"] = years_between(start, days[field]).fillna(frame.get("ended", np.nan))
    if "default_date" in days:
        frame["defaulted"] = days["default_date"].notna().astype(float).clip(lower=flags)
    if cutoff is not None:
        frame["limit"] = years_between(start, cutoff)
    return frame, calendar


def _counted_times(records: Records, clock: str, name: str) -> pd.Series:
    if (times := ages.since_origin(records, clock, _LONGEST_SURE_YEARS)) is not None:
        return times
    header = records.header(clock)
    bare = header.key in ("time", "t") and not header.time_unit
    if clock != "period" and (not bare or records.is_mapped(clock) or "entry_years" in records):
        return years(records, clock, _LONGEST_SURE_YEARS)
    counted = number(records, clock)
    firsts = counted.groupby(records.text[name]).transform("min")
    if firsts.max() <= 1:
        return years(records, clock, _LONGEST_SURE_YEARS)
    if not records.is_mapped(clock) and firsts.min() < 1800:
        raise records.error(
            f"some loans are first seen at {header.text} {firsts.max():g}, which may be an age or a date",
            f"Give {typed_as('--column', f'time_years={header.text}')} if it is the loan's age, or "
            f"{typed_as('--column', f'period={header.text}')} to count each loan's age from its first row",
            columns={"time_years": header.text},
        )
    records.note(_FROM_THE_FIRST_ROW)
    return ages.in_years(records, clock, counted - firsts + 1, _LONGEST_SURE_YEARS)


def repeated_ids(ids: pd.Series) -> pd.Series | None:
    """A number for each id, if some id is repeated."""
    codes, distinct = ids.factorize()
    repeats = np.bincount(codes)[np.asarray(distinct != "", bool)]
    return pd.Series(codes, ids.index) if repeats.max(initial=0) > 1 else None


def panel_loans(records: Records, name: str, numbers: pd.Series) -> pd.DataFrame:
    """A row for each loan, which has the label of that loan's first record. `name` is the ids' field."""
    names(records, name)
    rows, calendar = _rows(records, name)
    rows = records.observed(rows, "time_years", "defaulted")
    text = records.text.loc[rows.index] if len(rows) < len(records.text) else records.text
    loans = _Loans(numbers[rows.index].to_numpy(), rows["time_years"])
    column = {field: rows[field].to_numpy()[loans.order] for field in rows}
    if "entry_years" in rows:
        if (abs(column["entry_years"][1:] - loans.times[:-1])[loans.follows] > GRID_TOLERANCE).any():
            raise _repeated(records, name, "its rows do not each start where the last one ends")
        entry = column["entry_years"][loans.first]
    elif loans.is_panel:
        entry = loans.times[loans.first] - loans.step
    else:
        raise _repeated(records, name, "the rows do not step through time as a panel's do")
    final = _final_rows(records, text, loans, column)
    frame = pd.DataFrame(
        {"time_years": loans.times[final], "defaulted": column["defaulted"][final]},
        index=rows.index[loans.order[loans.first]],
    )
    if "ended" in column:
        _end_on_the_day(frame, column["ended"][final], loans.step, "default_date" in records)
    if "limit" in column:
        frame["limit"] = column["limit"][final]
    if calendar:
        records.note(_FROM_THE_FIRST_ROW)
        frame[frame.columns.drop("defaulted")] -= entry[:, None]
    elif (entry > GRID_TOLERANCE).any():
        frame["entry_years"] = np.where(entry > GRID_TOLERANCE, np.minimum(entry, frame["time_years"]), 0.0)
        records.note(
            f"{(entry > GRID_TOLERANCE).sum():,} loans enter late, in the period of their first row."
        )
    graded = " Each has the grade of its first row." * ("rating" in records)
    records.note(f"Read as a panel of {len(frame):,} loans, each with a row for each period.{graded}")
    return frame


def _final_rows(
    records: Records, text: pd.DataFrame, loans: _Loans, column: dict[str, np.ndarray]
) -> np.ndarray:
    """The place of each loan's first default or payoff, or else of its last row."""
    defaulted = column["defaulted"] == 1
    if "ended" in column and "default_date" in records:
        return loans.first_where((column["ended"] <= loans.times) | (defaulted & np.isnan(column["ended"])))
    changes = (np.diff(defaulted) & loans.follows).any()
    if not changes and (defaulted[1:] & loans.follows).any():
        records.note("A loan's rows all have the same flag, so a default was placed at the loan's last row.")
        return loans.last
    ended = marked(text["payoff"]) if "payoff" in text else pd.Series(False, text.index)
    if "defaulted" in text:
        ended |= marked(text["defaulted"], ENDED)
    final = loans.first_where(defaulted | ended.to_numpy()[loans.order])
    if later := int((loans.last - final).sum()):
        records.note(
            f"{later:,} rows come after their loan's first default or its payoff, and were left out."
        )
    return final


def _end_on_the_day(frame: pd.DataFrame, ended: np.ndarray, step: float, dated: bool) -> None:
    """A loan's own date counts if it lies in its last period, or in the next, which it did not live to list.

    A default that is `dated` later still is beyond the panel.
    """
    seen = ended <= frame["time_years"] + (1 + STEP_TOLERANCE) * step
    frame["time_years"] = frame["time_years"].mask(seen, ended)
    if dated:
        frame["defaulted"] = frame["defaulted"].where(seen | np.isnan(ended), 0.0)
