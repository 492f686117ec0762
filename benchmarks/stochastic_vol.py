"""stochastic-vol's error against the full model, and the cost of its fits as a ratio to Black-Cox's.

    python benchmarks/stochastic_vol.py [CDS_CURVE]

The curve's spreads are read as fractions. Run it twice: the first run fills the compilation caches.
"""

import sys
import time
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

    print("\ntable,model,seconds,cpu_seconds,cpu_ratio,converged")
    for table in [bc.read("sp-default-rates"), *(bc.read(path, unit="fraction") for path in sys.argv[1:])]:
        costs = []
        for model in ("black-cox", "stochastic-vol"):
            started = time.process_time()
            found = bc.fit(table, model, model_error=False, seed=1).diagnostics
            costs.append(time.process_time() - started)
            figures = f"{found['seconds']},{costs[-1]:.1f},{costs[-1] / costs[0]:.2f},{found['converged']}"
            print(f"{table.source},{model},{figures}", flush=True)
