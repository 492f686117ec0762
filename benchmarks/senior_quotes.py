"""The 30-100% quotes of cdx-2006, matched under a fixed recovery and a falling one.

    python benchmarks/senior_quotes.py [CONSTITUENTS]

Errors are of the matched medians, relative and in percent.
"""

import sys
import time
import warnings
from itertools import product

import pandas as pd

import bayescred as bc


def measured(model: str, **options: object) -> dict[str, float]:
    fit = bc.fit("cdx-2006", model, seed=1, **options)
    quotes = fit.fitted()
    # The first call may compile.
    fit.with_fewer_draws(2).price(match_quotes=True)
    started = time.perf_counter()
    fit.price()
    between = time.perf_counter()
    errors = 100 * (fit.price(match_quotes=True)["median"] / quotes["observed"] - 1)
    added = time.perf_counter() - 2 * between + started
    senior, index = quotes["attach_pct"] == 30, quotes["quote_type"] == "index"
    found = {f"{years:g} years": errors[row] for row, years in quotes["tenor_years"][senior].items()}
    others = {"worst_other_tranche": ~senior & ~index, "worst_index": index}
    return found | {name: abs(errors[rows]).max() for name, rows in others.items()} | {"added_seconds": added}


if __name__ == "__main__":
    warnings.simplefilter("ignore", bc.ResultWarning)
    cases = [("linear-mv", None), *product(["linear-mv", "gaussian-copula"], sys.argv[1:])]
    rows = [
        {
            "model": model,
            "names": "unequal" if names else "like",
            "recovery": "falling" if falling else "fixed",
        }
        | measured(model, constituents=names, falling_recovery=falling)
        for model, names in cases
        for falling in (False, True)
    ]
    print(pd.DataFrame(rows).to_csv(index=False))
