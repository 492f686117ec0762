"""Tables with grades, horizons, years, names or tranches across the columns."""

import re
from collections.abc import Callable, Iterator

from bayescred.tables.layout import Candidate, Layout, Schema, is_field, is_number, match_fields
from bayescred.tables.ratings import agency_rank, is_aggregate
from bayescred.tables.vocabulary import (
    ANY_UNIT,
    FOOTNOTE_MARKS,
    NAME_WORDS,
    RECOVERY_WORDS,
    SEGMENT_WORDS,
    parse_tenor,
)

Across = dict[int, tuple[str, str]]
_VALUE_WORDS = r"(?<![a-z])(cumulative|cum|default|rates?|pd|dr|cds|par|spreads?|mid|horizon)(?![a-z])"


def wide_layout(row: Candidate) -> Layout | None:
    """The layout of a table in wide form, if the row is the header of one."""
    first = next((header.text for header in row.headers.values() if header.text), "")
    corner = next(iter(row.headers.values())).text
    if corner and (is_number(first) or _is_grade(first)) and not row.mostly(min(row.headers), is_number):
        return None  # a row of data
    schemas = sorted(row.allowed, key=lambda schema: schema.plain_when_wide)
    return next((layout for schema in schemas for layout in schema.wide_layouts(row)), None)


def unitless(text: str) -> str:
    """A header without its unit."""
    return re.sub(r"[(\[]\s*(in)?\s*[)\]]", "", ANY_UNIT.sub("", text)).strip(f" _,:{FOOTNOTE_MARKS}")


def tenor_label(text: str) -> str | None:
    label = re.sub(_VALUE_WORDS, "", unitless(text), flags=re.IGNORECASE).strip(" _")
    bare = re.fullmatch(r"\d{1,3}([.,]\d+)?([eE][-+]?0*[01])?", text.rstrip(FOOTNOTE_MARKS))
    return label if bare or parse_tenor(label) is not None else None


def labelled_across(
    row: Candidate, value: str, label: Callable[[str], str | None], fields: dict[str, list[int]]
) -> Across:
    """The columns beside `fields` whose headers are labels of one sort."""
    used = {column for columns in fields.values() for column in columns}
    labels = {column: label(header.text) for column, header in row.headers.items() if column not in used}
    return {column: (text, value) for column, text in labels.items() if text}


def named_across(row: Candidate, value: str, fields: dict[str, list[int]]) -> Across:
    """The columns of numbers beside `fields`, each headed by a grade or a name."""
    return {
        column: entry
        for column, entry in labelled_across(row, value, unitless, fields).items()
        if row.mostly(column, is_number) or not row.values(column) or agency_rank(entry[0])
    }


def running_down(
    row: Candidate, kind: Schema, name: str, test: Callable[[str], object], *keep: str
) -> dict[str, list[int]]:
    """The field that runs down the rows, found by its header or else by its cells, and the fields `keep`.

    Empty where there is no such field.
    """
    fields = {key: columns for key, columns in match_fields(row, kind).items() if key in (name, *keep)}
    if name in fields:
        return fields
    used = {column for columns in fields.values() for column in columns}
    for column, header in list(row.headers.items())[:3]:
        if is_number(header.text) or agency_rank(header.text) or tenor_label(header.text):
            break
        if column not in used and row.mostly(column, test):
            return fields | {name: [column]}
    return {}


def is_text(cell: str) -> bool:
    return not is_number(cell)


def is_time(cell: str) -> bool:
    return is_number(cell) or parse_tenor(cell) is not None


def _is_grade(cell: str) -> bool:
    return bool(agency_rank(cell) or is_aggregate(cell))


def mostly_grades(across: Across) -> bool:
    return 2 * sum(_is_grade(label) for label, _ in across.values()) > len(across)


def says(row: Candidate, pattern: str) -> bool:
    """Whether the title or the top left cell has these words."""
    return bool(re.search(pattern, f"{row.title} {row.headers[min(row.headers)].text}", re.IGNORECASE))


def split_word(text: str, words: dict[str, str]) -> tuple[str, str | None]:
    """A header such as "3-7% upfront" as its label, and the field that its other word names."""
    for name, pattern in words.items():
        if re.search(pattern, text, re.IGNORECASE):
            return re.sub("|".join(words.values()), "", text, flags=re.IGNORECASE).strip(" _.:()"), name
    return text, None


def own_labels(row: Candidate, across: Across) -> bool:
    """Whether the columns are several grades or names, and not the fields of some table in long form."""
    keys = [row.headers[column].key for column in across]
    return len(keys) > 1 and not any(is_field(key, row.schemas) for key in keys if len(key) > 2)


class _Insured(Schema):
    """The columns that mark a table of curves as one of spreads."""

    synonyms = {"name": NAME_WORDS, "recovery": RECOVERY_WORDS}


def curve_words(row: Candidate) -> tuple[bool, bool]:
    """Whether the words around a table of curves speak of spreads, and of defaults. The two look alike."""
    spreads = says(row, r"cds|spread") or any("spread" in header.key for header in row.headers.values())
    defaults = says(row, r"default(?! swap)|\bpd\b") and not spreads
    return spreads or (not defaults and bool(match_fields(row, _Insured()))), defaults


def curve_layouts(
    row: Candidate, kind: Schema, label: str, time: str, value: str, *extras: str
) -> Iterator[Layout]:
    """A curve of `value` over `time` for each `label`, either way round. `extras` are more columns."""
    found, sure = match_fields(row, kind), bool(row.options.kind) or any(curve_words(row))
    segmented = re.fullmatch(SEGMENT_WORDS, row.headers[min(row.headers)].key)
    fields = running_down(row, kind, label, is_text if sure or segmented else _is_grade, *extras)
    across = labelled_across(row, value, tenor_label, fields)
    only_tenors = len(across) == len(row.headers) > 1 and not any(is_number(x) for x, _ in across.values())
    # "Years" may also head the column of grades, as the name of what runs across.
    if fields and across and found.get(time, fields[label]) == fields[label]:
        yield Layout(kind, fields, time, across)
    elif only_tenors and sure:
        yield Layout(kind, {}, time, across)
    fields = running_down(row, kind, time, is_time)
    if fields and found.get(label, fields[time]) == fields[time] and not row.holds_years(fields[time][0]):
        across = named_across(row, value, fields)
        if mostly_grades(across) or (sure and own_labels(row, across)):
            yield Layout(kind, fields, label, across)
