"""The pricing options, wherever quotes appear."""

import argparse

from bayescred.cli import values
from bayescred.cli.values import option


def discount_arguments(parser: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    """The options that every kind of contract needs."""
    group = parser.add_argument_group("pricing", "Unless given, these are the saved fit's, or as shown.")
    rates = group.add_mutually_exclusive_group()
    option(rates, "--rate", values.number, "R", "continuous interest rate (0.05)")
    option(rates, "--discount-curve", str, "TABLE", "discount factors or zero rates by time")
    option(group, "--recovery", values.number, "R", "fraction recovered (0.4)")
    option(group, "--trade-date", str, "YYYY-MM-DD", "use IMM dates and Act/360 from this day")
    return group


def market_arguments(parser: argparse.ArgumentParser, fitting: bool = True, plain: bool = False) -> None:
    """Those, and the options of a tranched pool; a `plain` one has like names and a fixed recovery."""
    group, switch = discount_arguments(parser), argparse.BooleanOptionalAction
    option(group, "--names", int, "N", "size of the pool (0, the large-pool limit)")
    group.add_argument(
        "--write-down", action=switch, help="recoveries reduce the top tranche's notional (no)"
    )
    if not plain:
        option(group, "--constituents", str, "CDS_TABLE", "a pool of unequal names, with any weights")
        meaning = "scale their hazards to meet the index quotes (yes for the fit's own names)"
        group.add_argument("--basis", action=switch, help=meaning)
        meaning = "recovery falls as defaults rise, and expected losses are kept (no)"
        group.add_argument("--falling-recovery", action=switch, help=meaning)
    if fitting:
        group.add_argument(
            "--hold-out-index", action=switch, help="predict the index rows, not fit them (no)"
        )
        option(group, "--noise-law", str, "LAW", "normal or laplace (the model's choice)")
