"""One table of a grid, and how it may go on in further blocks below."""

from dataclasses import dataclass, replace

import pandas as pd

from bayescred.tables.grid import Grid, column_letter, shorten
from bayescred.tables.layout import Layout
from bayescred.tables.vocabulary import Header, parse_tenor


@dataclass(frozen=True)
class Block:
    """Its header, its rows of data, the `heading` above it and the `footer` below.

    A table too wide for its page is `continued` in further blocks, each with some of the columns.
    """

    grid: Grid
    layout: Layout
    headers: dict[int, Header]
    header_row: int
    heading: str
    body: pd.DataFrame
    footer: str = ""
    notes: tuple[str, ...] = ()
    continued: tuple["Block", ...] = ()

    @property
    def title(self) -> str:
        """All the text around it."""
        return f"{self.heading} {self.footer}".strip()

    @property
    def cell_range(self) -> str:
        """The table's extent, as --cells takes it."""
        claimed = [column for columns in self.layout.fields.values() for column in columns]
        last, lowest = max([*claimed, *self.layout.across]), [self, *self.continued][-1]
        bottom = lowest.body.index[-1] if len(lowest.body) else lowest.header_row
        return f"{column_letter(min(self.headers))}{self.header_row}:{column_letter(last)}{bottom}"

    def column_name(self, column: int) -> str:
        return (
            shorten(text) if (text := self.headers[column].text) else f"{column_letter(column)} (no header)"
        )

    def part_at(self, row: int) -> "Block":
        """The block that holds a row."""
        return next((part for part in reversed(self.continued) if part.header_row <= row), self)

    def _labels_across(self) -> set[object]:
        labels = (label for part in (self, *self.continued) for label, _ in part.layout.across.values())
        return {parse_tenor(label) or label for label in labels}

    def _goes_on_in(self, later: "Block") -> bool:
        """Whether a later block has the same rows under other columns, and no other title."""
        layout, other = self.layout, later.layout
        alike = (layout.schema, layout.axis, layout.fields) == (other.schema, other.axis, other.fields)
        if not (alike and layout.axis and layout.fields) or self._labels_across() & later._labels_across():
            return False
        down = min(min(columns) for columns in layout.fields.values())
        same_title = later.heading in self.heading or "contin" in later.heading.casefold()
        return same_title and set(later.body[down]) <= set(self.body[down])


def joined(blocks: list[Block]) -> list[Block]:
    """The tables that these blocks make up."""
    tables = blocks[:1]
    for block in blocks[1:]:
        if (last := tables[-1])._goes_on_in(block):
            notes = (*last.notes, f"The table goes on at {block.grid.place(block.header_row)}.", *block.notes)
            footer = f"{last.footer} {block.footer}".strip()
            tables[-1] = replace(last, footer=footer, notes=notes, continued=(*last.continued, block))
        else:
            tables.append(block)
    return tables
