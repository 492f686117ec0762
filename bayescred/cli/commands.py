"""Each command calls its Python twin and shows the result. The docstrings are the commands' help."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import bayescred as bc
from bayescred.bundled import bundled_specs
from bayescred.cli.output import show_table, tell, tell_notes
from bayescred.errors import InputError

NOT_CONVERGED = 3


def demo(out: str, force: bool = False) -> int:
    """Fit the headline models to the bundled data, and write their reports."""
    import pandas as pd

    tell("Running four fits. This takes several minutes, and longer the first time, which compiles.")
    fits = bc.demo(out, force=force)
    measures = ("converged", "max_rhat", "min_ess_bulk", "min_ess_tail", "divergences", "seconds")
    rows = [{"fit": name} | {key: one.diagnostics[key] for key in measures} for name, one in fits.items()]
    show_table(pd.DataFrame(rows))
    tell(f"Open {Path(out) / 'index.html'}")
    return 0 if all(row["converged"] for row in rows) else NOT_CONVERGED


def models() -> None:
    """List the models, their parameters and default priors, and the tables they accept."""
    show_table(bc.list_models(), headings=["model", "tables"])


def check(source: str, **reading: Any) -> None:
    """Print a table as it was understood."""
    table = bc.read(source, **reading)
    tell(f"{table.source}: {table.kind}, {len(table.frame)} rows.")
    tell_notes(table.notes)
    show_table(table.frame)


def fit(
    source: str, out: str | None = None, force: bool = False, interval: float = 0.9, **options: Any
) -> int:
    """Sample a model's posterior given a table, and save it with its report."""
    from bayescred.inference.folder import check_destination
    from bayescred.inference.spec import read_spec

    if source.lower().endswith(".toml") or source in bundled_specs():
        options, out = read_spec(source, **options), out or Path(source).stem
        source = options.pop("table")
    if "model" not in options:
        raise InputError("Say which model to fit, with --model NAME. `bayescred models` lists them.")
    if not out:
        raise InputError("Say where to save the fit, with --out DIR.")
    if not 0 < interval < 1:
        raise InputError(f"--interval is {interval:g}; give a number between 0 and 1, such as 0.9.")
    check_destination(out, force)
    table = bc.read(source, **_take_reading(options))
    tell_notes(table.notes)

    result = bc.fit(table, **options)
    converged = result.diagnostics["converged"]
    # An unconverged fit has given its verdict already, as a warning.
    if converged:
        tell(result.verdict)
    tell_notes(note for note in result.table.notes if note not in table.notes)
    result.save(out, force=force)
    show_table(result.summary(interval))
    tell(f"Saved. Open {Path(out) / 'report.html'}")
    return 0 if converged else NOT_CONVERGED


def predict(**options: Any) -> None:
    """Print default curves, with bands."""
    show_table(_take_fit(options).predict(**options))


def price(**options: Any) -> None:
    """Print tranche and index quotes, with bands."""
    from bayescred.tables import read_contracts

    source, reading = _take_fit(options), _take_reading(options)
    notes: tuple[str, ...] = ()
    if "quotes" in options:
        options["quotes"] = read_contracts(options["quotes"], **reading)
        notes = options["quotes"].notes
    elif reading:
        raise InputError(f"There is no table to read with {', '.join(reading)}. Give one with --quotes.")
    prices = source.price(**options)
    tell_notes(notes)
    show_table(prices)


def report(folder: str) -> None:
    """Write a saved fit's report again."""
    print(bc.make_report(folder))


def _take_reading(options: dict[str, Any]) -> dict[str, Any]:
    """Remove the reader's options from `options`, and return them."""
    from bayescred.tables import READ_OPTIONS

    return {name: options.pop(name) for name in READ_OPTIONS if name in options}


def _take_fit(options: dict[str, Any]) -> bc.Fit:
    """Remove the options that name a saved fit or fixed parameters, and return that Fit."""
    folder, model, parameters = (options.pop(name, None) for name in ("source", "model", "parameters"))
    if folder is not None and model is None and parameters is None:
        return bc.load(folder)
    if folder is None and model is not None:
        return bc.from_parameters(model, parameters or {})
    raise InputError("Give either a saved fit's folder, or --model NAME with --param name=value ...")
