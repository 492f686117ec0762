"""The one reader: a source becomes a grid, a block of it records, and those a tidy table."""

import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, TypeAlias

import pandas as pd

from bayescred.errors import InputError
from bayescred.tables import curves, loans, migration, rates, tranches
from bayescred.tables.blocks import Block, find_blocks
from bayescred.tables.grid import Grid, shorten
from bayescred.tables.options import Options, checked_options
from bayescred.tables.records import Records, records_of
from bayescred.tables.sources import load
from bayescred.tables.table import Table

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame
_Builders = Mapping[str, Callable[[Records], pd.DataFrame]]

BUILDERS: _Builders = {
    "default-rates": rates.default_rates,
    "cohort-counts": rates.cohort_counts,
    "annual-rates": rates.annual_rates,
    "default-times": loans.default_times,
    "tranche-quotes": tranches.tranche_quotes,
    "cds-quotes": curves.cds_quotes,
    "migration": migration.migration,
    "portfolio": loans.portfolio,
}
_WHOLE = ("year", "obligors", "defaults", "defaulted", "count")


def read(source: Source | Table, **options: Any) -> Table:
    """Read and check a table from a path, a DataFrame or a bundled name. A Table is returned as it is.

    Where the source is ambiguous, an InputError names the option that settles it:

    kind: the kind of table, such as "default-rates".
    unit: "pct", "fraction" or "bp" for values that state none; "count" for a migration matrix.
    sheet, cells: a workbook's sheet, by name or from 1, and a range such as "A1:H9".
    columns: tidy name -> the source's header.
    select: header -> value, for one date or study of several; "block" -> number, for one table of several.
    encoding, decimal, date_order: such as "cp1251"; "." or ","; "dmy" or "mdy".
    time_unit: "years", "months", "weeks" or "days" for times that state none.
    horizon: of a migration matrix, in years.
    coupon: the running coupon of upfront quotes that state none, in basis points.
    end_date: the last day observed, for loans without an end date.

    >>> read("sp-default-rates").frame.shape
    (70, 3)
    """
    return source if isinstance(source, Table) else _read(source, checked_options(options), BUILDERS)


def read_contracts(source: Source | Table, **options: Any) -> Table:
    """Read contracts to price: CDS quotes, or tranches, whose market quotes may be missing (NaN)."""
    kind = "tranche-quotes"
    settings = checked_options(options)
    other = source.kind if isinstance(source, Table) else settings.kind
    if other not in (None, kind, "cds-quotes"):
        raise InputError(f"Contracts to price are {kind} or cds-quotes, not {other}. Give a table of those.")
    if isinstance(source, Table) or other == "cds-quotes":
        return read(source, **options)
    try:
        return _read(source, replace(settings, kind=kind), {kind: tranches.tranche_contracts})
    except InputError:
        if other is None and _holds_cds(source, settings):
            return read(source, **options)
        raise


def _holds_cds(source: Source, options: Options) -> bool:
    with suppress(InputError):
        blocks = blocks_of_one_sheet(*load(source, options), options)
        return all(block.layout.kind == "cds-quotes" for block in blocks)
    return False


def read_discount_curve(source: Source, **options: Any) -> pd.DataFrame:
    """`time_years, discount_factor`, from discount factors or continuously compounded zero rates."""
    kind = "discount-curve"
    return _read(source, replace(checked_options(options), kind=kind), {kind: curves.discount_curve}).frame


def _read(source: Source, options: Options, builders: _Builders) -> Table:
    name, grids = load(source, options)
    blocks = blocks_of_one_sheet(name, grids, options)
    select = dict(options.select or {})
    if "block" in select and not any(header.key == "block" for header in blocks[0].headers.values()):
        blocks = [chosen_block(blocks, str(select.pop("block")))]
    options = replace(options, select=select)
    if len(blocks) == 1:
        return table_of(name, blocks[0], options, builders)
    if [block.layout.kind for block in blocks] == ["migration"] * 2:
        with suppress(InputError):
            counts, shares = (table_of(name, block, options, builders) for block in blocks)
            if migration.restates(counts.frame, shares.frame):
                note = "The second table repeats the counts as percentages, and was set aside."
                return replace(counts, notes=(*counts.notes, note))
    raise _several_tables(blocks)


def blocks_of_one_sheet(name: str, grids: list[Grid], options: Options) -> list[Block]:
    found, refusals = [], []
    for grid in sorted(grids, key=lambda grid: grid.cells.empty):
        try:
            found.append(find_blocks(grid, options))
        except InputError as error:
            refusals.append(error)
    if len(found) > 1:
        sheets = ", ".join(blocks[0].grid.source.removeprefix(f"{name}, ") for blocks in found)
        raise InputError(f"{name}: there are tables on {sheets}. Choose one with --sheet.")
    if not found:
        raise (
            refusals[0]
            if refusals
            else InputError(f"{name}: the workbook has no sheet of cells. Check the file.")
        )
    return found[0]


def chosen_block(blocks: list[Block], choice: str) -> Block:
    numbered = [block for number, block in enumerate(blocks, start=1) if str(number) == choice]
    chosen = numbered or [block for block in blocks if choice.casefold() in block.title.casefold()]
    if len(chosen) != 1 or (choice.isdigit() and not numbered):
        raise _several_tables(blocks)
    return replace(chosen[0], notes=(*chosen[0].notes, f"Only the table at {chosen[0].cell_range} was read."))


def _several_tables(blocks: list[Block]) -> InputError:
    described = "; ".join(
        f"{number}: {block.layout.kind} at {block.cell_range}"
        + (f", {shorten(block.title)}" if block.title else "")
        for number, block in enumerate(blocks, start=1)
    )
    return InputError(
        f"{blocks[0].grid.source}: there are several tables, or not the one selected ({described}). "
        "Choose one with --select block=1, or by its range with --cells."
    )


def table_of(name: str, block: Block, options: Options, builders: _Builders) -> Table:
    records = records_of(block, options)
    frame = builders[block.layout.kind](records).reset_index(drop=True)
    for column, values in frame.items():
        if column in _WHOLE:
            frame[column] = values.astype("int64")
        elif values.dtype.kind != "f":
            frame[column] = values.astype(str).where(values.notna())
    return Table(block.layout.kind, frame, name, tuple(records.notes))
