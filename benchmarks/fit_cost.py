"""Time and peak memory of `bayescred fit`, report included, each as a ratio to the first specification's.

    python benchmarks/fit_cost.py [SPEC ...]

Run it twice on an idle machine: the first run fills the compilation caches. Linux only.
"""

import os
import subprocess
import sys
import tempfile
import time

from bayescred.bundled import bundled_specs


def measure(spec: str) -> tuple[float, float, int]:
    """Seconds, peak megabytes and exit status of one fit in a fresh process."""
    with tempfile.TemporaryDirectory() as folder:
        command = [
            sys.executable,
            "-m",
            "bayescred",
            "fit",
            str(bundled_specs()[spec]),
            "--out",
            f"{folder}/fit",
        ]
        started = time.perf_counter()
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        return time.perf_counter() - started, usage.ru_maxrss / 1024, os.waitstatus_to_exitcode(status)


if __name__ == "__main__":
    print("specification,seconds,time_ratio,megabytes,memory_ratio,exit_status")
    first = None
    for name in sys.argv[1:] or sorted(bundled_specs(), key=lambda name: name != "sp-black-cox"):
        seconds, megabytes, status = measure(name)
        first = first or (seconds, megabytes)
        time_ratio, memory_ratio = seconds / first[0], megabytes / first[1]
        print(
            f"{name},{seconds:.1f},{time_ratio:.2f},{megabytes:.0f},{memory_ratio:.2f},{status}",
            flush=True,
        )
