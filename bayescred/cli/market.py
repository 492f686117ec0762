"""The pricing options, wherever quotes appear."""

import argparse

from bayescred.cli import values


def discount_arguments(parser: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    """The options that every kind of contract needs."""
    group = parser.add_argument_group("pricing", "Unless given, these are the saved fit's, or as shown.")
    rates = group.add_mutually_exclusive_group()
    rates.add_argument("--rate", type=values.number, metavar="R", help="continuous interest rate (0.05)")
    rates.add_argument("--discount-curve", metavar="TABLE", help="discount factors or zero rates by time")
    group.add_argument("--recovery", type=values.number, metavar="R", help="fraction recovered (0.4)")
    group.add_argument("--trade-date", metavar="YYYY-MM-DD", help="use IMM dates and Act/360 from this day")
    return group


def market_arguments(parser: argparse.ArgumentParser, fitting: bool = True) -> None:
    """Those, and the options of a tranched pool."""
    group, switch = discount_arguments(parser), argparse.BooleanOptionalAction
    group.add_argument("--names", type=int, metavar="N", help="size of the pool (0, the large-pool limit)")
    group.add_argument(
        "--write-down", action=switch, help="recoveries reduce the top tranche's notional (no)"
    )
    if fitting:
        group.add_argument(
            "--hold-out-index", action=switch, help="predict the index rows, not fit them (no)"
        )
        group.add_argument(
            "--noise-law", metavar="LAW", help="normal or laplace (normal, but laplace for diffusion-mv)"
        )
