"""Excel's present format, streamed by openpyxl."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from bayescred.tables.grid import UNSAVED
from bayescred.tables.typed import formatted_text, value_text
from bayescred.tables.workbooks.sheet import Cell, Sheet


def _opened(data: bytes, values: bool) -> Any:
    import openpyxl

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions that it skips
        return openpyxl.load_workbook(io.BytesIO(data), data_only=values, read_only=True)


def xlsx_sheets(data: bytes, archive: zipfile.ZipFile) -> Iterator[Sheet]:
    book = _opened(data, values=True)
    for sheet in book.worksheets:
        yield Sheet(
            sheet.title, _cells(sheet, data, archive), _merged(sheet, archive), f"{book.epoch:%Y-%m-%d}"
        )


def _each(sheet: Any) -> Iterator[Any]:
    sheet.reset_dimensions()  # some programs state them wrongly, which would cut the table short
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")
        yield from (cell for row in sheet.iter_rows() for cell in row if hasattr(cell, "row"))


def _cells(sheet: Any, data: bytes, archive: zipfile.ZipFile) -> Iterator[Cell]:
    formulas = {}
    if re.search(rb"<(\w+:)?f[ >]", archive.read(sheet._worksheet_path)):
        written = _each(_opened(data, values=False)[sheet.title])
        formulas = {(cell.row, cell.column): "" for cell in written if cell.data_type == "f"}
    for cell in _each(sheet):
        number = type(cell.value) in (int, float)
        text = formatted_text(cell.value, cell.number_format) if number else value_text(cell.value)
        if (cell.row, cell.column) not in formulas:
            yield cell.row, cell.column, text
        else:
            # A formula that gave empty text is saved as text.
            unsaved = cell.value is None and cell.data_type != "str"
            formulas[cell.row, cell.column] = UNSAVED if unsaved else text
    # XlsxWriter saves 0 for every formula, and asks for all to be worked out when the workbook is opened.
    zeros = all(re.match(r"(0|0%|00:00:00)$", text) for text in formulas.values())
    placeholders = zeros and re.search(rb'fullCalcOnLoad="(1|true)"', _settings(archive))
    yield from ((*place, UNSAVED if placeholders else text) for place, text in formulas.items())


def _settings(archive: zipfile.ZipFile) -> bytes:
    return b"".join(archive.read(name) for name in archive.namelist() if name.endswith("workbook.xml"))


def _merged(sheet: Any, archive: zipfile.ZipFile) -> Iterator[tuple[int, int, int]]:
    """openpyxl knows these only of a workbook that it loads whole, in ten times the memory."""
    from openpyxl.utils import column_index_from_string

    one_column = rb"""mergeCell\s+ref=["']([A-Z]+)(\d+):\1(\d+)"""
    for letters, top, bottom in re.findall(one_column, archive.read(sheet._worksheet_path)):
        yield int(top), int(bottom), column_index_from_string(letters.decode())
