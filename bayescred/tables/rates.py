"""Default statistics by grade: cumulative rates, yearly cohorts and annual rates."""

import re

import pandas as pd

from bayescred.tables.labels import STATISTIC, grades, ordered, set_aside_aggregates
from bayescred.tables.limits import MAX_HORIZONS
from bayescred.tables.numerals import count
from bayescred.tables.quantities import percent_if_above_one, rate, title_unit, years
from bayescred.tables.ratings import agency_rank
from bayescred.tables.records import Records


def default_rates(records: Records) -> pd.DataFrame:
    """Cumulative default rates by grade and horizon."""
    value = "cumulative_default_pct"
    if not records.options.kind:
        _refuse_lookalikes(records, value)
    set_aside_aggregates(records)
    frame = pd.DataFrame({"rating": grades(records), "horizon_years": years(records, "horizon_years")})
    frame[value] = _default_percent(records, value, frame["rating"])
    if "obligors" in records:
        frame["obligors"] = count(records, "obligors")
    frame = ordered(frame, "rating", "horizon_years")
    if "obligors" in frame:
        frame["obligors"] = _cohort_sizes(records, frame)
    frame = records.observed(frame, value)
    horizons = frame["horizon_years"]
    records.refuse(
        horizons.isna(), "horizon_years", "the horizon is missing", "Fill it in, or remove the row"
    )
    records.refuse(
        (horizons == 0) & (frame[value] > 0), value, "the rate at horizon 0 is {}", "Check the horizons"
    )
    frame = records.without(frame, horizons == 0, value, "at horizon 0, which say nothing")
    records.limit(horizons, MAX_HORIZONS, "horizons")
    records.refuse_duplicates(frame, ["rating", "horizon_years"])
    _refuse_falling(records, frame, value)
    return frame


def _refuse_lookalikes(records: Records, value: str) -> None:
    """Other figures are also laid out by grade and horizon."""
    words = f"{records.block.title} {records.header(value).text}".casefold()
    if "cumulative" not in words and (other := re.search("marginal|survival|forward|hazard|recover", words)):
        raise records.error(
            f"the title says {other[0]!r}, and cumulative default rates are needed",
            "Convert them, or give --kind default-rates if that is what they are",
        )
    in_bp = (
        "bp" in (title_unit(records), records.header(value).unit)
        or records.text[value].str.contains("bp").any()
    )
    if records.block.layout.axis and in_bp and "default" not in words:
        raise records.error(
            "basis points by grade may be spreads", "Give --kind cds-quotes or --kind default-rates"
        )


def _refuse_falling(records: Records, frame: pd.DataFrame, value: str) -> None:
    before = frame.groupby("rating")[value].shift()
    falls = frame[value] < before - 1e-12
    if falls.any():
        grade, horizon, now = frame.loc[falls.idxmax()].iloc[:3]
        cause = (
            f"the curve of {grade} falls from {before[falls.idxmax()]:g}% to {now:g}% at {horizon:g} years"
        )
        remedy = "Cumulative default rates cannot fall: correct the cell, or accumulate marginal rates first"
        raise records.error_at(falls, value, cause, remedy)


def _cohort_sizes(records: Records, frame: pd.DataFrame) -> pd.Series:
    """Obligors on every row, where a grade's one size may be given only once."""
    by_grade = frame.groupby("rating")["obligors"]
    sizes = frame["obligors"].fillna(by_grade.transform("first").where(by_grade.transform("nunique") == 1))
    needed = frame["cumulative_default_pct"].notna()
    remedy = "Give it for every grade, or remove the column"
    records.refuse(needed & ~(sizes > 0), "obligors", "the number of obligors is missing or zero", remedy)
    return sizes


def _default_percent(records: Records, name: str, ratings: pd.Series) -> pd.Series:
    # Whole numbers without a unit may as well be counts of defaults, or basis points.
    values = rate(records, name, "pct", lambda bare: percent_if_above_one(bare) if (bare % 1).any() else None)
    records.refuse(values < 0, name, "the default rate {} is below 0", "Correct it")
    records.refuse(
        values > 100, name, "the default rate {} is above 100%", "Correct it, or check the unit (--unit)"
    )
    risky = [grade for grade in ratings.unique() if (agency_rank(grade) or (0, 0))[0] >= 5]
    if risky and 0 < values.max() < 1:
        records.note(f"Every rate is below 1%, even for {risky[-1]}. Check that they are not fractions.")
    return values


def _grades_by_year(records: Records) -> pd.DataFrame:
    set_aside_aggregates(records)
    summary = records.text["year"].str.fullmatch(STATISTIC).astype(bool)
    records.text = records.without(records.text, summary, "year", "that summarise the years")
    year = count(records, "year")
    records.refuse(year.isna(), "year", "the year is missing", "Fill it in on every row")
    records.refuse(year > 2200, "year", "{} is not a year", "Write it as 2024")
    return ordered(pd.DataFrame({"year": year, "rating": grades(records)}), "year", "rating")


def cohort_counts(records: Records) -> pd.DataFrame:
    """Obligors at the start of each year and their defaults during it, by grade."""
    frame = _grades_by_year(records).assign(
        obligors=count(records, "obligors"), defaults=count(records, "defaults")
    )
    frame = records.observed(frame, "obligors", "defaults")
    excess = frame["defaults"] > frame["obligors"]
    records.refuse(excess, "defaults", "{} defaults are more than the obligors", "Check for swapped columns")
    frame = records.without(frame, frame["obligors"] == 0, "obligors", "with no obligors")
    records.refuse_duplicates(frame, ["year", "rating"])
    return frame


def annual_rates(records: Records) -> pd.DataFrame:
    """One-year default rates by calendar year and grade."""
    frame = _grades_by_year(records)
    frame["default_rate_pct"] = _default_percent(records, "default_rate_pct", frame["rating"])
    frame = records.observed(frame, "default_rate_pct")
    records.refuse_duplicates(frame, ["year", "rating"])
    return frame
