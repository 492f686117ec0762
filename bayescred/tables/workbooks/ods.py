"""OpenDocument spreadsheets, by odfdo."""

import io
from collections.abc import Iterator
from itertools import product
from typing import Any

from bayescred.tables.grid import EXCEL_EPOCH, UNSAVED
from bayescred.tables.limits import check_shape
from bayescred.tables.typed import percent_text, value_text
from bayescred.tables.workbooks.sheet import Cell, Sheet


def ods_sheets(data: bytes, name: str) -> Iterator[Sheet]:
    from odfdo import Document

    body = Document(io.BytesIO(data)).body
    stated = body.get_element("table:calculation-settings/table:null-date")
    epoch = EXCEL_EPOCH if stated is None else stated.get_attribute_string("table:date-value")
    for table in body.get_elements("table:table"):
        merged: list[tuple[int, int, int]] = []
        yield Sheet(str(table.name), _cells(table, merged, name), merged, epoch or EXCEL_EPOCH)  # type: ignore


def _times(element: Any, what: str) -> int:
    return int(element.get_attribute_string(f"table:number-{what}") or 1)


def _cells(table: Any, merged: list[tuple[int, int, int]], name: str) -> Iterator[Cell]:
    """Like rows and cells are stored once. Empty ones run to the sheet's edge, and are skipped."""
    top = 1
    for row in table.get_elements("descendant::table:table-row"):
        left, height = 1, _times(row, "rows-repeated")
        for cell in row.get_elements("table:table-cell|table:covered-table-cell"):
            width = _times(cell, "columns-repeated")
            if text := _text(cell):
                check_shape(name, top + height - 1, left + width - 1)
                places = product(range(top, top + height), range(left, left + width))
                yield from ((*place, text) for place in places)
                if (spanned := _times(cell, "rows-spanned")) > 1 and _times(cell, "columns-spanned") == 1:
                    merged.append((top, top + spanned - 1, left))
            left += width
        top += height


def _text(cell: Any) -> str:
    attribute = cell.get_attribute_string
    kind, paragraphs = attribute("office:value-type"), cell.get_elements("text:p")
    shown = " ".join(paragraph.inner_text for paragraph in paragraphs)
    if kind == "percentage":
        return percent_text(float(attribute("office:value")))
    if kind in ("float", "currency") and not shown.startswith(("#", "Err:")):
        unit = next((unit for unit in ("%", "bp") if shown.removesuffix("s").endswith(unit)), "")
        return value_text(float(attribute("office:value"))) + unit
    if kind == "date":
        return str(attribute("office:date-value"))[:10]
    if kind == "boolean":
        return str(attribute("office:boolean-value"))
    if attribute("table:formula") and not (kind or paragraphs):
        return UNSAVED
    return shown or attribute("office:string-value") or ""
