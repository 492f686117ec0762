"""A table's observations, one in each row and still as text, each traceable to its cell."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayescred.errors import InputError, listing
from bayescred.tables.blocks import Block
from bayescred.tables.grid import TEXT, column_letter, shorten
from bayescred.tables.layout import columns_headed, ignored_columns
from bayescred.tables.limits import check_limit
from bayescred.tables.options import Options, refusal, typed_as
from bayescred.tables.selection import check_columns, selected, several_sets
from bayescred.tables.vocabulary import UNITS, Header, parse_header


@dataclass
class Records:
    """Text by field. Its index numbers the records, and stays with them through every filter."""

    block: Block
    options: Options
    text: pd.DataFrame
    rows: np.ndarray  # of the source, by record
    columns: dict[str, np.ndarray]  # of the source, by field and record; 0 where there is none
    unused: list[int]
    notes: list[str]

    def __contains__(self, name: str) -> bool:
        return name in self.text

    def header(self, name: str) -> Header:
        """The header of a field's first column."""
        column = int(self.columns[name].max())
        return next(part.headers[column] for part in self._parts if column in part.headers)

    @property
    def _parts(self) -> tuple[Block, ...]:
        return self.block, *self.block.continued

    def header_units(self, name: str) -> pd.Series:
        """The size in basis points of the unit in each record's header, or NaN."""
        kept = self.text.index
        rows, columns, sizes = self.rows[kept], self.columns[name][kept], np.full(len(kept), np.nan)
        for part in self._parts:
            by_column = np.full(max(*part.headers, columns.max(initial=0)) + 1, np.nan)
            by_column[list(part.headers)] = [UNITS.get(h.unit or "", np.nan) for h in part.headers.values()]
            sizes = np.where(rows > part.header_row, by_column[columns], sizes)
        return pd.Series(sizes, index=kept)

    def is_mapped(self, name: str) -> bool:
        """Whether the user said which column a field is."""
        return name in (self.options.columns or {})

    def is_fallback(self, name: str) -> bool:
        """Whether a field was taken for want of a column that is plainly it."""
        plain = re.fullmatch(self.block.layout.schema.synonyms.get(name, "(?!)"), self.header(name).key)
        return not plain and not self.is_mapped(name)

    def set_aside(self, *names: str) -> None:
        """Count any of these fields among the columns that are not used."""
        for name in filter(self.__contains__, names):
            self.unused.append(int(self.columns.pop(name).max()))
            del self.text[name]

    @property
    def heeded(self) -> list[int]:
        """The unused columns that have a header, and that the user has not set aside."""
        ignored = ignored_columns(self.block.headers, self.options)
        return [column for column in self.unused if column not in ignored and self.block.headers[column].text]

    def doubt(self, header: str, name: str) -> InputError:
        """An error about a column that may be the field `name`, which would change the answer."""
        use, ignore = typed_as("--column", f"{name}={header}"), typed_as("--ignore", header)
        cause = f"column {header!r} may be each row's {name}, which would change the answer"
        return self.error(cause, f"Give {use} if it is, or else {ignore}", ignore=[header])

    def ignoring(self, name: str) -> str:
        """The option that sets a field's column aside."""
        return typed_as("--ignore", self.header(name).text)

    def note(self, text: str) -> None:
        """Record an assumption."""
        if text not in self.notes:
            self.notes.append(text)

    def error(self, cause: str, remedy: str, **guess: Any) -> InputError:
        """An error about the table as a whole. A `guess` is options that would settle it."""
        return refusal(f"{self.block.grid.source}: {cause}. {remedy}.", **guess)

    def place(self, record: int, name: str | None = None) -> str:
        """Where a record, or one of its fields, stands in the source."""
        column = int(self.columns[name][record]) if name in self.columns else 0
        part = self.block.part_at(int(self.rows[record]))
        row = part.header_row if name and name == part.layout.axis else int(self.rows[record])
        header = part.headers[column].text if column else ""
        return self.block.grid.place(row, column) + (f", column {shorten(header)}" if header else "")

    def error_at(self, bad: pd.Series, name: str, cause: str, remedy: str, **guess: Any) -> InputError:
        """An error about the first record that is `bad`. In `cause`, {} stands for the cell's text."""
        record, count = bad.idxmax(), int(bad.sum())
        cause = cause.replace("{}", shorten(self.text.at[record, name]) if name in self else "the value")
        more = f" (and {count - 1:,} more like it)" if count > 1 else ""
        place = f"{self.block.grid.source}, {self.place(record, name)}"
        return refusal(f"{place}: {cause}{more}. {remedy}.", **guess)

    def refuse(self, bad: pd.Series, name: str, cause: str, remedy: str, **guess: Any) -> None:
        """Raise `error_at` if any record is `bad`."""
        if bad.any():
            raise self.error_at(bad, name, cause, remedy, **guess)

    def without(self, frame: pd.DataFrame, unwanted: pd.Series, name: str, why: str) -> pd.DataFrame:
        """`frame` without some records, which a note lists. Refuses if none would be left."""
        if not unwanted.any():
            return frame
        if unwanted.all():
            raise self.error(f"no row is left after leaving out those {why}", "Check the values")
        places = listing((self.place(record, name) for record in frame.index[unwanted][:6]), 5)
        self.note(f"Left out {int(unwanted.sum()):,} of {len(frame):,} entries {why}: {places}.")
        return frame[~unwanted]

    def observed(self, frame: pd.DataFrame, *names: str) -> pd.DataFrame:
        """`frame` without the records that lack one of these values."""
        for name in names:
            frame = self.without(frame, frame[name].isna(), name, f"with no {name} (missing, not zero)")
        return frame

    def cells(self, column: int) -> pd.Series:
        """Any column of the source, by record."""
        cells = self.block.grid.cells[column]
        return cells.iloc[self.rows[self.text.index] - cells.index[0]].set_axis(self.text.index)

    def limit(self, values: pd.Series, limit: int, what: str) -> None:
        """Refuse more distinct values than `limit`."""
        check_limit(self.block.grid.source, values.nunique(), limit, what)

    def refuse_duplicates(
        self, frame: pd.DataFrame, keys: Sequence[str], remedy: str = "Keep one of them"
    ) -> None:
        """Refuse two records with the same keys, pointing to any column that tells them apart."""
        again = frame.duplicated(list(keys))
        if not again.any():
            return
        for column in self.heeded:
            values = self.cells(column)[frame.index]
            few = 2 * values.nunique() <= len(values)
            if few and not frame[list(keys)].assign(_set=values).duplicated().any():
                raise several_sets(self.block, column, values)
        record = again.idxmax()
        same = frame.groupby(list(keys), dropna=False).ngroup()
        what = ", ".join(f"{key} {value}" for key in keys if pd.notna(value := frame.at[record, key]))
        raise InputError(
            f"{self.block.grid.source}, {self.place(record)}: duplicate of "
            f"{self.place((same == same[record]).idxmax())} ({what}). {remedy}."
        )


def records_of(block: Block, options: Options) -> Records:
    """The block's observations, after the user's selection, with a wide table made long."""
    layout, notes, parts = block.layout, [*block.grid.notes, *block.notes], (block, *block.continued)
    for part in parts:
        check_columns(part, options)
    fields = {name: columns[0] for name, columns in layout.fields.items()}
    unused = [column for column in block.headers if column not in [*fields.values(), *layout.across]]
    bodies = [selected(part, options) for part in parts]
    notes += [
        f"Only the rows with {name} = {value} were read." for name, value in (options.select or {}).items()
    ]
    if not layout.axis:
        body = bodies[0]
        text = pd.DataFrame({name: body[column].array for name, column in fields.items()}, copy=False)
        columns = {name: np.broadcast_to(column, len(body)) for name, column in fields.items()}
        return Records(block, options, text, body.index.to_numpy(), columns, unused, notes)
    notes.append(f"Read as {layout.schema.name} in wide form, with {layout.axis} across the columns.")
    melted = [_melted(part, body, fields, layout.axis) for part, body in zip(parts, bodies, strict=True)]
    texts, rows, places = zip(*melted, strict=True)
    text = pd.concat(texts, ignore_index=True).fillna("")
    where = pd.concat(map(pd.DataFrame, places)).fillna(0)
    columns = {name: where[name].to_numpy(int) for name in where}
    return Records(block, options, text, np.concatenate(rows), columns, unused, notes)


def column_notes(records: Records) -> tuple[list[str], list[str]]:
    """The headers of the columns that were used; and notes on any that were renamed or not used."""
    block = records.block
    selecting = [
        column for name in records.options.select or {} for column in columns_headed(block.headers, name)
    ]
    unused = sorted(set(records.unused) - set(selecting))
    notes = [
        f"Column {block.column_name(columns[0])} was read as {name}."
        for name, columns in block.layout.fields.items()
        if columns[0] not in unused and parse_header(name).key != block.headers[columns[0]].key
    ]
    if unused:
        notes.append(f"Columns not used: {listing(map(block.column_name, unused), 30)}.")
    used = [
        header.text or column_letter(column)
        for part in (block, *block.continued)
        for column, header in part.headers.items()
        if column not in unused
    ]
    return list(dict.fromkeys(used)), notes


def _melted(
    block: Block, body: pd.DataFrame, fields: dict[str, int], axis: str
) -> tuple[pd.DataFrame, np.ndarray, dict[str, np.ndarray]]:
    groups: dict[str, dict[str, int]] = {}
    for column, (label, name) in block.layout.across.items():
        groups.setdefault(label, {**fields, axis: column})[name] = column
    names = list(dict.fromkeys(name for group in groups.values() for name in group))
    columns = {name: np.tile([group.get(name, 0) for group in groups.values()], len(body)) for name in names}
    cells = body.reindex(columns=range(max(block.headers) + 1), fill_value="").to_numpy(object)
    positions = np.repeat(np.arange(len(body)), len(groups))
    text = {name: cells[positions, columns[name]] for name in names} | {axis: list(groups) * len(body)}
    return pd.DataFrame(text, dtype=TEXT), body.index.to_numpy()[positions], columns
