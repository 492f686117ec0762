"""Arguments that commands share. Each is named after its keyword in Python, and absent unless given."""

from __future__ import annotations

import argparse
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import bayescred as bc
from bayescred.cli import values
from bayescred.cli.output import tell_notes
from bayescred.cli.values import option
from bayescred.errors import InputError

# Makes a function a command, named after it and with its docstring for help, and returns its parser.
Add = Callable[[Callable[..., int | None]], argparse.ArgumentParser]

TABLE = "a table's path, or a bundled name such as cdx-2008"
BAD_INPUT, NOT_CONVERGED, INTERRUPTED = 2, 3, 130


def fitting(parser: argparse.ArgumentParser) -> None:
    """What says how a table is fitted."""
    option(parser, "--model", str, "NAME", "see `bayescred models`")
    rating(parser)
    option(parser, "--max-horizon", values.number, "YEARS", "drop longer horizons")
    option(parser, "--pooling", str, "none|shared", "fit grades apart, or in one ordered posterior")
    option(parser, "--order", values.names, "A,B,C", "a shared fit's grades, best first")
    meaning = "fit the model's own error too (the default), or the paper's model alone"
    parser.add_argument("--model-error", action=argparse.BooleanOptionalAction, help=meaning)
    option(parser, "--cycle", str, "ar1|independent", "whether a yearly history's factor persists")
    option(parser, "--macro", str, "TABLE", "year, and drivers that explain that factor")
    pairs(parser, "--prior", "priors", str, "NAME=TEXT", 'a prior, such as "volatility=LogNormal(-1, 0.3)"')
    pairs(parser, "--fix", "fixed", values.number, "NAME=VALUE", "hold a parameter at a value")
    retries = "A run goes on until it converges, unless --draws, --tune or --target-accept is set."
    group = parser.add_argument_group("sampler", retries)
    option(group, "--seed", int, "N", "drawn and recorded unless given")
    option(group, "--chains", int, "N", "number of chains (4)")
    option(group, "--draws", int, "N", "draws kept from each chain")
    option(group, "--tune", int, "N", "tuning steps of each chain")
    option(group, "--target-accept", values.number, "P", "raise it after divergences")
    option(group, "--time-limit", values.number, "SECONDS", "then judge and save the draws so far (570)")
    option(group, "--sampler", str, "pymc", "leave the kept run to PyMC's NUTS, as a second opinion")


def source(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", nargs="?", default=None, metavar="DIR", help="a saved fit")
    option(parser, "--model", str, "NAME", "in place of a saved fit, this model at --param")
    pairs(parser, "--param", "parameters", values.number, "NAME=VALUE", "the model's parameters")


def curves(parser: argparse.ArgumentParser) -> None:
    """The other sources of default curves, beside `source`."""
    option(parser, "--curves", str, "TABLE", "in place of a fit, default rates or CDS quotes")
    option(parser, "--hazard", values.numbers, "0.01,0.02", "or flat hazards")


def rating(parser: argparse.ArgumentParser) -> None:
    option(parser, "--rating", values.names, "BB,B", "these only", action="extend")


def interval(parser: argparse.ArgumentParser) -> None:
    option(parser, "--interval", values.number, "P", "mass of the printed bands (0.9)")


def reading(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading the table", "Needed only where the table is ambiguous.")
    group.add_argument("--kind", help="the kind of table; `bayescred models` names them")
    group.add_argument("--unit", help="pct, fraction, bp or count, for values that state none")
    group.add_argument("--sheet", help="a workbook's sheet, by name or from 1")
    option(group, "--cells", str, "A1:H9", "the range that holds the table")
    pairs(group, "--column", "columns", str, "TIDY=HEADER", "the header that holds a tidy column")
    pairs(group, "--select", "select", str, "COLUMN=VALUE", "one date, study or block of several")
    option(group, "--ignore", str, "HEADER", "a column that does not matter", action="append")
    group.add_argument("--encoding", help="of a text file, such as cp1251")
    option(group, "--decimal", str, "MARK", "the decimal mark: . or ,")
    option(group, "--date-order", str, "ORDER", "dmy or mdy")
    option(group, "--time-unit", str, "UNIT", "years, quarters, months, weeks or days")
    option(group, "--horizon", values.years, "YEARS", "of a migration matrix, or of each period's count; 3m")
    option(group, "--coupon", values.number, "BP", "of upfronts or quoted spreads that state none")
    option(group, "--spreads", str, "par|quoted", "what CDS spreads beside a coupon are (quoted)")
    option(group, "--end-date", str, "DATE", "the last day observed")


def pairs(
    group: argparse._ActionsContainer,
    flag: str,
    keyword: str,
    convert: Callable[[str], object],
    form: str,
    meaning: str,
) -> None:
    read = values.pair(convert)
    group.add_argument(
        flag, dest=keyword, nargs="+", type=read, action=values.Pairs, metavar=form, help=meaning
    )


def take_reading(options: dict[str, Any]) -> dict[str, Any]:
    """Remove the reader's options from `options`, and return them."""
    from bayescred.tables.options import READ_OPTIONS

    return {name: options.pop(name) for name in READ_OPTIONS if name in options}


def take_fit(options: dict[str, Any]) -> bc.Fit:
    """Remove the options that name a saved fit or fixed parameters, and return that Fit."""
    folder, model, parameters = (options.pop(name, None) for name in ("source", "model", "parameters"))
    if folder is not None and model is None and parameters is None:
        return bc.load(folder)
    if folder is None and model is not None:
        return bc.from_parameters(model, parameters or {})
    raise InputError("Give either a saved fit's folder, or --model NAME with --param name=value ...")


def take_table(path: str, options: dict[str, Any]) -> bc.Table:
    """Read a table with the reader's options, which are removed, and show its notes."""
    table = bc.read(path, **take_reading(options))
    tell_notes(table.notes)
    return table


def take_curves(options: dict[str, Any]) -> Any:
    """Remove the options that give default curves, and return the Fit, Table or hazards."""
    source = options["source"]
    fitted = source is not None or "model" in options or "parameters" in options
    if fitted + ("hazard" in options) + ("curves" in options) != 1:
        raise InputError(
            "Give the curves in one way: a saved fit, --model with --param, --hazard or --curves."
        )
    if source and not os.path.isdir(source) and not source.endswith(".nc"):
        raise InputError(f"{source} is not a saved fit's folder. Give a table as --curves TABLE.")
    if fitted:
        return take_fit(options)
    del options["source"]
    return options.pop("hazard") if "hazard" in options else take_table(options.pop("curves"), options)


def horizons(parser: argparse.ArgumentParser, usual: str = "") -> None:
    """They are required, unless there are `usual` ones."""
    meaning = "1,2,5 or 1:30 or 0.5:5:0.5; months as 1m:60m" + (f" ({usual})" if usual else "")
    option(parser, "--horizons", values.horizons, "YEARS", meaning, required=not usual)


def results(parser: argparse.ArgumentParser) -> None:
    """A fit or fixed values, and which of its grades and bands to print."""
    source(parser)
    rating(parser)
    interval(parser)


def plot(parser: argparse.ArgumentParser) -> None:
    option(parser, "--plot", values.png, "PNG", "also draw the result")


def take_files(options: dict[str, Any], endings: dict[str, str]) -> dict[str, Path]:
    """Remove --force and the options that name files to write, and return those. Each has some `endings`."""
    files = {name: Path(options.pop(name)) for name in endings if name in options}
    force = options.pop("force", False)
    if len({path.resolve() for path in files.values()}) < len(files):
        raise InputError("Two of the results would go to the same file. Give each its own.")
    for name, path in files.items():
        flag = f"--{name.replace('_', '-')}"
        if path.suffix.lower() not in endings[name].split(" or "):
            raise InputError(f"{flag} is {str(path)!r}; give a name that ends in {endings[name]}.")
        if path.is_dir() or not path.parent.is_dir():
            raise InputError(f"Cannot write {path}. Give {flag} a file in a folder that exists.")
        if path.exists() and not force:
            raise InputError(f"{path} exists. Choose another name, or replace it with --force.")
    return files


def outlook(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "the years ahead", "A fit with a cycle needs only --scenarios, if that."
    )
    option(group, "--scenarios", str, "TABLE", "scenario, weight, horizon_years, and factor or the drivers")
    option(group, "--cycle-fit", str, "DIR", "a fit of yearly defaults, which lends its cycle and drivers")
    option(group, "--correlation", values.number, "RHO", "by which the factor moves average curves (Basel's)")
    option(group, "--persistence", values.number, "PHI", "the factor's correlation from year to year (0)")
    option(group, "--last-factor", values.number, "Z", "last year's factor; positive is bad")
