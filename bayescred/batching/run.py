"""A batch from start to end: plan, skip what is done, fit the rest, and summarise."""

import sys
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import pandas as pd
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from bayescred.batching.cluster import check_cluster, outcomes
from bayescred.batching.jobs import Job, Source, plan
from bayescred.batching.store import Store
from bayescred.batching.worker import MEASURES
from bayescred.common.export import explained_write_errors, write_csv
from bayescred.demonstration import make_report
from bayescred.errors import ConvergenceWarning, InputError, ResultWarning, caution
from bayescred.report.batch_page import write_batch_page

_MOST_JOBS_WITH_REPORTS = 10
_SUMMARY = ["job", "status", *MEASURES, "model", "seed", "reused", "folder", "message"]
_ESTIMATES = ["job", "date", "rating", "quantity", "median", "lower", "upper", "unit", "converged"]
Records = dict[Job, dict[str, Any]]


def batch(
    sources: Source | Iterable[Source],
    out: str | Path,
    *,
    split: str | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    reports: bool | None = None,
    force: bool = False,
    progress: bool | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Fit many specifications or tables, or each part of one, and save the fits.

    Local workers import the calling script. So call this under `if __name__ == "__main__":`, and register a
    model of your own above that.

    Parameters
    ----------
    sources : specification, table, or a list of them
        Each as a path, a bundled name, a DataFrame or a Table.
    out : str or Path
        A new folder, or an earlier batch's.
    split : str, optional
        A column, each of whose values makes a job.
    scheduler : str, optional
        The address of a Dask cluster.
    workers : int, optional
        In its place, local processes: by default one a core, as memory allows; 0 for this process alone.
    reports : bool, optional
        Whether each fit gets its report; by default, up to ten jobs.
    force : bool
        Whether to fit again what is done and unchanged.
    progress : bool, optional
        Whether to show progress; by default, on a terminal.
    **options
        Keywords of `read` and `fit`.

    Returns
    -------
    DataFrame
        A row for each job, whose `status` is "converged", "not converged" or "failed".

    Examples
    --------
    >>> jobs = bc.batch("cds.csv", "out", split="name", model="gamma-drift")  # doctest: +SKIP
    """
    check_cluster(scheduler, workers)
    jobs = plan([sources] if isinstance(sources, Source) else list(sources), split, options)
    store = Store(Path(out))
    with_reports = len(jobs) <= _MOST_JOBS_WITH_REPORTS if reports is None else reports
    records = {job: record for job in jobs if (record := _settled(job, store, force, bool(reports)))}
    waiting = [job for job in jobs if job not in records]
    shown = sys.stderr.isatty() if progress is None else progress
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with (
        Progress(*columns, console=Console(stderr=True), disable=not shown) as bar,
        closing(outcomes(waiting, with_reports, scheduler, workers)) as finished,
    ):
        task = bar.add_task("Fitting", total=len(jobs), completed=len(records))
        for job, outcome in finished:
            try:
                records[job] = outcome if "error" in outcome else store.save(job, outcome)
            except InputError as error:
                records[job] = {"error": str(error)}
            bar.advance(task)
    summary = _write_overview(jobs, records, store)
    _warn(summary)
    return summary


def _settled(job: Job, store: Store, force: bool, needs_report: bool) -> dict[str, Any] | None:
    """The record of a job that need not or cannot be run."""
    if job.refusal:
        return {"error": job.refusal}
    try:
        if not force and (record := store.finished(job)):
            if needs_report and not store.has_report(job):
                _add_report(store.folder / job.folder)
            return record | {"reused": True}
        store.check(job)
    except InputError as error:
        return {"error": str(error)}
    return None


def _add_report(folder: Path) -> None:
    try:
        make_report(folder)
    except Exception as error:  # Whatever stops a plot, the fit and the other jobs stand.
        caution(f"{folder} stays without its report ({error}).")


def _row(job: Job, record: Mapping[str, Any], store: Store) -> dict[str, Any]:
    row = {"job": job.name, "reused": "reused" in record}
    if "error" in record:
        stale = f" What is in {job.folder} is from an earlier run." * (store.folder / job.folder).exists()
        return row | {"status": "failed", "converged": False, "message": record["error"] + stale}
    status = "converged" if record["row"]["converged"] else "not converged"
    return row | record["row"] | {"status": status, "folder": job.folder}


def _write_overview(jobs: Sequence[Job], records: Records, store: Store) -> pd.DataFrame:
    summary = pd.DataFrame([_row(job, records[job], store) for job in jobs], columns=_SUMMARY)
    # Seeds can have more digits than a float holds.
    summary["seed"] = pd.array([records[job].get("row", {}).get("seed") for job in jobs], dtype="Int64")
    estimates = pd.DataFrame(
        [
            {"job": job.name, "series": job.series, "date": job.date, "converged": converged, **estimate}
            for job, converged in zip(jobs, summary["converged"], strict=True)
            for estimate in records[job].get("estimates", ())
        ],
        columns=[*_ESTIMATES, "series"],
    )
    dated = any(job.date for job in jobs)
    with explained_write_errors(store.folder):
        write_csv(summary.astype({"seed": "string"}), store.folder / "summary.csv")
        write_csv(estimates[[c for c in _ESTIMATES if dated or c != "date"]], store.folder / "estimates.csv")
        reported = [store.has_report(job) for job in jobs]
        write_batch_page(summary.assign(report=reported), estimates, store.folder)
    return summary


def _warn(summary: pd.DataFrame) -> None:
    for status, words, category in (
        ("not converged", "did not converge; do not rely on their numbers", ConvergenceWarning),
        ("failed", "failed", ResultWarning),
    ):
        rows = summary[summary["status"] == status]
        if len(rows):
            names = ", ".join(rows["job"][:10]) + ", ..." * (len(rows) > 10)
            first = f"{rows['job'].iloc[0]}: {rows['message'].iloc[0]}"
            caution(f"{len(rows)} of {len(summary)} jobs {words} ({names}). {first}", category)
