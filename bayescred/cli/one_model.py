"""The commands that belong to one model each. They stand here so that `--help` need import no model."""

from __future__ import annotations

import argparse
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import bayescred as bc
from bayescred.cli import arguments, values
from bayescred.cli.market import discount_arguments
from bayescred.cli.output import save_plot, show_table
from bayescred.cli.values import option

if TYPE_CHECKING:
    import pandas as pd


def register(add: arguments.Add) -> None:
    _moving_barrier(add(moving_barrier))
    _merton(add(merton))
    _results(add(vol_terms))
    _vol_dependence(add(vol_dependence))
    _migration(add(migration))
    _local_volatility(add(local_volatility))
    _regime_dependence(add(regime_dependence))


def _results(parser: argparse.ArgumentParser, usual_horizons: str = "") -> None:
    arguments.results(parser)
    arguments.horizons(parser, usual_horizons)
    arguments.plot(parser)


def _show(table: pd.DataFrame, plot: Path | None, options: dict[str, Any]) -> None:
    save_plot("quantities", table, plot, options)
    show_table(table)


def _take_fit(model: str, options: dict[str, Any]) -> bc.Fit:
    """For a command of one model, which --param then need not name."""
    if options["source"] is None and "parameters" in options:
        options.setdefault("model", model)
    return arguments.take_fit(options)


def _moving_barrier(parser: argparse.ArgumentParser) -> None:
    _results(parser, "the last in the data")
    arguments.curves(parser)
    parser.add_argument(
        "--method", help="avellaneda-zhu (the default), or hull-white for default on dates only"
    )
    option(parser, "--step", values.number, "YEARS", "longest gap between dates (0.25)")
    option(parser, "--draws", int, "N", "the most posterior draws (400; for a pair, 100)")
    group = parser.add_argument_group("joint default", "Of two curves, or of two names on one curve.")
    one = group.add_mutually_exclusive_group()
    option(one, "--correlation", values.number, "R", "of the Brownian motions")
    option(one, "--joint-default-pct", values.number, "PCT", "or find the one that gives this at the end")
    option(group, "--paths", int, "N", "to simulate (200000; for each draw, 20000)")
    option(group, "--seed", int, "N", "of the simulation (0)")
    discount_arguments(parser)
    arguments.reading(parser)


def moving_barrier(plot: Path | None = None, **options: Any) -> None:
    """Print the barrier and drift that reproduce default curves, or the joint defaults that follow."""
    _show(bc.moving_barrier(arguments.take_curves(options), **options), plot, options)


def _merton(parser: argparse.ArgumentParser) -> None:
    _results(parser)
    option(parser, "--rate", values.number, "R", "continuous interest rate (0.05)")
    option(parser, "--assets", values.number, "VALUE", "today's, for equity and debt in currency")


def merton(plot: Path | None = None, **options: Any) -> None:
    """Print Merton's default probability, equity, debt and spread for each maturity of the debt."""
    _show(bc.merton_values(_take_fit("merton", options), **options), plot, options)


def vol_terms(plot: Path | None = None, **options: Any) -> None:
    """Print a stochastic-vol curve term by term, showing where its expansion breaks down."""
    _show(bc.vol_terms(_take_fit("stochastic-vol", options), **options), plot, options)


def _vol_dependence(parser: argparse.ArgumentParser) -> None:
    _results(parser, "those observed")
    one = parser.add_mutually_exclusive_group(required=True)
    option(one, "--observed", str, "TABLE", "default or asset correlations, or joint defaults, to fit")
    meaning = "or give fast_skew_12, fast_skew_21, slow_skew_12 and slow_skew_21 (0)"
    arguments.pairs(one, "--cross", "cross", values.number, "NAME=VALUE", meaning)
    option(parser, "--draws", int, "N", "the most posterior draws to use (1000)")
    option(parser, "--seed", int, "N", "of the cross coefficients' draws (0)")


def vol_dependence(plot: Path | None = None, **options: Any) -> None:
    """Print two stochastic-vol names' joint survival, fitting their cross coefficients."""
    _show(bc.vol_dependence(_take_fit("stochastic-vol", options), **options), plot, options)


def _migration(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", help="a saved credit-barrier fit of a migration table")
    arguments.horizons(parser, "1")
    arguments.rating(parser)
    arguments.interval(parser)
    arguments.plot(parser)


def migration(folder: str, plot: Path | None = None, **options: Any) -> None:
    """Print migration matrices at any horizons, with bands."""
    matrices = bc.migration_matrix(bc.load(folder), **options)
    if plot:
        from bayescred.common.canvas import figure_of, to_png
        from bayescred.kinds.migration.matrices import by_horizon, heat_maps

        plot.write_bytes(to_png(figure_of(partial(heat_maps, by_horizon(matrices, "median")))))
    show_table(matrices)


def _local_volatility(parser: argparse.ArgumentParser) -> None:
    arguments.results(parser)
    option(parser, "--qualities", values.horizons, "10,50,90", "in percent; or 5:95:5")


def local_volatility(**options: Any) -> None:
    """Print the credit-barrier model's local volatility curve, with bands."""
    show_table(bc.local_volatility(arguments.take_fit(options), **options))


def _regime_dependence(parser: argparse.ArgumentParser) -> None:
    arguments.results(parser)
    arguments.horizons(parser)
    option(parser, "--correlation", values.number, "R", "of the Brownian motions", required=True)
    option(parser, "--draws", int, "N", "the most posterior draws to use (100)")
    option(parser, "--paths", int, "N", "for each draw (a million between them)")
    option(parser, "--seed", int, "N", "of the simulation (0)")


def regime_dependence(**options: Any) -> None:
    """Print regime-switch's joint defaults when the firms' Brownian motions are correlated too."""
    show_table(bc.regime_dependence(arguments.take_fit(options), **options))
