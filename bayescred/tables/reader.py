"""The one reader: a source becomes a grid, a block of it records, and those a tidy table."""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, TypeAlias

import pandas as pd

from bayescred.errors import InputError, unknown_name
from bayescred.tables.blocks import Block, find_blocks
from bayescred.tables.grid import shorten
from bayescred.tables.layout import Schema
from bayescred.tables.options import Options, checked_options
from bayescred.tables.records import records_of
from bayescred.tables.sources import load
from bayescred.tables.table import Table

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame


def read_table(source: Source, given: Mapping[str, Any], schemas: Sequence[Schema]) -> Table:
    """The one table in a source, which is of one of these kinds. `given` are the user's options."""
    name, options, blocks = find_tables(source, given, schemas)
    select = dict(options.select or {})
    if "block" in select and not any(header.key == "block" for header in blocks[0].headers.values()):
        blocks = [chosen_block(blocks, str(select.pop("block")))]
    options, schema = replace(options, select=select), blocks[0].layout.schema
    if len(blocks) == 1:
        return table_of(name, blocks[0], options)
    if [block.layout.schema for block in blocks] == [schema] * 2:
        with suppress(InputError):
            first, second = (table_of(name, block, options) for block in blocks)
            if note := schema.restated(first.frame, second.frame):
                return replace(first, notes=(*first.notes, note))
    raise _several_tables(blocks)


def find_tables(
    source: Source, given: Mapping[str, Any], schemas: Sequence[Schema]
) -> tuple[str, Options, list[Block]]:
    """The source's name, the checked options, and the blocks on its one sheet that has any."""
    options = checked_options(given, [schema.name for schema in schemas])
    tidy = dict.fromkeys(column for schema in schemas for column in schema.synonyms)
    for column in options.columns or ():
        if column not in tidy and not any(str(column).startswith(schema.prefix) for schema in schemas):
            raise unknown_name("tidy column", column, tidy)
    name, grids = load(source, options)
    found, refusals = [], []
    for grid in sorted(grids, key=lambda grid: grid.cells.empty):
        try:
            found.append(find_blocks(grid, options, schemas))
        except InputError as error:
            refusals.append(error)
    if len(found) > 1:
        sheets = ", ".join(blocks[0].grid.source.removeprefix(f"{name}, ") for blocks in found)
        raise InputError(f"{name}: there are tables on {sheets}. Choose one with --sheet.")
    if not found:
        empty = InputError(f"{name}: the workbook has no sheet of cells. Check the file.")
        raise refusals[0] if refusals else empty
    return name, options, found[0]


def chosen_block(blocks: list[Block], choice: str) -> Block:
    numbered = [block for number, block in enumerate(blocks, start=1) if str(number) == choice]
    chosen = numbered or [block for block in blocks if choice.casefold() in block.title.casefold()]
    if len(chosen) != 1 or (choice.isdigit() and not numbered):
        raise _several_tables(blocks)
    return replace(chosen[0], notes=(*chosen[0].notes, f"Only the table at {chosen[0].cell_range} was read."))


def _several_tables(blocks: list[Block]) -> InputError:
    described = "; ".join(
        f"{number}: {block.layout.schema.name} at {block.cell_range}"
        + (f", {shorten(block.title)}" if block.title else "")
        for number, block in enumerate(blocks, start=1)
    )
    return InputError(
        f"{blocks[0].grid.source}: there are several tables, or not the one selected ({described}). "
        "Choose one with --select block=1, or by its range with --cells."
    )


def table_of(name: str, block: Block, options: Options) -> Table:
    records, schema = records_of(block, options), block.layout.schema
    frame = schema.tidy(records).reset_index(drop=True)
    for column, values in frame.items():
        if column in schema.whole_numbers:
            frame[column] = values.astype("int64")
        elif values.dtype.kind != "f":
            frame[column] = values.astype(str).where(values.notna())
    return Table(schema.name, frame, name, tuple(records.notes))
