"""Arguments that commands share. Each is named after its keyword in Python, and absent unless given."""

from __future__ import annotations

import argparse
import os
from collections.abc import Callable
from typing import Any

import bayescred as bc
from bayescred.cli import values
from bayescred.cli.output import tell_notes
from bayescred.errors import InputError

# Makes a function a command, named after it and with its docstring for help, and returns its parser.
Add = Callable[[Callable[..., int | None]], argparse.ArgumentParser]

TABLE = "a table's path, or a bundled name such as sp-default-rates"
NOT_CONVERGED = 3


def fitting(parser: argparse.ArgumentParser) -> None:
    """What says how a table is fitted."""
    parser.add_argument("--model", metavar="NAME", help="see `bayescred models`")
    rating(parser)
    parser.add_argument("--max-horizon", type=values.number, metavar="YEARS", help="drop longer horizons")
    parser.add_argument(
        "--pooling", metavar="none|shared", help="fit grades apart, or in one ordered posterior"
    )
    parser.add_argument(
        "--order", type=values.names, metavar="A,B,C", help="a shared fit's grades, best first"
    )
    parser.add_argument(
        "--model-error",
        action=argparse.BooleanOptionalAction,
        help="fit the model's own error too (the default), or the paper's model alone",
    )
    pairs(parser, "--prior", "priors", str, "NAME=TEXT", 'a prior, such as "volatility=LogNormal(-1, 0.3)"')
    pairs(parser, "--fix", "fixed", values.number, "NAME=VALUE", "hold a parameter at a value")
    group = parser.add_argument_group(
        "sampler",
        "A run that does not converge is retried, unless --draws, --tune or --target-accept is set.",
    )
    group.add_argument("--seed", type=int, metavar="N", help="drawn and recorded unless given")
    group.add_argument("--chains", type=int, metavar="N", help="number of chains (4)")
    group.add_argument("--draws", type=int, metavar="N", help="draws kept from each chain")
    group.add_argument("--tune", type=int, metavar="N", help="tuning steps of each chain")
    group.add_argument("--target-accept", type=values.number, metavar="P", help="raise it after divergences")


def source(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", nargs="?", default=None, metavar="DIR", help="a saved fit")
    parser.add_argument("--model", metavar="NAME", help="in place of a saved fit, this model at --param")
    pairs(parser, "--param", "parameters", values.number, "NAME=VALUE", "the model's parameters")


def curves(parser: argparse.ArgumentParser) -> None:
    """The other sources of default curves, beside `source`."""
    parser.add_argument("--curves", metavar="TABLE", help="in place of a fit, default rates or CDS quotes")
    parser.add_argument("--hazard", type=values.numbers, metavar="0.01,0.02", help="or flat hazards")


def rating(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--rating", type=values.names, action="extend", metavar="BB,B", help="these only")


def interval(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--interval", type=values.number, metavar="P", help="mass of the printed bands (0.9)")


def reading(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading the table", "Needed only where the table is ambiguous.")
    group.add_argument("--kind", help="the kind of table, such as default-rates")
    group.add_argument("--unit", help="pct, fraction, bp or count, for values that state none")
    group.add_argument("--sheet", help="a workbook's sheet, by name or from 1")
    group.add_argument("--cells", metavar="A1:H9", help="the range that holds the table")
    pairs(group, "--column", "columns", str, "TIDY=HEADER", "the header that holds a tidy column")
    pairs(group, "--select", "select", str, "COLUMN=VALUE", "one date, study or block of several")
    group.add_argument("--encoding", help="of a text file, such as cp1251")
    group.add_argument("--decimal", metavar="MARK", help="the decimal mark: . or ,")
    group.add_argument("--date-order", metavar="ORDER", help="dmy or mdy")
    group.add_argument("--time-unit", metavar="UNIT", help="years, months, weeks or days")
    group.add_argument("--horizon", type=values.number, metavar="YEARS", help="of a migration matrix")
    group.add_argument("--coupon", type=values.number, metavar="BP", help="of upfronts that state none")
    group.add_argument("--end-date", metavar="DATE", help="the last day observed, for loans still open")


def pairs(
    group: argparse._ActionsContainer,
    flag: str,
    keyword: str,
    convert: Callable[[str], object],
    form: str,
    meaning: str,
) -> None:
    group.add_argument(
        flag,
        dest=keyword,
        nargs="+",
        type=values.pair(convert),
        action=values.Pairs,
        metavar=form,
        help=meaning,
    )


def take_reading(options: dict[str, Any]) -> dict[str, Any]:
    """Remove the reader's options from `options`, and return them."""
    from bayescred.tables import READ_OPTIONS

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
