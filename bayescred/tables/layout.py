"""Whether a row is the header of a table, and of which kind, in long or wide form."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from bayescred.tables.grid import MISSING, NUMERIC, plain
from bayescred.tables.options import Options
from bayescred.tables.vocabulary import Header, parse_header, parse_tenor

STUDIES = "study|example|scenario"
_DATE = re.compile(r"\d{1,4}([-/.])\d\d?\1\d{2,4}.*|\d{8}|.*\b[a-z]{3,9}\b.*\d\d", re.IGNORECASE)


@dataclass(frozen=True)
class Candidate:
    """A row that may be a header, with the text above it and the first cells below it."""

    headers: dict[int, Header]
    below: dict[int, list[str]]
    title: str
    options: Options
    schemas: Sequence["Schema"]  # the kinds of table that are known

    @property
    def allowed(self) -> list["Schema"]:
        """The kinds that the table may be, the most specific first."""
        allowed = [schema for schema in self.schemas if self.options.kind in (None, schema.name)]
        return sorted(allowed, key=lambda schema: schema.rank)

    def values(self, column: int) -> list[str]:
        """The column's first cells that are not missing."""
        return [cell for cell in self.below[column] if cell.lower() not in MISSING]

    def mostly(self, column: int, test: str | Callable[[str], object]) -> bool:
        """Whether most of the column's first cells match a pattern or pass a test."""
        check = test if callable(test) else re.compile(test).fullmatch
        values = self.values(column)[:9]
        return 2 * sum(bool(check(value)) for value in values) > len(values)

    def holds_years(self, column: int) -> bool:
        """Whether the column holds calendar years, as opposed to horizons."""
        return self.mostly(column, r"(1[89]|2[01])\d\d([.,]0+)?|[12][,. ]\d{3}|[12]\.\d+[eE]\+?0*3")


@dataclass(frozen=True)
class Layout:
    """Where a table's fields are. In wide form the field `axis` runs across the columns."""

    schema: "Schema"
    fields: dict[str, list[int]]  # the columns that claim each field; more than one is an ambiguity
    axis: str | None = None
    across: dict[int, tuple[str, str]] = field(default_factory=dict)  # column -> label, field of its cells
    rival: str | None = None  # another kind that fits as well


class Schema:
    """What the reader needs to know of a kind of table.

    Attributes
    ----------
    synonyms
        For each tidy column, a pattern for `Header.key`.
    required
        The columns that the long form needs. Each is "a", or "a|b+c" for a, or else b with c.
    ruled_out_by
        A pattern for a header which shows that the table is something else.
    rank
        Where two kinds fit, the one of lower rank is the more specific.
    sets
        A pattern for the header of a column that would split the table into several sets of data.
    prefix
        What starts the tidy names of further columns, of which there can be any number.
    whole_numbers
        The tidy columns that hold integers.
    rivals_others
        A table that fits this kind and a more specific one is ambiguous.
    plain_when_wide
        In wide form it has few marks of its own, so other kinds are tried first.
    names_companies
        Its rows name companies, one of which may be called Total.
    mixes_units
        Its values come in several units, so --unit only settles those that state none.
    """

    name: str
    synonyms: Mapping[str, str]
    required: tuple[str, ...]
    ruled_out_by = "(?!)"
    rank = 0
    sets = f"{STUDIES}|agency|series|asof|(asof|valuation|report|reporting|snapshot|trade|quote)?date"
    prefix: tuple[str, ...] = ()
    whole_numbers: tuple[str, ...] = ()
    rivals_others = False
    plain_when_wide = False
    names_companies = False
    mixes_units = False
    unit_remedy = "Put the unit in the header, or give --unit pct, --unit fraction or --unit bp"

    def tidy(self, records: Any) -> pd.DataFrame:
        """The checked rows, in tidy columns, from `Records` of text."""
        raise NotImplementedError

    def wide_layouts(self, row: Candidate) -> Iterable[Layout]:
        """The ways in which the row may head such a table in wide form."""
        return ()

    def further_fields(self, headers: Mapping[int, Header]) -> dict[str, list[int]]:
        """The columns whose tidy names start with the `prefix`."""
        return {}

    def restated(self, first: pd.DataFrame, second: pd.DataFrame) -> str | None:
        """A note, if the second of two such tables on a sheet only repeats the first."""
        return None


def match_fields(row: Candidate, schema: Schema) -> dict[str, list[int]]:
    """The columns that each field could be: mapped by the user, named exactly, or by a synonym."""
    synonyms = schema.synonyms
    mapped = {
        name: columns
        for name, text in (row.options.columns or {}).items()
        if name in synonyms or name.startswith(schema.prefix)
        if (columns := columns_headed(row.headers, text))
    }
    taken = {column for columns in mapped.values() for column in columns}
    free = {column: header for column, header in row.headers.items() if column not in taken}
    found = {}
    for name, pattern in synonyms.items():
        claims = [
            c for c, header in free.items() if re.fullmatch(pattern, header.key) and _suits(row, c, name)
        ]
        exact = [column for column in claims if free[column].key == parse_header(name).key]
        if claims:
            found[name] = exact or claims
    found |= schema.further_fields(free) | mapped
    if "obligor" in found:
        found.pop("id", None)
    return found


def is_field(key: str, schemas: Iterable[Schema]) -> bool:
    """Whether any of these kinds of table has a column with such a header."""
    return any(re.fullmatch(pattern, key) for schema in schemas for pattern in schema.synonyms.values())


def columns_headed(headers: dict[int, Header], text: object) -> list[int]:
    """The columns with a header that the user typed, preferring the very same spelling."""
    typed = plain(str(text))
    same = [column for column, header in headers.items() if header.text == typed]
    key = parse_header(typed).key
    return same or [column for column, header in headers.items() if key and header.key == key]


def _suits(row: Candidate, column: int, name: str) -> bool:
    """Settle by its cells a header that has two meanings, such as Year, Maturity or Default."""
    header = row.headers[column]
    if header.text.casefold() == name and name != "year":
        return True
    dates = row.mostly(column, lambda cell: _DATE.fullmatch(cell) and parse_tenor(cell) is None)
    if name.endswith("_date"):
        return dates or "date" in header.key
    if name == "year":
        return row.holds_years(column) or not row.values(column) or row.options.kind is not None
    if name.endswith("_years"):
        return not dates and not (header.key in ("year", "yr") and row.holds_years(column))
    if name in ("cumulative_default_pct", "default_rate_pct") and header.key in ("default", "defaults"):
        return header.unit is not None or row.mostly(column, ".*%")
    if name == "defaults":
        return header.unit is None
    return not (name == "defaulted" and (dates or header.unit))


def unmet_needs(schema: Schema, fields: dict[str, list[int]]) -> list[str]:
    """The columns that a kind needs and `fields` lacks, in words."""
    return [
        need.replace("|", " or ").replace("+", " with ")
        for need in schema.required
        if not any(all(name in fields for name in way.split("+")) for way in need.split("|"))
    ]


def long_layout(row: Candidate) -> Layout | None:
    """The layout of a table with one observation in each row."""
    fitting = []
    for schema in row.allowed:
        fields = match_fields(row, schema)
        used = {column for columns in fields.values() for column in columns}
        others = [header.key for column, header in row.headers.items() if column not in used]
        ruled_out = not row.options.kind and any(re.fullmatch(schema.ruled_out_by, key) for key in others)
        if not ruled_out and not unmet_needs(schema, fields):
            fitting.append(Layout(schema, fields))
    rival = next((other.schema.name for other in fitting[1:] if other.schema.rivals_others), None)
    return replace(fitting[0], rival=rival) if fitting else None


def is_number(text: str) -> bool:
    """Whether a cell looks like a number, in any notation."""
    return bool(re.fullmatch(NUMERIC, text))
