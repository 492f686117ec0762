"""Find the tables in a grid, among titles, notes, totals and each other."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayescred.errors import listing
from bayescred.tables.blocks import Block, joined
from bayescred.tables.grid import MISSING, UNSAVED, Grid, column_letter, matches, shorten, unsaved_formula
from bayescred.tables.layout import Schema, is_field, is_number
from bayescred.tables.limits import MAX_TABLES, check_limit
from bayescred.tables.options import Options
from bayescred.tables.pasted import is_footnote
from bayescred.tables.scanning import SAMPLE_ROWS, Scan, no_table
from bayescred.tables.vocabulary import DATE, parse_header

_HEADER_WITHIN = 100  # rows from the top
_TOTAL = r"(?i)(grand |sub-?)?totals?:?|sum"


def find_blocks(grid: Grid, options: Options, schemas: Sequence[Schema]) -> list[Block]:
    """Every table in the grid, from the top."""
    scan = Scan(grid, options, schemas)
    size = len(scan.cells)
    found = next(((at, *hit) for at in range(min(size, _HEADER_WITHIN)) if (hit := scan.block(at, 0))), None)
    if not found:
        for column, cells in scan.cells.items():
            if (unsaved := cells == UNSAVED).any():
                raise unsaved_formula(grid, unsaved.idxmax(), column)
        raise no_table(scan)
    top, block, start = found
    after_gap = np.diff(scan.cells.index, prepend=0) > 1
    repeats = (scan.first == scan.first.iloc[top]).to_numpy(bool)
    header = scan.cells.iloc[top]
    for column in scan.cells.columns if repeats.sum() > 1 else ():
        repeats = repeats & (scan.cells[column] == header[column]).to_numpy(bool)
    after_prose = np.roll(scan.prose, 1)
    # A header that comes again with no title or gap before it only marks a new page.
    page_header = repeats & ~after_gap & ~after_prose
    # A wide table may go on, with no gap, under the same header of its rows and other labels.
    goes_on = np.zeros(size, bool)
    if block.layout.axis and block.layout.fields:
        corner = min(columns[0] for columns in block.layout.fields.values())
        goes_on = (scan.cells[corner].str.lower() == header[corner].lower()).to_numpy(bool) & ~repeats
    blocks = []
    for at in np.flatnonzero((after_gap | after_prose | goes_on) & ~scan.prose)[: 3 * MAX_TABLES]:
        title_from = at
        while title_from > start and scan.prose[title_from - 1]:
            title_from -= 1
        if at > start and (goes_on[at] or _may_head(scan, at, block)) and (hit := scan.block(at, title_from)):
            blocks.append(_with_body(scan, block, start, title_from, page_header))
            block, start = hit
    blocks.append(_with_body(scan, block, start, size, page_header))
    check_limit(grid.source, len(blocks), MAX_TABLES, "tables")
    if scan.filled[:top].max(initial=0) > 2 and sum(map(is_number, scan.text(0, top).split())) > 8:
        note = f"Everything above {grid.place(blocks[0].header_row)} was taken for a title, numbers included."
        blocks[0] = replace(blocks[0], notes=(*blocks[0].notes, note))
    return joined(blocks)


def _may_head(scan: Scan, at: int, current: Block) -> bool:
    """Whether a row inside a table is unlike its data: mostly words, or starting as a header does."""
    cells = [cell for cell in scan.rows(at, at + 1)[0] if cell]
    if 2 * sum(map(is_number, cells)) < len(cells) - 1:
        return True
    same_header = is_number(cells[0]) and cells == [h.text for h in current.headers.values() if h.text]
    return same_header or is_field(parse_header(cells[0]).key, scan.schemas)


def _is_sentence(cells: list[str], form: str) -> bool:
    words = "\n".join(cells).strip().split("\n")
    if form == " " and is_footnote(words):
        return True
    if UNSAVED in words or any(re.fullmatch(DATE, word) for word in words):
        return False
    return " " in words[0] and all(
        re.match(r"\W?[^\W\d]", word) and word.lower() not in MISSING for word in words
    )


def _with_body(scan: Scan, block: Block, start: int, stop: int, page_header: np.ndarray) -> Block:
    remarks = scan.prose[start:stop].copy()
    for at in range(stop - 1, max(start, stop - SAMPLE_ROWS), -1):  # a footer that separators cut into cells
        if not remarks[at - start] and not _is_sentence(scan.rows(at, at + 1)[0], scan.grid.form):
            break
        remarks[at - start] = True
    first = scan.first.iloc[start:stop]
    totals = matches(first, _TOTAL).to_numpy() & ~remarks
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
    if block.body.shape[1] < body.shape[1]:
        stray = column_letter(body.columns[block.body.shape[1]])
        notes.append(f"The cells from column {stray} on stand beside the table, and were set aside.")
        body = body[block.body.columns]
        drop |= (body == "").all(axis=1).to_numpy(bool)
    footer = " ".join(scan.text(start + at, start + at + 1) for at in np.flatnonzero(remarks)[-5:])
    return replace(block, body=body[~drop] if drop.any() else body, footer=footer, notes=tuple(notes))
