"""How a cycle forecasts yearly histories, beside independent years.

    python benchmarks/cycles.py HISTORY[:YEARS] ... [--macro TABLE] [--model vasicek] [--seed 1]

Each of a history's last YEARS is forecast from those before it, by `backtest`.
"""

import argparse
import warnings
from pathlib import Path

import pandas as pd

import bayescred as bc


def measured(history: str, model: str, **options: object) -> dict[str, object]:
    path, _, years = history.partition(":")
    test = bc.backtest(path, model, holdout=int(years) if years else None, **options)
    cells = test.table
    return {
        "history": Path(path).stem,
        "years_forecast": cells["year"].nunique(),
        "log_score": f"{cells['log_score'].sum():.1f}",
        "in_the_band_pct": 100 * cells["covered"].mean(),
        "of_rates_above_zero_pct": 100 * cells.loc[cells["observed"] > 0, "covered"].mean(),
        "converged": test.fit.diagnostics["converged"],
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("histories", nargs="+", metavar="HISTORY[:YEARS]")
    parser.add_argument("--macro")
    parser.add_argument("--model", default="vasicek")
    parser.add_argument("--seed", type=int, default=1)
    given = parser.parse_args()
    warnings.simplefilter("ignore", bc.ResultWarning)
    ways = {"none": {}, "ar1": {"cycle": "ar1"}}
    if given.macro:
        ways["ar1 and drivers"] = {"cycle": "ar1", "macro": given.macro}
    rows = [
        {"history": "", "cycle": name} | measured(history, given.model, seed=given.seed, **way)
        for history in given.histories
        for name, way in ways.items()
    ]
    print(pd.DataFrame(rows).to_csv(index=False))
