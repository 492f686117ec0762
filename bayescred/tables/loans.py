"""Tables with a row for each loan: default times and portfolios."""

import numpy as np
import pandas as pd

from bayescred.tables.dates import dates
from bayescred.tables.grid import is_missing
from bayescred.tables.labels import grades, names
from bayescred.tables.limits import MAX_SECTORS, MAX_YEARS, check_limit
from bayescred.tables.numerals import number
from bayescred.tables.quantities import rate, share, years
from bayescred.tables.records import Records
from bayescred.tables.vocabulary import TIME_UNITS

_YES = r"1([.,]0*)?(e\+?0+)?|true|t|yes|y|default(ed)?|charged[ -]off|written[ -]off"
_NO = (
    r"0([.,]0*)?(e\+?0+)?|false|f|no|n|censored|alive|active|current|performing|(fully |re|pre)?paid|matured"
)
_WEIGHT_ROUNDING = 1e-6
_PERIODS = {1: "year", 2: "half-year", 4: "quarter", 12: "month"}
# Month ends counted in days, and months written with two decimals, lie this many years off their grid.
GRID_TOLERANCE = 0.01


def default_times(records: Records) -> pd.DataFrame:
    """The time at which each loan defaulted or was last seen."""
    if "time_years" in records:
        if "defaulted" not in records or "entry_date" in records:
            raise records.error("times and dates are mixed", "Give time_years with defaulted, or only dates")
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
        records.refuse(
            entered.isna(), entry, "the entry is missing", "Fill it in: the start, if seen from then"
        )
        records.refuse(
            entered > frame["time_years"], entry, "the entry {} is after the exit", "Correct one of them"
        )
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
    records.refuse(
        ~(yes | no | blank), "defaulted", "{} does not say whether the loan defaulted", "Write 1 or 0"
    )
    if not no.any():  # leaving the blanks out would leave only the defaults
        records.refuse(
            blank, "defaulted", "defaults are marked and other loans left blank", "Write 0 for those"
        )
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
        records.refuse(
            day["default_date"] > end, "default_date", "the default on {} is after the end", "Correct it"
        )
        end, defaulted = day["default_date"].fillna(end), dated.astype(float)
    else:
        defaulted = _flags(records)
        if ends_by and "end_date" in records.columns:
            records.refuse(
                is_missing(given) & (defaulted == 1), "end_date", "a default has no date", "Fill it in"
            )
        elif ends_by:
            raise records.error("the defaults have no dates", "Add a column end_date or default_date")
    # Loans still running have no end date, and leaving them out would overstate the default rate.
    records.refuse(
        end.isna(), "end_date", "the loan has no end date", "Give the last day observed with --end-date"
    )
    records.refuse(start.isna(), "start_date", "the start date is missing", "Fill it in, or remove the row")
    records.refuse(end < start, "start_date", "the loan ends before its start on {}", "Correct the dates")
    records.note("Times are the days since the start date, divided by 365.25.")
    frame = pd.DataFrame({"time_years": (end - start).dt.days / TIME_UNITS["days"], "defaulted": defaulted})
    too_long = f"the loan runs beyond the limit of {MAX_YEARS} years"
    records.refuse(frame["time_years"] > MAX_YEARS, "end_date", too_long, "Correct the dates")
    if "entry_date" in day:
        frame["entry_years"] = ((day["entry_date"] - start).dt.days / TIME_UNITS["days"]).clip(lower=0)
    return frame


def portfolio(records: Records) -> pd.DataFrame:
    """Exposures, each with its PD or rating. No row is left out, as that would understate the loss."""
    label = next((name for name in ("obligor", "id") if name in records), None)
    if not label:
        records.note("There is no obligor column; the obligors are numbered from 1.")
    obligors = names(records, label) if label else (records.text.index + 1).astype(str)
    frame = pd.DataFrame({"obligor": obligors, "exposure": number(records, "exposure")})
    records.refuse(
        frame["exposure"] < 0, "exposure", "the exposure {} is negative", "Net it, or remove the row"
    )
    if "lgd" in records:
        frame["lgd"] = share(records, "lgd")
    elif "recovery" in records:
        frame["lgd"] = (1 - share(records, "recovery")).round(15)
        records.note("The lgd is 1 minus the recovery.")
    if "pd" in records:
        frame["pd"] = _probability(records, "pd")
    if "rating" in records:
        frame["rating"] = grades(records)
    if "pd_sd" in records:
        if "pd" in records and not records.options.unit:
            unstated = (
                _has_unit(records, "pd") & ~_has_unit(records, "pd_sd") & (records.text["pd_sd"] != "0")
            )
            records.refuse(
                unstated, "pd_sd", "the pd has a unit and {} has none", "Put its unit in the header"
            )
        frame["pd_sd"] = _probability(records, "pd_sd")
    frame = frame.join(_weights(records))
    for name in frame.select_dtypes("number"):
        records.refuse(
            frame[name].isna(), name, f"the {name} is missing", "Fill it in; a blank is not read as zero"
        )
    records.refuse_duplicates(
        frame, ["obligor"], "Add up the obligor's loans in one row, as they default together"
    )
    return frame


def _has_unit(records: Records, name: str) -> pd.Series:
    return records.text[name].str.contains("%|bp") | (records.header(name).unit is not None)


def _probability(records: Records, name: str) -> pd.Series:
    values = rate(records, name, "fraction", lambda _: "fraction")
    remedy = "Correct it, or give --unit pct if the column is in percent"
    records.refuse((values < 0) | (values > 1), name, f"the {name} {{}} is below 0 or above 1", remedy)
    return values


def _weights(records: Records) -> pd.DataFrame:
    columns = [name for name in records.text if name.startswith("w_")]
    if not columns and "sector" in records:
        sector = names(records, "sector")
        records.limit(sector, MAX_SECTORS, "sectors")
        records.note("Each obligor has weight 1 on the sector that its row names.")
        return pd.DataFrame({f"w_{name}": (sector == name).astype(float) for name in sector.unique()})
    check_limit(records.block.grid.source, len(columns), MAX_SECTORS, "sectors")
    weights = pd.DataFrame(index=records.text.index)
    for name in columns:
        weights[name] = rate(records, name, "fraction", lambda _: "fraction", main=False)
        records.refuse(
            weights[name] < 0, name, "the sector weight {} is negative", "Give weights from 0 to 1"
        )
    total = weights.sum(axis=1)
    if (excess := total > 1 + _WEIGHT_ROUNDING).any():
        cause = f"the sector weights add up to {total[excess].iloc[0]:.7g}, above 1"
        raise records.error_at(excess, "weights", cause, "Scale them down, or put % in their headers")
    return weights
