"""Tables with grades, horizons, years, names or tranches across the columns."""

import re
from collections.abc import Callable, Iterator

from bayescred.tables.layout import Candidate, Layout, allowed_kinds, is_number, match_fields
from bayescred.tables.ratings import agency_rank, is_aggregate, is_withdrawal
from bayescred.tables.vocabulary import ANY_UNIT, SCHEMAS, parse_tenor, parse_tranche

_Across = dict[int, tuple[str, str]]
_VALUE_WORDS = r"(?<![a-z])(cumulative|cum|default|rates?|pd|dr|cds|par|spreads?|mid|horizon)(?![a-z])"
_QUOTE_WORDS = {
    "bid": "bid",
    "ask": "ask|offer",
    "upfront_pct": "up-?front|uf",
    "running_bp": "running|coupon",
    "spread_bp": "spread",
    "last": "last",
    "quote": "mid|quote",
}
_COUNT_WORDS = {"obligors": "obligors|issuers|firms", "defaults": "defaults|defaulted"}


def wide_layout(row: Candidate) -> Layout | None:
    """The layout of a table in wide form, if the row is the header of one."""
    first = next((header.text for header in row.headers.values() if header.text), "")
    corner = next(iter(row.headers.values())).text
    if corner and (is_number(first) or agency_rank(first)) and not row.mostly(min(row.headers), is_number):
        return None  # a row of data
    kinds = allowed_kinds(row.options)
    layouts = (layout for find in (_tranches, _matrix, _cohorts, _annual, _curves) for layout in find(row))
    return next((layout for layout in layouts if layout.kind in kinds), None)


def _label(text: str) -> str:
    """A header without its unit."""
    return re.sub(r"[(\[]\s*(in)?\s*[)\]]", "", ANY_UNIT.sub("", text)).strip(" _,:")


def _tenor_label(text: str) -> str | None:
    label = re.sub(_VALUE_WORDS, "", _label(text), flags=re.IGNORECASE).strip(" _")
    bare = re.fullmatch(r"\d{1,3}([.,]\d+)?([eE][-+]?0*[01])?", text)
    return label if bare or parse_tenor(label) is not None else None


def _across(
    row: Candidate, value: str, label: Callable[[str], str | None], fields: dict[str, list[int]]
) -> _Across:
    """The columns beside `fields` whose headers are labels of one sort."""
    used = {column for columns in fields.values() for column in columns}
    labels = {column: label(header.text) for column, header in row.headers.items() if column not in used}
    return {column: (text, value) for column, text in labels.items() if text}


def _named(row: Candidate, value: str, fields: dict[str, list[int]]) -> _Across:
    """The columns of numbers beside `fields`, each headed by a grade or a name."""
    return {
        column: entry
        for column, entry in _across(row, value, _label, fields).items()
        if row.mostly(column, is_number) or not row.values(column) or agency_rank(entry[0])
    }


def _down(
    row: Candidate, kind: str, name: str, test: Callable[[str], object], *keep: str
) -> dict[str, list[int]]:
    """The field that runs down the rows, found by its header or else by its cells, and the fields `keep`.

    Empty where there is no such field.
    """
    fields = {key: columns for key, columns in match_fields(row, kind).items() if key in (name, *keep)}
    if name in fields:
        return fields
    used = {column for columns in fields.values() for column in columns}
    for column, header in list(row.headers.items())[:3]:
        if is_number(header.text) or agency_rank(header.text) or _tenor_label(header.text):
            break
        if column not in used and row.mostly(column, test):
            return fields | {name: [column]}
    return {}


def _is_text(cell: str) -> bool:
    return not is_number(cell)


def _is_time(cell: str) -> bool:
    return is_number(cell) or parse_tenor(cell) is not None


def _mostly_grades(across: _Across) -> bool:
    return 2 * sum(bool(agency_rank(label) or is_aggregate(label)) for label, _ in across.values()) > len(
        across
    )


def _says(row: Candidate, pattern: str) -> bool:
    """Whether the title or the top left cell has these words."""
    return bool(re.search(pattern, f"{row.title} {row.headers[min(row.headers)].text}", re.IGNORECASE))


def _split_word(text: str, words: dict[str, str]) -> tuple[str, str | None]:
    """A header such as "3-7% upfront" as its label, and the field that its other word names."""
    for name, pattern in words.items():
        if re.search(pattern, text, re.IGNORECASE):
            return re.sub("|".join(words.values()), "", text, flags=re.IGNORECASE).strip(" _.:()"), name
    return text, None


def _tranches(row: Candidate) -> Iterator[Layout]:
    kind = "tranche-quotes"
    found = match_fields(row, kind)
    split = {column: _split_word(header.text, _QUOTE_WORDS) for column, header in row.headers.items()}
    ends: dict[str, list[int]] = {name: found[name] for name in ("attach_pct", "detach_pct") if name in found}
    if len(ends) == 2:
        fields = ends | {name: found[name] for name in ("quote_type", "running_bp") if name in found}
    else:
        fields = _down(row, kind, "tranche", parse_tranche, "quote_type", "running_bp")
    if fields and "tenor_years" not in found:
        tenors = {
            c: (label, name or "quote") for c, (text, name) in split.items() if (label := _tenor_label(text))
        }
        if tenors:
            yield Layout(kind, fields, "tenor_years", tenors)
    elif not fields:
        tranches = {c: (text, name or "quote") for c, (text, name) in split.items() if parse_tranche(text)}
        fields = _down(row, kind, "tenor_years", parse_tenor, "maturity_date")
        fields = fields or {name: found[name] for name in ("maturity_date",) if name in found}
        if fields and any(re.search(r"\d", label) for label, _ in tranches.values()):
            yield Layout(kind, fields, "tranche", _one_column_each(tranches))


def _one_column_each(across: _Across) -> _Across:
    """One label for each tranche. The index's own quote beats a 0-100 tranche, and the mid the last."""
    has_index = any(not re.search(r"\d", label) for label, _ in across.values())
    labels: dict[object, str] = {}
    kept = {}
    for column, (label, name) in across.items():
        ends = (parse_tranche(label) or ())[:2]
        if not (has_index and ends == (0, 100) and re.search(r"\d", label)):
            kept[column] = (labels.setdefault(ends, label), name)
    resolved = {}
    for column, (label, name) in kept.items():
        if name == "quote" and (label, "upfront_pct") in kept.values():
            resolved[column] = (label, "spread_bp")
        elif name != "last" or (label, "quote") not in kept.values():
            resolved[column] = (label, "quote" if name == "last" else name)
    return resolved


def _matrix(row: Candidate) -> Iterator[Layout]:
    states = {_label(header.text).casefold() for header in row.headers.values()}
    fields = _down(row, "migration", "from_rating", lambda cell: cell.casefold() in states, "horizon_years")
    if not fields:
        return
    origins = {cell.casefold() for cell in row.values(fields["from_rating"][0])}
    across = {
        column: (label, value)
        for column, (label, value) in _named(row, "value", fields).items()
        if not re.fullmatch(SCHEMAS["default-rates"].synonyms["obligors"] + "|count", row.headers[column].key)
    }
    labels = [label for label, _ in across.values()]
    # Grades 1 to 8 against 1 to 8 are default rates by horizon, unless something says otherwise.
    marked = row.options.kind or _says(row, "from|transition|migration")
    marked = marked or any(agency_rank(label) or is_withdrawal(label) for label in labels)
    if len(labels) > 1 and origins & states and (marked or not any(map(is_number, labels))):
        yield Layout("migration", fields, "to_rating", across)


def _cohorts(row: Candidate) -> Iterator[Layout]:
    found = match_fields(row, "cohort-counts")
    split = {column: _split_word(header.text, _COUNT_WORDS) for column, header in row.headers.items()}
    across = {column: (label, name) for column, (label, name) in split.items() if label and name}
    if {name for _, name in across.values()} == set(_COUNT_WORDS):
        for down, axis in (("year", "rating"), ("rating", "year")):
            if down in found and axis not in found and len(across) > 2:
                yield Layout("cohort-counts", {down: found[down]}, axis, across)


def _annual(row: Candidate) -> Iterator[Layout]:
    kind, value = "annual-rates", "default_rate_pct"

    def year(text: str) -> str | None:
        return text if re.fullmatch(r"(1[89]|2[01])\d\d", text) else None

    if (fields := _down(row, kind, "year", year)) and "rating" not in match_fields(row, kind):
        across = _named(row, value, fields)
        if _mostly_grades(across) or (
            _own_labels(row, across) and (row.options.kind or _says(row, "default"))
        ):
            yield Layout(kind, fields, "rating", across)
    if (fields := _down(row, kind, "rating", _is_text)) and len(
        across := _across(row, value, year, fields)
    ) > 1:
        yield Layout(kind, fields, "year", across)


def _own_labels(row: Candidate, across: _Across) -> bool:
    """Whether the columns are several grades or names, and not the fields of some table in long form."""
    patterns = [pattern for schema in SCHEMAS.values() for pattern in schema.synonyms.values()]
    keys = [row.headers[column].key for column in across]
    return len(keys) > 1 and not any(re.fullmatch("|".join(patterns), key) for key in keys if len(key) > 2)


def _curves(row: Candidate) -> Iterator[Layout]:
    """Default rates by grade, or CDS spreads by name. They look alike, so the words around them decide."""
    cds, rates = match_fields(row, "cds-quotes"), match_fields(row, "default-rates")
    spreads = _says(row, r"cds|spread") or any("spread" in header.key for header in row.headers.values())
    defaults = _says(row, r"default(?! swap)|\bpd\b") and not spreads
    is_cds = spreads or (not defaults and ("name" in cds or "recovery" in cds))
    kind = row.options.kind or ("cds-quotes" if is_cds else "default-rates")
    if kind == "cds-quotes":
        label, time, value, extra, found = "name", "tenor_years", "spread_bp", "recovery", cds
    elif kind == "default-rates":
        label, time, value, extra, found = (
            "rating",
            "horizon_years",
            "cumulative_default_pct",
            "obligors",
            rates,
        )
    else:
        return
    sure = bool(row.options.kind) or is_cds or defaults
    fields = _down(
        row, kind, label, _is_text if sure else lambda cell: agency_rank(cell) or is_aggregate(cell), extra
    )
    across = _across(row, value, _tenor_label, fields)
    # "Years" may also head the column of grades, as the name of what runs across.
    if fields and across and found.get(time, fields[label]) == fields[label]:
        yield Layout(kind, fields, time, across)
    elif (
        len(across) == len(row.headers) > 1
        and sure
        and not any(is_number(text) for text, _ in across.values())
    ):
        yield Layout(kind, {}, time, across)
    fields = _down(row, kind, time, _is_time)
    if fields and found.get(label, fields[time]) == fields[time] and not row.holds_years(fields[time][0]):
        across = _named(row, value, fields)
        if _mostly_grades(across) or (sure and _own_labels(row, across)):
            yield Layout(kind, fields, label, across)
