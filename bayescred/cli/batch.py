"""The command for many fits at once."""

import argparse
import sys
from pathlib import Path
from typing import Any

import bayescred as bc
from bayescred.cli import arguments
from bayescred.cli.market import market_arguments
from bayescred.cli.output import show_table, tell
from bayescred.cli.values import option


def register(add: arguments.Add) -> None:
    parser = add(batch)
    parser.add_argument(
        "sources", nargs="+", metavar="SPEC|TABLE", help="specifications; or tables, with --model"
    )
    option(parser, "--out", str, "DIR", "a new folder, or an earlier batch's", required=True)
    option(parser, "--split", str, "COLUMN", "a job for each value, such as each name or date")
    option(parser, "--workers", int, "N", "local processes (one a core, as memory allows); 0 for none")
    option(parser, "--scheduler", str, "ADDRESS", "of an existing Dask cluster")
    parser.add_argument(
        "--reports", action=argparse.BooleanOptionalAction, help="a report for each fit (up to ten jobs)"
    )
    parser.add_argument("--force", action="store_true", help="fit again what is done and unchanged")
    arguments.fitting(parser)
    market_arguments(parser)
    arguments.reading(parser)


def batch(out: str, **options: Any) -> int:
    """Run many specifications, or one table split by a column, on Dask."""
    summary = bc.batch(out=out, **options)
    show_table(summary.drop(columns=["converged", "seed", "folder"]) if sys.stdout.isatty() else summary)
    counts = ", ".join(f"{count} {status}" for status, count in summary["status"].value_counts().items())
    tell(
        f"{counts}; {summary['reused'].sum()} skipped as done and unchanged. Open {Path(out) / 'index.html'}"
    )
    if (summary["status"] == "failed").any():
        return arguments.BAD_INPUT
    return 0 if summary["converged"].all() else arguments.NOT_CONVERGED
