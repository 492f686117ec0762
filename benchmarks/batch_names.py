"""Wall time of `bayescred batch --split name` with gamma-drift, and of a rerun that has nothing to do.

    python benchmarks/batch_names.py CDS_TABLE [OPTION ...]

Options go to the command, as in `--workers 1`. Run it on an idle machine, after any fit of gamma-drift has
filled the compilation caches.
"""

import io
import subprocess
import sys
import tempfile
import time

import pandas as pd

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "bayescred", "batch", *sys.argv[1:], "--out", folder]
        print("run,seconds,names,converged")
        for label in ("first", "again"):
            started = time.perf_counter()
            output = subprocess.run(
                [*command, "--split", "name", "--model", "gamma-drift"], stdout=subprocess.PIPE
            )
            seconds, status = time.perf_counter() - started, pd.read_csv(io.BytesIO(output.stdout))["status"]
            print(label, seconds, len(status), (status == "converged").sum(), sep=",")
