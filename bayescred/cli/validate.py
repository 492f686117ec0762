"""The commands that choose between fits and test them out of sample."""

import argparse
from typing import Any

import bayescred as bc
from bayescred.cli import arguments, values
from bayescred.cli.market import market_arguments
from bayescred.cli.output import show_table, tell, tell_notes
from bayescred.cli.values import option
from bayescred.errors import InputError


def register(add: arguments.Add) -> None:
    _compare(add(compare))
    _backtest(add(backtest))


def _compare(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folders", nargs="+", metavar="DIR", help="two or more saved fits of one table")
    option(parser, "--refits", int, "N", "the most exact refits of each fit; 0 for none")
    instead = parser.add_mutually_exclusive_group()
    instead.add_argument("--pointwise", action="store_true", help="print each observation's score")
    option(instead, "--horizons", values.horizons, "YEARS", "print stacked curves")
    parser.add_argument("--kind", help="of curve: cumulative (the default), marginal, forward or hazard")
    arguments.rating(parser)
    arguments.interval(parser)


def compare(folders: list[str], refits: int | None = None, pointwise: bool = False, **curves: Any) -> None:
    """Rank saved fits by leave-one-out cross-validation, and stack them."""
    if curves and "horizons" not in curves:
        raise InputError(f"--{next(iter(curves))} describes the stacked curves. Add --horizons.")
    if curves:
        # A mistake in these options should not wait for the refits.
        bc.load(folders[0]).predict(**curves | {"horizons": curves["horizons"][:1]})
    result = bc.compare(folders, refits=refits, announce=tell)
    if curves:
        weights = zip(result.table["fit"], result.table["weight"], strict=True)
        tell("Stacking weights: " + ", ".join(f"{name} {weight:.3f}" for name, weight in weights))
        show_table(result.predict(**curves))
    else:
        show_table(result.pointwise if pointwise else result.table)


def _backtest(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Here --max-horizon is the last horizon fitted, and all longer ones are predicted."
    parser.add_argument("source", metavar="TABLE", help=arguments.TABLE)
    option(parser, "--holdout", int, "N", "last horizons or years left out (30%%)")
    parser.add_argument(
        "--summary", action="store_true", help="print errors by horizon or year, not each row"
    )
    option(parser, "--out", str, "DIR", "where to save the plot and both tables")
    parser.add_argument("--force", action="store_true", help="replace an earlier backtest")
    arguments.interval(parser)
    arguments.fitting(parser)
    market_arguments(parser)
    arguments.reading(parser)


def backtest(
    source: str, out: str | None = None, force: bool = False, summary: bool = False, **options: Any
) -> int:
    """Fit a table without its last horizons or years, and judge the prediction of them."""
    from bayescred.api.studies import check_folder

    if "model" not in options:
        raise InputError("Say which model to test, with --model NAME. `bayescred models` lists them.")
    if out is not None:
        check_folder(out, force)
    table = arguments.take_table(source, options)
    result = bc.backtest(table, **options)
    tell_notes(note for note in result.fit.table.notes if note not in table.notes)
    plot = None if out is None else result.save(out, force)
    show_table(result.summary(result.time) if summary else result.table)
    tell(f"Fitted up to {result.cut:g}, with seed {result.fit.settings['seed']}. {result.verdict}")
    tell(f"Saved. Open {plot}" if plot else "Add --out DIR for the plot.")
    return 0 if result.fit.diagnostics["converged"] else arguments.NOT_CONVERGED
