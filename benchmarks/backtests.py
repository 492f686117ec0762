"""Fit years 1 to 7 of cumulative default tables, and score the forecasts of years 8 to 10 and 11 to 15.

    python benchmarks/backtests.py TABLE ... [--model NAME ...] [--pooling none shared] [--quick]

`coverage` is that of `backtest`, whose forecasts continue from the last rate seen. The `fresh_` columns score
`predict` instead, whose bands are for another table of the same kind, beside baselines that also start from
year 0. The row "all" pools the cells for coverage, and averages the tables' RMSEs.
"""

import argparse
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayescred as bc
from bayescred.kinds.common.continuation import BASELINES, fit_baselines

QUICK = {"chains": 2, "draws": 400, "tune": 150, "target_accept": 0.95}


def fresh_cells(result, table):
    parts = []
    for rating in result.fit.ratings:
        rows = table.frame[table.frame["rating"] == rating]
        times, observed = rows[["horizon_years", "cumulative_default_pct"]].to_numpy(float).T
        simple = fit_baselines(times, lambda curve, o=observed, t=times: (100 * curve - o)[t <= result.cut])
        cells = result.fit.predict(times, rating=rating).assign(observed=observed)
        parts.append(cells.assign(**{name: 100 * curve for name, curve in simple.items()}))
    cells = pd.concat(parts)
    return cells.assign(
        covered=cells["observed"].between(cells["predictive_lower"], cells["predictive_upper"])
    )


def scores(cells, first, last, prefix=""):
    cells = cells[cells["horizon_years"].between(first, last)]
    forecasts = {"rmse": "median"} | {name: name for name in BASELINES}
    errors = {
        name: np.sqrt(((cells[key] - cells["observed"]) ** 2).mean()) for name, key in forecasts.items()
    }
    found = {"coverage": cells["covered"].mean()} | errors
    return {"cells": len(cells)} | {prefix + name: value for name, value in found.items()}


def measure(sources, model, pooling, sampler):
    rows = []
    for source in sources:
        table = bc.read(source)
        result = bc.backtest(table, model, max_horizon=7, pooling=pooling, seed=1, **sampler)
        fresh = fresh_cells(result, table)
        for years in ((8, 10), (11, 15)):
            row = {"years": "{}-{}".format(*years), "table": Path(source).stem}
            row |= {"converged": result.fit.diagnostics["converged"]}
            rows.append(row | scores(result.table, *years) | scores(fresh, *years, "fresh_"))
    frame = pd.DataFrame(rows).query("cells > 0")
    totals = []
    for years, part in frame.groupby("years", sort=False):
        pooled = {
            name: np.average(part[name], weights=part["cells"]) for name in part.filter(like="coverage")
        }
        counted = {"cells": part["cells"].sum(), "converged": part["converged"].all()}
        totals.append(
            dict(part.mean(numeric_only=True)) | pooled | counted | {"years": years, "table": "all"}
        )
    return pd.concat([frame, pd.DataFrame(totals)]).assign(model=model, pooling=pooling)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("tables", nargs="+", metavar="TABLE")
    parser.add_argument("--model", nargs="+", default=["gamma-drift", "inverse-gamma-compound", "linear-mv"])
    parser.add_argument("--pooling", nargs="+", default=["none", "shared"])
    parser.add_argument(
        "--quick", action="store_true", help="two short chains, too few to count as converged"
    )
    options = parser.parse_args()
    # The output has a column for this.
    warnings.simplefilter("ignore", bc.ConvergenceWarning)
    for number, (model, pooling) in enumerate((m, p) for p in options.pooling for m in options.model):
        found = measure(options.tables, model, pooling, QUICK if options.quick else {})
        found.set_index(["model", "pooling"]).to_csv(sys.stdout, header=number == 0, float_format="%.3f")
        sys.stdout.flush()
