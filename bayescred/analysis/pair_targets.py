"""The correlations with which a basket's model meets a target for each pair's joint default."""

from collections.abc import Callable
from functools import cache
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from bayescred.analysis.named_curves import NamedCurves
from bayescred.common.checks import check_value
from bayescred.errors import InputError
from bayescred.portfolio import time_change
from bayescred.portfolio.dependence import as_default_correlation, default_correlation, gaussian_joint
from bayescred.portfolio.moving_barrier import Barrier, Pair, dates, draw_shocks
from bayescred.tables.dependence import checked_matrix, read_observed

_MOST_NAMES, _PATHS, _STEP = 40, 100_000, 0.25
# Two names' joint default by a horizon, as a function of their correlation.
Joint = Callable[[float], float]
# The same from the median curves, which are by name at any times; the pair; the horizon; and the maturity.
PairModel = Callable[[Callable[[np.ndarray], np.ndarray], list[int], float, float], Joint]


def gaussian_pair(curves: Callable[..., np.ndarray], pair: list[int], horizon: float, tenor: float) -> Joint:
    first, second = curves(np.array([horizon]))[pair]
    return lambda rho: float(gaussian_joint(first, second, np.array([rho]))[0])


def time_change_pair(
    curves: Callable[..., np.ndarray], pair: list[int], horizon: float, tenor: float
) -> Joint:
    """The clocks agree at the maturity, as they do in the basket."""
    barriers = time_change.barrier(curves(np.array([tenor]))[pair], tenor)
    clocks = time_change.clock(barriers, curves(np.array([horizon]))[pair])
    sides = barriers[0], clocks[0], barriers[1], clocks[1]
    return lambda rho: float(time_change.joint_default(*sides, np.array([rho]))[0])


def barrier_pair(curves: Callable[..., np.ndarray], pair: list[int], horizon: float, tenor: float) -> Joint:
    """Simulated, on the same paths for every correlation."""
    times = dates(np.array([horizon]), _STEP)
    first, second = (Barrier.on_dates(times, curve) for curve in curves(times)[pair])
    shocks = draw_shocks(_PATHS, times.size, np.random.default_rng(0))
    simulated = Pair(first, second, np.array([times.size - 1]), shocks)
    return lambda rho: float(simulated.joint(rho)[0][0])


def _targets(names: list[str], event_correlation: float | None, table: Any, tenor: float) -> pd.DataFrame:
    """A row for each pair, as `read_observed` gives them."""
    pairs = pd.DataFrame(combinations(range(len(names)), 2), columns=["first", "second"])
    if table is None:
        target = check_value("event_correlation", event_correlation, (-1.0, 1.0))
        return pairs.assign(horizon_years=tenor, quantity="default_correlation", observed=target, sd=0.0)
    rows = pairs.merge(read_observed(table, names, others_allowed=True), how="left")
    faults = {"no row": rows["observed"].isna(), "several rows": rows.duplicated(["first", "second"])}
    for fault, where in faults.items():
        for row in rows[where].itertuples():
            raise InputError(
                f"The table of targets has {fault} for {names[row.first]} and {names[row.second]}. Give each "
                "pair of the basket one, under name and other_name."
            )
    return rows


def _correlation(joint: Joint, singles: np.ndarray, row: Any, names: list[str]) -> float:
    """That meets one row's target. `singles` are the two default probabilities."""
    target = as_default_correlation(row.quantity, np.array([row.observed]), 0.0, *singles)[0].item()

    def miss(rho: float) -> float:
        return default_correlation(singles[0], singles[1], np.array(joint(rho))).item() - target

    least, most = miss(-1.0), miss(1.0)
    if not least < 0 < most:
        raise InputError(
            f"No correlation gives {names[row.first]} and {names[row.second]} their target, which is a "
            f"default correlation of {100 * target:.4g}% at {row.horizon_years:g} years. The attainable "
            f"range is {100 * (least + target):.4g}% to {100 * (most + target):.4g}%. Choose a value in it."
        )
    return float(brentq(miss, -1.0, 1.0, xtol=1e-5))


def matrix_for_targets(
    named: NamedCurves, model: PairModel, event_correlation: float | None, table: Any, tenor: float
) -> np.ndarray:
    """For one default correlation at the maturity, or a `table` of targets, on the median curves."""
    names, matrix = named.names, np.eye(len(named.names))
    if len(names) > _MOST_NAMES:
        raise InputError(
            f"{len(names)} names make too many pairs. Choose up to {_MOST_NAMES} with --members."
        )

    @cache
    def medians(times: tuple[float, ...]) -> np.ndarray:
        return np.asarray(np.median(named(np.array(times)), axis=0))

    def curves(times: np.ndarray) -> np.ndarray:
        return medians(tuple(times))

    for row in _targets(names, event_correlation, table, tenor).itertuples():
        pair, horizon = [row.first, row.second], row.horizon_years
        singles = curves(np.array([horizon]))[pair]
        matrix[pair, pair[::-1]] = _correlation(model(curves, pair, horizon, tenor), singles, row, names)
    return checked_matrix("The matrix that meets these targets", matrix, names)
