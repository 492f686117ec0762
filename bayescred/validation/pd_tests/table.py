"""A year's outcome by grade, with the PDs that are to be tested if the table has them."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from bayescred.kinds.common.calendar_years import months_of
from bayescred.kinds.common.counts import COUNT_FALLBACKS, COUNT_SYNONYMS, with_counts
from bayescred.tables.labels import grades, set_aside_aggregates
from bayescred.tables.layout import Schema
from bayescred.tables.quantities import percent_if_above_one, rate
from bayescred.tables.reader import Source, read_table
from bayescred.tables.records import Records
from bayescred.tables.table import Table


class _Outcomes(Schema):
    name = "pd-tests"
    synonyms = {
        **COUNT_SYNONYMS,
        "pd": "(mean|average|avg|predicted|estimated|model)?(pd|defaultprob(ability)?|probabilitydefault)",
    }
    fallbacks = COUNT_FALLBACKS
    any_will_do = ("default_rate_pct",)
    required = ("obligors", "defaults|default_rate_pct")
    whole_numbers = ("year", "obligors", "defaults")

    def tidy(self, records: Records) -> pd.DataFrame:
        set_aside_aggregates(records)
        frame = pd.DataFrame({"rating": grades(records)})
        if "year" in records:
            frame.insert(0, "year", months_of(records, "year") // 12)
        keys = list(frame)
        if "pd" in records:
            frame["pd"] = rate(
                records, "pd", "fraction", lambda bare: percent_if_above_one(bare) or "fraction"
            )
        frame = with_counts(records, frame)
        records.refuse_duplicates(frame, keys, "Give one row for each grade and year")
        if "pd" in frame:
            records.refuse(frame["pd"].isna(), "pd", "the pd is missing", "Fill it in, or remove the row")
            remedy = "Correct it, give --unit pct if it is in percent, or remove a grade that has defaulted"
            records.refuse(
                (frame["pd"] <= 0) | (frame["pd"] >= 1), "pd", "the pd {} is not between 0 and 1", remedy
            )
        return frame


def read_outcomes(source: Source | Table, options: Mapping[str, Any]) -> Table:
    """`options` are those of `bc.read`."""
    given = source.frame if isinstance(source, Table) else source
    return read_table(given, {**options, "kind": _Outcomes.name}, [_Outcomes()])
