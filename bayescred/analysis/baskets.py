"""Kth-to-default spreads from CDS quotes, or from a fit of them."""

import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayescred.analysis.named_curves import market_of, named_curves, opened
from bayescred.analysis.pair_targets import barrier_pair, gaussian_pair, matrix_for_targets, time_change_pair
from bayescred.common.checks import check_value, generator, whole_number
from bayescred.common.results import bands
from bayescred.errors import InputError, caution, unknown_name
from bayescred.portfolio.baskets import Basket, Copula, barrier_copula, gaussian_copula, time_change_copula
from bayescred.posterior.record import Posterior
from bayescred.pricing.market import Market
from bayescred.pricing.schedule import Schedule
from bayescred.tables.dependence import correlation_matrix
from bayescred.tables.table import Table

COPULAS = {"time-change": time_change_pair, "gaussian-copula": gaussian_pair, "moving-barrier": barrier_pair}
_MOST_NAMES, _DRAWS, _FEW_PATHS = 250, 200, 20
# Above this correlation the quadrature needs more nodes than a simulation needs paths.
_QUADRATURE_UP_TO = 0.99
# With more defaults than this expected in its first year, it matters when in a period the first one comes.
_DISTRESSED = 0.35


def _severities(quotes: pd.DataFrame, names: list[str], market: Market) -> np.ndarray:
    if "recovery" not in quotes:
        return np.full(len(names), 1 - market.recovery)
    return 1 - quotes.groupby("name")["recovery"].first()[names].to_numpy(float)


def _quotes(source: Any) -> pd.DataFrame:
    table = source.table if isinstance(source, Posterior) else source
    if not isinstance(table, Table) or not {"name", "tenor_years"} <= set(table.frame):
        raise InputError(
            f"{getattr(table, 'source', 'This')} is not a table of CDS quotes by name. Give the columns "
            "name, tenor_years and spread_bp, or a fit of such a table."
        )
    return table.frame


def _copula(
    model: str, matrix: np.ndarray, schedule: Schedule, draws: np.ndarray, rng: np.random.Generator
) -> Copula:
    if model == "gaussian-copula":
        return gaussian_copula(matrix, rng)
    if model == "time-change":
        return time_change_copula(matrix, draws[..., -1], rng)
    return barrier_copula(matrix, schedule.times[schedule.pays[0]], draws[..., schedule.pays[0]], rng)


def basket(
    quotes: Any,
    model: str,
    *,
    correlation: Any = None,
    event_correlation: float | None = None,
    pair_targets: Any = None,
    tenor: float = 5.0,
    members: Sequence[str] | None = None,
    paths: int = 100_000,
    seed: int = 0,
    interval: float = 0.9,
    **pricing: Any,
) -> pd.DataFrame:
    """The par spread of the kth-to-default swap, for each k.

    Parameters
    ----------
    quotes : Table, DataFrame, path or Fit
        CDS quotes by name, from which each curve is bootstrapped; or a fit of them, whose posterior gives
        bands.
    model : str
        "time-change", "gaussian-copula", or Hull and White's "moving-barrier".
    correlation : float, array, DataFrame or path, optional
        One for all pairs, or a matrix.
    event_correlation : float, optional
        In its place, the default correlation of every pair at the maturity.
    pair_targets : DataFrame or path, optional
        In its place, a row for each pair: `name`, `other_name`, `horizon_years`, and `joint_default_pct`,
        `default_correlation_pct` or `asset_correlation_pct`.
    tenor : float
        Of the swap, in years.
    members : list of str, optional
        These names only.
    paths : int
        How many to simulate.
    seed : int
        Of the simulation.
    interval : float
        The mass of the central bands.
    **pricing
        Pricing options: `rate` or `discount_curve`, `recovery` and `trade_date`.

    Returns
    -------
    DataFrame
        By `k`, in bp: `median`, `lower`, `upper` and `unit`. `mc_error` is the standard error of a
        simulation, and 0 for a quadrature. `attrs["correlations"]` has the matrix, by name and name.

    Examples
    --------
    >>> quotes = pd.DataFrame({"name": ["X", "Y", "Z"], "tenor_years": 5, "spread_bp": [60, 90, 120]})
    >>> spreads = bc.basket(quotes, "gaussian-copula", correlation=0.3)
    """
    if model not in COPULAS:
        raise unknown_name("basket model", model, COPULAS)
    if sum(x is not None for x in (correlation, event_correlation, pair_targets)) != 1:
        raise InputError("Give one of a correlation, an event correlation and targets for the pairs.")
    source, rng = opened(quotes), generator(seed)
    frame, market = _quotes(source), market_of(source, pricing)
    paths = whole_number("paths", paths, 100, 10**9)
    contract = pd.DataFrame({"tenor_years": [check_value("tenor", tenor, (0.0, 100.0))]})
    curves = named_curves(source, members, market, _DRAWS)
    if len(curves.names) > _MOST_NAMES:
        raise InputError(
            f"The basket has {len(curves.names)} names. Choose up to {_MOST_NAMES} with --members."
        )
    schedule = Schedule(contract, market, exact=bool(market.trade_date))
    draws = curves(schedule.times)
    if not market.trade_date and np.median(draws[..., :4].sum(axis=1), axis=0)[-1] > _DISTRESSED:
        schedule = Schedule(contract, market, exact=True)
        draws = curves(schedule.times)
    if correlation is None:
        matrix = matrix_for_targets(
            curves, COPULAS[model], event_correlation, pair_targets, schedule.times[-1]
        )
    else:
        matrix = correlation_matrix(correlation, curves.names)
    swap = Basket(schedule, _severities(frame, curves.names, market))
    one_factor = isinstance(correlation, numbers.Real) and 0 <= float(correlation) <= _QUADRATURE_UP_TO
    if model == "gaussian-copula" and one_factor:
        spreads = np.array([swap.one_factor_spreads(draw, float(correlation)) for draw in draws])
        errors = np.zeros_like(spreads)
    else:
        copula = _copula(model, matrix, schedule, draws, rng)
        spreads, errors, paying = swap.simulated_spreads(draws, copula, paths)
        if (rare := np.median(paying, axis=0) < _FEW_PATHS - 0.5).any():
            caution(
                f"From k = {rare.argmax() + 1} on, fewer than {_FEW_PATHS} of the {paths:,} paths pay, "
                "so those spreads and their errors are rough. Raise --paths if they matter."
            )
    columns = bands(spreads, "bp", None, interval) | {"mc_error": np.median(errors, axis=0)}
    table = pd.DataFrame({"k": np.arange(1, len(matrix) + 1), **columns})
    table.attrs["correlations"] = pd.DataFrame(matrix, curves.names, curves.names).to_dict()
    return table
