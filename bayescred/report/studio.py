"""Drawing a report's plots on all the cores, while the rest of it is worked out."""

import ctypes
import multiprocessing
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from contextlib import contextmanager, suppress

from bayescred.common.canvas import Plot

_MOST_WORKERS, _SET_DEATH_SIGNAL = 4, 1
# What a worker has inherited. Plots hold closures, and so cannot be sent to it.
_waiting: list[Plot] = []


def _follow_the_parent() -> None:
    """Leave Ctrl-C to it, and do not outlive it if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    ctypes.CDLL(None).prctl(_SET_DEATH_SIGNAL, signal.SIGKILL)


def _in_a_worker(number: int) -> bytes | None:
    """None if the plot fails or warns: it is then drawn again, where that can be heard."""
    with warnings.catch_warnings(record=True) as caught:
        try:
            png = _waiting[number].png()
        except Exception:
            return None
    return None if caught else png


def _workers() -> int:
    """Only a fork starts soon enough to help, and only on Linux, with no other thread, is one safe."""
    if sys.platform != "linux" or threading.active_count() > 1 or multiprocessing.current_process().daemon:
        return 1
    return min(len(os.sched_getaffinity(0)), _MOST_WORKERS)


@contextmanager
def drawing(plots: Sequence[Plot]) -> Iterator[Callable[[Plot], bytes]]:
    """Start on the plots, in order. Yields what waits for one's PNG, or raises what drawing it did."""
    if _workers() == 1:
        yield Plot.png
        return
    import matplotlib.backends.backend_agg
    import matplotlib.style  # noqa: F401

    _waiting[:] = plots
    pool = ProcessPoolExecutor(_workers(), multiprocessing.get_context("fork"), _follow_the_parent)

    def finished(plot: Plot) -> bytes:
        with suppress(BrokenExecutor):
            if png := begun[plot.name].result():
                return png
        return plot.png()

    try:
        with warnings.catch_warnings():
            # Python counts the idle threads of numerical libraries too, which are ready for a fork.
            warnings.filterwarnings("ignore", ".*multi-threaded", DeprecationWarning)
            begun = {plot.name: pool.submit(_in_a_worker, number) for number, plot in enumerate(plots)}
        yield finished
    finally:
        _waiting.clear()
        pool.shutdown(cancel_futures=True)
