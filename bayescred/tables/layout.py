"""Whether a row is the header of a table, and of which kind, in long or wide form."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field

from bayescred.tables.grid import MISSING, NUMERIC, plain
from bayescred.tables.options import Options
from bayescred.tables.vocabulary import SCHEMAS, Header, parse_header, parse_tenor

_WEIGHT = re.compile(r"(?:w|weight)[_ ](.+?)(?:[_ ]pct| ?\(?%\)?)?|((?:s|sector ?)\d+)", re.IGNORECASE)
_DATE = re.compile(r"\d{1,4}([-/.])\d\d?\1\d{2,4}.*|\d{8}|.*\b[a-z]{3,9}\b.*\d\d", re.IGNORECASE)


@dataclass(frozen=True)
class Candidate:
    """A row that may be a header, with the text above it and the first cells below it."""

    headers: dict[int, Header]
    below: dict[int, list[str]]
    title: str
    options: Options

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

    kind: str
    fields: dict[str, list[int]]  # the columns that claim each field; more than one is an ambiguity
    axis: str | None = None
    across: dict[int, tuple[str, str]] = field(default_factory=dict)  # column -> label, field of its cells
    rival: str | None = None  # another kind that fits as well


def match_fields(row: Candidate, kind: str) -> dict[str, list[int]]:
    """The columns that each field of `kind` could be: mapped by the user, named exactly, or by a synonym."""
    synonyms = SCHEMAS[kind].synonyms
    mapped = {
        name: columns
        for name, text in (row.options.columns or {}).items()
        if name in synonyms or (kind == "portfolio" and name.startswith("w_"))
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
    if kind == "portfolio":
        for column, header in free.items():
            if weight := _WEIGHT.fullmatch(header.text):
                sector = weight[1] or weight[2]
                name = sector if header.text.startswith("w_") else sector.lower().replace(" ", "_")
                found.setdefault(f"w_{name}", []).append(column)
    found |= mapped
    if "obligor" in found:
        found.pop("id", None)
    return found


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


def unmet_needs(kind: str, fields: dict[str, list[int]]) -> list[str]:
    """The columns that `kind` needs and `fields` lacks, in words."""
    return [
        need.replace("|", " or ").replace("+", " with ")
        for need in SCHEMAS[kind].needs
        if not any(all(name in fields for name in way.split("+")) for way in need.split("|"))
    ]


def allowed_kinds(options: Options) -> list[str]:
    """The kinds that the table may be."""
    return [options.kind] if options.kind else [kind for kind in SCHEMAS if kind != "discount-curve"]


def long_layout(row: Candidate) -> Layout | None:
    """The layout of a table with one observation in each row."""
    fitting = {}
    for kind in allowed_kinds(row.options):
        fields = match_fields(row, kind)
        used = {column for columns in fields.values() for column in columns}
        others = [header.key for column, header in row.headers.items() if column not in used]
        ruled_out = not row.options.kind and any(
            re.fullmatch(SCHEMAS[kind].ruled_out_by, key) for key in others
        )
        if not ruled_out and not unmet_needs(kind, fields):
            fitting[kind] = fields
    if not fitting:
        return None
    kind = next(iter(fitting))
    return Layout(
        kind, fitting[kind], rival="portfolio" if kind != "portfolio" and "portfolio" in fitting else None
    )


def is_number(text: str) -> bool:
    """Whether a cell looks like a number, in any notation."""
    return bool(re.fullmatch(NUMERIC, text))
