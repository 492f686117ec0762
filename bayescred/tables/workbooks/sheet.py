"""What each format of workbook tells of a sheet."""

from collections.abc import Iterable
from typing import NamedTuple

from bayescred.tables.grid import EXCEL_EPOCH

# A row and a column, counted from 1, and the cell's text.
Cell = tuple[int, int, str]


class Sheet(NamedTuple):
    """Nothing is read until `cells` is gone through, and after it `merged`.

    Those are the labels that stand for several rows: the first row, the last, and the column.
    """

    title: str
    cells: Iterable[Cell]
    merged: Iterable[tuple[int, int, int]]
    epoch: str = EXCEL_EPOCH
