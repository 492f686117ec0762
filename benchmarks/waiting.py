"""What a user waits for: whole commands in fresh processes, each beside importing PyMC. Linux only.

    python benchmarks/waiting.py [--cold]

With --cold the demo runs first with empty compilation caches, in a temporary folder, and then again.
"""

import os
import subprocess
import sys
import tempfile
import time


def measure(arguments, environment):
    """Seconds, peak megabytes and exit status."""
    started = time.perf_counter()
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = subprocess.Popen([sys.executable, *arguments], env=environment, **quiet)
    _, status, usage = os.wait4(process.pid, 0)
    return time.perf_counter() - started, usage.ru_maxrss / 1024, os.waitstatus_to_exitcode(status)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        environment = dict(os.environ)
        demo = ["demo", "--out", f"{folder}/demo", "--force"]
        commands = {"demo": demo}
        if "--cold" in sys.argv:
            environment |= {
                "NUMBA_CACHE_DIR": f"{folder}/numba",
                "PYTENSOR_FLAGS": f"base_compiledir={folder}/pytensor",
            }
            commands = {"demo with empty caches": demo} | commands
        commands |= {
            "--help": ["--help"],
            "predict": ["predict", f"{folder}/demo/sp-gamma-drift", "--horizons", "1:30"],
            "price": ["price", f"{folder}/demo/cdx-2008-linear-mv", "--tranche", "4:8", "--tenor", "6"],
            "fit of tranches": ["fit", "cdx-2008-linear-mv", "--out", f"{folder}/tranches"],
            "report": ["report", f"{folder}/demo/sp-gamma-drift"],
        }
        unit = min(measure(["-c", "import pymc"], os.environ)[0] for _ in range(2))
        print("command,seconds,ratio_to_importing_pymc,megabytes,exit_status")
        for name, command in commands.items():
            seconds, megabytes, status = measure(["-m", "bayescred", *command], environment)
            print(f"{name},{seconds:.2f},{seconds / unit:.2f},{megabytes:.0f},{status}", flush=True)
