"""The cost of fitting simulated loans, and whether their curve comes back.

    python benchmarks/default_times.py [MODEL]

The loans follow gamma-drift. Peak memory is the process's so far.
"""

import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import bayescred as bc

TRUTH = bc.from_parameters(
    "gamma-drift", {"drift_mean": 0.1, "drift_variance": 0.005, "volatility": 0.2, "barrier_ratio": 0.6}
)
CASES = [(100_000, 1), (100_000, 12), (100_000, None), (1_000_000, 12)]
HORIZONS = range(1, 11)


def loans(count: int, periods: int | None) -> pd.DataFrame:
    """Loans last seen after 1 to 10 years, a third of which enter late."""
    rng = np.random.default_rng(1)
    default = TRUTH.model.simulate({k: v[0] for k, v in TRUTH.draws()[None].items()}, 2 * count, rng)
    end = rng.uniform(1, 10, default.size)
    entry = end * rng.uniform(0, 0.5, default.size) * (rng.random(default.size) < 1 / 3)
    if periods:
        default, entry, end = (np.ceil(times * periods) / periods for times in (default, entry, end))
    frame = {"time_years": np.minimum(default, end), "defaulted": 1 * (default <= end), "entry_years": entry}
    return pd.DataFrame(frame)[default > entry].head(count)


def measure(model: str, count: int, periods: int | None, folder: Path) -> dict[str, object]:
    loans(count, periods).to_csv(folder / "loans.csv", index=False, float_format="%.5f")
    started = time.perf_counter()
    fit = bc.fit(folder / "loans.csv", model, model_error=False, seed=1)
    wall = time.perf_counter() - started
    curve, truth = fit.predict(HORIZONS), TRUTH.predict(HORIZONS)["median"]
    return {
        "loans": count,
        "periods_a_year": periods or "exact times",
        "seconds": wall,
        "peak_gb": round(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20, 2),
        "converged": fit.diagnostics["converged"],
        "worst_error_points": round(float(abs(curve["median"] - truth).max()), 3),
        "years_in_band": int(truth.between(curve["lower"], curve["upper"]).sum()),
    }


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        rows = [
            measure(sys.argv[1] if sys.argv[1:] else "gamma-drift", *case, Path(scratch)) for case in CASES
        ]
    print(pd.DataFrame(rows).to_csv(index=False))
