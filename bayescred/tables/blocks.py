"""Find the tables in a grid, among titles, notes, totals and each other."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayescred.errors import InputError, listing
from bayescred.tables.grid import MISSING, TEXT, Grid, column_letter, shorten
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
from bayescred.tables.limits import MAX_TABLES, check_limit
from bayescred.tables.options import Options
from bayescred.tables.vocabulary import ANY_UNIT, Header, parse_header, time_unit_of
from bayescred.tables.wide import wide_layout

_HEADER_WITHIN = 100  # rows from the top
_SAMPLE_ROWS = 25
_REMARK = r"(?i)((sources?|notes?|copyright)\s*[:.]|(generated|exported|printed) (on|at|by)\b|[©†]|# ).*"
_OTHER_UNIT = r"(?i)[(\[]\D+[)\]]|[$€£#]|usd|eur|gbp|count|number|units?"
_TOTAL = r"(?i)(grand |sub-?)?totals?:?|sum"


@dataclass(frozen=True)
class Block:
    """One table of a grid: its header, its rows of data and the text around it."""

    grid: Grid
    layout: Layout
    headers: dict[int, Header]
    header_row: int
    title: str
    body: pd.DataFrame
    notes: tuple[str, ...] = ()

    @property
    def cell_range(self) -> str:
        """The table's extent, as --cells takes it."""
        claimed = [column for columns in self.layout.fields.values() for column in columns]
        last = max([*claimed, *self.layout.across])
        bottom = self.body.index[-1] if len(self.body) else self.header_row
        return f"{column_letter(min(self.headers))}{self.header_row}:{column_letter(last)}{bottom}"


class _Scan:
    """The rows of a grid that hold something, by position."""

    def __init__(self, grid: Grid, options: Options, schemas: Sequence[Schema]) -> None:
        self.grid, self.options, self.schemas = grid, options, schemas
        filled = np.zeros(len(grid.cells), dtype=int)
        says_something = filled > 0
        first = pd.Series("", index=grid.cells.index, dtype=TEXT)
        for column in reversed(grid.cells.columns):
            present = (grid.cells[column] != "").to_numpy(bool)
            filled += present
            says_something |= present & (grid.cells[column] != "-").to_numpy(bool)
            first = grid.cells[column].where(present, first)
        keep = says_something & ~first.str.fullmatch(r":?-{3,}:?|={3,}|```\w*|(?i:sep=.?)").to_numpy(bool)
        self.cells = grid.cells if keep.all() else grid.cells[keep]
        self.first = first[keep]
        self.filled = filled[keep]
        lone = (self.filled == 1) & ~self.first.str.fullmatch(r"[-+\d.,]+").to_numpy(bool)
        self.prose = lone | self.first.str.fullmatch(_REMARK).to_numpy(bool)

    def rows(self, start: int, stop: int) -> list[list[str]]:
        return self.cells.iloc[start:stop].to_numpy(object).tolist()

    def text(self, start: int, stop: int) -> str:
        return " ".join(cell for row in self.rows(start, stop) for cell in row if cell)

    def candidate(self, at: int, title_from: int) -> tuple[Candidate, int]:
        """The row as a header, and the position of the first row of data."""
        names, *below = self.rows(at, at + _SAMPLE_ROWS)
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
        return Candidate(headers, cells, title, self.options, self.schemas), start

    def block(self, at: int, title_from: int) -> tuple[Block, int] | None:
        """The table whose header is at this position, still without its rows, and where they start."""
        if self.filled[at] < 2 or self.prose[at]:
            return None
        row, start = self.candidate(at, title_from)
        long, wide = long_layout(row), wide_layout(row)
        layout = wide if wide and (not long or wide.axis == "tranche") else long
        if not layout or (layout.axis and not _heads_numbers(row, layout)):
            return None
        if layout.axis and (column := _second_table(row)):
            raise InputError(
                f"{self.grid.source}, {self.grid.place(self.cells.index[at])}: there are several tables "
                f"side by side; another starts in column {column_letter(column)}. "
                "Mark one with --cells, as in A1:H9."
            )
        return Block(self.grid, layout, row.headers, self.cells.index[at], row.title, self.cells[:0]), start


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


def find_blocks(grid: Grid, options: Options, schemas: Sequence[Schema]) -> list[Block]:
    """Every table in the grid, from the top."""
    scan = _Scan(grid, options, schemas)
    size = len(scan.cells)
    found = next(((at, *hit) for at in range(min(size, _HEADER_WITHIN)) if (hit := scan.block(at, 0))), None)
    if not found:
        raise _no_table(scan)
    top, block, start = found
    after_gap = np.diff(scan.cells.index, prepend=0) > 1
    repeats = (scan.first == scan.first.iloc[top]).to_numpy(bool)
    header = scan.cells.iloc[top]
    for column in scan.cells.columns if repeats.sum() > 1 else ():
        repeats = repeats & (scan.cells[column] == header[column]).to_numpy(bool)
    after_prose = np.roll(scan.prose, 1)
    # A header that comes again with no title or gap before it only marks a new page.
    page_header = repeats & ~after_gap & ~after_prose
    blocks = []
    for at in np.flatnonzero((after_gap | after_prose) & ~scan.prose)[: 3 * MAX_TABLES]:
        title_from = at
        while title_from > start and scan.prose[title_from - 1]:
            title_from -= 1
        if at > start and _may_head(scan, at, block) and (hit := scan.block(at, title_from)):
            blocks.append(_with_body(scan, block, start, title_from, page_header))
            block, start = hit
    blocks.append(_with_body(scan, block, start, size, page_header))
    check_limit(grid.source, len(blocks), MAX_TABLES, "tables")
    if scan.filled[:top].max(initial=0) > 2 and sum(map(is_number, scan.text(0, top).split())) > 8:
        note = f"Everything above {grid.place(blocks[0].header_row)} was taken for a title, numbers included."
        blocks[0] = replace(blocks[0], notes=(*blocks[0].notes, note))
    return blocks


def _may_head(scan: _Scan, at: int, current: Block) -> bool:
    """Whether a row inside a table is unlike its data: mostly words, or starting as a header does."""
    cells = [cell for cell in scan.rows(at, at + 1)[0] if cell]
    if 2 * sum(map(is_number, cells)) < len(cells) - 1:
        return True
    same_header = is_number(cells[0]) and cells == [h.text for h in current.headers.values() if h.text]
    return same_header or is_field(parse_header(cells[0]).key, scan.schemas)


def _is_sentence(cells: list[str]) -> bool:
    words = "\n".join(cells).strip().split("\n")
    return " " in words[0] and all(
        re.match(r"\W?[^\W\d]", word) and word.lower() not in MISSING for word in words
    )


def _with_body(scan: _Scan, block: Block, start: int, stop: int, page_header: np.ndarray) -> Block:
    remarks = scan.prose[start:stop].copy()
    for at in range(stop - 1, max(start, stop - _SAMPLE_ROWS), -1):  # a footer that separators cut into cells
        if not remarks[at - start] and not _is_sentence(scan.rows(at, at + 1)[0]):
            break
        remarks[at - start] = True
    first = scan.first.iloc[start:stop]
    totals = first.str.fullmatch(_TOTAL).to_numpy(bool) & ~remarks
    if (totals | remarks).all():
        totals[:] = False
    company = np.zeros_like(totals)
    if totals.any() and block.layout.schema.names_companies:
        filled = scan.filled[start:stop]
        company = totals & (filled == filled.max()) & (first.str.lower() == "total").to_numpy(bool)
        company[np.flatnonzero(~remarks)[-1]] = False
        totals &= ~company
    notes = []
    for aside, what in (
        (remarks, "Set aside as text"),
        (totals, "Set aside as a total"),
        (company, "Kept as a name"),
    ):
        if aside.any():
            rows = (f"{scan.grid.place(row)} ({shorten(text)})" for row, text in first[aside].items())
            notes.append(f"{what}: {listing(rows, 5)}.")
    drop = remarks | totals | page_header[start:stop]
    body = scan.cells.iloc[start:stop]
    title = " ".join([block.title, *first[remarks][-5:]]).strip()
    return replace(block, body=body[~drop] if drop.any() else body, title=title, notes=tuple(notes))


def _no_table(scan: _Scan) -> InputError:
    """Say what is missing from the row that comes nearest to a header."""
    source, options = scan.grid.source, scan.options
    if not len(scan.cells):
        return InputError(
            f"{source}: there is nothing in it. Check the file, and --sheet or --cells if given."
        )
    rows = {at: scan.candidate(at, at)[0] for at in range(min(len(scan.cells), _SAMPLE_ROWS))}
    matches = {(at, kind): match_fields(row, kind) for at, row in rows.items() for kind in row.allowed}

    def closeness(key: tuple[int, Schema]) -> tuple[int, int, int]:
        exact = sum(header.text.casefold() in key[1].synonyms for header in rows[key[0]].headers.values())
        return len(matches[key]) + exact, -len(unmet_needs(key[1], matches[key])), scan.filled[key[0]]

    at, kind = max(matches, key=closeness)
    place = f"{source}, {scan.grid.place(scan.cells.index[at])}"
    seen = listing(shorten(header.text) for header in rows[at].headers.values())
    missing = unmet_needs(kind, matches[at, kind])
    if missing and (options.kind or len(matches[at, kind]) > 1 or closeness((at, kind))[0] > 1):
        return InputError(
            f"{place}: for {kind.name}, a column is missing: {'; '.join(missing)}. The headers are {seen}. "
            f'Add it, or name yours with --column {missing[0].split()[0]}="Your header"'
            + ("." if options.kind else "; for another kind of table give --kind.")
        )
    return InputError(
        f"{place}: the headers {seen} do not show what kind of table this is. Give --kind, name the columns "
        'with --column tidy_name="Your header", or mark the table with --cells A1:H9.'
    )
