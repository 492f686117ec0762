"""Delimited text: its encoding, its separator and its cells."""

import codecs
import csv
import io
import re
import statistics
from collections.abc import Iterable, Iterator
from itertools import islice, zip_longest

import numpy as np
import pandas as pd

from bayescred.errors import InputError
from bayescred.tables.grid import NUMERIC, TEXT, Grid, as_cells
from bayescred.tables.limits import MAX_ROWS, check_limit, check_shape
from bayescred.tables.pasted import pasted_rows

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_SAMPLE_BYTES = 100_000
_CHUNK_ROWS, _CHUNK_BYTES = 20_000, 10_000_000


def text_grid(data: bytes, source: str, encoding: str | None) -> Grid:
    """The cells of a CSV file, a TSV file or text pasted from a document."""
    data, notes = _as_utf8(data, source, encoding)
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    check_limit(source, data.count(b"\n"), MAX_ROWS, "rows")
    lines = data[:_SAMPLE_BYTES].decode(errors="ignore").replace("\0", "").split("\n")
    separator = _separator([line for line in lines if line.strip()][:200])
    columns = _rectangle(data, separator, source) or _ragged(_rows(data, separator, source), source)
    return Grid(as_cells(columns), source, separator, notes)


def _as_utf8(data: bytes, source: str, stated: str | None) -> tuple[bytes, tuple[str, ...]]:
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), stated)
    if not encoding and data[:200].count(0) > len(data[:200]) / 3:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    if not encoding and data.isascii():
        return data, ()
    try:
        return data.decode(encoding or "utf-8").encode(), ()
    except LookupError:
        raise InputError(f"{source}: unknown --encoding {stated!r}. Examples: utf-8, cp1252, gbk.") from None
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
    # Western text has an accent here and there. Other scripts come in runs, and could be any code page.
    if not encoding and data.decode(errors="ignore").isascii() and not re.search(rb"[\x80-\xff]{3}", data):
        text = data.decode("cp1252", errors="replace")
        if "\ufffd" not in text:
            return text.encode(), (
                "The file is not UTF-8; it was read as Windows-1252 (--encoding changes it).",
            )
    raise InputError(
        f"{source}, row {line}: this is not {encoding or 'UTF-8'} text. "
        "Save it as UTF-8, or name its encoding, as in --encoding cp1251."
    )


def _separator(lines: list[str]) -> str:
    if lines and (declared := re.fullmatch(r'"?sep=([,;\t|])"?\s*', lines[0], re.IGNORECASE)):
        return declared[1]
    bare = [re.sub(r'"[^"]*"', "0", line).strip(" ") for line in lines]
    tabular = [line for line in bare if re.search(r"\d", line)]

    def numbers(separator: str) -> int:
        rows = [line.split(separator) for line in tabular if separator in line]
        return sum(bool(re.fullmatch(NUMERIC, cell.strip())) for row in rows for cell in row)

    # Commas and spaces also occur inside numbers and names; the others hardly do.
    for separator in ";\t|":
        if 2 * sum(separator in line.strip() for line in tabular) > len(tabular):
            return separator
    commas = [line.count(",") for line in tabular]
    if (
        commas
        and (usual := statistics.mode(commas))
        and any(line.count(",") == usual for line in set(bare) - set(tabular))
    ):
        return ","  # a header has as many as the data
    return max(",;\t| ", key=numbers)


def _rectangle(data: bytes, separator: str, source: str) -> list[pd.Series] | None:
    """The columns of a regular file, at Arrow's speed."""
    import pyarrow as pa
    import pyarrow.csv

    if separator == " " or not _plainly_quoted(data, separator):
        return None
    width = re.sub(b'"[^"]*"', b"", io.BytesIO(data).readline()).count(separator.encode()) + 1
    check_shape(source, data.count(b"\n"), width)
    names = [str(number) for number in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False),
            pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
        )
    except pa.ArrowInvalid:
        return None
    whole = table.num_rows == data.count(b"\n") + (not data.endswith(b"\n"))
    return [pd.Series(column, dtype=TEXT) for column in table.columns] if whole else None


def _plainly_quoted(data: bytes, separator: str) -> bool:
    """Whether quotation marks only open and close whole cells. Arrow would let any other pass."""
    if b'"' not in data:
        return True
    file, edges = io.BytesIO(data), list(f"{separator}\n".encode())
    while lines := file.read(_CHUNK_BYTES) + file.readline():
        codes = np.frombuffer(b"\n" + lines + b"\n", np.uint8)
        marks = np.flatnonzero(codes == ord('"'))
        if marks.size % 2 or not np.isin(codes[np.r_[marks[::2] - 1, marks[1::2] + 1]], edges).all():
            return False
    return True


def _rows(data: bytes, separator: str, source: str) -> Iterator[list[str]]:
    if separator == " ":
        yield from pasted_rows(data.decode().split("\n"))
        return
    data = re.sub(b'" +(?=[\n' + separator.encode() + b"])", b'"', data)
    lines = io.TextIOWrapper(io.BytesIO(data), encoding="utf-8")
    row = 0
    try:
        for cells in csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True):
            row += 1
            yield cells
    except csv.Error as error:
        raise InputError(
            f"{source}, row {row + 1}: the row cannot be split into cells ({error}). "
            "Look for a quotation mark that is not closed."
        ) from None


def _ragged(rows: Iterable[list[str]], source: str) -> list[pd.Series]:
    chunks, count, rows = [], 0, iter(rows)
    while chunk := list(islice(rows, _CHUNK_ROWS)):
        count += len(chunk)
        check_shape(source, count, max(map(len, chunk)))
        columns = {
            n: pd.array(cells, dtype=TEXT) for n, cells in enumerate(zip_longest(*chunk, fillvalue=""))
        }
        chunks.append(pd.DataFrame(columns, index=range(len(chunk))))
    return [column for _, column in pd.concat(chunks, ignore_index=True).items()] if chunks else []
