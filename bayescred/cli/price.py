"""The commands that price contracts."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

import bayescred as bc
from bayescred.cli import arguments, values
from bayescred.cli.market import discount_arguments, market_arguments
from bayescred.cli.output import show_table, tell_notes
from bayescred.cli.values import option
from bayescred.errors import InputError

_UNUSED_LEVEL = 0.01


def register(add: arguments.Add) -> None:
    _price(add(price))
    _risk(add(risk))
    _correlations(add(correlations))
    _upfronts(add(upfronts))


def _contracts(parser: argparse.ArgumentParser, single_names: bool) -> None:
    arguments.results(parser)
    group = parser.add_argument_group("contracts", "Without any of these, the fitted quotes are taken.")
    option(group, "--quotes", str, "TABLE", "a table of tranches" + " or of CDS" * single_names)
    option(group, "--tranche", values.tranche, "A:D", "one tranche, in percent: 4:8")
    group.add_argument("--index", action="store_true", help="the index")
    if single_names:
        group.add_argument("--cds", action="store_true", help="a single-name CDS")
        group.add_argument("--bond", action="store_true", help="a zero-coupon bond's yield spread")
    option(group, "--tenor", values.horizons, "YEARS", "6 or 1,3,5 or 1:10")
    option(group, "--running-bp", values.number, "BP", "a coupon, beside which the quote is an upfront")


def _matching(parser: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    group = parser.add_argument_group("repricing the market's tranches")
    group.add_argument(
        "--match-quotes", action="store_true", help="first adjust each draw to the fitted quotes"
    )
    return group


def _price(parser: argparse.ArgumentParser) -> None:
    _contracts(parser, single_names=True)
    group = parser.add_argument_group("in place of the quotes")
    group.add_argument("--legs", action="store_true", help="both legs, the annuity and the par spread")
    group.add_argument("--expected-loss", action="store_true", help="expected loss at each payment date")
    group = _matching(parser)
    meaning = "in place of the model, the base correlations of the fit's table, or of a table given as DIR"
    group.add_argument("--base-correlation", action="store_true", help=meaning)
    option(group, "--index-bp", values.numbers, "BP,BP", "for those, index spreads where the table has none")
    market_arguments(parser, fitting=False)
    arguments.reading(parser)


def _take_fit(options: dict[str, Any]) -> bc.Fit:
    """Under a Gaussian copula the constituents give the curves, so --param need not."""
    from bayescred.models.registry import get_model

    if "constituents" in options and "model" in options:
        model, given = get_model(options["model"]), options.get("parameters", {})
        if getattr(model, "gaussian_factor", False) and not given.keys() & model.ordering.keys():
            options["parameters"] = given | {model.parameters[0].name: _UNUSED_LEVEL}
    return arguments.take_fit(options)


def _take_contracts(options: dict[str, Any]) -> list[str]:
    """Replace the paths in `options` by their tables, and return those tables' notes.

    The reader's options are for the contracts; or, with none to read, for the constituents.
    """
    from bayescred.analysis.prices import read_contracts

    reading, notes = arguments.take_reading(options), []
    for name, read in (("quotes", read_contracts), ("constituents", bc.read_constituents)):
        if name in options:
            options[name], reading = read(options[name], **reading), {}
            notes += options[name].notes
    if reading:
        raise InputError(f"There is no table to read with {', '.join(reading)}. Give one with --quotes.")
    return notes


def _by_base_correlation(options: dict[str, Any]) -> None:
    for name in ("cds", "bond", "legs", "expected_loss", "match_quotes", "rating", "interval", "model"):
        if name in options:
            raise InputError(
                f"--base-correlation prices tranches from quotes alone. Leave out --{name.replace('_', '-')}."
            )
    path = options.pop("source")
    if path is None:
        raise InputError("Give a table of tranche quotes, such as cdx-2006, or a saved fit's folder.")
    source = bc.load(path) if Path(path).is_dir() else arguments.take_table(path, options)
    tell_notes(_take_contracts(options))
    show_table(bc.base_correlation_prices(source, **options))


def price(base_correlation: bool = False, **options: Any) -> None:
    """Print tranche, index, CDS and bond quotes, with bands."""
    if base_correlation:
        _by_base_correlation(options)
        return
    if "index_bp" in options:
        raise InputError("--index-bp goes with --base-correlation. A model prices the index itself.")
    source, notes = _take_fit(options), _take_contracts(options)
    prices = source.price(**options)
    tell_notes([*notes, *prices.attrs["notes"]])
    if source.measure == "risk-neutral":
        tell_notes(["The fit is to market quotes, so these results are risk-neutral."])
    show_table(prices)


def _risk(parser: argparse.ArgumentParser) -> None:
    _contracts(parser, single_names=False)
    _matching(parser)
    option(parser, "--draws", int, "N", "the most posterior draws to use (100)")
    market_arguments(parser, fitting=False)
    arguments.reading(parser)


def risk(**options: Any) -> None:
    """Print tranches' CS01 and delta to the index, and each name's delta and jump-to-default."""
    source, notes = _take_fit(options), _take_contracts(options)
    hedges = bc.risk(source, **options)
    tell_notes([*notes, *hedges.attrs["notes"]])
    show_table(hedges)


def _correlations(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", nargs="?", default=None, metavar="TABLE|DIR", help="quotes, or a saved fit")
    option(parser, "--model", str, "NAME", "in place of either, this model at --param")
    arguments.pairs(parser, "--param", "parameters", values.number, "NAME=VALUE", "the model's parameters")
    option(parser, "--quotes", str, "TABLE", "tranches for a fit to price, if not its own")
    option(parser, "--index-bp", values.horizons, "BP,BP", "index spreads, for tenors that have none")
    arguments.rating(parser)
    arguments.interval(parser)
    market_arguments(parser, fitting=False, plain=True)
    arguments.reading(parser)


def correlations(**options: Any) -> None:
    """Print the compound and base correlations of market quotes, or of a posterior."""
    path = options["source"]
    source: bc.Fit | bc.Table
    if path is None and "model" not in options:
        raise InputError("Give a table of tranche quotes, such as cdx-2006, or a saved fit's folder.")
    if "model" in options or "parameters" in options or Path(path).is_dir():
        source, notes = arguments.take_fit(options), _take_contracts(options)
    else:
        source = bc.read(options.pop("source"), **arguments.take_reading(options))
        notes = list(source.notes)
    result = bc.implied_correlations(source, **options)
    tell_notes(notes)
    show_table(result)


def _upfronts(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", metavar="TABLE", help="CDS quotes, each with its coupon")
    discount_arguments(parser)
    arguments.reading(parser)


def upfronts(source: str, **options: Any) -> None:
    """Turn quoted CDS spreads into upfronts and back, by the ISDA standard model."""
    table = arguments.take_table(source, options)
    if "trade_date" not in options:
        tell_notes(["Without --trade-date, periods are quarters of a year and not the standard contract's."])
    show_table(bc.upfronts(table, **options))
