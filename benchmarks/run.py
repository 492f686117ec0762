"""Run the benchmarks that need no outside data, one after another. Use an idle machine.

    python benchmarks/run.py

The other scripts here take tables that are not ours to ship, or run for an hour; each says how to call it.
"""

import subprocess
import sys
from pathlib import Path

SCRIPTS = (
    "sampling_speed.py",
    "growth.py",
    "waiting.py --cold",
    "model_error_cost.py",
    "default_times.py",
    "reading_size.py",
    "portfolio_size.py",
    "provision_size.py",
    "basket_paths.py",
)

if __name__ == "__main__":
    for script in SCRIPTS:
        print(f"\n# {script}", flush=True)
        subprocess.run([sys.executable, *script.split()], cwd=Path(__file__).parent, check=True)
