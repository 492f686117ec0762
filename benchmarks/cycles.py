"""The cycle on yearly histories: whether it converges, and how it forecasts beside independent years.

    python benchmarks/cycles.py HISTORY ... [--macro TABLE] [--model vasicek] [--holdout N] [--seed 1]

Each history is fitted whole. Then each of its last years is forecast from those before it, by `backtest`.
"""

import argparse
import warnings
from pathlib import Path

import pandas as pd

import bayescred as bc


def measured(history: str, model: str, holdout: int | None, **options: object) -> dict[str, object]:
    fit, test = bc.fit(history, model, **options), bc.backtest(history, model, holdout=holdout, **options)
    cycle = (
        fit.summary()
        .set_index("parameter")
        .filter(regex="^(persistence|correlation|coefficient_.*)$", axis=0)
    )
    cells = test.table
    return {
        **{name: fit.diagnostics[name] for name in ("converged", "fits", "seconds")},
        "backtest_converged": test.fit.diagnostics["converged"],
        "years": cells["year"].nunique(),
        "log_score": cells["log_score"].sum(),
        "coverage": cells["covered"].mean(),
        "coverage_of_defaults": cells.loc[cells["observed"] > 0, "covered"].mean(),
        "rmse": test.summary()["rmse"].item(),
        **{row.Index: f"{row.median:.2f} ({row.lower:.2f} to {row.upper:.2f})" for row in cycle.itertuples()},
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("histories", nargs="+", metavar="HISTORY")
    parser.add_argument("--macro")
    parser.add_argument("--model", default="vasicek")
    parser.add_argument("--holdout", type=int)
    parser.add_argument("--seed", type=int, default=1)
    given = parser.parse_args()
    warnings.simplefilter("ignore", bc.ResultWarning)
    ways = {"independent": {}, "ar1": {"cycle": "ar1"}}
    if given.macro:
        ways["ar1 and drivers"] = {"cycle": "ar1", "macro": given.macro}
    for history in given.histories:
        rows = {
            name: measured(history, given.model, given.holdout, seed=given.seed, **way)
            for name, way in ways.items()
        }
        print(
            pd.DataFrame(rows).T.infer_objects().to_csv(index_label=Path(history).stem, float_format="%.4g"),
            flush=True,
        )
