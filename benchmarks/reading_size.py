"""The time and memory of reading a loan panel, at a tenth of its size and at all of it.

    python benchmarks/reading_size.py [--rows 5000000]

The panel is simulated, with monthly rows in random order. Each file is read in a process of its own, whose
peak memory includes the libraries. Their import is timed only in the last column.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow
import pyarrow.csv
import pyarrow.parquet

READ = """
import re, sys, time
import bayescred as bc
bc.read("cdx-2006")
started = time.perf_counter()
loans = len(bc.read(sys.argv[1]).frame)
seconds, status = time.perf_counter() - started, open("/proc/self/status").read()
print(seconds, re.search(r"VmHWM:\\s*(\\d+)", status)[1], loans)
"""


def panel(rows, rng):
    lives = rng.integers(1, 60, rows // 29)
    loan = np.repeat(np.arange(lives.size), lives)[:rows]
    age = np.arange(loan.size) - (lives.cumsum() - lives)[loan] + 1
    start = np.datetime64("2010-01") + rng.integers(60, size=lives.size)[loan]
    columns = {
        "loan_id": pd.Series([f"L{number:09}" for number in range(lives.size)]).array[loan],
        "origination_date": start.astype("datetime64[D]"),
        "reporting_date": (start + age).astype("datetime64[D]"),
        "rating": pd.Categorical.from_codes(loan % 4, ["A", "BBB", "BB", "B"]),
        "interest_paid": rng.uniform(0, 1e4, loan.size).round(2),
        "default_flag": ((age == lives[loan]) & (loan % 9 == 0)).astype(int),
    }
    return pyarrow.table(columns).take(rng.permutation(loan.size))


def measure(path):
    started = time.perf_counter()
    printed = subprocess.run([sys.executable, "-c", READ, path], stdout=subprocess.PIPE, check=True).stdout
    return [*map(float, printed.split()), time.perf_counter() - started]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=5_000_000)
    rows, rng = parser.parse_args().rows, np.random.default_rng(0)
    tables = panel(rows // 10, rng), panel(rows, rng)
    print("format,loans,seconds,peak_gb,times_a_tenths_seconds,the_same_with_imports")
    for suffix, write in {"csv": pyarrow.csv.write_csv, "parquet": pyarrow.parquet.write_table}.items():
        with tempfile.TemporaryDirectory() as folder:
            found = []
            for table in tables:
                write(table, path := Path(folder, f"panel.{suffix}"))
                found.append(measure(path))
        (tenth, _, _, short), (seconds, kilobytes, loans, long) = found
        ratios = f"{seconds / tenth:.1f},{long / short:.1f}"
        print(f"{suffix},{loans:.0f},{seconds:.1f},{kilobytes / 1e6:.2f},{ratios}", flush=True)
