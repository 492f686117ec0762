"""The one reader: a source becomes a grid, a block of it records, and those a tidy table."""

import os
import re
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, TypeAlias

import pandas as pd

from bayescred.errors import InputError, unknown_name
from bayescred.tables.blocks import Block
from bayescred.tables.finding import find_blocks
from bayescred.tables.grid import shorten
from bayescred.tables.layout import Schema, with_forms
from bayescred.tables.options import OpenQuestion, Options, checked_options, refusal
from bayescred.tables.records import column_notes, records_of
from bayescred.tables.sources import load
from bayescred.tables.table import Table

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame
_MOST_QUESTIONS, _PATIENCE_SECONDS = 8, 3.0


def read_table(source: Source, given: Mapping[str, Any], schemas: Sequence[Schema]) -> Table:
    """The one table in a source, which is of one of these kinds. `given` are the user's options.

    A refusal names every option that the table needs, as far as a guess at each shows the next.
    """
    questions: list[OpenQuestion] = []
    started, trial = time.monotonic(), dict(given)
    while len(questions) < _MOST_QUESTIONS:
        try:
            table = _read(source, trial, schemas)
        except OpenQuestion as question:
            questions.append(question.with_traceback(None))
            # A pipe cannot be read twice, and nobody should wait long for a refusal.
            again = isinstance(source, pd.DataFrame) or os.path.isfile(os.path.expanduser(source))
            if not again or time.monotonic() - started > _PATIENCE_SECONDS:
                break
            trial = _with(trial, question.guess)
        except InputError:
            if not questions:
                raise
            break
        else:
            if not questions:
                return table
            break
    first, *later = dict.fromkeys(map(str, questions))
    raise InputError(" ".join([first, *(f"After that, {text.partition(': ')[2]}" for text in later)]))


def read_side_table(source: Source, schema: Schema) -> Table:
    """A table that is given beside a command's main one, whose reading options do not reach it."""
    try:
        return read_table(source, {"kind": schema.name}, [schema])
    except InputError as error:
        # Such a table must be mended, so a remedy that names an option would mislead.
        cause, *remedies = re.split(r"(?<=\.) (?=[A-Z])", re.sub(r", or [^.]* --[^.]*\.$", ".", str(error)))
        if any(" --" in remedy for remedy in remedies):
            remedies = [f"Save it as a plain table with the columns {schema.form}."]
        raise InputError(" ".join([cause, *remedies])) from None


def _with(given: Mapping[str, Any], guess: Mapping[str, Any]) -> dict[str, Any]:
    merged = {**given, **guess}
    for name in ("select", "columns"):
        merged[name] = {**(given.get(name) or {}), **guess.get(name, {})}
    earlier = given.get("ignore") or []
    merged["ignore"] = [*([earlier] if isinstance(earlier, str) else earlier), *guess.get("ignore", ())]
    return merged


def _read(source: Source, given: Mapping[str, Any], schemas: Sequence[Schema]) -> Table:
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
    tidy = dict.fromkeys(
        column for form in with_forms(schemas) for column in (*form.synonyms, *form.fallbacks)
    )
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
        first = [grid.source for grid in grids].index(found[0][0].grid.source) + 1
        raise refusal(f"{name}: there are tables on {sheets}. Choose one with --sheet.", sheet=first)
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
    return refusal(
        f"{blocks[0].grid.source}: there are several tables, or not the one selected ({described}). "
        "Choose one with --select block=1, or by its range with --cells.",
        select={"block": 1},
    )


def table_of(name: str, block: Block, options: Options) -> Table:
    records, schema = records_of(block, options), block.layout.schema
    before = len(records.notes)
    frame = schema.tidy(records).reset_index(drop=True)
    headers, notes = column_notes(records)
    records.notes[before:before] = notes
    for column, values in frame.items():
        if column in schema.whole_numbers:
            frame[column] = values.astype("int64")
        elif values.dtype.kind != "f":
            frame[column] = _as_text(values)
    return Table(schema.name, frame, name, tuple(records.notes), tuple(headers))


def _as_text(values: pd.Series) -> pd.Series:
    """In pandas' usual type. Equal labels share one object, of which a long table would make millions."""
    codes, labels = values.factorize()
    return pd.Series(labels.astype(object)).astype(str).reindex(codes).set_axis(values.index)
