"""Convergence, fit and cost of regime-switch and credit-barrier, with default settings.

    python benchmarks/regime_and_barrier.py FOLDER [CASE ...]

FOLDER holds the public UniCredit curve and S&P transition counts. Times leave out the report, and ratios
are to the first case. Run it twice on an idle machine: the first run fills the compilation caches.
"""

import sys
import time
from pathlib import Path
from typing import Any

import bayescred as bc

MEASURES = ("converged", "max_rhat", "min_ess_bulk", "min_ess_tail", "divergences", "seconds")


def cases(folder: Path) -> dict[str, tuple[bc.Table, str, dict[str, Any]]]:
    rates, counts = bc.read("sp-default-rates"), bc.read(folder / "sp-2000-transition-counts.csv")
    curve = bc.read(folder / "cds-curve-unicredit-2017-01-23.csv", unit="fraction")
    return {
        "rates-regime-switch": (rates, "regime-switch", {}),
        "rates-credit-barrier": (rates, "credit-barrier", {}),
        "cds-regime-switch": (curve, "regime-switch", {}),
        "cds-credit-barrier": (curve, "credit-barrier", {}),
        "cds-jumps": (curve, "credit-barrier", {"priors": {"jump_variance": "LogNormal(0, 1)"}}),
        "migration-jumps": (counts, "credit-barrier", {}),
        "migration-no-jumps": (counts, "credit-barrier", {"fixed": {"jump_variance": 0.0}}),
    }


if __name__ == "__main__":
    print("case", *MEASURES, "attempts", "rmse", "cpu_seconds", "cpu_ratio", sep=",")
    known, first = cases(Path(sys.argv[1])), None
    for name in sys.argv[2:] or known:
        table, model, options = known[name]
        started = time.process_time()
        fit = bc.fit(table, model, seed=1, progress=False, model_error=False, **options)
        cpu, fitted = time.process_time() - started, fit.fitted()
        first = first or cpu
        rmse = ((fitted["median"] - fitted["observed"]) ** 2).mean() ** 0.5
        attempts = max(run["attempts"] for run in fit.diagnostics["runs"])
        row = [*(fit.diagnostics[key] for key in MEASURES), attempts, rmse, cpu, cpu / first]
        print(name, *(round(x, 3) if isinstance(x, float) else x for x in row), sep=",", flush=True)
