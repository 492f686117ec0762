"""Files, bundled names, workbooks, Parquet and DataFrames, each as grids of text."""

import datetime
import io
import os
import re
import warnings
import zipfile
from dataclasses import replace
from decimal import Decimal
from pathlib import Path
from typing import Any

import pandas as pd

from bayescred.common.bundled import bundled_tables
from bayescred.errors import InputError, unknown_name
from bayescred.tables.grid import TEXT, Grid, as_cells
from bayescred.tables.limits import MAX_FILE_BYTES, MAX_WORKBOOK_BYTES, check_limit, check_shape
from bayescred.tables.options import Options
from bayescred.tables.text import text_grid

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old .xls or a password-protected workbook",
    b"%PDF": "a PDF",
    b"\x1f\x8b": "compressed",
}
# Merged cells are known only when a workbook is loaded whole, which takes ten times its size in memory.
_LOAD_WHOLE_BYTES = 10_000_000


def load(source: object, options: Options) -> tuple[str, list[Grid]]:
    """The source's name and its grids: one, or one for each sheet that may be meant."""
    if isinstance(source, pd.DataFrame):
        name, grids = "DataFrame", [_frame_grid(source, "DataFrame")]
    elif isinstance(source, str | os.PathLike):
        name, data = _contents(os.fspath(source))
        grids = _file_grids(data, name, options)
    else:
        raise InputError(f"A table is a path, a DataFrame or a bundled name, not a {type(source).__name__}.")
    if options.sheet is not None and any(grid.form != "sheet" for grid in grids):
        raise InputError(f"{name}: this is not a workbook, so it has no sheets. Leave out --sheet.")
    return name, [grid.cropped(options.cells) if options.cells else grid for grid in grids]


def _contents(location: str) -> tuple[str, bytes]:
    path, bundled = Path(os.path.expanduser(location)), bundled_tables()
    name = path.name or location
    try:
        if location in bundled and not path.is_file():
            path = bundled[location]
        check_limit(name, path.stat().st_size, MAX_FILE_BYTES, "bytes")
        with path.open("rb") as file:
            data = file.read() if path.is_file() else file.read(MAX_FILE_BYTES + 1)
    except FileNotFoundError:
        raise InputError(
            f"{location}: there is no such file. Give a path, or a bundled table: {', '.join(bundled)}."
        ) from None
    except (OSError, ValueError) as error:
        raise InputError(f"{location}: cannot be opened ({error}). Give a file that you may read.") from None
    check_limit(name, len(data), MAX_FILE_BYTES, "bytes")
    return name, data


def _file_grids(data: bytes, name: str, options: Options) -> list[Grid]:
    for mark, what in _OTHER_FORMATS.items():
        if data.startswith(mark):
            raise InputError(f"{name}: this file is {what}. Save the table as CSV, xlsx or Parquet.")
    if not data.startswith((b"PK\x03\x04", b"PAR1")):
        return [text_grid(data, name, options.encoding)]
    try:
        return (
            _sheet_grids(data, name, options.sheet) if data.startswith(b"PK") else [_parquet_grid(data, name)]
        )
    except (InputError, MemoryError):
        raise
    except Exception as error:  # for a damaged file the zip, XML and Parquet parsers raise almost anything
        raise InputError(
            f"{name}: this is not a complete xlsx or Parquet file ({error}). Save or copy it again."
        ) from error


def _parquet_grid(data: bytes, name: str) -> Grid:
    import pyarrow.parquet

    file = pyarrow.parquet.ParquetFile(io.BytesIO(data))
    check_shape(name, file.metadata.num_rows, file.metadata.num_columns)
    return _frame_grid(file.read().to_pandas(), name)


def _frame_grid(frame: pd.DataFrame, name: str) -> Grid:
    check_shape(name, *frame.shape)
    index = frame.index
    # An unnamed index of small whole numbers only counts the rows; any other may hold grades or years.
    counts_rows = index.name is None and index.dtype.kind in "iu" and not index.isin(range(1900, 2100)).all()
    levels = [] if counts_rows else range(index.nlevels)
    named = [(index.names[level], index.get_level_values(level).to_series()) for level in levels]
    columns = [
        pd.concat([pd.Series([_header_text(header)], dtype=TEXT), _column_text(values)], ignore_index=True)
        for header, values in [*named, *frame.items()]
    ]
    title = " ".join(str(part) for part in frame.columns.names if part is not None)
    return Grid(as_cells(columns), name, "frame", title=title, row_labels=index)


def _header_text(header: object) -> str:
    text = " ".join(map(_value_text, header)) if isinstance(header, tuple) else _value_text(header)
    return "" if re.fullmatch(r"Unnamed: \d+", text) else text


def _column_text(values: pd.Series) -> pd.Series:
    import pyarrow as pa

    if values.dtype.kind == "m":
        values = (values / pd.Timedelta(days=1)).map("{:f} days".format, na_action="ignore")
    try:
        return pd.Series(pa.array(values, from_pandas=True).cast(pa.large_string()), dtype=TEXT)
    except (pa.ArrowException, OverflowError, TypeError, UnicodeError):
        return pd.Series([_value_text(value) for value in values], dtype=TEXT)


def _value_text(value: object) -> str:
    if value is None or value is pd.NaT:
        return ""
    if isinstance(value, datetime.datetime):
        return value.date().isoformat()
    if isinstance(value, float):
        return "" if pd.isna(value) else str(value).removesuffix(".0")
    return str(value).encode(errors="replace").decode()


def _sheet_grids(data: bytes, name: str, wanted: str | int | None) -> list[Grid]:
    import openpyxl

    size = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist())
    check_limit(name, size, MAX_WORKBOOK_BYTES, "bytes once unzipped")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions that it skips
        book = openpyxl.load_workbook(io.BytesIO(data), data_only=True, read_only=size > _LOAD_WHOLE_BYTES)
        sheets = book.worksheets if wanted is None else [_named_sheet(book.worksheets, str(wanted), name)]
        grids = [_sheet_grid(sheet, f"{name}, sheet {sheet.title!r}") for sheet in sheets]
    if wanted is None and len(grids) > 1:
        notes = [f"The table is on sheet {sheet.title!r} (--sheet picks another)." for sheet in sheets]
        return [replace(grid, notes=(note,)) for grid, note in zip(grids, notes, strict=True)]
    return grids


def _named_sheet(sheets: list[Any], wanted: str, name: str) -> Any:
    by_name = {str(number): sheet for number, sheet in enumerate(sheets, start=1)}
    by_name |= {sheet.title.strip().casefold(): sheet for sheet in sheets}
    if (key := wanted.strip().casefold()) not in by_name:
        raise InputError(f"{name}: {unknown_name('--sheet', wanted, [sheet.title for sheet in sheets])}")
    return by_name[key]


def _sheet_grid(sheet: Any, source: str) -> Grid:
    if sheet.parent.read_only:
        sheet.reset_dimensions()  # some programs state them wrongly, which would cut the table short
    else:
        check_shape(source, sheet.max_row, sheet.max_column if sheet.max_row > 100 else 1)
    rows = [[_cell_text(cell) for cell in row] for row in sheet.iter_rows(min_row=1, min_col=1)]
    for merged in () if sheet.parent.read_only else sheet.merged_cells.ranges:
        if merged.min_col == merged.max_col:  # a label that stands for several rows
            for row in rows[merged.min_row : merged.max_row]:
                row[merged.min_col - 1] = rows[merged.min_row - 1][merged.min_col - 1]
    cells = as_cells(column.astype(TEXT) for _, column in pd.DataFrame(rows).items())
    check_shape(source, *cells.shape)
    return Grid(cells, source, "sheet")


def _cell_text(cell: Any) -> str:
    """A cell in the unit that it shows, at full precision."""
    if type(cell.value) not in (int, float):
        return _value_text(cell.value)
    literal = r'"[^"]*"|\\.'
    if "%" in re.sub(literal, "", cell.number_format):
        return f"{Decimal(repr(cell.value)).scaleb(2):f}%"
    shown = re.search("%|bp", "".join(re.findall(literal, cell.number_format)).replace("\\", ""))
    return _value_text(cell.value) + (shown[0] if shown else "")
