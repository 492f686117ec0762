"""18 tranches of 125 unequal names under gaussian-copula, against FinancePy's recursion in the same run.

    pip install --no-deps --target build/financepy financepy
    PYTHONPATH=build/financepy python benchmarks/tranche_surface.py

FinancePy is under the GPL, and is no dependency of bayescred. The names' spreads are simulated. Our times are
of whole calls, which build the names' curves; FinancePy is given its curves. It finds a name's delta by
pricing again, so that time is of five names, scaled to all of them.
"""

import contextlib
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import bayescred as bc
from bayescred.analysis.prices import read_contracts

# It prints a banner.
with contextlib.redirect_stdout(sys.stderr):
    from financepy.market.curves.flat_discount_curve import FlatDiscountCurve
    from financepy.products.credit.cds_tranche import CDS, CDSCurve, CDSTranche
    from financepy.utils.date import Date

STRIKES = (0, 3, 7, 10, 15, 30, 100)
ROWS = [(year, *ends) for year in (2011, 2013, 2016) for ends in zip(STRIKES, STRIKES[1:], strict=False)]
CORRELATION, NAMES, REPRICED = 0.3, 125, 5
TODAY = Date(1, 11, 2006)


def least_seconds(job: Callable[[], Any], repeats: int) -> tuple[float, Any]:
    """The least CPU time of several runs, after one that compiles; and the result."""
    result, seconds = job(), []
    for _ in range(repeats):
        started = time.process_time()
        job()
        seconds.append(time.process_time() - started)
    return min(seconds), result


def spreads_bp(names: int) -> np.ndarray:
    return 35 * np.random.default_rng(0).lognormal(0, 0.8, names)


def their_curve(spread_bp: float) -> CDSCurve:
    swap = CDS(TODAY, Date(20, 12, 2016), spread_bp / 1e4)
    return CDSCurve(TODAY, [swap], FlatDiscountCurve(TODAY, 0.05), 0.4)


def their_spreads(curves: list[CDSCurve]) -> np.ndarray:
    deals = (CDSTranche(TODAY.add_days(1), Date(20, 12, y), a / 100, d / 100) for y, a, d in ROWS)
    return 1e4 * np.array([d.value_bc(TODAY, curves, 0.0, 0.01, CORRELATION, CORRELATION)[3] for d in deals])


def our_seconds(names: int) -> tuple[float, float, np.ndarray]:
    """For the prices, and for every hedge; and the spreads."""
    rows = [(f"{year}-12-20", attach, detach, "spread") for year, attach, detach in ROWS]
    table = read_contracts(
        pd.DataFrame(rows, columns=["maturity_date", "attach_pct", "detach_pct", "quote_type"])
    )
    quotes = {"name": [f"N{i}" for i in range(names)], "tenor_years": 10, "spread_bp": spreads_bp(names)}
    options = {"constituents": bc.read_constituents(pd.DataFrame(quotes)), "trade_date": "2006-11-01"}
    model = bc.from_parameters("gaussian-copula", {"hazard": 0.01, "correlation": CORRELATION})
    pricing, prices = least_seconds(lambda: model.price(table, **options), 5)
    return pricing, least_seconds(lambda: bc.risk(model, table, **options), 2)[0], prices["median"].to_numpy()


def main() -> None:
    spreads = spreads_bp(NAMES)
    curves = [their_curve(spread) for spread in spreads]
    slow, reference = least_seconds(lambda: their_spreads(curves), 3)
    raised = [[*curves[:i], their_curve(spreads[i] + 1), *curves[i + 1 :]] for i in range(REPRICED)]
    slow_deltas = least_seconds(lambda: [their_spreads(pool) for pool in raised], 1)[0] * NAMES / REPRICED
    (fast, fast_deltas, found), (large, large_deltas, _) = our_seconds(NAMES), our_seconds(10 * NAMES)
    gaps = abs(found - reference) / np.maximum(reference, 1)
    times = pd.DataFrame(
        [("Prices", slow, fast, large), ("Every name's delta", slow_deltas, fast_deltas, large_deltas)],
        columns=["job", "financepy_s", "bayescred_s", "ten_times_the_names_s"],
    )
    times["times_faster"] = times["financepy_s"] / times["bayescred_s"]
    times["growth"] = times["ten_times_the_names_s"] / times["bayescred_s"]
    print(f"\n{times.to_csv(index=False)}\nlargest_gap_in_a_spread_pct\n{100 * gaps.max()}")


if __name__ == "__main__":
    main()
