"""The parser, put together from each area's commands."""

import argparse
from collections.abc import Callable

from bayescred.cli import barrier, batch, dependence, fit, migration, portfolio, price, validate
from bayescred.version import __version__

_AREAS = (fit, price, validate, dependence, portfolio, migration, barrier, batch)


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
            command.__name__.replace("_", "-"),
            help=command.__doc__,
            description=command.__doc__,
            argument_default=argparse.SUPPRESS,
            allow_abbrev=False,
        )
        subparser.set_defaults(command=command)
        return subparser

    for area in _AREAS:
        area.register(add)
    return parser
