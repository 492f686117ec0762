"""One source as a table for each value of one of its columns."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayescred.errors import InputError, unknown_name
from bayescred.tables.blocks import Block
from bayescred.tables.dates import dates
from bayescred.tables.grid import matches
from bayescred.tables.layout import Schema, columns_headed
from bayescred.tables.limits import MAX_NAMES, check_limit
from bayescred.tables.options import Options
from bayescred.tables.reader import Source, chosen_block, find_tables, table_of
from bayescred.tables.records import Records
from bayescred.tables.selection import comparable
from bayescred.tables.table import Table

_DATE_HEADER = r".*date|asof.*|day|week|month|quarter|period|year|vintage"
_PERIOD = r"(19|20)\d\d(-\d\d|-?[qQ][1-4])?"


@dataclass(frozen=True)
class Part:
    """The rows that have one value, or why they cannot be read. `date` is the value, if it is one."""

    value: str
    table: Table | InputError
    date: str | None


def read_split(source: Source, by: str, given: Mapping[str, Any], schemas: Sequence[Schema]) -> list[Part]:
    """The parts of a source, in its order. `by` is a header or a tidy column, and `given` are `read`'s."""
    name, options, blocks = find_tables(source, given, schemas)
    select = dict(options.select or {})
    block = blocks[0] if len(blocks) == 1 else chosen_block(blocks, str(select.pop("block", "0")))
    column = _column(block, by)
    header, options = block.headers[column].text or by, replace(options, select=select)
    rows = block.body
    for key, value in select.items():
        rows = rows[rows[_column(block, key)].map(comparable) == comparable(str(value).strip())]
    if rows.empty or (rows[column] == "").any():
        cause = (
            "no row is left" if rows.empty else f"{block.grid.place((rows[column] == '').idxmax())} is blank"
        )
        raise InputError(f"{name}: cannot be split by {by}, as {cause}. Check the column, and any --select.")
    check_limit(name, rows[column].nunique(), MAX_NAMES, f"values of {by}")
    days, whole = _dates(block, options, rows[column], column), _whole_by_group(name, block, options, column)
    parts = []
    for value, own in rows.groupby(rows[column].map(days) if days else column, sort=bool(days)):
        try:
            table = whole.get(value) or table_of(name, _with_rows(block, own, column), options)
            found: Table | InputError = replace(table, source=f"{name}, {header} {value}")
        except InputError as error:
            found = error
        parts.append(Part(value, found, value if days else None))
    return parts


def _with_rows(block: Block, rows: pd.DataFrame, column: int) -> Block:
    later = (replace(part, body=part.body[part.body[column].isin(rows[column])]) for part in block.continued)
    return replace(block, body=rows, continued=tuple(part for part in later if len(part.body)))


def _column(block: Block, name: str) -> int:
    columns = columns_headed(block.headers, name) or block.layout.fields.get(name)
    if not columns or columns[0] in block.layout.across:
        headers = [h.text for column, h in block.headers.items() if column not in block.layout.across]
        raise InputError(f"{block.grid.source}: {unknown_name('column', name, filter(None, headers))}")
    return columns[0]


def _whole_by_group(name: str, block: Block, options: Options, column: int) -> dict[str, Table]:
    """Names and grades are read together if they can be, because their values show each other's unit."""
    for group in ("name", "rating"):
        if column in block.layout.fields.get(group, ()):
            with suppress(InputError):
                table = table_of(name, block, options)
                groups = table.frame.groupby(group, sort=False)
                return {value: replace(table, frame=rows.reset_index(drop=True)) for value, rows in groups}
    return {}


def _dates(block: Block, options: Options, cells: pd.Series, column: int) -> dict[str, str]:
    """Each value as an ISO date, or as it is for a year, month or quarter. Empty unless all are dates."""
    cells = cells.drop_duplicates()
    named = re.fullmatch(_DATE_HEADER, block.headers[column].key)
    if named and matches(cells, _PERIOD).all():
        return dict(zip(cells, cells, strict=True))
    if not (named or cells.str.match(r"\d{4}-\d\d-\d\d").all()):
        return {}
    text, columns = pd.DataFrame({"date": cells.array}), {"date": np.broadcast_to(column, len(cells))}
    try:
        days = dates(
            Records(block, replace(options, end_date=None), text, cells.index.to_numpy(), columns, [], []),
            ["date"],
        )["date"]
    except InputError:
        if block.headers[column].key.endswith("date"):
            raise
        return {}
    # Times of one day are parts of their own.
    timed = days.duplicated().any() and cells.str.contains(":").any()
    return {} if timed or days.isna().any() else dict(zip(cells, days.dt.strftime("%Y-%m-%d"), strict=True))
