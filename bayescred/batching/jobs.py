"""What a batch is to fit. A job holds its data, so that a worker needs no file."""

import hashlib
import json
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayescred.common.bundled import bundled_specs
from bayescred.common.checks import choose_ratings
from bayescred.errors import InputError, caution
from bayescred.kinds.common.cycle import macro_settings
from bayescred.kinds.common.macro_table import read_macro
from bayescred.kinds.constituents import market_with
from bayescred.kinds.registry import KINDS, read
from bayescred.models.registry import check_provenance, get_model, provenance
from bayescred.pricing.market import PRICING_OPTIONS, Market
from bayescred.pricing.schedule import dated
from bayescred.sampling.protocol import checked_sampling, time_limit_of
from bayescred.storage.spec import override, read_spec
from bayescred.tables.options import READ_OPTIONS
from bayescred.tables.splitting import Part, read_split
from bayescred.tables.table import Table
from bayescred.version import __version__

Source: TypeAlias = str | Path | pd.DataFrame | Table
_PLAIN_NAME = r"(?!(?i:con|prn|aux|nul|com\d|lpt\d)$)[A-Za-z0-9][A-Za-z0-9_-]{0,59}"


@dataclass(frozen=True)
class Job:
    """One fit. `order` is all that decides its result, as JSON; without one, `refusal` says why.

    The jobs of one `series` came from one source, and each has a `date` if that was split by date.
    """

    name: str
    series: str
    order: str = ""
    refusal: str = ""
    date: str | None = None
    folder: str = ""
    seconds: float = 0.0  # its time limit


def plan(sources: Sequence[Source], split: str | None, options: Mapping[str, Any]) -> list[Job]:
    """The jobs for these specifications or tables. Of several sources, a bad one is one failed job."""
    jobs: list[Job] = []
    sources = [source.frame if isinstance(source, Table) else source for source in sources]
    for label, source in zip(_labels(sources), sources, strict=True):
        try:
            jobs += _jobs_of(source, label, split, options, alone=len(sources) == 1)
        except InputError as error:
            if len(sources) == 1:
                raise
            jobs.append(Job(label, label, refusal=str(error)))
    folders = folder_names([job.name for job in jobs])
    return [replace(job, folder=folder) for job, folder in zip(jobs, folders, strict=True)]


def _labels(sources: Sequence[Source]) -> list[str]:
    """Each source's stem, or its path where stems are the same."""
    paths = [f"table-{i}" if isinstance(s, pd.DataFrame) else str(s) for i, s in enumerate(sources, start=1)]
    if not paths:
        raise InputError("There is nothing to fit. Give specifications or tables.")
    if twice := [path for path, count in Counter(paths).items() if count > 1]:
        raise InputError(f"{twice[0]} is given twice. Give each once.")
    stems = Counter(Path(path).stem for path in paths)
    return [Path(path).stem if stems[Path(path).stem] == 1 else path for path in paths]


def _jobs_of(
    source: Source, label: str, split: str | None, options: Mapping[str, Any], alone: bool
) -> Iterator[Job]:
    settings = _settings(source, options)
    table, reading = settings.pop("table"), {k: settings.pop(k) for k in READ_OPTIONS if k in settings}
    stated = settings.get("seed")
    kinds = list(KINDS.values())
    parts = read_split(table, split, reading, kinds) if split else [Part(label, read(table, **reading), None)]
    if split and settings.get("rating") and any(map(_is_one_grade, parts)):
        wanted = choose_ratings(settings.pop("rating"), [part.value for part in parts])
        parts = [part for part in parts if part.value in wanted]
    if settings.get("trade_date") and any(map(_own_trade_date, parts)):
        caution(
            f"{label} is split by date, so each job trades on its own date, and --trade-date is not used."
        )
    for part in parts:
        name = part.value if alone or not split else f"{label}/{part.value}"
        if isinstance(part.table, InputError):
            yield Job(name, label, refusal=str(part.table), date=part.date)
            continue
        derived = int(_digest(f"{stated or 0} {part.value}")[:8], 16) % 2**31
        seed = derived if split or stated is None else stated
        own = settings | {"seed": seed} | _own_trade_date(part)
        series = part.table.frame.filter(["rating", "name"]).nunique().max()
        seconds = time_limit_of(settings, int(np.nan_to_num(series)))
        yield Job(name, label, _order(part.table, own), date=part.date, seconds=seconds)


def _own_trade_date(part: Part) -> dict[str, str]:
    """Quotes of a day trade on that day, unless it is their maturity, or their tenors are not standard."""
    table, day = part.table, part.date
    if not (day and isinstance(table, Table) and KINDS[table.kind].is_traded):
        return {}
    try:
        market = Market().updated(trade_date=day)
        dated(table.frame.drop(columns="maturity_date", errors="ignore").dropna(subset="tenor_years"), market)
    except InputError:
        return {}
    return {} if table.frame.filter(["maturity_date"]).eq(day).all().any() else {"trade_date": day}


def _is_one_grade(part: Part) -> bool:
    """Whether the split was by grade or name, so that --rating chooses among the parts."""
    table = part.table
    return isinstance(table, Table) and any(table.frame.filter(["rating", "name"]).eq(part.value).all())


def _settings(source: Source, options: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords of `read` and `fit`, checked as far as they can be without the table."""
    text = "" if isinstance(source, pd.DataFrame) else str(source)
    if text.lower().endswith(".toml") or text in bundled_specs():
        settings = read_spec(text, **options)
    else:
        settings = {"table": source}
        override(settings, {key: value for key, value in options.items() if value is not None})
        if "model" not in settings:
            raise InputError("Say which model to fit, with --model NAME. `bayescred models` lists them.")
    get_model(settings["model"])
    checked_sampling(**settings)
    # These tables are read here, since their files may not be where the worker is.
    if settings.get("macro") is not None:
        settings["macro"] = macro_settings(read_macro(settings["macro"])[0])
    pricing = {name: settings[name] for name in PRICING_OPTIONS if name in settings}
    return settings | {k: v for k, v in market_with(Market(), pricing).settings().items() if k in pricing}


def _order(table: Table, settings: Mapping[str, Any]) -> str:
    rows = {"kind": table.kind, "frame": list(table.frame.to_dict("list").items())}
    words = {"source": table.source, "notes": table.notes}
    order = {"version": __version__, "settings": settings, "rows": rows, "words": words}
    if origin := provenance(get_model(settings["model"])):
        order["provenance"] = origin
    return json.dumps(order, sort_keys=True, default=lambda value: np.asarray(value).tolist())


def read_order(order: str) -> tuple[Table, dict[str, Any]]:
    """The table and the keywords of `fit`."""
    given = json.loads(order)
    if given["version"] != __version__:
        raise InputError(
            f"A worker has bayescred {__version__}, the caller {given['version']}. Install the same on both."
        )
    if "provenance" in given:
        check_provenance(given["settings"]["model"], given["provenance"], "A worker's job")
    rows, words = given["rows"], given["words"]
    table = Table(rows["kind"], pd.DataFrame(dict(rows["frame"])), words["source"], tuple(words["notes"]))
    return table, given["settings"]


def fingerprint(order: str) -> str:
    """What changes if the result may. A file's name, and notes on its other rows, are no part of it."""
    return _digest(json.dumps(json.loads(order) | {"words": None}, sort_keys=True))


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()


def folder_names(names: Sequence[str]) -> list[str]:
    """Names that are safe on any file system, and differ even where it ignores case.

    A plain name stays. Any other keeps what it can, and then has `+`, which no plain name has, and a hash.
    """
    counts = Counter(name.casefold() for name in names)

    def safe(name: str) -> str:
        if re.fullmatch(_PLAIN_NAME, name) and counts[name.casefold()] == 1:
            return name
        letters = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
        return f"{'-'.join(re.findall('[A-Za-z0-9]+', letters))[:48] or 'job'}+{_digest(name)[:12]}"

    return [safe(name) for name in names]
