"""The commands on moving barriers, Merton's firm and stochastic volatility."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

import bayescred as bc
from bayescred.cli import arguments, values
from bayescred.cli.market import discount_arguments
from bayescred.cli.output import show_table

if TYPE_CHECKING:
    import pandas as pd


def register(add: arguments.Add) -> None:
    _moving_barrier(add(moving_barrier))
    _merton(add(merton))
    _results(add(vol_terms))
    _vol_dependence(add(vol_dependence))


def _results(parser: argparse.ArgumentParser, usual_horizons: str | None = None) -> None:
    arguments.source(parser)
    parser.add_argument(
        "--horizons",
        type=values.horizons,
        required=usual_horizons is None,
        metavar="YEARS",
        help="1,2,5 or 1:30" + (f" ({usual_horizons})" if usual_horizons else ""),
    )
    arguments.rating(parser)
    arguments.interval(parser)
    parser.add_argument("--plot", type=values.png, metavar="PNG", help="also draw the result")


def _show(table: pd.DataFrame, plot: Path | None, options: dict[str, Any]) -> None:
    if plot:
        from bayescred.report.barrier_plots import quantity_figure
        from bayescred.report.canvas import plot_style, to_png

        with plot_style():
            plot.write_bytes(to_png(quantity_figure(table, options.get("interval", 0.9))))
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
    parser.add_argument(
        "--step", type=values.number, metavar="YEARS", help="longest gap between dates (0.25)"
    )
    parser.add_argument(
        "--draws", type=int, metavar="N", help="the most posterior draws (400; for a pair, 100)"
    )
    group = parser.add_argument_group("joint default", "Of two curves, or of two names on one curve.")
    one = group.add_mutually_exclusive_group()
    one.add_argument("--correlation", type=values.number, metavar="R", help="of the Brownian motions")
    one.add_argument(
        "--joint-default-pct",
        type=values.number,
        metavar="PCT",
        help="find the correlation that gives this at the last horizon",
    )
    group.add_argument("--paths", type=int, metavar="N", help="to simulate (200000; for each draw, 20000)")
    group.add_argument("--seed", type=int, metavar="N", help="of the simulation (0)")
    discount_arguments(parser)
    arguments.reading(parser)


def moving_barrier(plot: Path | None = None, **options: Any) -> None:
    """Print the barrier and drift that reproduce default curves, or the joint defaults that follow."""
    _show(bc.moving_barrier(arguments.take_curves(options), **options), plot, options)


def _merton(parser: argparse.ArgumentParser) -> None:
    _results(parser)
    parser.add_argument("--rate", type=values.number, metavar="R", help="continuous interest rate (0.05)")
    parser.add_argument(
        "--assets", type=values.number, metavar="VALUE", help="today's, for equity and debt in currency"
    )


def merton(plot: Path | None = None, **options: Any) -> None:
    """Print Merton's default probability, equity, debt and spread for each maturity of the debt."""
    _show(bc.merton_values(_take_fit("merton", options), **options), plot, options)


def vol_terms(plot: Path | None = None, **options: Any) -> None:
    """Print a stochastic-vol curve term by term, showing where its expansion breaks down."""
    _show(bc.vol_terms(_take_fit("stochastic-vol", options), **options), plot, options)


def _vol_dependence(parser: argparse.ArgumentParser) -> None:
    _results(parser, "those observed")
    one = parser.add_mutually_exclusive_group(required=True)
    one.add_argument("--observed", metavar="TABLE", help="default correlations or joint default rates to fit")
    meaning = "or give fast_skew_12, fast_skew_21, slow_skew_12 and slow_skew_21 (0)"
    arguments.pairs(one, "--cross", "cross", values.number, "NAME=VALUE", meaning)
    parser.add_argument("--draws", type=int, metavar="N", help="the most posterior draws to use (1000)")
    parser.add_argument("--seed", type=int, metavar="N", help="of the cross coefficients' draws (0)")


def vol_dependence(plot: Path | None = None, **options: Any) -> None:
    """Print two stochastic-vol names' joint survival, fitting their cross coefficients."""
    _show(bc.vol_dependence(_take_fit("stochastic-vol", options), **options), plot, options)
