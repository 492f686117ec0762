"""The commands' arguments. Each is named after its keyword in Python, and is absent unless given."""

import argparse
from collections.abc import Callable

from bayescred.cli import commands, values
from bayescred.version import __version__

_TABLE = "a table's path, or a bundled name such as sp-default-rates"


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="bayescred",
        description="Bayesian calibration of structural credit models. Start with: bayescred demo",
        epilog="Exit status: 0 done, 2 bad input, 3 sampled and saved but not converged, 130 interrupted.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"bayescred {__version__}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def add(command: Callable[..., int | None]) -> argparse.ArgumentParser:
        subparser = subparsers.add_parser(
            command.__name__,
            help=command.__doc__,
            description=command.__doc__,
            argument_default=argparse.SUPPRESS,
            allow_abbrev=False,
        )
        subparser.set_defaults(command=command)
        return subparser

    _demo(add(commands.demo))
    add(commands.models)
    _check(add(commands.check))
    _fit(add(commands.fit))
    _predict(add(commands.predict))
    _price(add(commands.price))
    add(commands.report).add_argument("folder", metavar="DIR", help="a saved fit")
    return parser


def _demo(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", default="bayescred-demo", metavar="DIR", help="where to save (%(default)s)")
    parser.add_argument("--force", action="store_true", help="replace an earlier demo")


def _check(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", metavar="TABLE", help=_TABLE)
    _reading(parser)


def _fit(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", metavar="TABLE|SPEC", help=f"{_TABLE}; or a TOML specification")
    parser.add_argument("--model", metavar="NAME", help="see `bayescred models`")
    parser.add_argument("--out", metavar="DIR", help="where to save (for a specification, its name)")
    parser.add_argument("--force", action="store_true", help="replace a folder that holds a fit")
    _rating(parser)
    parser.add_argument("--max-horizon", type=values.number, metavar="YEARS", help="drop longer horizons")
    _pairs(parser, "--prior", "priors", str, "NAME=TEXT", 'a prior, such as "volatility=LogNormal(-1, 0.3)"')
    _pairs(parser, "--fix", "fixed", values.number, "NAME=VALUE", "hold a parameter at a value")
    _interval(parser)
    group = parser.add_argument_group(
        "sampler",
        "A run that does not converge is retried, unless --draws, --tune or --target-accept is set.",
    )
    group.add_argument("--seed", type=int, metavar="N", help="drawn and recorded unless given")
    group.add_argument("--chains", type=int, metavar="N", help="number of chains (4)")
    group.add_argument("--draws", type=int, metavar="N", help="draws kept from each chain")
    group.add_argument("--tune", type=int, metavar="N", help="tuning steps of each chain")
    group.add_argument("--target-accept", type=values.number, metavar="P", help="raise it after divergences")
    _market(parser)
    _reading(parser)


def _predict(parser: argparse.ArgumentParser) -> None:
    _source(parser)
    parser.add_argument(
        "--horizons", type=values.horizons, required=True, metavar="YEARS", help="1,2,5 or 1:30 or 0.5:5:0.5"
    )
    parser.add_argument("--kind", help="cumulative (the default), marginal, forward or hazard")
    _rating(parser)
    _interval(parser)


def _price(parser: argparse.ArgumentParser) -> None:
    _source(parser)
    _rating(parser)
    _interval(parser)
    group = parser.add_argument_group("contracts", "Without any of these, the fitted quotes are priced.")
    group.add_argument("--quotes", metavar="TABLE", help="a table of contracts")
    group.add_argument("--tranche", type=values.tranche, metavar="A:D", help="one tranche, in percent: 4:8")
    group.add_argument("--index", action="store_true", help="the index")
    group.add_argument("--tenor", type=values.number, metavar="YEARS", help="of the tranche or the index")
    group.add_argument("--running-bp", type=values.number, metavar="BP", help="a coupon: quote the upfront")
    _market(parser)
    _reading(parser)


def _source(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", nargs="?", default=None, metavar="DIR", help="a saved fit")
    parser.add_argument("--model", metavar="NAME", help="in place of a saved fit, this model at --param")
    _pairs(parser, "--param", "parameters", values.number, "NAME=VALUE", "the model's parameters")


def _rating(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--rating", type=values.names, action="extend", metavar="BB,B", help="these only")


def _interval(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--interval", type=values.number, metavar="P", help="mass of the printed bands (0.9)")


def _market(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("pricing", "Unless given, these are the saved fit's, or as shown.")
    group.add_argument("--rate", type=values.number, metavar="R", help="continuous interest rate (0.05)")
    group.add_argument("--recovery", type=values.number, metavar="R", help="fraction recovered (0.4)")


def _reading(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading the table", "Needed only where the table is ambiguous.")
    group.add_argument("--kind", help="the kind of table, such as default-rates")
    group.add_argument("--unit", help="pct, fraction, bp or count, for values that state none")
    group.add_argument("--sheet", help="a workbook's sheet, by name or from 1")
    group.add_argument("--cells", metavar="A1:H9", help="the range that holds the table")
    _pairs(group, "--column", "columns", str, "TIDY=HEADER", "the header that holds a tidy column")
    _pairs(group, "--select", "select", str, "COLUMN=VALUE", "one date, study or block of several")
    group.add_argument("--encoding", help="of a text file, such as cp1251")
    group.add_argument("--decimal", metavar="MARK", help="the decimal mark: . or ,")
    group.add_argument("--date-order", metavar="ORDER", help="dmy or mdy")
    group.add_argument("--time-unit", metavar="UNIT", help="years, months, weeks or days")
    group.add_argument("--horizon", type=values.number, metavar="YEARS", help="of a migration matrix")
    group.add_argument("--coupon", type=values.number, metavar="BP", help="of upfronts that state none")
    group.add_argument("--end-date", metavar="DATE", help="the last day observed, for loans still open")


def _pairs(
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
