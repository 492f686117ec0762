"""The commands of the credit-barrier and regime-switch models."""

from __future__ import annotations

import argparse
from typing import Any

import bayescred as bc
from bayescred.cli import arguments, values
from bayescred.cli.output import show_table


def register(add: arguments.Add) -> None:
    _migration(add(migration))
    _local_volatility(add(local_volatility))
    _regime_dependence(add(regime_dependence))


def _migration(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", help="a saved credit-barrier fit of a migration table")
    parser.add_argument("--horizons", type=values.horizons, metavar="1,2,5", help="in years (1)")
    arguments.rating(parser)
    arguments.interval(parser)
    parser.add_argument("--plot", metavar="PNG", help="also draw the medians as a heat map")


def migration(folder: str, plot: str | None = None, **options: Any) -> None:
    """Print migration matrices at any horizons, with bands."""
    matrices = bc.migration_matrix(bc.load(folder), **options)
    if plot:
        from bayescred.report.migration_plots import save_heat_map

        save_heat_map(matrices, plot)
    show_table(matrices)


def _local_volatility(parser: argparse.ArgumentParser) -> None:
    arguments.source(parser)
    parser.add_argument(
        "--qualities",
        type=values.horizons,
        metavar="10,50,90",
        help="levels in percent, or a range as 5:95:5",
    )
    arguments.rating(parser)
    arguments.interval(parser)


def local_volatility(**options: Any) -> None:
    """Print the credit-barrier model's local volatility curve, with bands."""
    show_table(bc.local_volatility(arguments.take_fit(options), **options))


def _regime_dependence(parser: argparse.ArgumentParser) -> None:
    arguments.source(parser)
    parser.add_argument("--horizons", type=values.horizons, required=True, metavar="1,2,5", help="or 1:30")
    parser.add_argument(
        "--correlation", type=values.number, required=True, metavar="R", help="of the Brownian motions"
    )
    arguments.rating(parser)
    arguments.interval(parser)
    parser.add_argument("--draws", type=int, metavar="N", help="the most posterior draws to use (100)")
    parser.add_argument("--paths", type=int, metavar="N", help="for each draw (a million between them)")
    parser.add_argument("--seed", type=int, metavar="N", help="of the simulation (0)")


def regime_dependence(**options: Any) -> None:
    """Print regime-switch's joint defaults when the firms' Brownian motions are correlated too."""
    show_table(bc.regime_dependence(arguments.take_fit(options), **options))
