"""A 125-name surface of 18 tranches under gaussian-copula, against FinancePy's recursion in the same run.

    pip install --no-deps --target build/financepy financepy
    PYTHONPATH=build/financepy python benchmarks/tranche_surface.py

FinancePy is under the GPL, and is no dependency of bayescred. Its recursion allows a curve for each name;
here all 125 are the same, as gaussian-copula requires.
"""

import math
import time
from collections.abc import Callable

import numpy as np
import pandas as pd
from financepy.market.curves.flat_discount_curve import FlatDiscountCurve
from financepy.products.credit.cds_tranche import CDS, CDSCurve, CDSTranche
from financepy.utils.date import Date

import bayescred as bc
from bayescred.analysis.prices import read_contracts
from bayescred.pricing import tranches

STRIKES = (0, 3, 7, 10, 15, 30, 100)
YEARS = (2011, 2013, 2016)
CORRELATION, NAMES = 0.3, 125


def least_seconds(job: Callable[[], np.ndarray], repeats: int) -> tuple[float, np.ndarray]:
    """The least CPU time of several runs, after one that compiles; and the result."""
    result, seconds = job(), []
    for _ in range(repeats):
        started = time.process_time()
        job()
        seconds.append(time.process_time() - started)
    return min(seconds), result


def main() -> None:
    today = Date(1, 11, 2006)
    rows = [(year, *ends) for year in YEARS for ends in zip(STRIKES, STRIKES[1:], strict=False)]
    curve = CDSCurve(today, [CDS(today, Date(20, 12, 2016), 0.005)], FlatDiscountCurve(today, 0.05), 0.4)
    hazard = -math.log(curve.survival_prob(today.add_days(1825))) / 5

    def theirs() -> np.ndarray:
        deals = (CDSTranche(today.add_days(1), Date(20, 12, y), a / 100, d / 100) for y, a, d in rows)
        values = [
            deal.value_bc(today, [curve] * NAMES, 0.0, 0.01, CORRELATION, CORRELATION) for deal in deals
        ]
        return 1e4 * np.array([value[3] for value in values])

    frame = pd.DataFrame(
        [(f"{year}-12-20", attach, detach, "spread") for year, attach, detach in rows],
        columns=["maturity_date", "attach_pct", "detach_pct", "quote_type"],
    )
    table = read_contracts(frame)

    def ours() -> np.ndarray:
        tranches._binomial_excess.cache_clear()
        model = bc.from_parameters("gaussian-copula", {"hazard": hazard, "correlation": CORRELATION})
        return model.price(table, names=NAMES, trade_date="2006-11-01")["median"].to_numpy()

    (slow, reference), (fast, spreads) = least_seconds(theirs, 3), least_seconds(ours, 20)
    print(frame.assign(financepy_bp=reference, bayescred_bp=spreads).round(3).to_string(index=False))
    print(f"FinancePy {1e3 * slow:.0f} ms, bayescred {1e3 * fast:.1f} ms: {slow / fast:.0f} times faster")


if __name__ == "__main__":
    main()
