"""TOML specifications: the data, model, priors and sampler of a fit, in one file."""

import datetime
import json
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bayescred.common.bundled import bundled_specs, bundled_tables
from bayescred.errors import InputError, unknown_name
from bayescred.posterior.record import Posterior
from bayescred.pricing.market import PRICING_OPTIONS
from bayescred.tables.options import READ_OPTIONS

_NUMBER = (int, float)
# The keys of these sections are keywords of `read` and `fit`; those of the other two are parameters.
_KEYWORDS = {
    "data": ("table", "rating", "max_horizon", "pooling", "order", "cycle", "macro", *READ_OPTIONS),
    "sampler": ("seed", "chains", "draws", "tune", "target_accept", "time_limit", "sampler"),
    "pricing": PRICING_OPTIONS,
}
_BY_PARAMETER = ("priors", "fixed")
# These keys stand at the top, before the first section.
_TOP = ("model", "model_error")
_OVERRIDES = (*_TOP, "progress", *_BY_PARAMETER, *(key for keys in _KEYWORDS.values() for key in keys))
_EXPECTED: dict[str, tuple[type | tuple[type, ...], str]] = {
    **dict.fromkeys(("rating", "order"), ((str, list), 'a list such as ["BB", "B"]')),
    "ignore": ((str, list), 'a list such as ["Segment"]'),
    "end_date": ((str, datetime.date), "a date"),
    "macro": ((str, dict), "a path, or a table such as { year = [2001, 2002], growth = [1.0, 1.7] }"),
    "constituents": ((str, dict), "a path"),
    "sheet": ((str, int), "a name or a number"),
    **dict.fromkeys(("columns", "select"), (dict, 'a table such as { rating = "Grade" }')),
    **dict.fromkeys(
        ("max_horizon", "coupon", *_KEYWORDS["sampler"], "rate", "recovery"),
        (_NUMBER, "a number"),
    ),
    "sampler": (str, "text in quotes"),
    "horizon": ((*_NUMBER, str), "a number"),
}
_TEXT = (str, "text in quotes")


def read_spec(spec: str | Path, **overrides: Any) -> dict[str, Any]:
    """A specification as keywords of `read` and `fit`, with every override that is not None applied."""
    path = _locate(spec)
    try:
        settings = _flatten(tomllib.loads(path.read_text(encoding="utf-8-sig")))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{path} is not valid TOML: {error}. Correct it, and save it as UTF-8.") from error
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    if "table" in settings:
        beside = path.parent / settings["table"]
        if beside.is_file() or settings["table"] not in bundled_tables():
            settings["table"] = beside
    for name in ("discount_curve", "macro", "constituents"):
        if isinstance(settings.get(name), str):
            settings[name] = path.parent / settings[name]
    override(settings, {key: value for key, value in overrides.items() if value is not None})
    if "model" not in settings:
        raise InputError(f'{path} names no model. Begin it with model = "NAME"; see `bayescred models`.')
    if "table" not in settings:
        raise InputError(f'{path} names no table. Under [data], add a line such as table = "rates.csv".')
    return settings


def spec_toml(fit: Posterior) -> str:
    """The specification that repeats a fit, on its data.csv."""
    pooled = {"pooling": fit.pooling, "order": fit.ratings if fit.pooling == "shared" else None}
    cycle = fit.cycle.settings() if fit.cycle else {}
    sections: dict[str, Mapping[str, Any]] = {
        "data": {"table": "data.csv", "kind": fit.table.kind} | (pooled if fit.ratings else {}) | cycle,
        "priors": fit.settings["priors"],
        "fixed": fit.settings["fixed"],
        "sampler": {key: fit.settings.get(key) for key in _KEYWORDS["sampler"]},
        "pricing": fit.market.settings() if fit.measure == "risk-neutral" else {},
    }
    lines = [f"model = {json.dumps(fit.model.name)}"]
    if fit.problem.kind.corrected:
        lines.append(f"model_error = {json.dumps(fit.model_error)}")
    for title, entries in sections.items():
        if entries:
            lines += ["", f"[{title}]", *(_entry(k, v) for k, v in entries.items() if v is not None)]
    return "\n".join(lines) + "\n"


def _entry(key: str, value: Any) -> str:
    return f"{key if key.isascii() else _toml(key)} = {_toml(value)}"


def _toml(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"{{ {', '.join(_entry(*pair) for pair in value.items())} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    return "nan" if value is None else json.dumps(value, ensure_ascii=False)


def _locate(spec: str | Path) -> Path:
    path, bundled = Path(spec), bundled_specs()
    if path.is_file():
        return path
    if str(spec) in bundled:
        return bundled[str(spec)]
    if path.suffix or len(path.parts) > 1:
        raise InputError(f"There is no specification at {path}. Check the path.")
    raise unknown_name("specification", str(spec), bundled)


def _flatten(document: Mapping[str, Any]) -> dict[str, Any]:
    settings: dict[str, Any] = {}
    for title, section in document.items():
        if title == "model":
            settings[title] = _checked(title, section, *_TEXT)
        elif title == "model_error":
            if not isinstance(section, bool):
                raise InputError(f"model_error is {section!r}; give true or false, without quotes.")
            settings[title] = section
        elif title not in (*_KEYWORDS, *_BY_PARAMETER):
            raise _misplaced(title, "section", (*_TOP, *_KEYWORDS, *_BY_PARAMETER))
        elif not isinstance(section, dict):
            raise InputError(f"{title} must be a section. Write [{title}] on a line, and its keys below.")
        elif title in _BY_PARAMETER:
            settings[title] = section
        else:
            for key, value in section.items():
                if key not in _KEYWORDS[title]:
                    raise _misplaced(key, f"[{title}] key", _KEYWORDS[title])
                # The market checks its own options.
                unchecked = title == "pricing" and key not in _EXPECTED
                settings[key] = value if unchecked else _checked(key, value, *_EXPECTED.get(key, _TEXT))
    for key in ("rating", "order"):
        if isinstance(settings.get(key), list):
            settings[key] = [str(name) for name in settings[key]]
    return settings


def _misplaced(key: str, what: str, known: tuple[str, ...]) -> InputError:
    if key in _TOP:
        return InputError(f"{key} belongs at the top, before the first section.")
    for title, keys in _KEYWORDS.items():
        if key in keys:
            return InputError(f"{key} belongs under [{title}].")
    return unknown_name(what, key, known)


def _checked(key: str, value: object, types: type | tuple[type, ...], expected: str) -> object:
    if isinstance(value, bool) or not isinstance(value, types):
        raise InputError(f"{key} is {value!r}; give {expected}.")
    return value


def override(settings: dict[str, Any], overrides: Mapping[str, Any]) -> None:
    for key in overrides:
        if key not in _OVERRIDES:
            raise unknown_name("option", key, _OVERRIDES)
    # A parameter that the caller fixes loses the file's prior, and the other way round.
    named = {name for section in _BY_PARAMETER for name in overrides.get(section, ())}
    merged = {
        section: {name: value for name, value in settings.get(section, {}).items() if name not in named}
        | dict(overrides.get(section, {}))
        for section in _BY_PARAMETER
    }
    settings.update({**overrides, **merged})
