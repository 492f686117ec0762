"""The commands for a provision, and for the tests that defend its PDs."""

import argparse
from typing import Any

import bayescred as bc
from bayescred.cli import arguments, values
from bayescred.cli.output import save_figure, show_table, tell, tell_notes
from bayescred.cli.values import option

_TABLE = ".csv or .xlsx"


def register(add: arguments.Add) -> None:
    _ecl(add(ecl))
    _pd_tests(add(pd_tests))


def _files(parser: argparse.ArgumentParser, result: str) -> Any:
    files = parser.add_argument_group("files to write")
    option(files, "--out", str, "FILE", f"{result}, as {_TABLE}")
    option(files, "--plot", str, "PNG", "its picture")
    files.add_argument("--force", action="store_true", help="replace these files if they exist")
    return files


def _ecl(parser: argparse.ArgumentParser) -> None:
    columns = (
        "obligor, [rating], exposure, lgd, maturity_years, [age_years], [stage], [rate_pct], [repayment]"
    )
    parser.add_argument("loans", metavar="LOANS", help=columns)
    option(parser, "--fit", str, "DIR", "a saved fit, for each rating's default curve")
    option(parser, "--model", str, "NAME", "in place of a fit, this model at --param")
    arguments.pairs(parser, "--param", "parameters", values.number, "NAME=VALUE", "the model's parameters")
    option(parser, "--period-years", values.years, "YEARS", "between repayments, such as 1, 0.25 or 1m (1m)")
    option(parser, "--draws", int, "N", "how many of the fit's draws to use (500)")
    arguments.interval(parser)
    arguments.outlook(parser)
    files = _files(parser, "the table by group")
    option(files, "--by-loan", str, "FILE", f"each loan's provision, as {_TABLE}")
    option(files, "--report", str, "HTML", "a page that says what the band covers")
    arguments.reading(parser)


def ecl(loans: str, interval: float = 0.9, **options: Any) -> None:
    """Print a loan tape's expected credit loss, by stage, rating and scenario."""
    files = arguments.take_files(
        options, {"out": _TABLE, "by_loan": _TABLE, "report": ".html", "plot": ".png"}
    )
    provision = bc.ecl(loans, **options)
    tell_notes(provision.notes)
    if "by_loan" in files:
        bc.write_table(provision.by_loan(interval), files["by_loan"], force=True)
    summary = provision.summary(interval)
    if "out" in files:
        bc.write_table(summary, files["out"], force=True)
    if "report" in files:
        provision.report(files["report"], interval)
    if "plot" in files:
        save_figure(bc.plots.provision(provision, interval), files["plot"])
    show_table(summary)
    for path in files.values():
        tell(f"Saved {path}")


def _pd_tests(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "table", metavar="TABLE", help="rating, obligors, defaults, and pd unless --fit; [year]"
    )
    option(parser, "--fit", str, "DIR", "a saved fit, whose PDs are tested")
    option(parser, "--correlation", values.number, "RHO", "of the correlated test (Basel's) and bound (0.12)")
    option(parser, "--confidence", values.number, "P", "of Pluto and Tasche's bounds (0.9)")
    option(parser, "--order", values.names, "A,B,C", "the grades, best first")
    arguments.interval(parser)
    _files(parser, "the table")
    arguments.reading(parser)


def pd_tests(table: str, **options: Any) -> None:
    """Test a rating system's PDs against a year's defaults, with traffic lights."""
    files = arguments.take_files(options, {"out": _TABLE, "plot": ".png"})
    tests = bc.pd_tests(table, **options)
    tell_notes(tests.attrs["notes"])
    if "out" in files:
        bc.write_table(tests, files["out"], force=True)
    if "plot" in files:
        save_figure(bc.plots.pd_tests(tests), files["plot"])
    show_table(tests, headings=[name for name in ("year", "rating") if name in tests])
