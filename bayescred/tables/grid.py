"""Any source as a rectangle of text that remembers where each cell came from."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import pandas as pd

from bayescred.errors import InputError

TEXT = "string[pyarrow]"
_NOT_AVAILABLE = ("na", "n/a", "n.a.", "n.a")
MISSING = ("", "-", "--", ".", "..", "nan", "null", "none", "<na>", "#n/a", "#n/a n/a", *_NOT_AVAILABLE)
# What a workbook's formula gives if no program has worked it out.
UNSAVED = "#UNSAVED FORMULA"
EXCEL_EPOCH = "1899-12-30"
NUMERIC = r"[-+($€£]*\.?\d(?:[\d.,' ]*\d)?(?:[eE][-+]?\d+)?\)? ?(?:%|[bB][pP][sS]?)?"

# Not NFKC, which would turn a footnote mark into a digit: 0.5¹ into 0.51.
_PLAIN = {
    **{code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)},
    **dict.fromkeys(map(ord, "‐‑‒–—−"), ord("-")),
    ord("’"): ord("'"),
}
_INVISIBLE = re.compile(r"\x1b\[[\d;]*m|[\x00-\x08\x0e-\x1b\x7f\xad\u200b\u200e\u200f\u2060\ufeff]")


@dataclass(frozen=True)
class Grid:
    """Cells as text, labelled by the source's own row and column numbers, which start at 1."""

    cells: pd.DataFrame
    source: str
    form: str  # "sheet", "frame", or the separator of a text file
    notes: tuple[str, ...] = ()
    title: str = ""
    row_labels: pd.Index | None = None  # a DataFrame's index; its header is row 1
    orders: Mapping[int, list[str]] = field(
        default_factory=dict
    )  # of the columns that are ordered categories
    epoch: str = EXCEL_EPOCH  # the day from which a bare number counts, where a date is meant

    @property
    def typed(self) -> bool:
        """Whether some cells may have been numbers, which are written with a point whatever the text uses."""
        return self.form in ("sheet", "frame")

    def place(self, row: int, column: int | None = None) -> str:
        """A row or cell, as its owner would look for it."""
        if self.row_labels is not None:
            return f"row with index {self.row_labels[row - 2]}" if row > 1 else "header"
        if self.form == "sheet" and column:
            return f"row {row} (cell {column_letter(column)}{row})"
        return f"row {row}"

    def cropped(self, cells: str) -> "Grid":
        """The part inside a range such as A1:H9."""
        from openpyxl.utils import range_boundaries

        written = re.sub(r"[ $]", "", str(cells)).upper()
        if not re.fullmatch(r"[A-Z]{1,3}\d+:[A-Z]{1,3}\d+|[A-Z]{1,3}:[A-Z]{1,3}|\d+:\d+", written):
            raise InputError(f"{self.source}: {cells!r} is not a range. Write it as --cells A1:H9.")
        left, top, right, bottom = range_boundaries(written)
        return replace(self, cells=self.cells.loc[top:bottom, left:right])


def column_letter(column: int) -> str:
    """A column's name in a spreadsheet."""
    from openpyxl.utils import get_column_letter

    return get_column_letter(int(column))


def unsaved_formula(grid: Grid, row: int, column: int) -> InputError:
    return InputError(
        f"{grid.source}, {grid.place(row, column)}: the cell is a formula with no saved value, as programs "
        "write them. Open the workbook in a spreadsheet and save it, or write values in place of formulas."
    )


def plain(text: str) -> str:
    """Text without the differences that a reader does not see."""
    text = unicodedata.normalize("NFC", _INVISIBLE.sub("", text)).translate(_PLAIN)
    return " ".join(re.sub(r"(?![0-9])\d", lambda digit: str(int(digit[0])), text).split())


def contains(text: pd.Series, pattern: str) -> pd.Series:
    """Which cells have a match of an RE2 pattern. What pandas makes of one differs between its releases."""
    import pyarrow as pa
    import pyarrow.compute as pc

    found = pc.match_substring_regex(pa.array(text.astype(TEXT)), pattern).fill_null(False)
    return pd.Series(found.to_numpy(zero_copy_only=False), index=text.index, dtype=bool, copy=True)


def matches(text: pd.Series, pattern: str) -> pd.Series:
    """Which cells match as a whole."""
    return contains(text, f"^(?:{pattern})$")


def as_cells(columns: Iterable[pd.Series]) -> pd.DataFrame:
    """Columns of text, cleaned and numbered, with the empty ones left out."""
    cleaned = {}
    for number, column in enumerate(columns, start=1):
        text = column.fillna("") if column.hasnans else column
        if (odd := contains(text, "[^ -~]|  |^ | $")).any():
            text = text.str.strip()
            odd = contains(text, "[^ -~]|  ")
        if odd.any():
            text = text.mask(odd, text[odd].map({value: plain(value) for value in text[odd].unique()}))
        if (text != "").any():
            cleaned[number] = text
    cells = pd.DataFrame(cleaned, copy=False)
    cells.index = pd.RangeIndex(1, len(cells) + 1)
    return cells


def is_missing(text: pd.Series) -> pd.Series:
    """Which cells say that there is no value."""
    return text.str.lower().isin(MISSING)


def shorten(text: str) -> str:
    """A cell's text, quoted and cut to fit in a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")
