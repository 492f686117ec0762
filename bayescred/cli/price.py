"""The commands that price contracts."""

from __future__ import annotations

import argparse
from typing import Any

from bayescred.cli import arguments, values
from bayescred.cli.market import market_arguments
from bayescred.cli.output import show_table, tell_notes
from bayescred.errors import InputError


def register(add: arguments.Add) -> None:
    _price(add(price))


def _price(parser: argparse.ArgumentParser) -> None:
    arguments.source(parser)
    arguments.rating(parser)
    arguments.interval(parser)
    group = parser.add_argument_group("contracts", "Without any of these, the fitted quotes are priced.")
    group.add_argument("--quotes", metavar="TABLE", help="a table of contracts")
    group.add_argument("--tranche", type=values.tranche, metavar="A:D", help="one tranche, in percent: 4:8")
    group.add_argument("--index", action="store_true", help="the index")
    group.add_argument("--tenor", type=values.number, metavar="YEARS", help="of the tranche or the index")
    group.add_argument("--running-bp", type=values.number, metavar="BP", help="a coupon: quote the upfront")
    market_arguments(parser)
    arguments.reading(parser)


def price(**options: Any) -> None:
    """Print tranche and index quotes, with bands."""
    from bayescred.tables import read_contracts

    source, reading = arguments.take_fit(options), arguments.take_reading(options)
    notes: tuple[str, ...] = ()
    if "quotes" in options:
        options["quotes"] = read_contracts(options["quotes"], **reading)
        notes = options["quotes"].notes
    elif reading:
        raise InputError(f"There is no table to read with {', '.join(reading)}. Give one with --quotes.")
    prices = source.price(**options)
    tell_notes(notes)
    show_table(prices)
