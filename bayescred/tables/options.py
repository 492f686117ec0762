"""What the user can say about a table to settle an ambiguity."""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

from bayescred.errors import InputError, unknown_name
from bayescred.tables.vocabulary import TIME_UNITS, UNITS, parse_tenor

_CHOICES = {
    "unit": (*UNITS, "count"),
    "time_unit": tuple(TIME_UNITS),
    "decimal": (".", ","),
    "date_order": ("dmy", "mdy"),
    "spreads": ("par", "quoted"),
}


class OpenQuestion(InputError):
    """A refusal that options would settle. Its `guess` at them shows what else the table leaves open."""

    guess: Mapping[str, Any]


def refusal(message: str, **guess: Any) -> InputError:
    if not guess:
        return InputError(message)
    question = OpenQuestion(message)
    question.guess = guess
    return question


def typed_as(option: str, value: str) -> str:
    """An option as it is typed in a shell."""
    return f"{option} {value}" if re.fullmatch(r"[\w=.:/+-]+", value) else f'{option} "{value}"'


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
    ignore: Sequence[str] | None = None
    spreads: str | None = None


READ_OPTIONS = tuple(field.name for field in fields(Options))


def checked_options(given: Mapping[str, Any], kinds: Collection[str]) -> Options:
    """Options from keywords, refusing unknown names and values."""
    choices, given = _CHOICES | {"kind": tuple(kinds)}, dict(given)
    if isinstance(given.get("horizon"), str):
        given["horizon"] = parse_tenor(given["horizon"]) or given["horizon"]
    if isinstance(given.get("ignore"), str):
        given["ignore"] = [given["ignore"]]
    for name, value in given.items():
        if name not in READ_OPTIONS:
            raise unknown_name("reading option", name, READ_OPTIONS)
        if value is None:
            continue
        if name in choices and value not in choices[name]:
            raise unknown_name(f"--{name.replace('_', '-')}", value, choices[name])
        if name in ("columns", "select") and not isinstance(value, Mapping):
            raise InputError(f"{name} must be a dict such as {{'rating': 'Grade'}}, not {value!r}.")
        if name == "ignore" and not isinstance(value, list | tuple):
            raise InputError(f"ignore must be a header or a list of headers, not {value!r}.")
        if name in ("horizon", "coupon") and not (isinstance(value, int | float) and math.isfinite(value)):
            raise InputError(f"--{name} must be a number, not {value!r}.")
    return Options(**given)
