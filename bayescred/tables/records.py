"""A table's observations, one in each row and still as text, each traceable to its cell."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayescred.errors import InputError, listing, unknown_name
from bayescred.tables.blocks import Block
from bayescred.tables.grid import NUMERIC, TEXT, column_letter, is_missing, plain, shorten
from bayescred.tables.layout import columns_headed
from bayescred.tables.limits import check_limit
from bayescred.tables.options import Options
from bayescred.tables.vocabulary import Header, parse_header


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
        return self.block.headers[int(self.columns[name].max())]

    def note(self, text: str) -> None:
        """Record an assumption."""
        if text not in self.notes:
            self.notes.append(text)

    def error(self, cause: str, remedy: str) -> InputError:
        """An error about the table as a whole."""
        return InputError(f"{self.block.grid.source}: {cause}. {remedy}.")

    def place(self, record: int, name: str | None = None) -> str:
        """Where a record, or one of its fields, stands in the source."""
        column = int(self.columns[name][record]) if name in self.columns else 0
        row = self.block.header_row if name and name == self.block.layout.axis else int(self.rows[record])
        header = self.block.headers[column].text if column else ""
        return self.block.grid.place(row, column) + (f", column {shorten(header)}" if header else "")

    def error_at(self, bad: pd.Series, name: str, cause: str, remedy: str) -> InputError:
        """An error about the first record that is `bad`. In `cause`, {} stands for the cell's text."""
        record, count = bad.idxmax(), int(bad.sum())
        cause = cause.replace("{}", shorten(self.text.at[record, name]) if name in self else "the value")
        more = f" (and {count - 1:,} more like it)" if count > 1 else ""
        return InputError(f"{self.block.grid.source}, {self.place(record, name)}: {cause}{more}. {remedy}.")

    def refuse(self, bad: pd.Series, name: str, cause: str, remedy: str) -> None:
        """Raise `error_at` if any record is `bad`."""
        if bad.any():
            raise self.error_at(bad, name, cause, remedy)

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
        body = self.block.body
        for column in self.unused:
            values = body[column].loc[self.rows[frame.index]].to_numpy()
            few = 2 * len(set(values)) <= len(values) and self.block.headers[column].text
            if few and not frame[list(keys)].assign(_set=values).duplicated().any():
                raise _several_sets(self.block, column, body)
        record = again.idxmax()
        same = frame.groupby(list(keys), dropna=False).ngroup()
        what = ", ".join(f"{key} {value}" for key in keys if pd.notna(value := frame.at[record, key]))
        raise InputError(
            f"{self.block.grid.source}, {self.place(record)}: duplicate of "
            f"{self.place((same == same[record]).idxmax())} ({what}). {remedy}."
        )


def records_of(block: Block, options: Options) -> Records:
    """The block's observations, after the user's selection, with a wide table made long."""
    layout, notes = block.layout, [*block.grid.notes, *block.notes]
    _check_columns(block, options)
    fields = {name: columns[0] for name, columns in layout.fields.items()}
    unused = [column for column in block.headers if column not in [*fields.values(), *layout.across]]
    body = _selected(block, options, unused, notes)
    if body.empty:
        raise InputError(f"{block.grid.source}: there is a header but no rows of data. Check the export.")
    for name, column in fields.items():
        if parse_header(name).key != block.headers[column].key:
            notes.append(f"Column {_column_name(block, column)} was read as {name}.")
    if unused:
        notes.append(f"Columns not used: {listing((_column_name(block, column) for column in unused), 30)}.")
    if not layout.axis:
        text = pd.DataFrame({name: body[column] for name, column in fields.items()}).reset_index(drop=True)
        columns = {name: np.broadcast_to(column, len(body)) for name, column in fields.items()}
        return Records(block, options, text, body.index.to_numpy(), columns, unused, notes)
    notes.append(f"Read as {layout.schema.name} in wide form, with {layout.axis} across the columns.")
    return Records(block, options, *_melted(block, body, fields, layout.axis), unused, notes)


def _column_name(block: Block, column: int) -> str:
    return shorten(text) if (text := block.headers[column].text) else f"{column_letter(column)} (no header)"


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


def _check_columns(block: Block, options: Options) -> None:
    """Refuse a header that leaves open which cells are meant."""
    grid, layout, body = block.grid, block.layout, block.body
    place = f"{grid.source}, {grid.place(block.header_row)}"
    for name, text in (options.columns or {}).items():
        if not columns_headed(block.headers, text):
            raise InputError(
                f"{place}: {unknown_name('header', text, [h.text for h in block.headers.values()])}"
            )
        if name not in layout.fields:
            raise InputError(
                f"{place}: {layout.schema.name} has no column {name}. Check --column and --kind."
            )
    if layout.rival:
        raise InputError(
            f"{place}: the columns fit both {layout.schema.name} and {layout.rival}. Choose with --kind."
        )
    claims = dict(layout.fields)
    for column, (label, name) in layout.across.items():
        claims.setdefault(f"{name} for {label}", []).append(column)
    for name, columns in claims.items():
        if len(columns) > 1:
            remedy = f'choose with --column {name}="Your header"' if name in layout.fields else "remove one"
            raise InputError(
                f"{place}: {listing(_column_name(block, c) for c in columns)} could each be {name}. "
                f"Mark one table with --cells, or {remedy}."
            )
    named = [column for column, header in block.headers.items() if header.text]
    for column in body.columns:
        if column > named[-1] and grid.form not in ("sheet", "frame"):
            bad, cause = body[column].str.fullmatch(NUMERIC), "more cells than the header"
            remedy = "Put quotes around numbers and names that hold the separator, or add the missing header"
        elif column == named[-1] and grid.form == " ":
            bad = body[column] == ""
            cause = "fewer cells than the header, and spaces do not show which is missing"
            remedy = "Write NA in the gap"
        elif column not in named and layout.across and min(layout.across) < column < max(layout.across):
            bad, cause = body[column] != "", f"a value in column {column_letter(column)}, which has no header"
            remedy = "Add the header, or mark one table with --cells"
        else:
            continue
        if bad.any():
            raise InputError(f"{grid.source}, {grid.place(bad.idxmax())}: the row has {cause}. {remedy}.")


def _selected(block: Block, options: Options, unused: list[int], notes: list[str]) -> pd.DataFrame:
    body = block.body
    for name, value in (options.select or {}).items():
        columns = columns_headed(block.headers, name) or block.layout.fields.get(name)
        if not columns:
            headers = [header.text for header in block.headers.values()]
            raise InputError(f"{block.grid.source}: {unknown_name('column for --select', name, headers)}")
        cells = body[columns[0]]
        matching = [cell for cell in cells.unique() if comparable(cell) == comparable(plain(str(value)))]
        chosen = cells.isin(matching)
        if not chosen.any():
            raise InputError(
                f"{block.grid.source}: no row has {name}={value}. "
                f"Select one of: {listing(cells.unique(), 40)}."
            )
        body = body[chosen]
        notes.append(f"Only the rows with {name} = {value} were read.")
    for column in unused:
        named = re.fullmatch(block.layout.schema.sets, block.headers[column].key)
        if named and body[column][~is_missing(body[column])].nunique() > 1:
            raise _several_sets(block, column, body)
    return body


def comparable(text: str) -> object:
    """A form in which equal values compare equal: 5 and 5.0, a date and its midnight."""
    if re.fullmatch(r"-?\d+(\.\d*)?", text):
        return float(text)
    return re.sub(r"[ t]00:00:00(\.0+)?z?$", "", text.casefold())


def _several_sets(block: Block, column: int, body: pd.DataFrame) -> InputError:
    name, values = block.headers[column].text, body[column].unique()
    choice = f"{name}={values[0]}"
    return InputError(
        f"{block.grid.source}: column {name!r} holds {len(values)} sets of data: {listing(values, 40)}. "
        f"Choose one, as in --select {repr(choice) if ' ' in choice else choice}."
    )
