"""A grid's rows, told apart as prose, headers and data."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayescred.errors import InputError, listing
from bayescred.tables.blocks import Block
from bayescred.tables.grid import TEXT, UNSAVED, Grid, column_letter, matches, shorten
from bayescred.tables.layout import (
    Candidate,
    Layout,
    Schema,
    is_field,
    is_number,
    long_layout,
    match_fields,
    unmet_needs,
)
from bayescred.tables.options import Options, refusal
from bayescred.tables.vocabulary import ANY_UNIT, DATE, parse_header, parse_tenor, time_unit_of
from bayescred.tables.wide import wide_layout

SAMPLE_ROWS = 25
_REMARK = r"(?i)((sources?|notes?|copyright)\s*[:.]|(generated|exported|printed) (on|at|by)\b|[©†]|# ).*"
_OTHER_UNIT = r"(?i)[(\[]\D+[)\]]|[$€£#]|usd|eur|gbp|count|number|units?"


class Scan:
    """The rows of a grid that hold something, by position."""

    def __init__(self, grid: Grid, options: Options, schemas: Sequence[Schema]) -> None:
        self.grid, self.options, self.schemas = grid, options, schemas
        filled = np.zeros(len(grid.cells), dtype=int)
        says_something = filled > 0
        first = pd.Series("", index=grid.cells.index, dtype=TEXT)
        for _, cells in grid.cells.items():
            present = (cells != "").to_numpy(bool)
            if not filled.all():
                first = first.where(filled > 0, cells) if filled.any() else cells
            filled += present
            says_something |= present & (cells != "-").to_numpy(bool)
        keep = says_something & ~matches(first, r":?-{3,}:?|={3,}|```\w*|(?i:sep=.?)").to_numpy()
        self.cells = grid.cells if keep.all() else grid.cells[keep]
        self.first = first if keep.all() else first[keep]
        self.filled = filled[keep]
        self.prose = self._lone_text() | matches(self.first, _REMARK).to_numpy()

    def _lone_text(self) -> np.ndarray:
        """Rows of one cell that is no number, nor a date among others: a loan may have only its start."""
        lone = self.filled == 1
        lone[lone] = ~matches(self.first[lone], rf"[-+\d.,]+|{UNSAVED}").to_numpy()
        for _, cells in self.cells.items():
            if (dated := matches(cells[lone], DATE).to_numpy()).any() and matches(cells, DATE).sum() > 1:
                lone[lone] = ~dated
        return lone

    def rows(self, start: int, stop: int) -> list[list[str]]:
        return self.cells.iloc[start:stop].to_numpy(object).tolist()

    def text(self, start: int, stop: int) -> str:
        return " ".join(cell for row in self.rows(start, stop) for cell in row if cell)

    def candidate(self, at: int, title_from: int) -> tuple[Candidate, int]:
        """The row as a header, and the position of the first row of data."""
        names, *below = self.rows(at, at + SAMPLE_ROWS)
        start = at + 1
        if below and _is_units_row(below[0]):
            names = [
                f"{name} ({unit})" if _is_unit(unit) else name
                for name, unit in zip(names, below[0], strict=True)
            ]
            below, start = below[1:], start + 1
        below = [row for row, prose in zip(below, self.prose[start:], strict=False) if not prose]
        given = [name for name in names if name]
        if at > title_from and len(set(given)) < len(given):  # told apart by the group names above them
            groups = pd.Series(self.rows(at - 1, at)[0]).replace("", None).ffill().fillna("")
            names = [
                f"{group} {name}".strip() if given.count(name) > 1 else name or own
                for group, name, own in zip(groups, names, self.rows(at - 1, at)[0], strict=True)
            ]
        columns = {
            column: (parse_header(names[n]), [row[n] for row in below])
            for n, column in enumerate(self.cells.columns)
            if names[n] or any(row[n] for row in below)
        }
        headers = {column: header for column, (header, _) in columns.items()}
        title = f"{self.grid.title} {self.text(title_from, at)}".strip()
        cells = {column: cells for column, (_, cells) in columns.items()}
        return Candidate(headers, cells, title, self.options, self.schemas, self.cells.iloc[start:]), start

    def block(self, at: int, title_from: int) -> tuple[Block, int] | None:
        """The table whose header is at this position, still without its rows, and where they start."""
        if self.filled[at] < 2 or self.prose[at]:
            return None
        if at > title_from and self._goes_on_from_above(at):
            return None
        row, start = self.candidate(at, title_from)
        body, beside = self.cells[:0], _first_stray(row)
        if beside and _layout(left := row.only(column for column in row.headers if column < beside)):
            row, body = left, body.loc[:, : beside - 1]
        if not (layout := _layout(row)):
            return None
        if layout.axis and (column := _second_table(row)):
            raise self._side_by_side(at, row, column)
        return Block(self.grid, layout, row.headers, self.cells.index[at], row.title, body), start

    def _goes_on_from_above(self, at: int) -> bool:
        """Whether a row with numbers is data under a header that was not understood, and so is no header."""
        if self.prose[at - 1] or self.filled[at - 1] < self.filled[at]:
            return False
        corner, *cells = self.rows(at, at + 1)[0]
        numbers = [cell for cell in cells if is_number(cell)]
        whole = [int(cell) for cell in numbers if cell.isdigit()]
        counts_up = len(whole) == len(numbers) > 1 and whole == sorted(set(whole))
        heads = not corner or is_field(parse_header(corner).key, self.schemas)
        return bool(numbers) and not counts_up and not heads

    def _side_by_side(self, at: int, row: Candidate, column: int) -> InputError:
        """The range that is offered ends where the first table's labels do."""
        top, left = self.cells.index[at], next(other for other in row.headers if row.below[other][0])
        labels = self.grid.cells.loc[top + 1 :, left]
        bottom = min(labels.index[labels == ""], default=labels.index[-1] + 1) - 1
        right = max(other for other, header in row.headers.items() if other < column and header.text)
        cells = f"{column_letter(left)}{top}:{column_letter(right)}{bottom}"
        return refusal(
            f"{self.grid.source}, {self.grid.place(top)}: there are several tables side by side; another "
            f"starts in column {column_letter(column)}. Mark one by its range, as in --cells {cells}.",
            cells=cells,
        )


def _layout(row: Candidate) -> Layout | None:
    row = row.heeded
    long, wide = long_layout(row), wide_layout(row)
    if wide and (not long or long.schema.last_resort or wide.axis == "tranche"):
        return wide if _heads_numbers(row, wide) else None
    return long


def _first_stray(row: Candidate) -> int | None:
    """The column, after an empty one, from which on the cells are no part of any table with this header."""
    columns = list(row.headers)
    for place, column in enumerate(columns[2:], start=2):
        if column - 1 in row.headers:
            continue
        text = row.headers[column].text
        if parse_tenor(text) is not None and row.values(column) and not row.mostly(column, is_number):
            return column
        if not all(row.headers[later].text for later in columns[place:]) and not _second_table(row):
            named = [row.headers[later] for later in columns[place:] if row.headers[later].text]
            # A spacer inside a table has such headers after it.
            if not any(
                is_field(h.key, row.schemas) or is_number(h.text) or parse_tenor(h.text) for h in named
            ):
                return column
    return None


def _is_unit(cell: str) -> bool:
    word = cell.casefold().strip("()[] ").removeprefix("in ")
    return bool(ANY_UNIT.fullmatch(word) or (len(word) > 1 and time_unit_of(word)))


def _is_units_row(row: list[str]) -> bool:
    return all(_is_unit(cell) or re.fullmatch(_OTHER_UNIT, cell) for cell in row if cell.strip("-"))


def _heads_numbers(row: Candidate, layout: Layout) -> bool:
    """Whether numbers follow at once under headers in order, unlike under a title or a row of data."""
    if layout.axis in ("horizon_years", "tenor_years"):
        bare = [float(label.replace(",", ".")) for label, _ in layout.across.values() if is_number(label)]
        in_order = len(bare) == len(layout.across) > 1 and bare in (sorted(bare), sorted(bare, reverse=True))
        if bare and not in_order:
            return any(header.key in ("rating", "grade", "name") for header in row.headers.values())
    first = [cell for column in layout.across for cell in row.below[column][:1]]
    words = sum(bool(re.fullmatch(r"[^\d]{4,}", cell)) for cell in first)
    return 2 * words <= len(first) and any(row.mostly(column, r".*\d.*") for column in layout.across)


def _second_table(row: Candidate) -> int | None:
    """The column, after an empty one, at which labels and numbers start anew."""
    for column in list(row.headers)[3:]:
        if column - 1 not in row.headers and column + 1 in row.headers and row.headers[column + 1].text:
            labels = row.mostly(column, lambda cell: not is_number(cell))
            if labels and row.mostly(column + 1, is_number):
                return column
    return None


def no_table(scan: Scan) -> InputError:
    """Say what is missing from the row that comes nearest to a header."""
    source, options = scan.grid.source, scan.options
    if not len(scan.cells):
        return InputError(
            f"{source}: there is nothing in it. Check the file, and --sheet or --cells if given."
        )
    rows = {at: scan.candidate(at, at)[0].heeded for at in range(min(len(scan.cells), SAMPLE_ROWS))}
    found = {
        (at, kind): match_fields(row, kind)
        for at, row in rows.items()
        for kind in row.allowed
        if not kind.last_resort or options.kind
    }

    def closeness(key: tuple[int, Schema]) -> tuple[int, int, int]:
        exact = sum(header.text.casefold() in key[1].synonyms for header in rows[key[0]].headers.values())
        return len(found[key]) + exact, -len(unmet_needs(key[1], found[key])), scan.filled[key[0]]

    at, kind = max(found, key=closeness)
    place = f"{source}, {scan.grid.place(scan.cells.index[at])}"
    seen = listing(shorten(header.text) for header in rows[at].headers.values())
    missing = unmet_needs(kind, found[at, kind])
    if missing and (options.kind or len(found[at, kind]) > 1 or closeness((at, kind))[0] > 1):
        return InputError(
            f"{place}: for {kind.name}, a column is missing: {'; '.join(missing)}. The headers are {seen}. "
            "Add it, or name yours with "
            + " ".join(f'--column {need.split()[0]}="Your header"' for need in missing)
            + ("." if options.kind else "; for another kind of table give --kind.")
        )
    return InputError(
        f"{place}: the headers {seen} do not show what kind of table this is. Give --kind, name the columns "
        'with --column tidy_name="Your header", or mark the table with --cells A1:H9.'
    )
