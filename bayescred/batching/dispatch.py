"""Handing jobs to a cluster's workers, one each, so that a worker's death or stall has one suspect."""

import time
from collections import Counter, deque
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from bayescred.batching.jobs import Job
from bayescred.batching.worker import run_job
from bayescred.errors import caution

Outcome = dict[str, Any]
_TRIES, _LOOK_SECONDS = 3, 1.0
# A worker has stalled if it is paused or unheard of for so long; or if a job outlasts its time limit by half,
# and by so long again for its compiling and its report.
_SILENT_SECONDS, _GRACE_SECONDS = 45.0, 180.0


@dataclass
class _Run:
    """A job on a worker. `heard` is when that last showed a new `heartbeat`."""

    job: Job
    future: Any
    without_report: bool
    memory_limit: int
    started: float = field(default_factory=time.monotonic)
    heard: float = field(default_factory=time.monotonic)
    heartbeat: float = 0.0

    def stall(self, worker: Mapping[str, Any]) -> str | None:
        """In what way the worker has stalled, if it has."""
        now, paused = time.monotonic(), worker["status"] == "paused"
        if worker["last_seen"] != self.heartbeat and not paused:
            self.heartbeat, self.heard = worker["last_seen"], now
        if now - self.heard > _SILENT_SECONDS:
            return "paused for want of memory" if paused else "stopped answering"
        overdue = now - self.started > 1.5 * self.job.seconds + _GRACE_SECONDS
        return (
            f"was still busy after {now - self.started:.0f} s, far past the time limit" if overdue else None
        )


class Dispatcher:
    """A job whose worker is lost is tried again, the last time without its report, and then fails.

    A stalled worker is restarted if the batch `owns_workers`, and otherwise given no more jobs.
    """

    def __init__(self, client: Any, jobs: Sequence[Job], report: bool, owns_workers: bool) -> None:
        self.client, self.report, self.owns_workers = client, report, owns_workers
        self.waiting, self.tries = deque(jobs), Counter[Job]()
        self.running: dict[str, _Run] = {}
        self.shunned: set[str] = set()

    def run(self) -> Iterator[tuple[Job, Outcome]]:
        """Each job and its outcome, as they finish."""
        from distributed import wait

        busy_at, warned = time.monotonic(), False
        while self.waiting or self.running:
            workers = self.client.scheduler_info(n_workers=-1).get("workers", {})
            finished = list(self._collect(workers))
            self._hand_out(workers)
            yield from finished
            if self.running:
                with suppress(TimeoutError, CancelledError), self.client.as_current():
                    wait([run.future for run in self.running.values()], _LOOK_SECONDS, "FIRST_COMPLETED")
                busy_at = time.monotonic()
            elif self.waiting:
                hopeless = self.owns_workers or workers or self.client.status != "running"
                if hopeless and time.monotonic() - busy_at > _SILENT_SECONDS:
                    error = "No worker can take a job. Check that they have the memory, or try --workers 0."
                    yield from ((job, {"error": error}) for job in self.waiting)
                    return
                if not (hopeless or warned):
                    caution("The scheduler has no workers. Waiting for one.")
                    warned = True
                time.sleep(_LOOK_SECONDS / 5)

    def _hand_out(self, workers: Mapping[str, Any]) -> None:
        for address, worker in workers.items():
            free = address not in self.running and address not in self.shunned
            if self.waiting and free and worker["status"] == "running":
                job = self.waiting.popleft()
                self.tries[job] += 1
                bare = self.report and self.tries[job] == _TRIES
                report = self.report and not bare
                future = self.client.submit(run_job, job.order, report, pure=False, workers=[address])
                self.running[address] = _Run(job, future, bare, worker["memory_limit"])

    def _collect(self, workers: Mapping[str, Any]) -> Iterator[tuple[Job, Outcome]]:
        for address, run in list(self.running.items()):
            outcome = self._outcome(run) if run.future.done() and address in workers else None
            died = address not in workers or run.future.done()
            if outcome is None and not (fault := _death(run) if died else run.stall(workers[address])):
                continue
            del self.running[address]
            with suppress(OSError):
                run.future.cancel()
            if outcome is not None:
                yield run.job, outcome
                continue
            self._shun(address, stalled=not died)
            if self.tries[run.job] < _TRIES:
                caution(f"{run.job.name}: its worker {fault}. The job is run again.")
                self.waiting.append(run.job)
            else:
                remedy = "Try fewer --workers or more memory, or fit it alone with --workers 0"
                yield (
                    run.job,
                    {"error": f"In each of {_TRIES} tries its worker was lost; it {fault}. {remedy}."},
                )

    def _outcome(self, run: _Run) -> Outcome | None:
        """None if the worker was lost."""
        from distributed import KilledWorker

        try:
            outcome: Outcome = run.future.result(timeout=_SILENT_SECONDS)
        except (KilledWorker, CancelledError, OSError):
            return None
        except Exception as error:  # The job itself raises nothing, so the worker could not load it.
            return {"error": f"The cluster could not run this job. {type(error).__name__}: {error}"}
        if run.without_report and "row" in outcome:
            note = "Saved without its report, as the workers that tried it were lost."
            outcome["row"]["message"] = f"{outcome['row']['message']} {note}".strip()
        return outcome

    def _shun(self, address: str, stalled: bool) -> None:
        """A stalled worker may not heed a request to stop. Once it is killed, its nanny starts another."""
        import psutil

        self.shunned.add(address)
        for nanny in self.client.cluster.workers.values() if stalled and self.owns_workers else ():
            if nanny.worker_address == address and nanny.pid:
                with suppress(psutil.Error):
                    psutil.Process(nanny.pid).kill()


def _death(run: _Run) -> str:
    share = (
        f", perhaps by outgrowing its {run.memory_limit / 1e6:,.0f} MB of memory" if run.memory_limit else ""
    )
    return f"died{share}"
