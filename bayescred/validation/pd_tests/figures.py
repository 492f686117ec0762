"""A year's tests, as rows of a table."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayescred.portfolio.dependence import basel_correlation
from bayescred.validation.pd_tests import statistics

SCALE = "total"
AMBER, RED = 0.05, 0.01
# The correlation of Pluto and Tasche's own examples, and Basel's lowest.
_BOUND_CORRELATION = 0.12
_FEW_DEFAULTS = 20


class _Figure(NamedTuple):
    quantity: str
    median: float
    unit: str
    lower: float = np.nan
    upper: float = np.nan


class Choices(NamedTuple):
    correlation: float | None
    confidence: float
    interval: float


def _observed(defaults: int, obligors: int, interval: float) -> list[_Figure]:
    ends = np.multiply(100, statistics.jeffreys_interval(defaults, obligors, interval))
    rate = _Figure("default_rate", 100 * defaults / obligors, "pct", *ends)
    return [_Figure("obligors", obligors, "count"), _Figure("defaults", defaults, "count"), rate]


def _calibration(defaults: int, obligors: int, pd_: float) -> Iterator[_Figure]:
    yield _Figure("binomial_p", float(statistics.at_least(defaults, obligors, pd_)), "p_value")
    yield _Figure("jeffreys_p", statistics.jeffreys(defaults, obligors, pd_), "p_value")


def _of_grade(row: Any, choices: Choices) -> Iterator[_Figure]:
    counts = row.defaults, row.obligors
    yield from _observed(*counts, choices.interval)
    if not np.isnan(row.pd):
        tail = (1 - choices.interval) / 2
        ends = np.quantile(100 * row.expected.pds, [tail, 1 - tail]) if row.expected else ()
        yield _Figure("pd", 100 * row.pd, "pct", *ends)
        yield from _calibration(*counts, row.pd)
        rho = float(basel_correlation(row.pd)) if choices.correlation is None else choices.correlation
        yield _Figure("correlated_p", statistics.correlated(*counts, row.pd, rho), "p_value")
    if row.expected:
        yield _Figure("predictive_p", row.expected.p_value(*counts), "p_value")
    if not np.isnan(row.order_p):
        yield _Figure("monotonicity_p", row.order_p, "p_value")
    if row.defaults > _FEW_DEFAULTS:
        return
    rho = _BOUND_CORRELATION if choices.correlation is None else choices.correlation
    for name, correlation in (("pluto_tasche", 0.0), ("pluto_tasche_correlated", rho)):
        bound = statistics.most_prudent(
            row.pooled_defaults, row.pooled_obligors, correlation, choices.confidence
        )
        yield _Figure(name, 100 * bound, "pct")


def _of_scale(rows: pd.DataFrame, interval: float) -> Iterator[_Figure]:
    defaults, obligors, pds = (rows[name].to_numpy() for name in ("defaults", "obligors", "pd"))
    shares, has_pds = obligors / obligors.sum(), not np.isnan(pds).any()
    yield from _observed(defaults.sum(), obligors.sum(), interval)
    if has_pds:
        yield _Figure("pd", 100 * shares @ pds, "pct")
        yield from _calibration(defaults.sum(), obligors.sum(), shares @ pds)
        statistic, p_value = statistics.hosmer_lemeshow(defaults, obligors, pds)
        yield _Figure("hosmer_lemeshow", statistic, "chi_squared")
        yield _Figure("hosmer_lemeshow_p", p_value, "p_value")
        yield _Figure("brier", statistics.brier(defaults, obligors, pds), "score")
    if len(rows) > 1:
        area = statistics.auc(defaults, obligors, interval)
        for name, (value, *ends) in (("auc", area), ("accuracy_ratio", 2 * area - 1)):
            yield _Figure(name, value, "fraction", *ends)
        yield _Figure("herfindahl", shares @ shares, "fraction")
        yield _Figure("largest_share", 100 * shares.max(), "pct")
        yield _Figure("rate_inversions", (np.diff(defaults / obligors) < 0).sum(), "count")
        if has_pds:
            yield _Figure("pd_inversions", (np.diff(pds) < 0).sum(), "count")


def figures_of_year(rows: pd.DataFrame, choices: Choices) -> pd.DataFrame:
    counts = rows[["defaults", "obligors"]]
    order_p = np.r_[np.nan, statistics.fewer_than_above(*counts.to_numpy().T)]
    rows = rows.join(counts[::-1].cumsum().add_prefix("pooled_")).assign(order_p=order_p)
    figures = [(row.rating, *figure) for row in rows.itertuples() for figure in _of_grade(row, choices)]
    if len(rows) > 1 or not rows["pd"].isna().any():
        figures += [(SCALE, *figure) for figure in _of_scale(rows, choices.interval)]
    table = pd.DataFrame(figures, columns=["rating", *_Figure._fields]).astype({"median": float})
    lights = np.select([table["median"] < RED, table["median"] < AMBER], ["red", "amber"], "green")
    table["light"] = pd.Series(lights).where(table["unit"] == "p_value", "")
    return table[["rating", "quantity", "median", "lower", "upper", "unit", "light"]]
