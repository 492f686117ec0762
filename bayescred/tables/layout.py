"""Whether a row is the header of a table, and of which kind, in long or wide form."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from bayescred.tables.grid import MISSING, NUMERIC, plain
from bayescred.tables.options import Options
from bayescred.tables.vocabulary import PERIOD, SEGMENT_WORDS, Header, parse_header, parse_tenor

STUDIES = "study|example|scenario"
_DATE = re.compile(rf"\d{{1,4}}([-/.])\d\d?\1\d{{2,4}}.*|\d{{8}}|.*\b[a-z]{{3,9}}\b.*\d\d|{PERIOD}", re.I)


@dataclass(frozen=True)
class Candidate:
    """A row that may be a header, with the text above it and the first cells below it."""

    headers: dict[int, Header]
    below: dict[int, list[str]]
    title: str
    options: Options
    schemas: Sequence["Schema"]  # the kinds of table that are known
    rest: pd.DataFrame  # every row below it

    def only(self, columns: Iterable[int]) -> "Candidate":
        return replace(self, headers={column: self.headers[column] for column in columns})

    @property
    def heeded(self) -> "Candidate":
        """Without the columns that the user sets aside."""
        ignored = ignored_columns(self.headers, self.options)
        return self.only([column for column in self.headers if column not in ignored] or self.headers)

    @property
    def allowed(self) -> list["Schema"]:
        """The kinds that the table may be, the most specific first."""
        allowed = [schema for schema in self.schemas if self.options.kind in (None, schema.name)]
        return sorted(with_forms(allowed), key=lambda schema: schema.rank)

    def values(self, column: int) -> list[str]:
        """The column's first cells that are not missing."""
        return [cell for cell in self.below[column] if cell.lower() not in MISSING]

    def mostly(self, column: int, test: str | Callable[[str], object]) -> bool:
        """Whether most of the column's first cells match a pattern or pass a test."""
        check = test if callable(test) else re.compile(test).fullmatch
        values = self.values(column)[:9]
        return 2 * sum(bool(check(value)) for value in values) > len(values)

    def holds_dates(self, column: int) -> bool:
        """Whether the column holds days, months or quarters of the calendar."""
        return self.mostly(column, lambda cell: _DATE.fullmatch(cell) and parse_tenor(cell) is None)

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
    fallbacks
        More such patterns, which count only where no column fits the first.
    any_will_do
        The fallbacks for which the first of several columns is taken, where others are refused as ambiguous.
    required
        The columns that the long form needs. Each is "a", or "a|b+c" for a, or else b with c.
    ruled_out_by
        A pattern for a header which shows that the table is something else.
    rank
        Where two kinds fit, the one of lower rank is the more specific.
    sets
        A pattern for the header of a column that would split the table into several sets of data.
    segments
        The same, for a column that does no harm if it is constant within each grade or name.
    weighty
        A pattern for the header of a column that the kind cannot use, and that would change its answer.
    forms
        Other ways of keeping the same data, each with its own columns, that are read as this kind.
    last_resort
        So many tables have its columns that any other reading comes first.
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
    form
        For a table that takes no reading options: its columns, in words.
    mixes_units
        Its values come in several units, so --unit only settles those that state none.
    """

    name: str
    synonyms: Mapping[str, str]
    fallbacks: Mapping[str, str] = {}
    any_will_do: tuple[str, ...] = ()
    required: tuple[str, ...]
    ruled_out_by = "(?!)"
    rank: float = 0
    sets = f"{STUDIES}|agency|series|asof|(asof|valuation|report|reporting|snapshot|trade|quote)?date"
    segments = SEGMENT_WORDS
    weighty = "weights?"
    forms: tuple["Schema", ...] = ()
    last_resort = False
    prefix: tuple[str, ...] = ()
    whole_numbers: tuple[str, ...] = ()
    rivals_others = False
    plain_when_wide = False
    names_companies = False
    form = ""
    mixes_units = False
    unit_remedy = "Put the unit in the header, or give --unit pct, --unit fraction or --unit bp"

    def tidy(self, records: Any) -> pd.DataFrame:
        """The checked rows, in tidy columns, from `Records` of text."""
        raise NotImplementedError

    def suits(self, row: Candidate, fields: Mapping[str, list[int]]) -> bool:
        """Whether a long table that has the `required` columns is of this kind."""
        return True

    def wide_layouts(self, row: Candidate) -> Iterable[Layout]:
        """The ways in which the row may head such a table in wide form."""
        return ()

    def further_fields(self, headers: Mapping[int, Header]) -> dict[str, list[int]]:
        """The columns whose tidy names start with the `prefix`."""
        return {}

    def restated(self, first: pd.DataFrame, second: pd.DataFrame) -> str | None:
        """A note, if the second of two such tables on a sheet only repeats the first."""
        return None


def with_forms(schemas: Iterable[Schema]) -> list[Schema]:
    return [form for schema in schemas for form in (schema, *schema.forms)]


def ignored_columns(headers: dict[int, Header], options: Options) -> list[int]:
    return [column for text in options.ignore or () for column in columns_headed(headers, text)]


def match_fields(row: Candidate, schema: Schema) -> dict[str, list[int]]:
    """The columns that each field could be: mapped by the user, named exactly, or by a synonym."""
    synonyms = schema.synonyms
    mapped = {
        name: columns
        for name, text in (row.options.columns or {}).items()
        if name in synonyms or name in schema.fallbacks or name.startswith(schema.prefix)
        if (columns := columns_headed(row.headers, text))
    }
    taken = {column for columns in mapped.values() for column in columns}
    free = {column: header for column, header in row.headers.items() if column not in taken}

    def claims(name: str, pattern: str, used: Collection[int] = ()) -> list[int]:
        columns = [
            c for c in free if c not in used and re.fullmatch(pattern, free[c].key) and _suits(row, c, name)
        ]
        return [c for c in columns if free[c].key == parse_header(name).key] or columns

    found = {name: columns for name, pattern in synonyms.items() if (columns := claims(name, pattern))}
    found |= schema.further_fields(free) | mapped
    for name, pattern in schema.fallbacks.items():
        used = {column for columns in found.values() for column in columns}
        if name not in found and (columns := claims(name, pattern, used)):
            found[name] = columns[: 1 if name in schema.any_will_do else None]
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
    if header.text.casefold() == name and name not in ("year", "count", "origin", "payoff"):
        return True
    dates = row.holds_dates(column)
    if name.endswith("date"):
        return dates or "date" in header.key
    if name == "year":
        return dates or row.holds_years(column) or not row.values(column) or row.options.kind is not None
    if name in ("count", "origin", "payoff", "obligors"):
        counts_rows = header.key == "no" and row.values(column)[:3] == ["1", "2", "3"]
        worded = name != "payoff" and row.mostly(column, r"\D{3,}")
        return not (counts_rows or worded or (dates and name in ("origin", "payoff")))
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
    fitting: list[Layout] = []
    for schema in row.allowed:
        if fitting and schema.last_resort:
            break
        fields = match_fields(row, schema)
        used = {column for columns in fields.values() for column in columns}
        others = [header.key for column, header in row.headers.items() if column not in used]
        ruled_out = not row.options.kind and any(re.fullmatch(schema.ruled_out_by, key) for key in others)
        if not ruled_out and not unmet_needs(schema, fields) and schema.suits(row, fields):
            fitting.append(Layout(schema, fields))
    rival = next((other.schema.name for other in fitting[1:] if other.schema.rivals_others), None)
    return replace(fitting[0], rival=rival) if fitting else None


def is_number(text: str) -> bool:
    """Whether a cell looks like a number, in any notation."""
    return bool(re.fullmatch(NUMERIC, text))
