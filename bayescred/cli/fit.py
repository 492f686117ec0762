"""The commands that read a table, fit it, and give curves and reports."""

import argparse
from pathlib import Path
from typing import Any

import bayescred as bc
from bayescred.cli import arguments, values
from bayescred.cli.arguments import NOT_CONVERGED
from bayescred.cli.market import market_arguments
from bayescred.cli.output import save_figure, show_table, tell, tell_a_terminal, tell_notes
from bayescred.cli.values import option
from bayescred.common.bundled import bundled_specs
from bayescred.errors import InputError, listing


def register(add: arguments.Add) -> None:
    _demo(add(demo))
    add(models)
    _check(add(check))
    _fit(add(fit))
    _predict(add(predict))
    add(report).add_argument("folder", metavar="DIR", help="a saved fit")


def _demo(parser: argparse.ArgumentParser) -> None:
    option(parser, "--out", str, "DIR", "where to save (%(default)s)", default="bayescred-demo")
    parser.add_argument("--force", action="store_true", help="replace an earlier demo")


def demo(out: str, force: bool = False) -> int:
    """Fit the headline models to the bundled data, and end with a provision and a hedged tranche."""
    import pandas as pd

    tell("Running four fits, a provision and a hedge: about a minute, and longer the first time.")
    fits = bc.demo(out, force=force)
    measures = ("converged", "max_rhat", "min_ess_bulk", "min_ess_tail", "divergences", "seconds", "fits")
    rows = [{"fit": name} | {key: one.diagnostics.get(key) for key in measures} for name, one in fits.items()]
    show_table(pd.DataFrame(rows))
    tell(f"Open {Path(out) / 'index.html'}")
    return 0 if all(row["converged"] for row in rows) else NOT_CONVERGED


def models() -> None:
    """List the models, their parameters and default priors, and the tables they accept."""
    show_table(bc.list_models(), headings=["model", "tables"])


def _check(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", metavar="TABLE", help=arguments.TABLE)
    arguments.reading(parser)


def check(source: str, **reading: Any) -> None:
    """Print a table as it was understood."""
    table = bc.read(source, **reading)
    tell(f"{table.source}: {table.kind}, {len(table.frame)} rows.")
    tell(f"Columns used: {listing(map(repr, table.headers), 30)}.")
    tell_notes(table.notes)
    show_table(table.frame)


def _fit(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", metavar="TABLE|SPEC", help=f"{arguments.TABLE}; or a TOML specification")
    option(parser, "--out", str, "DIR", "where to save (for a specification, its name)")
    parser.add_argument("--force", action="store_true", help="replace a folder that holds a fit")
    arguments.interval(parser)
    arguments.fitting(parser)
    market_arguments(parser)
    arguments.reading(parser)


def fit(
    source: str, out: str | None = None, force: bool = False, interval: float = 0.9, **options: Any
) -> int:
    """Sample a model's posterior given a table, and save it with its report."""
    tell_a_terminal("Loading the libraries and reading the table.")
    from bayescred.storage.folder import check_destination
    from bayescred.storage.spec import read_spec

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
    table = arguments.take_table(source, options)
    if isinstance(options.get("constituents"), str | Path):
        options["constituents"] = bc.read_constituents(options["constituents"])
        tell_notes(options["constituents"].notes)

    result = bc.fit(table, **options)
    converged = result.diagnostics["converged"]
    # A bad verdict has been given already, as a warning.
    if converged:
        tell(result.verdict)
    if result.diagnostics["fits"]:
        tell(result.fit_verdict)
    if result.correction:
        tell(result.correction)
    tell_notes(note for note in result.table.notes if note not in table.notes)
    tell_a_terminal("Saving, and drawing the report.")
    result.save(out, force=force)
    show_table(result.summary(interval))
    tell(f"Saved. Open {Path(out) / 'report.html'}")
    return 0 if converged else NOT_CONVERGED


def _predict(parser: argparse.ArgumentParser) -> None:
    arguments.results(parser)
    arguments.horizons(parser)
    parser.add_argument("--kind", help="cumulative (the default), marginal, forward, hazard or point-in-time")
    option(parser, "--age", values.years, "YEARS", "survived so far; horizons then count from today")
    option(parser, "--cohort", int, "N", "count the defaults among N obligors")
    option(parser, "--out", str, "FILE", "write a .csv or .xlsx file, and print nothing")
    parser.add_argument("--force", action="store_true", help="replace that file")
    arguments.plot(parser)
    arguments.outlook(parser)


def predict(out: str | None = None, force: bool = False, plot: Path | None = None, **options: Any) -> None:
    """Print default curves, with bands; under scenarios, if given."""
    source = arguments.take_fit(options)
    curves = source.predict(**options)
    if source.measure:
        tell(f"note: These probabilities are {source.measure}.")
    tell_notes(curves.attrs.get("notes", ()))
    if plot:
        save_figure(bc.plots.scenarios(curves), plot)
    if out is None:
        show_table(curves)
    else:
        tell(f"Saved {bc.write_table(curves, out, force=force)}")


def report(folder: str) -> None:
    """Write a saved fit's report again."""
    print(bc.make_report(folder))
