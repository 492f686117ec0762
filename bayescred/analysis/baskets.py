"""Kth-to-default spreads from CDS quotes, or from a fit of them."""

import numbers
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayescred.analysis.named_curves import generator, market_of, named_curves, opened
from bayescred.errors import InputError, ResultWarning, unknown_name
from bayescred.inference.curves import bands
from bayescred.inference.fit import Fit
from bayescred.models.priors import check_value, whole_number
from bayescred.portfolio.baskets import Basket, gaussian_copula, time_change_copula
from bayescred.pricing.market import Market
from bayescred.pricing.schedule import Schedule
from bayescred.tables import Table
from bayescred.tables.dependence import correlation_matrix

MODELS = ("time-change", "gaussian-copula")
_MOST_NAMES, _DRAWS, _FEW_PATHS = 250, 200, 20
# Above this correlation the quadrature needs more nodes than a simulation needs paths.
_QUADRATURE_UP_TO = 0.99


def _severities(quotes: pd.DataFrame, names: list[str], market: Market) -> np.ndarray:
    if "recovery" not in quotes:
        return np.full(len(names), 1 - market.recovery)
    return 1 - quotes.groupby("name")["recovery"].first()[names].to_numpy(float)


def _quotes(source: Any) -> pd.DataFrame:
    table = source.table if isinstance(source, Fit) else source
    if not isinstance(table, Table) or table.kind != "cds-quotes" or "name" not in table.frame:
        raise InputError(
            f"{getattr(table, 'source', 'This')} is not a table of CDS quotes by name. Give the columns "
            "name, tenor_years and spread_bp, or a fit of such a table."
        )
    return table.frame


def basket(
    quotes: Any,
    model: str,
    *,
    correlation: Any,
    tenor: float = 5.0,
    members: Sequence[str] | None = None,
    paths: int = 100_000,
    seed: int = 0,
    interval: float = 0.9,
    **pricing: Any,
) -> pd.DataFrame:
    """The par spread in bp of the kth-to-default swap on `members` (all names unless given), for each k.

    `quotes` is a CDS table, from which each curve is bootstrapped, or a fit of one, whose posterior gives
    bands. `model` is "time-change" or "gaussian-copula". `correlation` is a number, or a matrix as an
    array, DataFrame or file. `mc_error` is the standard error of a simulation, and 0 for a quadrature.
    `pricing` takes `rate` or `discount_curve`, `recovery` and `trade_date`.
    """
    if model not in MODELS:
        raise unknown_name("basket model", model, MODELS)
    source, rng = opened(quotes), generator(seed)
    frame, market = _quotes(source), market_of(source, pricing)
    paths = whole_number("paths", paths, 100, 10**9)
    schedule = Schedule(pd.DataFrame({"tenor_years": [check_value("tenor", tenor, (0.0, 100.0))]}), market)
    curves = named_curves(source, members, market, _DRAWS)
    if len(curves.names) > _MOST_NAMES:
        raise InputError(
            f"The basket has {len(curves.names)} names. Choose up to {_MOST_NAMES} with --members."
        )
    matrix, draws = correlation_matrix(correlation, curves.names), curves(schedule.times)
    swap = Basket(schedule, _severities(frame, curves.names, market))
    one_factor = isinstance(correlation, numbers.Real) and 0 <= float(correlation) <= _QUADRATURE_UP_TO
    if model == "gaussian-copula" and one_factor:
        spreads = np.array([swap.one_factor_spreads(draw, float(correlation)) for draw in draws])
        errors = np.zeros_like(spreads)
    else:
        copula = (
            gaussian_copula(matrix, rng)
            if model == "gaussian-copula"
            else time_change_copula(matrix, draws[..., -1], rng)
        )
        spreads, errors, paying = swap.simulated_spreads(draws, copula, paths)
        if (rare := np.median(paying, axis=0) < _FEW_PATHS - 0.5).any():
            message = (
                f"From k = {rare.argmax() + 1} on, fewer than {_FEW_PATHS} of the {paths:,} paths pay, "
                "so those spreads and their errors are rough. Raise --paths if they matter."
            )
            warnings.warn(message, ResultWarning, stacklevel=2)
    columns = bands(spreads, "bp", None, interval) | {"mc_error": np.median(errors, axis=0)}
    return pd.DataFrame({"k": np.arange(1, len(matrix) + 1), **columns})
