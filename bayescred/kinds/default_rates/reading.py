"""Cumulative default rates, as they are read and checked."""

import re
from collections.abc import Iterator, Mapping

import pandas as pd

from bayescred.kinds.default_rates.vintages import CUMULATIVE_WORDS, Vintages, refuse_falling
from bayescred.tables.labels import grades, ordered, set_aside_aggregates
from bayescred.tables.layout import Candidate, Layout, Schema
from bayescred.tables.limits import MAX_HORIZONS
from bayescred.tables.numerals import count
from bayescred.tables.quantities import default_percent, title_unit, years
from bayescred.tables.records import Records
from bayescred.tables.vocabulary import OBLIGORS_WORDS, RATING_WORDS, SIZE_WORDS, TERM_WORDS
from bayescred.tables.wide import curve_layouts, curve_words


class DefaultRatesSchema(Schema):
    name = "default-rates"
    synonyms = {
        "rating": RATING_WORDS,
        "horizon_years": TERM_WORDS,
        "cumulative_default_pct": CUMULATIVE_WORDS,
        "obligors": OBLIGORS_WORDS,
    }
    fallbacks = {"obligors": SIZE_WORDS}
    required = ("horizon_years", "cumulative_default_pct")
    forms: tuple[Schema, ...] = (Vintages(),)
    ruled_out_by = "exposure|ead|defaulted|defaults"
    rank = 3
    whole_numbers = ("obligors",)
    plain_when_wide = True

    def suits(self, row: Candidate, fields: Mapping[str, list[int]]) -> bool:
        """A month beside a year is the calendar's, unless the rates are said to be cumulative."""
        horizon, value = (
            row.headers[fields[name][0]].key for name in ("horizon_years", "cumulative_default_pct")
        )
        yearly = any(header.key == "year" and row.holds_years(c) for c, header in row.headers.items())
        return bool(row.options.kind) or not (yearly and horizon == "month" and "cum" not in value)

    def wide_layouts(self, row: Candidate) -> Iterator[Layout]:
        if row.options.kind or not curve_words(row)[0]:
            yield from curve_layouts(
                row, self, "rating", "horizon_years", "cumulative_default_pct", "obligors"
            )

    def tidy(self, records: Records) -> pd.DataFrame:
        """Cumulative default rates by grade and horizon."""
        value = "cumulative_default_pct"
        if not records.options.kind:
            _refuse_lookalikes(records, value)
        set_aside_aggregates(records)
        frame = pd.DataFrame({"rating": grades(records), "horizon_years": years(records, "horizon_years")})
        frame[value] = default_percent(records, value, frame["rating"])
        if "obligors" in records:
            frame["obligors"] = count(records, "obligors")
        frame = ordered(frame, "rating", "horizon_years")
        if "obligors" in frame:
            frame["obligors"] = _cohort_sizes(records, frame)
        frame = records.observed(frame, value)
        horizons = frame["horizon_years"]
        remedy = "Fill it in, or remove the row"
        records.refuse(horizons.isna(), "horizon_years", "the horizon is missing", remedy)
        remedy = "Check the horizons"
        records.refuse((horizons == 0) & (frame[value] > 0), value, "the rate at horizon 0 is {}", remedy)
        frame = records.without(frame, horizons == 0, value, "at horizon 0, which say nothing")
        records.limit(horizons, MAX_HORIZONS, "horizons")
        records.refuse_duplicates(frame, ["rating", "horizon_years"])
        refuse_falling(records, frame, ["rating"])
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


def _cohort_sizes(records: Records, frame: pd.DataFrame) -> pd.Series:
    """Obligors on every row, where a grade's one size may be given only once."""
    by_grade = frame.groupby("rating")["obligors"]
    sizes = frame["obligors"].fillna(by_grade.transform("first").where(by_grade.transform("nunique") == 1))
    needed = frame["cumulative_default_pct"].notna()
    remedy = "Give it for every grade, or remove the column"
    records.refuse(needed & ~(sizes > 0), "obligors", "the number of obligors is missing or zero", remedy)
    return sizes
