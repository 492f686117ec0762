"""Tranches under the Gaussian copula, at every correlation and at the flat hazard that reprices the index."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline

from bayescred.common.checks import POSITIVE, check_value
from bayescred.errors import InputError
from bayescred.kinds.tranche_quotes.likelihood import expected_excess
from bayescred.models.gaussian_copula import GaussianCopula
from bayescred.pricing.market import Market
from bayescred.pricing.schedule import dated
from bayescred.pricing.tranches import Contracts, is_index

# Legs are tabulated and searched in arcsin √correlation, in which they are smooth at both ends.
ANGLES = np.linspace(0, np.arcsin(np.sqrt(0.999)), 49)
_SEARCHED = np.linspace(0, ANGLES[-1], 1000)
_HAZARDS = np.geomspace(1e-7, 5, 4000)


def term_column(market: Market) -> str:
    return "maturity_date" if market.trade_date else "tenor_years"


def dated_tranches(frame: pd.DataFrame, market: Market) -> pd.DataFrame:
    if "attach_pct" not in frame or is_index(frame).all():
        raise InputError("Correlations are implied by tranches. Give a table that has some.")
    return dated(frame, market)


def with_index(frame: pd.DataFrame, spreads: Any, market: Market) -> pd.DataFrame:
    """The table with an index row, at these spreads, for each tenor that has none."""
    term = term_column(market)
    lacking = frame[~frame[term].isin(frame.loc[is_index(frame), term])]
    added = lacking.drop_duplicates(term).sort_values(term)[list({term, "tenor_years"})]
    if np.ndim(spreads) and len(spreads) != len(added):
        tenors = ", ".join(f"{tenor:g}" for tenor in added["tenor_years"])
        raise InputError(
            f"The hazard rate comes from the index, and these tenors have no index quote: {tenors}. Add "
            "index rows, or give --index-bp with a spread for each, shortest first."
            if tenors
            else "Every tenor has its index quote. Leave out --index-bp."
        )
    index = added.assign(attach_pct=0.0, detach_pct=100.0, quote_type="index", running_bp=spreads)
    return pd.concat([frame, index], ignore_index=True) if len(index) else frame


def index_hazards(index: pd.DataFrame, quotes: np.ndarray, market: Market) -> np.ndarray:
    contracts = Contracts(index, market)
    curve = contracts.quotes(contracts.payoffs(-np.expm1(-np.outer(contracts.times, _HAZARDS))).T)[:, 0]
    if (quotes > curve[-1]).any() or (contracts.upfront[0] and (quotes < curve[0]).any()):
        raise InputError(
            f"No hazard rate gives the {index['tenor_years'].iloc[0]:g}-year index quote. Check it."
        )
    return np.interp(quotes, curve, _HAZARDS)


def copula_legs(frame: pd.DataFrame, hazards: np.ndarray, market: Market) -> tuple[np.ndarray, np.ndarray]:
    """Protection legs and annuities by draw, angle and row. Many hazards are interpolated between a few."""
    contracts, logs = Contracts(frame, market), np.log(hazards)
    knots = np.unique(logs)
    if knots.size > 1:
        knots = np.linspace(knots[0], knots[-1], 4 + int(8 * np.ptp(knots)))
    hazard, correlation = np.meshgrid(np.exp(knots), np.sin(ANGLES) ** 2, indexing="ij")
    points = {"hazard": hazard.ravel(), "correlation": correlation.ravel()}
    excess = expected_excess(GaussianCopula(), contracts, points)
    table = contracts.expected(excess).reshape(*hazard.shape, -1)
    at_hazards = CubicSpline(knots, table)(logs) if knots.size > 1 else table.repeat(logs.size, axis=0)
    return contracts.legs(at_hazards)


def roots(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The angles at which each draw's values first rise through zero, and last fall through it, or NaN."""
    fine, draw = CubicSpline(ANGLES, np.nan_to_num(values), axis=1)(_SEARCHED), np.arange(len(values))
    steps = np.diff((fine > 0).astype(int))
    found = []
    for sign, at in ((1, steps.argmax(axis=1)), (-1, steps.shape[1] - 1 - steps[:, ::-1].argmin(axis=1))):
        left, right, crossed = fine[draw, at], fine[draw, at + 1], steps[draw, at] == sign
        found.append(_SEARCHED[at] + _SEARCHED[1] * left / np.where(crossed, left - right, np.nan))
    return found[0], found[1]


def at_angles(legs: np.ndarray, angles: np.ndarray) -> np.ndarray:
    """Each draw's legs at its own angle, as a column."""
    return (CubicSpline(ANGLES, np.eye(ANGLES.size))(angles) * legs).sum(axis=1, keepdims=True)


def index_spreads(index_bp: Any) -> list[float]:
    """A user's one, several or none."""
    given = [] if index_bp is None else index_bp if isinstance(index_bp, Iterable) else [index_bp]
    return [check_value("index_bp", spread, POSITIVE) for spread in given]
