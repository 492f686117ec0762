"""The commands on joint default: dependence, pool losses, the time-change model and baskets."""

import argparse
import os
from itertools import combinations
from pathlib import Path
from typing import Any

import bayescred as bc
from bayescred.cli import arguments, values
from bayescred.cli.market import discount_arguments
from bayescred.cli.output import save_plot, show_table, tell
from bayescred.cli.values import option
from bayescred.errors import InputError, listing


def register(add: arguments.Add) -> None:
    _dependence(add(dependence))
    _pool_loss(add(pool_loss))
    _time_change(add(time_change))
    _basket(add(basket))


def _results(parser: argparse.ArgumentParser) -> None:
    arguments.results(parser)
    arguments.plot(parser)
    option(parser, "--draws", int, "N", "the most posterior draws to use (500)")


def _dependence(parser: argparse.ArgumentParser) -> None:
    _results(parser)
    arguments.horizons(parser)


def dependence(plot: Path | None = None, **options: Any) -> None:
    """Print joint default probabilities, default correlations and implied asset correlations."""
    table = bc.dependence(arguments.take_fit(options), **options)
    save_plot("joint_defaults", table, plot, options)
    show_table(table)


def _pool_loss(parser: argparse.ArgumentParser) -> None:
    _results(parser)
    option(parser, "--horizon", values.number, "YEARS", "of the loss (1)", default=1.0)
    option(parser, "--names", int, "N", "size of the pool (0, the large-pool limit)")
    option(parser, "--recovery", values.number, "R", "fraction recovered (0.4)")
    shown = parser.add_mutually_exclusive_group()
    option(shown, "--levels", values.numbers, "0.99,0.999", "of VaR and expected shortfall")
    meaning = "print the chance of exceeding these losses in percent, or a grid of them"
    option(shown, "--distribution", values.horizons, "1,5,10", meaning, nargs="?", const=True)


def pool_loss(plot: Path | None = None, **options: Any) -> None:
    """Print the loss distribution of a large or finite pool of like names, beside Vasicek's."""
    fit = arguments.take_fit(options)
    table = bc.pool_loss(fit, **options)
    if plot:
        curve = table if "distribution" in options else bc.pool_loss(fit, distribution=True, **options)
        save_plot("pool_losses", curve, plot, options)
    show_table(table)


def _time_change(parser: argparse.ArgumentParser) -> None:
    _results(parser)
    arguments.curves(parser)
    arguments.horizons(parser, "those observed")
    option(parser, "--anchor", values.number, "YEARS", "where all clocks agree (the last horizon)")
    parser.add_argument("--speed", action="store_true", help="add each curve's default speed")
    group = parser.add_argument_group(
        "dependence", "Without any of these, only barriers and clocks are given."
    )
    one = group.add_mutually_exclusive_group()
    option(one, "--correlation", values.number, "R", "of the Wiener processes")
    option(one, "--correlation-matrix", str, "FILE", "the same, pair by pair", dest="correlation")
    option(one, "--event-correlation", values.number, "R", "of defaults by the anchor")
    option(one, "--observed", str, "TABLE", "fit to joint default rates, or to default or asset correlations")
    arguments.pairs(group, "--prior", "priors", str, "NAME=TEXT", "of that fit's correlation or noise")
    option(group, "--seed", int, "N", "of that fit (0)")
    discount_arguments(parser)
    arguments.reading(parser)


def time_change(plot: Path | None = None, **options: Any) -> int:
    """Print the barriers and clocks that match default curves, and the joint defaults that follow."""
    from bayescred.posterior.verdicts import verdict

    table = bc.time_change(arguments.take_curves(options), **options)
    save_plot("joint_defaults", table, plot, options)
    show_table(table)
    if "observed" not in options:
        return 0
    if not table.attrs["diagnostics"]["converged"]:
        return arguments.NOT_CONVERGED
    tell(verdict(table.attrs["diagnostics"]))
    return 0


def _basket(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("quotes", metavar="TABLE", help="CDS quotes by name, or a saved fit of them")
    option(parser, "--model", str, "NAME", "time-change, gaussian-copula or moving-barrier", required=True)
    one = parser.add_mutually_exclusive_group(required=True)
    arguments.pairs(one, "--param", "parameters", values.number, "correlation=R", "of every pair of names")
    option(one, "--correlation-matrix", str, "FILE", "pair by pair", dest="correlation")
    option(one, "--event-correlation", values.number, "R", "or meet this correlation of defaults by maturity")
    option(one, "--pair-targets", str, "TABLE", "or meet each pair's joint default")
    option(parser, "--tenor", values.number, "YEARS", "of the swap (5)")
    option(parser, "--members", values.names, "A,B,C", "these names only")
    option(parser, "--paths", int, "N", "of a simulation (100000)")
    option(parser, "--seed", int, "N", "of a simulation (0)")
    arguments.interval(parser)
    discount_arguments(parser)
    arguments.reading(parser)


def basket(quotes: str, parameters: dict[str, Any] | None = None, **options: Any) -> None:
    """Print kth-to-default spreads from CDS quotes."""
    if parameters and set(parameters) != {"correlation"}:
        raise InputError(f"A basket's one parameter is correlation; --param gives {', '.join(parameters)}.")
    source = bc.load(quotes) if os.path.isdir(quotes) else arguments.take_table(quotes, options)
    spreads = bc.basket(source, **(parameters or {}), **options)
    if "event_correlation" in options or "pair_targets" in options:
        found = spreads.attrs["correlations"]
        pairs = (f"{one} and {other} {100 * found[one][other]:.1f}%" for one, other in combinations(found, 2))
        tell(f"note: The targets are met by these correlations: {listing(pairs, 45)}.")
    show_table(spreads)
