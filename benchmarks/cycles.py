"""The cycle on yearly histories: whether it converges, and how it forecasts beside independent years.

    python benchmarks/cycles.py HISTORY ... [--macro TABLE] [--model vasicek] [--holdout N ...] [--seed 1]

Each history is fitted whole. Then each of its last years is forecast from those before it, by `backtest`.
"""

import argparse
import warnings
from pathlib import Path

import pandas as pd

import bayescred as bc


def measured(history: str, model: str, holdouts: list[int | None], **options: object) -> dict[str, object]:
    fit = bc.fit(history, model, **options)
    figures = {name: fit.diagnostics[name] for name in ("converged", "fits", "seconds")}
    cycle = fit.summary().set_index("parameter").filter(regex="^(persistence|coefficient_.*)$", axis=0)
    figures |= {x.Index: f"{x.median:.2f} ({x.lower:.2f} to {x.upper:.2f})" for x in cycle.itertuples()}
    for holdout in holdouts:
        test = bc.backtest(history, model, holdout=holdout, **options)
        cells, years = test.table, test.table["year"].nunique()
        figures |= {
            f"converged_{years}": test.fit.diagnostics["converged"],
            f"log_score_{years}": cells["log_score"].sum(),
            f"coverage_{years}": cells["covered"].mean(),
            f"coverage_above_zero_{years}": cells.loc[cells["observed"] > 0, "covered"].mean(),
        }
    return figures


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("histories", nargs="+", metavar="HISTORY")
    parser.add_argument("--macro")
    parser.add_argument("--model", default="vasicek")
    parser.add_argument("--holdout", type=int, nargs="+", default=[None])
    parser.add_argument("--seed", type=int, default=1)
    given = parser.parse_args()
    warnings.simplefilter("ignore", bc.ResultWarning)
    ways = {"independent": {}, "ar1": {"cycle": "ar1"}}
    if given.macro:
        ways["ar1 and drivers"] = {"cycle": "ar1", "macro": given.macro}
    for history in given.histories:
        for name, way in ways.items():
            figures = measured(history, given.model, given.holdout, seed=given.seed, **way)
            print(f"{Path(history).stem}, {name}\n{pd.Series(figures).to_string()}\n", flush=True)
