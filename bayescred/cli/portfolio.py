"""The command for the loss on a loan book."""

from typing import Any

import bayescred as bc
from bayescred.cli import arguments, values
from bayescred.cli.output import save_figure, show_table, tell_notes
from bayescred.cli.values import option
from bayescred.common.export import write_table

_FILES = {"contributions": ".csv", "distribution": ".csv", "plot": ".png"}


def register(add: arguments.Add) -> None:
    parser = add(portfolio)
    parser.add_argument("table", metavar="TABLE", help="loans: obligor, exposure, [lgd], and pd or rating")
    option(parser, "--model", str, "NAME", "a factor model")
    arguments.pairs(parser, "--param", "parameters", values.number, "NAME=VALUE", "the model's dependence")
    option(parser, "--fit", str, "DIR", "a saved fit, for the dependence and the ratings' PDs")
    option(parser, "--levels", values.numbers, "P,P", "of VaR and ES (0.99,0.999)")
    option(parser, "--loss-unit", values.number, "AMOUNT", "chosen unless given")
    option(parser, "--copula", str, "clayton", "for CreditRisk+: at most one default each")
    parser.add_argument("--limit", action="store_true", help="add the granular limit and the diversification")
    option(parser, "--draws", int, "N", "how many of the fit's draws to use (400)")
    arguments.interval(parser)
    files = parser.add_argument_group("files to write")
    option(files, "--contributions", str, "CSV", "each obligor's part in each figure")
    option(files, "--distribution", str, "CSV", "the probability of each loss")
    option(files, "--plot", str, "PNG", "the distribution and its tail")
    files.add_argument("--force", action="store_true", help="replace these files if they exist")
    arguments.reading(parser)
    # The reader's --horizon is for migration matrices. Here the word means the horizon of the loss.
    group = parser.add_argument_group("horizon", conflict_handler="resolve")
    option(group, "--horizon", values.number, "YEARS", "of the loss, and of the table's PDs (1)")


def portfolio(
    table: str, horizon: float = 1.0, interval: float = 0.9, limit: bool = False, **options: Any
) -> None:
    """Print a loan book's expected loss, VaR and expected shortfall."""
    files = arguments.take_files(options, _FILES)
    risk = bc.portfolio_risk(arguments.take_table(table, options), horizon=horizon, **options)
    tell_notes(risk.notes)
    summary = risk.summary(interval, limit)
    if "contributions" in files:
        write_table(risk.contributions(interval), files["contributions"], force=True)
    if "distribution" in files:
        write_table(risk.distribution(), files["distribution"], force=True)
    if "plot" in files:
        save_figure(bc.loss_plot(risk, interval), files["plot"])
    show_table(summary)
