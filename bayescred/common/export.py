"""Writing results: tables that a spreadsheet can open safely, and plain words when a write fails."""

from __future__ import annotations

import errno
import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

from bayescred.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_SHEET_ROWS, _MANY_ROWS = 2**20, 200_000


@contextmanager
def explained_write_errors(path: Path) -> Iterator[None]:
    """Turn the system's refusal to write at `path` into an InputError."""
    try:
        yield
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT)
        cause = "the disk is full" if full else os.strerror(error.errno) if error.errno else str(error)
        remedy = "Free some space, or choose" if full else "Choose"
        raise InputError(f"Cannot write {path}: {cause}. {remedy} another place.") from error


def _spreadsheet_text(cell: object) -> object:
    """A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r")) else cell


def write_csv(frame: pd.DataFrame, target: Path | TextIO) -> None:
    text = frame.apply(lambda cells: cells if cells.dtype.kind in "iufb" else cells.map(_spreadsheet_text))
    text = text.rename(columns=_spreadsheet_text)
    if len(text) < _MANY_ROWS or not isinstance(target, Path):
        text.to_csv(target, index=False, float_format="%.15g", lineterminator="\n")
        return
    # Arrow is ten times as quick. It quotes all text, and writes every digit.
    import pyarrow.csv

    words = {name: "string" for name, kind in text.dtypes.items() if kind.kind not in "iuf"}
    with target.open("wb") as file:
        pyarrow.csv.write_csv(pyarrow.Table.from_pandas(text.astype(words), preserve_index=False), file)


def _workbook(frame: pd.DataFrame) -> bytes:
    import pandas as pd
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    def legal(cell: object) -> object:
        return ILLEGAL_CHARACTERS_RE.sub("?", cell) if isinstance(cell, str) else cell

    buffer = io.BytesIO()
    with pd.ExcelWriter(buffer, engine="openpyxl") as writer:
        frame.map(legal).rename(columns=legal).to_excel(writer, index=False, freeze_panes=(1, 0))
        for column in writer.book.active.columns:
            writer.book.active.column_dimensions[column[0].column_letter].width = 17
            for cell in column:
                # Text that looks like a formula stays text.
                if isinstance(cell.value, str):
                    cell.data_type = "s"
    return buffer.getvalue()


def write_table(frame: pd.DataFrame, path: str | Path, *, force: bool = False) -> Path:
    """Write a result table, whole or not at all. Text that looks like a formula stays text.

    Parameters
    ----------
    frame : DataFrame
        Any result.
    path : str or Path
        Ending in .csv or .xlsx.
    force : bool
        Whether to replace an existing file.

    Returns
    -------
    Path
        The file.

    Examples
    --------
    >>> fixed = bc.from_parameters("vasicek", {"pd": 0.02, "correlation": 0.15})
    >>> path = bc.write_table(fixed.predict([1, 5]), "curve.xlsx")
    """

    path = Path(path)
    if path.suffix.lower() not in (".csv", ".xlsx"):
        raise InputError(f"Cannot tell how to write {path}. Give a name that ends in .csv or .xlsx.")
    if path.suffix.lower() == ".xlsx" and len(frame) >= _SHEET_ROWS:
        raise InputError(f"Cannot write {path}: a sheet cannot hold {len(frame):,} rows. Give a .csv name.")
    if path.exists() and not force:
        raise InputError(f"{path} exists. Choose another name, or replace it with --force.")
    partial = path.with_name(f".{path.name}.partial")
    with explained_write_errors(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            if path.suffix.lower() == ".csv":
                write_csv(frame, partial)
            else:
                partial.write_bytes(_workbook(frame))
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    return path
