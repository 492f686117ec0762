"""Each row's age and flag, from times or from dates; and the cut at the last day observed.

Until `cut_off`, a frame may have the column `limit`: the loan's age on that day.
"""

import pandas as pd

from bayescred.kinds.common.loan_rows import ENDED, default_flags, marked
from bayescred.tables.dates import CUTOFF, dates
from bayescred.tables.limits import MAX_YEARS
from bayescred.tables.numerals import number
from bayescred.tables.quantities import checked_years, time_unit, years
from bayescred.tables.records import Records
from bayescred.tables.vocabulary import TIME_UNITS

AGE_WORDS = "(loan|account)?age|mob|(time)?onbooks?|seasoning"
# Month ends counted in days, and months written with two decimals, lie this many years off their grid.
GRID_TOLERANCE = 0.01
Days = dict[str, pd.Series]


def read_days(records: Records) -> Days:
    names = [name for name in records.text if name.endswith("date")]
    return dates(records, names) if names else {}


def years_between(start: pd.Series | pd.Timestamp, end: pd.Series | pd.Timestamp) -> pd.Series:
    return (end - start).dt.days / TIME_UNITS["days"]


def since_origin(records: Records, name: str, sure_up_to: float) -> pd.Series | None:
    """Ages, where the field `name` and each loan's origin count the same periods of the calendar."""
    if "origin" in records:
        ages = number(records, name) - number(records, "origin")
        # A month or a year of origination may also stand beside ages.
        if (
            not (ages < 0).any()
            or records.is_mapped("origin")
            or records.header("origin").key.endswith("time")
        ):
            remedy = f"Correct it, or give {records.ignoring('origin')} if the times are ages already"
            records.refuse(
                ~(ages >= 0), "origin", "the origin {} is missing, or not before the row's time", remedy
            )
            records.note(f"Ages are {records.header(name).text!r} less {records.header('origin').text!r}.")
            return in_years(records, name, ages, sure_up_to)
    records.set_aside("origin")
    return None


def in_years(records: Records, name: str, ages: pd.Series, sure_up_to: float) -> pd.Series:
    return checked_years(records, name, ages / TIME_UNITS[time_unit(records, name, ages, sure_up_to)])


def listed_loans(records: Records) -> pd.DataFrame:
    """For a table with a row for each loan, or for each group of like loans."""
    records.set_aside("period", "payoff")
    dated = "start_date" in records and ("default_date" in records or "end_date" in records)
    if dated and "time_years" in records and records.is_fallback("time_years"):
        records.set_aside("time_years")
    if "time_years" in records:
        frame = _from_times(records)
    elif "start_date" in records:
        records.set_aside("origin", "date")
        frame = from_dates(records, read_days(records))
    else:
        raise records.error("the loans have no times", "Add a column time_years or start_date")
    return records.observed(frame, "time_years", "defaulted")


def _from_times(records: Records) -> pd.DataFrame:
    if "defaulted" not in records or "entry_date" in records:
        raise records.error("times and dates are mixed", "Give time_years with defaulted, or only dates")
    records.set_aside("date", "end_date", "default_date", "payoff_date", "maturity_date", "term_years")
    same_clock = "origin" in records and records.header("origin").key.endswith("time")
    if not (
        records.is_mapped("origin") or (same_clock and records.header("time_years").text.lower() == "time")
    ):
        records.set_aside("origin")
    ages = since_origin(records, "time_years", MAX_YEARS / 2)
    frame = pd.DataFrame({"time_years": years(records, "time_years") if ages is None else ages})
    frame["defaulted"] = default_flags(records)
    if "entry_years" in records:
        frame["entry_years"] = years(records, "entry_years")
    if records.options.end_date and "start_date" in records:
        days = read_days(records)
        frame["limit"] = years_between(start_dates(records, days), days[CUTOFF].iloc[0])
    else:
        records.set_aside("start_date")
    return frame


def start_dates(records: Records, days: Days) -> pd.Series:
    start = days["start_date"]
    records.refuse(start.isna(), "start_date", "the start date is missing", "Fill it in, or remove the row")
    return start


def _last_seen(records: Records, days: Days) -> pd.Series:
    """Each loan's own end date, or that of its payoff. NaT for one that is still running."""
    end = days.get("end_date", pd.Series(pd.NaT, records.text.index, "datetime64[s]"))
    return end.mask(days["payoff_date"] < end).fillna(days["payoff_date"]) if "payoff_date" in days else end


def _maturities(records: Records, days: Days, running: pd.Series) -> pd.Series | None:
    """When loans with no end date ended at the latest."""
    if running.any() and "maturity_date" in days:
        records.set_aside("term_years")
        return days["maturity_date"]
    records.set_aside("maturity_date")
    if running.any() and "term_years" in records:
        length = (years(records, "term_years", sure_up_to=11) * TIME_UNITS["days"]).round()
        return days["start_date"] + pd.to_timedelta(length, unit="D")
    records.set_aside("term_years")
    return None


def from_dates(records: Records, days: Days) -> pd.DataFrame:
    start, end = start_dates(records, days), _last_seen(records, days)
    if "default_date" in days:
        dated = days["default_date"].notna()
        if "defaulted" in records:
            differs = default_flags(records).fillna(dated.astype(float)) != dated
            records.refuse(differs, "defaulted", "{} disagrees with the default date", "Correct one of them")
        late = days["default_date"] > end
        records.refuse(late, "default_date", "the default on {} is after the end", "Correct it")
        end, defaulted = days["default_date"].fillna(end), dated.astype(float)
    else:
        defaulted = default_flags(records)
        if "end_date" not in days:
            raise records.error("the defaults have no dates", "Add a column end_date or default_date")
        records.refuse(end.isna() & (defaulted == 1), "end_date", "a default has no date", "Fill it in")
    running, cutoff = end.isna(), days[CUTOFF].iloc[0] if CUTOFF in days else None
    if cutoff is None:
        # Leaving them out would overstate the default rate.
        remedy, guess = "Give the last day observed with --end-date", f"{start.max():%Y-%m-%d}"
        records.refuse(running, "end_date", "the loan has no end date", remedy, end_date=guess)
    elif running.any():
        records.note(f"Loans without an end date were taken as observed until {cutoff:%Y-%m-%d}.")
        end = end.fillna(start.clip(lower=cutoff))
    if (due := _maturities(records, days, running)) is not None and (matured := running & (due < end)).any():
        records.note(f"{matured.sum():,} of those had matured by then, and end at their maturity.")
        end, running = end.mask(matured, due), running & ~matured
    if "defaulted" in records:
        undated = running & marked(records.text["defaulted"], ENDED)
        remedy = "Add the day on which it ended, or write 0 to take it as observed until --end-date"
        records.refuse(undated, "defaulted", "the loan is {}, and has no end date", remedy)
    records.refuse(end < start, "start_date", "the loan ends before its start on {}", "Correct the dates")
    records.note("Times are the days since the start date, divided by 365.25.")
    frame = pd.DataFrame({"time_years": years_between(start, end), "defaulted": defaulted})
    if "entry_date" in days:
        frame["entry_years"] = years_between(start, days["entry_date"]).clip(lower=0)
    elif "entry_years" in records:
        frame["entry_years"] = years(records, "entry_years")
    if cutoff is not None:
        frame["limit"] = years_between(start, cutoff)
    return frame


def cut_off(records: Records, frame: pd.DataFrame) -> pd.DataFrame:
    """What was known on the last day observed."""
    if "limit" in frame:
        unseen = frame["limit"] < frame.get("entry_years", 0.0)
        frame = records.without(frame, unseen, "start_date", "that start after --end-date")
        limit, frame = frame["limit"], frame.drop(columns="limit")
        if (later := frame["time_years"] > limit).any():
            records.note(
                f"{later.sum():,} loans run past --end-date, and were censored there; "
                f"{frame['defaulted'][later].sum():,.0f} of them default later."
            )
            frame = frame.assign(time_years=frame["time_years"].clip(upper=limit))
            frame["defaulted"] = frame["defaulted"].mask(later, 0.0)
    elif records.options.end_date:
        raise records.error("the table has no dates for --end-date to cut", "Leave it out, or add start_date")
    too_long = f"the loan runs beyond the limit of {MAX_YEARS} years"
    records.refuse(frame["time_years"] > MAX_YEARS, "end_date", too_long, "Correct the dates")
    return frame
