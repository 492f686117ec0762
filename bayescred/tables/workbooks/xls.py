"""Excel's format up to 2003, by xlrd."""

import io
from collections.abc import Iterator
from typing import Any

from bayescred.errors import InputError
from bayescred.tables.grid import EXCEL_EPOCH
from bayescred.tables.typed import formatted_text, value_text
from bayescred.tables.workbooks.sheet import Cell, Sheet

_MAC_EPOCH = "1904-01-01"


def xls_sheets(data: bytes, name: str) -> Iterator[Sheet]:
    import xlrd

    try:
        book = xlrd.open_workbook(file_contents=data, formatting_info=True, logfile=io.StringIO())
    except xlrd.XLRDError as error:
        if "encrypted" in str(error) or "EncryptedPackage".encode("utf-16-le") in data:
            raise InputError(f"{name}: this workbook has a password. Save a copy without one.") from None
        raise
    for sheet in book.sheets():
        merged = [
            (top + 1, end, left + 1) for top, end, left, right in sheet.merged_cells if right == left + 1
        ]
        yield Sheet(sheet.name, _cells(book, sheet), merged, _MAC_EPOCH if book.datemode else EXCEL_EPOCH)


def _cells(book: Any, sheet: Any) -> Iterator[Cell]:
    import xlrd

    for row, cells in enumerate(sheet.get_rows(), start=1):
        for column, cell in enumerate(cells, start=1):
            if cell.ctype == xlrd.XL_CELL_NUMBER:
                shown = book.format_map[book.xf_list[cell.xf_index].format_key].format_str
                yield row, column, formatted_text(cell.value, shown or "")
            elif cell.ctype == xlrd.XL_CELL_DATE:
                yield row, column, value_text(xlrd.xldate_as_datetime(cell.value, book.datemode))
            elif cell.ctype == xlrd.XL_CELL_ERROR:
                yield row, column, xlrd.error_text_from_code[cell.value]
            else:
                yield row, column, value_text(cell.value)
