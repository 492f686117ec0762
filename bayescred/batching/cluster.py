"""Where jobs run: on a Dask cluster, or here."""

import logging
from collections.abc import Generator, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from typing import Any

from bayescred.batching.dispatch import Dispatcher
from bayescred.batching.jobs import Job
from bayescred.batching.worker import run_job
from bayescred.errors import InputError

_LOOPBACK = "127.0.0.1"
_CONNECT_SECONDS, _BYTES_A_WORKER = 20, 1_200_000_000
# A worker holds no data to spill, so once paused for want of memory it would never go on. One that outgrows
# its share is still ended, and its job is tried again by the dispatcher, not by Dask.
_LOCAL_SETTINGS = {
    **{f"distributed.worker.memory.{stage}": False for stage in ("target", "spill", "pause")},
    "distributed.scheduler.allowed-failures": 0,
    # Else the cluster gives up for good on a worker that happens to be restarting 15 s after an earlier loss.
    "distributed.deploy.lost-worker-timeout": "1d",
}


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
    with connect(scheduler, min(workers or usual_workers(), len(jobs))) as client:
        yield from Dispatcher(client, jobs, report, owns_workers=scheduler is None).run()


def usual_workers() -> int:
    """One for each core, or as many as the memory holds."""
    from dask.system import CPU_COUNT
    from distributed.system import memory_limit

    return max(min(CPU_COUNT, memory_limit() // _BYTES_A_WORKER), 1)


@contextmanager
def connect(scheduler: str | None, workers: int) -> Iterator[Any]:
    """A client of the scheduler at that address, or else of a new cluster that listens on loopback only."""
    import dask
    from distributed import Client, LocalCluster

    with ExitStack() as stack:
        stack.enter_context(dask.config.set({} if scheduler else _LOCAL_SETTINGS))
        address = scheduler or stack.enter_context(
            LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host=_LOOPBACK,
                dashboard_address=None,
                # Even without a dashboard, the scheduler serves health checks over HTTP.
                scheduler_kwargs={"dashboard_address": f"{_LOOPBACK}:0"},
                silence_logs=logging.CRITICAL,
            )
        )
        try:
            client = stack.enter_context(Client(address, timeout=_CONNECT_SECONDS, set_as_default=False))
        except (OSError, ValueError) as error:
            raise InputError(
                f"Cannot reach a Dask scheduler at {scheduler} ({error}). Give its address, as in "
                "tcp://127.0.0.1:8786, or leave out --scheduler for a local cluster."
            ) from error
        yield client
