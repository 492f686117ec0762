"""stochastic-vol's error in two-year survival, against the full model solved by finite differences."""

import sys
import warnings
from pathlib import Path

import bayescred as bc

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "helpers"))

if __name__ == "__main__":
    from full_volatility import errors

    warnings.simplefilter("ignore", bc.ResultWarning)
    print("names,epsilon_and_delta,black_cox_error_pct,expansion_error_pct")
    for count, cells in ((1, 40), (2, 12)):
        for size in (0.16, 0.04, 0.01, 0.0025):
            plain, corrected = errors(count, size, cells)
            print(f"{count},{size},{100 * plain:.3f},{100 * corrected:.3f}", flush=True)
