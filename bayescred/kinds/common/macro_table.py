"""A table of macroeconomic drivers: a year, and a column for each driver."""

import re
from collections.abc import Mapping
from typing import Any

import pandas as pd

from bayescred.errors import InputError, caution
from bayescred.kinds.common.calendar_years import months_of
from bayescred.tables.grid import contains
from bayescred.tables.labels import identifier
from bayescred.tables.layout import Schema
from bayescred.tables.limits import MAX_DRIVERS, check_limit
from bayescred.tables.numerals import parse
from bayescred.tables.reader import Source, read_side_table
from bayescred.tables.records import Records
from bayescred.tables.vocabulary import YEAR_WORDS, Header

# A table of scenarios has these columns beside the drivers.
_RESERVED = ("scenario", "weight", "horizon_years", "factor")


def driver_values(records: Records, field: str) -> pd.Series:
    """As they are written: a percent sign is dropped."""
    return parse(records, field, records.text[field])[0]


class _MacroTable(Schema):
    name = "a macro table"
    synonyms = {"year": f"{YEAR_WORDS}|(observation)?date|period"}
    required = ("year",)
    form = "year, and one for each driver"

    def further_fields(self, headers: Mapping[int, Header]) -> dict[str, list[int]]:
        found: dict[str, list[int]] = {}
        for column, header in headers.items():
            if identifier(header.text) and not re.fullmatch(self.synonyms["year"], header.key):
                found.setdefault(identifier(header.text), []).append(column)
        return found

    def tidy(self, records: Records) -> pd.DataFrame:
        source = records.block.grid.source
        frame = pd.DataFrame({"year": months_of(records, "year") // 12})
        records.refuse_duplicates(frame, ["year"], "Give one row a year, such as the mean of its quarters")
        for field in records.text.columns.drop("year"):
            if not contains(records.text[field], r"\d").any():
                caution(f"{source}: column {records.header(field).text!r} has no numbers, and is not used.")
                continue
            if field in _RESERVED:
                raise records.error(f"a driver cannot be called {field}", "Rename the column, or remove it")
            frame[field] = driver_values(records, field)
        check_limit(source, frame.shape[1] - 1, MAX_DRIVERS, "drivers")
        return frame.sort_values("year")


def read_macro(source: Source | Mapping[str, Any]) -> tuple[pd.DataFrame, str]:
    """The drivers by year, with gaps where they are missing; and what to call the table."""
    if isinstance(source, Mapping):
        try:
            source = pd.DataFrame(source)
        except ValueError:
            raise InputError(
                "macro cannot be read. Give a table, or a list for `year` and each driver."
            ) from None
    table = read_side_table(source, _MacroTable())
    if table.frame.shape[1] < 2:
        raise InputError(f"{table.source} has no driver. Beside `year`, add a column for each.")
    return table.frame.astype({"year": int}).set_index("year"), table.source
