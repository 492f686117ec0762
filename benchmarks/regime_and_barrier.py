"""Convergence and fit of regime-switch and credit-barrier, without the model's error.

    python benchmarks/regime_and_barrier.py FOLDER [CASE ...]

FOLDER holds the public UniCredit curve and S&P transition counts.
"""

import sys
from pathlib import Path
from typing import Any

import bayescred as bc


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
    print("case,rmse,unit,least_bulk_ESS,converged")
    known = cases(Path(sys.argv[1]))
    for name in sys.argv[2:] or known:
        table, model, options = known[name]
        fit = bc.fit(table, model, seed=1, progress=False, model_error=False, **options)
        fitted, found = fit.fitted(), fit.diagnostics
        rmse = ((fitted["median"] - fitted["observed"]) ** 2).mean() ** 0.5
        print(name, rmse, fitted["unit"].iloc[0], found["min_ess_bulk"], found["converged"], sep=",")
