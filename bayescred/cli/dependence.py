"""The commands on joint default: dependence, pool losses, the time-change model and baskets."""

from __future__ import annotations

import argparse
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import bayescred as bc
from bayescred.cli import arguments, values
from bayescred.cli.market import discount_arguments
from bayescred.cli.output import show_table, tell
from bayescred.errors import InputError

if TYPE_CHECKING:
    import pandas as pd


def register(add: arguments.Add) -> None:
    _dependence(add(dependence))
    _pool_loss(add(pool_loss))
    _time_change(add(time_change))
    _basket(add(basket))


def _results(parser: argparse.ArgumentParser) -> None:
    arguments.source(parser)
    arguments.rating(parser)
    arguments.interval(parser)
    parser.add_argument("--draws", type=int, metavar="N", help="the most posterior draws to use (500)")
    parser.add_argument("--plot", type=values.png, metavar="PNG", help="also draw the result")


def _draw(figure: str, table: pd.DataFrame, path: Path, options: dict[str, Any]) -> None:
    from bayescred.report import dependence_plots
    from bayescred.report.canvas import plot_style, to_png

    with plot_style():
        path.write_bytes(to_png(getattr(dependence_plots, figure)(table, options.get("interval", 0.9))))


def _dependence(parser: argparse.ArgumentParser) -> None:
    _results(parser)
    parser.add_argument("--horizons", type=values.horizons, required=True, metavar="1,2,5", help="or 1:30")


def dependence(plot: Path | None = None, **options: Any) -> None:
    """Print joint default probabilities, default correlations and implied asset correlations."""
    table = bc.dependence(arguments.take_fit(options), **options)
    if plot:
        _draw("dependence_figure", table, plot, options)
    show_table(table)


def _pool_loss(parser: argparse.ArgumentParser) -> None:
    _results(parser)
    parser.add_argument("--horizon", type=values.number, default=1.0, metavar="YEARS", help="of the loss (1)")
    parser.add_argument("--names", type=int, metavar="N", help="size of the pool (0, the large-pool limit)")
    parser.add_argument("--recovery", type=values.number, metavar="R", help="fraction recovered (0.4)")
    shown = parser.add_mutually_exclusive_group()
    shown.add_argument(
        "--levels", type=values.numbers, metavar="0.99,0.999", help="of VaR and expected shortfall"
    )
    shown.add_argument(
        "--distribution",
        nargs="?",
        const=True,
        type=values.horizons,
        metavar="1,5,10",
        help="print the chance of exceeding these losses in percent, or a grid of them",
    )


def pool_loss(plot: Path | None = None, **options: Any) -> None:
    """Print the loss distribution of a large or finite pool of like names, beside Vasicek's."""
    fit = arguments.take_fit(options)
    table = bc.pool_loss(fit, **options)
    if plot:
        curve = table if "distribution" in options else bc.pool_loss(fit, distribution=True, **options)
        _draw("pool_figure", curve, plot, options)
    show_table(table)


def _time_change(parser: argparse.ArgumentParser) -> None:
    _results(parser)
    arguments.curves(parser)
    parser.add_argument("--horizons", type=values.horizons, metavar="1,2,5", help="or 1:30")
    parser.add_argument(
        "--anchor", type=values.number, metavar="YEARS", help="where all clocks agree (the last horizon)"
    )
    group = parser.add_argument_group(
        "dependence", "Without any of these, only barriers and clocks are given."
    )
    one = group.add_mutually_exclusive_group()
    one.add_argument("--correlation", type=values.number, metavar="R", help="of the Wiener processes")
    one.add_argument(
        "--correlation-matrix", dest="correlation", metavar="FILE", help="the same, pair by pair"
    )
    one.add_argument("--event-correlation", type=values.number, metavar="R", help="of defaults by the anchor")
    one.add_argument("--observed", metavar="TABLE", help="fit to joint default rates or default correlations")
    arguments.pairs(group, "--prior", "priors", str, "NAME=TEXT", "of that fit's correlation or noise")
    group.add_argument("--seed", type=int, metavar="N", help="of that fit (0)")
    discount_arguments(parser)
    arguments.reading(parser)


def time_change(plot: Path | None = None, **options: Any) -> int:
    """Print the barriers and clocks that match default curves, and the joint defaults that follow."""
    from bayescred.inference.diagnostics import verdict

    table = bc.time_change(arguments.take_curves(options), **options)
    if plot:
        _draw("dependence_figure", table, plot, options)
    show_table(table)
    if "observed" not in options:
        return 0
    if not table.attrs["diagnostics"]["converged"]:
        return arguments.NOT_CONVERGED
    tell(verdict(table.attrs["diagnostics"]))
    return 0


def _basket(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("quotes", metavar="TABLE", help="CDS quotes by name, or a saved fit of them")
    parser.add_argument("--model", required=True, metavar="NAME", help="time-change or gaussian-copula")
    one = parser.add_mutually_exclusive_group(required=True)
    arguments.pairs(one, "--param", "parameters", values.number, "correlation=R", "of every pair of names")
    one.add_argument("--correlation-matrix", dest="correlation", metavar="FILE", help="pair by pair")
    parser.add_argument("--tenor", type=values.number, metavar="YEARS", help="of the swap (5)")
    parser.add_argument("--members", type=values.names, metavar="A,B,C", help="these names only")
    parser.add_argument("--paths", type=int, metavar="N", help="of a simulation (100000)")
    parser.add_argument("--seed", type=int, metavar="N", help="of a simulation (0)")
    arguments.interval(parser)
    discount_arguments(parser)
    arguments.reading(parser)


def basket(quotes: str, parameters: dict[str, Any] | None = None, **options: Any) -> None:
    """Print kth-to-default spreads from CDS quotes."""
    if parameters and set(parameters) != {"correlation"}:
        raise InputError(f"A basket's one parameter is correlation; --param gives {', '.join(parameters)}.")
    source = bc.load(quotes) if os.path.isdir(quotes) else arguments.take_table(quotes, options)
    show_table(bc.basket(source, **(parameters or {}), **options))
