"""What the user can say about a table to settle an ambiguity."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, fields
from typing import Any

from bayescred.errors import InputError, unknown_name
from bayescred.tables.vocabulary import TIME_UNITS, UNITS

_CHOICES = {
    "unit": (*UNITS, "count"),
    "time_unit": tuple(TIME_UNITS),
    "decimal": (".", ","),
    "date_order": ("dmy", "mdy"),
}


@dataclass(frozen=True)
class Options:
    """The keyword options of `read`, which documents them."""

    kind: str | None = None
    unit: str | None = None
    sheet: str | int | None = None
    cells: str | None = None
    columns: Mapping[str, str] | None = None
    select: Mapping[str, object] | None = None
    encoding: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    time_unit: str | None = None
    horizon: float | None = None
    coupon: float | None = None
    end_date: str | None = None


READ_OPTIONS = tuple(field.name for field in fields(Options))


def checked_options(given: Mapping[str, Any], kinds: Collection[str]) -> Options:
    """Options from keywords, refusing unknown names and values."""
    choices = _CHOICES | {"kind": tuple(kinds)}
    for name, value in given.items():
        if name not in READ_OPTIONS:
            raise unknown_name("reading option", name, READ_OPTIONS)
        if value is None:
            continue
        if name in choices and value not in choices[name]:
            raise unknown_name(f"--{name.replace('_', '-')}", value, choices[name])
        if name in ("columns", "select") and not isinstance(value, Mapping):
            raise InputError(f"{name} must be a dict such as {{'rating': 'Grade'}}, not {value!r}.")
        if name in ("horizon", "coupon") and not (isinstance(value, int | float) and math.isfinite(value)):
            raise InputError(f"--{name} must be a number, not {value!r}.")
    return Options(**given)
