"""The command for many fits at once."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path
from typing import Any

from bayescred.cli import arguments
from bayescred.cli.market import market_arguments
from bayescred.cli.output import show_table, tell


def register(add: arguments.Add) -> None:
    parser = add(batch)
    parser.add_argument(
        "sources", nargs="+", metavar="SPEC|TABLE", help="specifications; or tables, with --model"
    )
    parser.add_argument("--out", required=True, metavar="DIR", help="a new folder, or an earlier batch's")
    parser.add_argument("--split", metavar="COLUMN", help="a job for each value, such as each name or date")
    parser.add_argument("--workers", type=int, metavar="N", help="local processes (one a core); 0 for none")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="of an existing Dask cluster")
    parser.add_argument(
        "--reports", action=argparse.BooleanOptionalAction, help="a report for each fit (up to ten jobs)"
    )
    parser.add_argument("--force", action="store_true", help="fit again what is done and unchanged")
    arguments.fitting(parser)
    market_arguments(parser)
    arguments.reading(parser)


def batch(out: str, **options: Any) -> int:
    """Run many specifications, or one table split by a column, on Dask."""
    from bayescred import batching
    from bayescred.cli import BAD_INPUT

    summary = batching.batch(out=out, **options)
    show_table(summary.drop(columns=["converged", "seed", "folder"]) if sys.stdout.isatty() else summary)
    counts = ", ".join(f"{count} {status}" for status, count in summary["status"].value_counts().items())
    tell(
        f"{counts}; {summary['reused'].sum()} skipped as done and unchanged. Open {Path(out) / 'index.html'}"
    )
    if (summary["status"] == "failed").any():
        return BAD_INPUT
    return 0 if summary["converged"].all() else arguments.NOT_CONVERGED
