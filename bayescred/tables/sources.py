"""Files, bundled names, workbooks, Parquet and DataFrames, each as grids of text."""

import io
import os
from pathlib import Path

import pandas as pd

from bayescred.common.bundled import bundled_tables
from bayescred.errors import InputError
from bayescred.tables.grid import Grid
from bayescred.tables.limits import MAX_FILE_BYTES, check_limit, check_shape
from bayescred.tables.options import Options
from bayescred.tables.text import text_grid
from bayescred.tables.typed import frame_grid
from bayescred.tables.workbooks import WORKBOOK_MARKS, sheet_grids

_OTHER_FORMATS = {b"%PDF": "a PDF", b"\x1f\x8b": "compressed"}
_PARQUET_MARK = b"PAR1"


def load(source: object, options: Options) -> tuple[str, list[Grid]]:
    """The source's name and its grids: one, or one for each sheet that may be meant."""
    if isinstance(source, pd.DataFrame):
        name, grids = "DataFrame", [frame_grid(source, "DataFrame")]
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
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"{location}: cannot be opened ({error}). Give a file that you may read.") from None
    check_limit(name, len(data), MAX_FILE_BYTES, "bytes")
    return name, data


def _file_grids(data: bytes, name: str, options: Options) -> list[Grid]:
    for mark, what in _OTHER_FORMATS.items():
        if data.startswith(mark):
            raise InputError(f"{name}: this file is {what}. Save the table as CSV, xlsx or Parquet.")
    if not data.startswith((*WORKBOOK_MARKS, _PARQUET_MARK)):
        return [text_grid(data, name, options.encoding)]
    try:
        if data.startswith(_PARQUET_MARK):
            return [_parquet_grid(data, name)]
        return sheet_grids(data, name, options.sheet)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # for a damaged file the zip, XML and Parquet parsers raise almost anything
        raise InputError(
            f"{name}: this is not a complete xlsx, xls, ods or Parquet file ({error}). Save or copy it again."
        ) from error


def _parquet_grid(data: bytes, name: str) -> Grid:
    import pyarrow.parquet

    file = pyarrow.parquet.ParquetFile(io.BytesIO(data))
    check_shape(name, file.metadata.num_rows, file.metadata.num_columns)
    return frame_grid(file.read().to_pandas(integer_object_nulls=True), name)
