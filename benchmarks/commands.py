"""What a whole command costs, start-up and reading included, in a process of its own."""

import os
import subprocess
import sys
import time


def command_cost(*arguments: object) -> dict[str, float]:
    started = time.perf_counter()
    command = [sys.executable, "-m", "bayescred", *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    wall, cpu = time.perf_counter() - started, usage.ru_utime + usage.ru_stime
    return {"seconds": wall, "cpu_seconds": cpu, "peak_gb": usage.ru_maxrss / 1e6}
