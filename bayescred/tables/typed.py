"""Typed values as cells that can be read in only one way: ISO dates and periods, and numbers with a point."""

import datetime
import re
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from bayescred.tables.grid import TEXT, Grid, as_cells, plain
from bayescred.tables.limits import check_shape

# Such a number gets a fourth decimal, since as text its point could also mark thousands.
_THREE_DECIMALS = r"^(-?[1-9]\d{0,2}\.\d{3})$"
_LITERAL = r'"[^"]*"|\\.'
_CONDITION = r"\[(<=|>=|<>|<|>|=) ?(-?[\d.]+)\]"
# For each of a format's conditions, the signs of the number less its limit that meet it.
_SIGNS = {"<": {-1}, "<=": {-1, 0}, "=": {0}, ">=": {0, 1}, ">": {1}, "<>": {-1, 1}}


def value_text(value: object) -> str:
    """One value of any type."""
    if value is None or value is pd.NaT or value is pd.NA:
        return ""
    if isinstance(value, pd.Period):
        named = value.freqstr[0] in "YAQ" or value.freqstr == "M"
        return str(value) if named else value_text(value.end_time)
    if isinstance(value, datetime.datetime):
        return value.date().isoformat()
    if isinstance(value, datetime.timedelta):
        return f"{value / datetime.timedelta(days=1):f} days"
    if isinstance(value, float | np.floating | Decimal):
        return "" if pd.isna(value) else re.sub(_THREE_DECIMALS, r"\g<1>0", str(value).removesuffix(".0"))
    return str(value).encode(errors="replace").decode()


def percent_text(fraction: float) -> str:
    return value_text(Decimal(f"{Decimal(repr(fraction)).scaleb(2):f}")) + "%"


def formatted_text(number: float, number_format: str) -> str:
    """A spreadsheet's number in the unit that its format shows, at full precision."""
    if "%" not in number_format and "p" not in number_format:
        return value_text(number)
    # _x only pads by the width of x, and *x only fills.
    sections = [""]
    for token in re.findall(rf"{_LITERAL}|[_*].|.", number_format):
        if token == ";":
            sections.append("")
        elif token[0] not in "_*":
            sections[-1] += token
    section = _section_for(number, sections[:3])
    if "%" in re.sub(rf"{_LITERAL}|\[.*?\]", "", section):
        return percent_text(number)
    shown = re.search("%|bp", "".join(re.findall(_LITERAL, section)).replace("\\", ""))
    return value_text(number) + (shown[0] if shown else "")


def _section_for(number: float, sections: list[str]) -> str:
    """Unless they state conditions, sections are for positive numbers, negative ones and zero."""
    usual = [">" if len(sections) > 2 else ">=", "<"]
    for section, relation in zip(sections[:-1], usual, strict=False):
        stated = re.search(_CONDITION, section)
        relation, limit = (stated[1], float(stated[2])) if stated else (relation, 0.0)
        if np.sign(number - limit) in _SIGNS[relation]:
            return section
    return sections[0] if "@" in sections[-1] else sections[-1]


def frame_grid(frame: pd.DataFrame, name: str) -> Grid:
    """A DataFrame's header and rows, with any index that holds data."""
    check_shape(name, *frame.shape)
    index = frame.index
    # An unnamed index of small whole numbers only counts the rows; any other may hold grades or years.
    counts_rows = index.name is None and index.dtype.kind in "iu" and not index.isin(range(1900, 2100)).all()
    unnamed = "period" if isinstance(index, pd.PeriodIndex | pd.DatetimeIndex) else None
    levels = [] if counts_rows else range(index.nlevels)
    named = [(index.names[level] or unnamed, index.get_level_values(level).to_series()) for level in levels]
    named += list(frame.items())
    columns = (
        pd.concat([pd.Series([_header_text(header)], dtype=TEXT), _column_text(values)], ignore_index=True)
        for header, values in named
    )
    orders = {
        number: [plain(value_text(category)) for category in values.cat.categories]
        for number, (_, values) in enumerate(named, start=1)
        if getattr(values.dtype, "ordered", False)
    }
    title = " ".join(str(part) for part in frame.columns.names if part is not None)
    return Grid(as_cells(columns), name, "frame", title=title, row_labels=index, orders=orders)


def _header_text(header: object) -> str:
    text = " ".join(map(value_text, header)) if isinstance(header, tuple) else value_text(header)
    return "" if re.fullmatch(r"Unnamed: \d+", text) else text


def _column_text(values: pd.Series) -> pd.Series:
    import pyarrow as pa

    try:
        return pd.Series(_arrow_text(pa.array(values, from_pandas=True)), dtype=TEXT)
    except (pa.ArrowException, OverflowError, TypeError, ValueError):
        pass
    if values.dtype == object:
        return pd.Series([value_text(value) for value in values], dtype=TEXT)
    codes, distinct = pd.factorize(values)
    return pd.Series(pd.array([*map(value_text, distinct)], dtype=TEXT).take(codes, allow_fill=True))


def _arrow_text(array: Any) -> Any:
    """Raises TypeError for what Arrow would write as the integer that it stores."""
    import pyarrow as pa
    import pyarrow.compute as pc

    if pa.types.is_dictionary(array.type):
        array = array.cast(array.type.value_type)
    if isinstance(array.type, pa.BaseExtensionType) or pa.types.is_duration(array.type):
        raise TypeError(array.type)
    if pa.types.is_timestamp(array.type):
        array = pc.local_timestamp(array).cast(pa.timestamp("s"), safe=False)
        if pc.all(pc.equal(array, pc.floor_temporal(array, unit="day")), min_count=0).as_py():
            array = array.cast(pa.date32())
    text = array.cast(pa.large_string())
    if pa.types.is_floating(array.type) or pa.types.is_decimal(array.type):
        return pc.replace_substring_regex(text, _THREE_DECIMALS, r"\10")
    return text
