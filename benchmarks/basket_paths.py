"""Time of 100,000 five-name basket paths, and as a ratio to drawing the time-change model's normals in NumPy.

python benchmarks/basket_paths.py
"""

import time
from functools import partial

import numpy as np
import pandas as pd

import bayescred as bc

QUOTES = pd.DataFrame({"name": list("ABCDE"), "tenor_years": 5, "spread_bp": [80, 90, 100, 110, 120]})
MATRIX = 0.6 ** abs(np.subtract.outer(range(5), range(5)))


def seconds(job: partial) -> float:
    """The second run's time: the first compiles."""
    job()
    started = time.process_time()
    job()
    return time.process_time() - started


if __name__ == "__main__":
    normals = seconds(partial(np.random.default_rng(0).standard_normal, (100_000, 64, 5)))
    print("model,correlation,seconds,ratio_to_normals")
    for model, label, correlation in [
        ("time-change", "one", 0.3),
        ("time-change", "matrix", MATRIX),
        ("gaussian-copula", "matrix", MATRIX),
    ]:
        taken = seconds(partial(bc.basket, QUOTES, model, correlation=correlation, paths=100_000))
        print(f"{model},{label},{taken:.2f},{taken / normals:.2f}")
