"""The pricing options, wherever quotes appear."""

import argparse

from bayescred.cli import values


def market_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("pricing", "Unless given, these are the saved fit's, or as shown.")
    group.add_argument("--rate", type=values.number, metavar="R", help="continuous interest rate (0.05)")
    group.add_argument("--recovery", type=values.number, metavar="R", help="fraction recovered (0.4)")
