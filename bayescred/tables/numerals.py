"""Numbers from text: decimal commas, thousands separators and units in the cell."""

import numpy as np
import pandas as pd

from bayescred.tables.grid import contains, is_missing, matches
from bayescred.tables.records import Records
from bayescred.tables.vocabulary import UNITS

_SUFFIXES = {"pct": r"(?i) ?(?:%|pct|percent)$", "bp": r"(?i) ?bps?$"}
_MARKED = r" ?[*†‡]+$"
_CURRENCY = r"[$€£¥]|USD|EUR|GBP|CHF|JPY"
_EITHER = r"[-+]?[1-9]\d{0,2}[.,]\d{3}"  # 1,234 and 1.234
_NOTATION = {
    ".": r"[-+]?((\d+|[1-9]\d{0,2}((,\d{2,3})*,\d{3}|([ ']\d{3})+))(\.\d*)?|\.\d+)([eE][-+]?\d+)?",
    ",": r"[-+]?((\d+|[1-9]\d{0,2}([. ']\d{3})+)(,\d+)?|,\d+)([eE][-+]?\d+)?",
}
_SAMPLE_ROWS = 2_000


def parse(records: Records, name: str, text: pd.Series, whole: bool = False) -> tuple[pd.Series, pd.Series]:
    """Each cell's number, NaN where missing, and the size in basis points of the unit beside it, or NaN."""
    unit = pd.Series(np.nan, index=text.index)
    values = _cast(text)
    if values is None:
        text = text.mask(is_missing(text))
        values = _cast(text)
    if values is None or not _points_are_decimal(records, text):
        if contains(text, _MARKED).any():
            records.note(f"Footnote marks beside the values for {name} were set aside.")
            text = text.str.replace(_MARKED, "", regex=True)
        for word, suffix in _SUFFIXES.items():
            unit[contains(text, suffix)] = UNITS[word]
            text = text.str.replace(suffix, "", regex=True)
        if name == "exposure":
            text = _without_currency(records, text)
        values = _cast(_standard(records, name, text.str.replace(r"^\((.*)\)$", r"-\1", regex=True), whole))
    assert values is not None
    records.refuse(np.isinf(values), name, "{} is not a finite number", "Correct it, or leave the cell empty")
    return values + 0.0, unit


def number(records: Records, name: str, whole: bool = False) -> pd.Series:
    """A field that has no unit."""
    values, unit = parse(records, name, records.text[name], whole)
    records.refuse(unit.notna(), name, f"{{}} is a rate, but {name} is a plain number", "Check the column")
    return values


def count(records: Records, name: str) -> pd.Series:
    """A field of whole numbers from zero up, as floats so that they can be missing."""
    values = number(records, name, whole=True)
    records.refuse(values < 0, name, "{} is negative", "Give a whole number from 0 up")
    records.refuse(values % 1 > 0, name, "{} is not a whole number", "Give a count, or check --decimal")
    records.refuse(values > 2**53, name, "{} is too large for a count", "Correct it")
    return values


def _cast(text: pd.Series) -> pd.Series | None:
    import pyarrow as pa

    try:
        values = pa.array(text).cast(pa.float64())
    except pa.ArrowInvalid:
        return None
    return pd.Series(values.to_numpy(zero_copy_only=False), index=text.index)


def _points_are_decimal(records: Records, text: pd.Series) -> bool:
    """Whether a column that reads as plain numbers cannot also be thousands, as 1.234 can."""
    if records.options.decimal:
        return records.options.decimal == "."
    return _marks(text.iloc[:_SAMPLE_ROWS]) == {"."} or not matches(text, _EITHER).any()


def _marks(text: pd.Series) -> set[str]:
    """The decimal marks that some cell proves."""
    point, comma = matches(text, _NOTATION["."]), matches(text, _NOTATION[","])
    return {mark for mark, proof in ((".", point & ~comma), (",", comma & ~point)) if proof.any()}


def _without_currency(records: Records, text: pd.Series) -> pd.Series:
    signs = set(text.dropna().str.replace(r"[-+\d.,' ()]", "", regex=True).unique()) - {"", "e", "E"}
    bare = text.str.replace(f" ?({_CURRENCY}) ?", "", regex=True)
    if len(signs) > 1 and not bare.str.contains("[A-Za-z]", na=False).any():
        raise records.error(
            f"the exposures mix {' and '.join(sorted(signs))}", "Convert them to one currency"
        )
    return bare


def _standard(records: Records, name: str, text: pd.Series, whole: bool) -> pd.Series:
    """The same numbers with a decimal point and no thousands separators."""
    stated = records.options.decimal
    fits = {mark: matches(text, pattern) & (stated in (None, mark)) for mark, pattern in _NOTATION.items()}
    if stated and records.block.grid.typed:
        fits["."] |= matches(text, r"-?\d+\.\d+(e[-+]?\d+)?") & ~matches(text, _EITHER)
    cause = "{} is not a number" + (f" with --decimal {stated!r}" if stated else "")
    remedy = "Correct it, or write NA if it is missing"
    records.refuse(text.notna() & ~fits["."] & ~fits[","], name, cause, remedy)
    comma = fits[","] & ~fits["."]
    open_cells = fits["."] & fits[","] & matches(text, _EITHER)
    if open_cells.any() and _decimal_mark(records, name, text, open_cells, whole) == ",":
        comma |= open_cells
    if comma.any():
        records.note("Numbers were read with a decimal comma.")
    swapped = text.str.replace(".", "", regex=False).str.replace(",", ".", regex=False)
    return text.mask(comma, swapped).str.replace("[, ']", "", regex=True)


def _decimal_mark(records: Records, name: str, text: pd.Series, open_cells: pd.Series, whole: bool) -> str:
    """Settle cells such as 1,234 by the rest of their column, or else of their table."""
    marks = _marks(text)
    if not marks:
        cells = pd.concat([records.text[field].iloc[:_SAMPLE_ROWS] for field in records.text])
        marks = _marks(cells.str.replace(r"(?i) ?(%|bps?)$", "", regex=True))
    if len(marks) == 1:
        return marks.pop()
    commas = text[open_cells].str.contains(",", regex=False)
    form = records.block.grid.form
    if not marks and not commas.any() and form != ";" and not (whole and form == "\t"):
        return "."
    if whole and commas.nunique() == 1 and not matches(text[open_cells], ".*000").all():
        return "." if commas.all() else ","  # as decimals they would not be whole
    if not marks and commas.all() and form == ",":
        records.note("A comma before three digits was read as a thousands separator (--decimal changes it).")
        return "."
    raise records.error_at(
        open_cells, name, "{} may have decimals or thousands", "Give --decimal . or --decimal ,", decimal="."
    )
