"""Workbooks, as a grid for each sheet."""

import io
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from bayescred.errors import InputError, unknown_name
from bayescred.tables.grid import TEXT, Grid, as_cells
from bayescred.tables.limits import MAX_WORKBOOK_BYTES, check_limit, check_shape
from bayescred.tables.workbooks.ods import ods_sheets
from bayescred.tables.workbooks.sheet import Sheet
from bayescred.tables.workbooks.xls import xls_sheets
from bayescred.tables.workbooks.xlsx import xlsx_sheets

_ZIP, _COMPOUND_FILE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
WORKBOOK_MARKS = (_ZIP, _COMPOUND_FILE)


def sheet_grids(data: bytes, name: str, wanted: str | int | None) -> list[Grid]:
    """The `wanted` sheet, or all."""
    sheets = list(_sheets(data, name))
    if wanted is not None:
        return [_grid(_named_sheet(sheets, str(wanted), name), name)]
    grids = [_grid(sheet, name) for sheet in sheets]
    if len(grids) < 2:
        return grids
    notes = [f"The table is on sheet {sheet.title!r} (--sheet picks another)." for sheet in sheets]
    return [replace(grid, notes=(note,)) for grid, note in zip(grids, notes, strict=True)]


def _sheets(data: bytes, name: str) -> Iterator[Sheet]:
    if data.startswith(_COMPOUND_FILE):
        return xls_sheets(data, name)
    archive = zipfile.ZipFile(io.BytesIO(data))
    size = sum(part.file_size for part in archive.infolist())
    check_limit(name, size, MAX_WORKBOOK_BYTES, "bytes once unzipped")
    if "content.xml" in archive.namelist():
        return ods_sheets(data, name)
    if "[Content_Types].xml" not in archive.namelist() or "xl/workbook.bin" in archive.namelist():
        raise InputError(f"{name}: this is a zip archive or an xlsb workbook. Save the table as CSV or xlsx.")
    return xlsx_sheets(data, archive)


def _named_sheet(sheets: list[Sheet], wanted: str, name: str) -> Sheet:
    by_name = {str(number): sheet for number, sheet in enumerate(sheets, start=1)}
    by_name |= {sheet.title.strip().casefold(): sheet for sheet in sheets}
    if (key := wanted.strip().casefold()) not in by_name:
        raise InputError(f"{name}: {unknown_name('--sheet', wanted, [sheet.title for sheet in sheets])}")
    return by_name[key]


def _grid(sheet: Sheet, name: str) -> Grid:
    source = f"{name}, sheet {sheet.title!r}"
    columns: dict[int, dict[int, str]] = defaultdict(dict)
    height = 0
    for row, column, text in sheet.cells:
        if text:
            columns[column][row], height = text, max(height, row)
    for top, bottom, column in sheet.merged:
        if label := columns.get(column, {}).get(top):
            columns[column].update(dict.fromkeys(range(top, min(bottom, height) + 1), label))
    check_shape(source, height, len(columns))
    numbers, rows = sorted(columns), pd.RangeIndex(1, height + 1)
    cells = as_cells(pd.Series(columns[number], dtype=TEXT).reindex(rows) for number in numbers)
    return Grid(cells.rename(columns=lambda place: numbers[place - 1]), source, "sheet", epoch=sheet.epoch)
