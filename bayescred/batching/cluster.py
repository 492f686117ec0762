"""Where jobs run: on a Dask cluster, or here."""

import logging
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from typing import Any

from bayescred.batching.jobs import Job
from bayescred.batching.worker import run_job
from bayescred.errors import InputError, caution

_LOOPBACK = "127.0.0.1"
_CONNECT_SECONDS = 20


def check_cluster(scheduler: str | None, workers: int | None) -> None:
    if workers is not None and (isinstance(workers, bool) or not isinstance(workers, int) or workers < 0):
        raise InputError(
            f"workers is {workers!r}; give a whole number, or 0 to run the jobs in this process."
        )
    if scheduler is not None and workers is not None:
        raise InputError("A scheduler brings its own workers. Leave out --workers, or --scheduler.")
    if workers != 0 and not (find_spec("dask") and find_spec("distributed")):
        raise InputError(
            "A batch runs on Dask, which is not installed. It is the extra bayescred[dask]: run "
            'pip install "dask[distributed]". Or run the jobs one after another with --workers 0.'
        )


def outcomes(
    jobs: Sequence[Job], report: bool, scheduler: str | None, workers: int | None
) -> Generator[tuple[Job, dict[str, Any]], None, None]:
    """Each job and what `run_job` gave for it, as they finish."""
    if workers == 0 or not jobs:
        yield from ((job, run_job(job.order, report)) for job in jobs)
        return
    from dask.system import CPU_COUNT
    from distributed import as_completed

    with connect(scheduler, min(workers or CPU_COUNT, len(jobs))) as client:
        waiting = {client.submit(run_job, job.order, report, pure=False): job for job in jobs}
        for future in as_completed(waiting, loop=client.loop):
            try:
                outcome = future.result()
            except (Exception, CancelledError) as error:  # A worker that it killed, or a lost scheduler.
                outcome = {"error": f"The cluster could not run this job. {type(error).__name__}: {error}"}
            yield waiting.pop(future), outcome
            future.release()


@contextmanager
def connect(scheduler: str | None, workers: int) -> Iterator[Any]:
    """A client of the scheduler at that address, or else of a new cluster that listens on loopback only."""
    from distributed import Client, LocalCluster

    with ExitStack() as stack:
        address = scheduler or stack.enter_context(
            LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host=_LOOPBACK,
                dashboard_address=None,
                # Even without a dashboard, the scheduler serves health checks over HTTP.
                scheduler_kwargs={"dashboard_address": f"{_LOOPBACK}:0"},
                silence_logs=logging.ERROR,
            )
        )
        try:
            client = stack.enter_context(Client(address, timeout=_CONNECT_SECONDS, set_as_default=False))
        except (OSError, ValueError) as error:
            raise InputError(
                f"Cannot reach a Dask scheduler at {scheduler} ({error}). Give its address, as in "
                "tcp://127.0.0.1:8786, or leave out --scheduler for a local cluster."
            ) from error
        if not client.nthreads():
            caution("The scheduler has no workers yet. Waiting for one.")
        yield client
