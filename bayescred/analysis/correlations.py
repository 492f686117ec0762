"""Compound and base correlations: the Gaussian copulas that give tranche quotes back."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline

from bayescred.analysis.prices import contracts_of, warn_of_source
from bayescred.common.checks import POSITIVE, check_value
from bayescred.common.draws import thinned
from bayescred.common.results import bands
from bayescred.errors import InputError
from bayescred.kinds.registry import read, require_kind
from bayescred.kinds.tranche_quotes import TrancheQuotesKind
from bayescred.kinds.tranche_quotes.likelihood import DIRECT_DRAWS, TrancheQuotes, expected_excess
from bayescred.models.gaussian_copula import GaussianCopula
from bayescred.posterior.record import Posterior
from bayescred.pricing.market import Market
from bayescred.pricing.schedule import dated
from bayescred.pricing.tranches import Contracts, is_index
from bayescred.tables.reader import Source
from bayescred.tables.table import Table

# Legs are tabulated and searched in arcsin √correlation, in which they are smooth at both ends.
_ANGLES = np.linspace(0, np.arcsin(np.sqrt(0.999)), 49)
_SEARCHED = np.linspace(0, _ANGLES[-1], 1000)
_HAZARDS = np.geomspace(1e-7, 5, 4000)
_NONE = "no correlation from 0 to 99.9% gives this quote"


def implied_correlations(
    source: Posterior | Source | Table,
    quotes: Source | Table | None = None,
    *,
    index_bp: float | Iterable[float] | None = None,
    rating: str | Sequence[str] | None = None,
    interval: float = 0.9,
    **pricing: Any,
) -> pd.DataFrame:
    """Compound and base correlations of market quotes, or of a fit's quotes draw by draw.

    Each tenor's hazard rate is flat, and reprices its index.

    Parameters
    ----------
    source : Fit, Table, DataFrame, str or Path
        A fit, or a table of tranche quotes.
    quotes : Table, DataFrame, str or Path, optional
        Tranches for a fit to price, if not those it was fitted to.
    index_bp : float or iterable of float, optional
        For a market table: a spread for each tenor that has no index row.
    rating : str or list of str, optional
        These grades, or names of a CDS table, only.
    interval : float
        The mass of the central bands.
    **pricing
        The pricing options of `fit`.

    Returns
    -------
    DataFrame
        By tranche and quantity, in percent. Bands cover the `share` of draws that have a correlation, and
        `note` says where there is none, or two.

    Examples
    --------
    >>> table = bc.implied_correlations("cdx-2006", names=125)
    """
    if not isinstance(source, Posterior):
        if quotes is not None or rating is not None:
            raise InputError("--quotes and --rating go with a fit. A table of market quotes needs neither.")
        return _of_market(read(source), index_bp, interval, Market().updated(**pricing))
    if index_bp is not None:
        raise InputError("A fit prices the index itself. Leave out --index-bp.")
    require_kind(source.model, TrancheQuotesKind.name)
    market = source.market.updated(**pricing)
    frame = _tranches(contracts_of(source, quotes), market)
    priced = TrancheQuotes(source.model, _with_index(frame, np.nan, market), market)
    warn_of_source(source, needs_dependence=True)
    parts = {
        key: _table(priced, priced.quotes(thinned(p, DIRECT_DRAWS)), interval)
        for key, p in source.draws(rating).items()
    }
    return source.by_rating(parts)


def _term(market: Market) -> str:
    return "maturity_date" if market.trade_date else "tenor_years"


def _tranches(frame: pd.DataFrame, market: Market) -> pd.DataFrame:
    if "attach_pct" not in frame or is_index(frame).all():
        raise InputError("Correlations are implied by tranches. Give a table that has some.")
    return dated(frame, market)


def _with_index(frame: pd.DataFrame, spreads: Any, market: Market) -> pd.DataFrame:
    """The table with an index row, at these spreads, for each tenor that has none."""
    term = _term(market)
    lacking = frame[~frame[term].isin(frame.loc[is_index(frame), term])]
    added = lacking.drop_duplicates(term).sort_values(term)[list({term, "tenor_years"})]
    if np.ndim(spreads) and len(spreads) != len(added):
        tenors = ", ".join(f"{tenor:g}" for tenor in added["tenor_years"])
        raise InputError(
            f"The hazard rate comes from the index, and these tenors have no index quote: {tenors}. Add "
            "index priced, or give --index-bp with a spread for each, shortest first."
            if tenors
            else "Every tenor has its index quote. Leave out --index-bp."
        )
    index = added.assign(attach_pct=0.0, detach_pct=100.0, quote_type="index", running_bp=spreads)
    return pd.concat([frame, index], ignore_index=True) if len(index) else frame


def _of_market(table: Table, index_bp: Any, interval: float, market: Market) -> pd.DataFrame:
    given = [] if index_bp is None else index_bp if isinstance(index_bp, Iterable) else [index_bp]
    spreads = [check_value("index_bp", spread, POSITIVE) for spread in given]
    frame = _with_index(_tranches(table.frame, market), spreads, market)
    priced = TrancheQuotes(GaussianCopula(), frame, market)
    priced.warn_of_data()
    return _table(priced, priced.observed[None], interval)


def _table(priced: TrancheQuotes, quotes: np.ndarray, interval: float) -> pd.DataFrame:
    """The result table, from quotes by draw and row."""
    records = []
    for _, part in priced.frame.groupby(_term(priced.market)):
        whole = is_index(part)
        index, tranches = part[whole].iloc[:1], part[~whole].sort_values(["attach_pct", "detach_pct"])
        if tranches.empty:
            continue
        hazards = _flat_hazards(index, quotes[:, index.index[0]], priced.market)
        by_draw = quotes[:, tranches.index]
        for row, quantity, angles, note in _solve(tranches, by_draw, hazards, priced.market):
            found = 100 * np.sin(angles[~np.isnan(angles)]) ** 2
            keys = dict(tranches.iloc[row][priced.keys]) | {"quantity": quantity}
            columns = bands(found if found.size else np.full(1, np.nan), "pct", None, interval)
            records.append(keys | columns | {"share": found.size / angles.size, "note": note})
    return pd.DataFrame(records)


def _flat_hazards(index: pd.DataFrame, quotes: np.ndarray, market: Market) -> np.ndarray:
    contracts = Contracts(index, market)
    curve = contracts.quotes(contracts.payoffs(-np.expm1(-np.outer(contracts.times, _HAZARDS))).T)[:, 0]
    if (quotes > curve[-1]).any() or (contracts.upfront[0] and (quotes < curve[0]).any()):
        raise InputError(
            f"No hazard rate gives the {index['tenor_years'].iloc[0]:g}-year index quote. Check it."
        )
    return np.interp(quotes, curve, _HAZARDS)


def _copula_legs(frame: pd.DataFrame, hazards: np.ndarray, market: Market) -> tuple[np.ndarray, np.ndarray]:
    """Protection legs and annuities by draw, angle and row. Many hazards are interpolated between a few."""
    contracts, logs = Contracts(frame, market), np.log(hazards)
    knots = np.unique(logs)
    if knots.size > 1:
        knots = np.linspace(knots[0], knots[-1], 4 + int(8 * np.ptp(knots)))
    hazard, correlation = np.meshgrid(np.exp(knots), np.sin(_ANGLES) ** 2, indexing="ij")
    points = {"hazard": hazard.ravel(), "correlation": correlation.ravel()}
    excess = expected_excess(GaussianCopula(), contracts, points)
    table = contracts.expected(excess).reshape(*hazard.shape, -1)
    at_hazards = CubicSpline(knots, table)(logs) if knots.size > 1 else table.repeat(logs.size, axis=0)
    return contracts.legs(at_hazards)


def _roots(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The angles at which each draw's values first rise through zero, and last fall through it, or NaN."""
    fine, draw = CubicSpline(_ANGLES, np.nan_to_num(values), axis=1)(_SEARCHED), np.arange(len(values))
    steps = np.diff((fine > 0).astype(int))
    found = []
    for sign, at in ((1, steps.argmax(axis=1)), (-1, steps.shape[1] - 1 - steps[:, ::-1].argmin(axis=1))):
        left, right, crossed = fine[draw, at], fine[draw, at + 1], steps[draw, at] == sign
        found.append(_SEARCHED[at] + _SEARCHED[1] * left / np.where(crossed, left - right, np.nan))
    return found[0], found[1]


def _at(legs: np.ndarray, angles: np.ndarray) -> np.ndarray:
    """Each draw's legs at its own angle, as a column."""
    return (CubicSpline(_ANGLES, np.eye(_ANGLES.size))(angles) * legs).sum(axis=1, keepdims=True)


def _note(what: str, draws: np.ndarray) -> str:
    return (
        "" if not draws.any() else what if draws.all() else f"{what} in {draws.sum()} of {draws.size} draws"
    )


def _compound(values: np.ndarray) -> Iterator[tuple[str, np.ndarray, str]]:
    """A mezzanine tranche's value rises with correlation and then falls, and each branch may hold a root."""
    rising, falling = _roots(values)
    count = 2 - np.isnan([rising, falling]).sum(axis=0)
    notes = _note(_NONE, count == 0), _note("two correlations give this quote", count == 2)
    branches = [angles for angles in (rising, falling) if not np.isnan(angles).all()] or [rising]
    names = ("compound_correlation", "second_compound_correlation")
    for quantity, angles in zip(names, branches, strict=False):
        yield quantity, angles, "; ".join(filter(None, notes))


def _solve(
    tranches: pd.DataFrame, quotes: np.ndarray, hazards: np.ndarray, market: Market
) -> Iterator[tuple[int, str, np.ndarray, str]]:
    """For one tenor: each row's position, a quantity, its angles by draw, and a note."""
    count, upfront = len(tranches), (tranches["quote_type"] == "upfront").to_numpy()
    with_bases = pd.concat([tranches, tranches.assign(attach_pct=0.0)])
    protection, annuity = _copula_legs(with_bases, hazards, market)
    running = np.where(upfront, tranches["running_bp"], quotes) / 1e4
    fees = np.where(upfront, quotes / 100, 0.0)
    # By detachment point: the legs of the base tranche at its own correlation, times its width.
    below: dict[float, Any] = {0.0: (0.0, 0.0)}
    for row, (attach, detach) in enumerate(tranches[["attach_pct", "detach_pct"]].to_numpy()):
        coupon, fee = running[:, [row]], fees[:, [row]]
        for result in _compound(protection[..., row] - coupon * annuity[..., row] - fee):
            yield row, *result
        angles = np.full(len(quotes), np.nan)
        if detach >= 100 * (1 - market.recovery) - 1e-9:
            note = "this base tranche takes every loss, whatever the correlation"
        elif attach not in below:
            note = f"the quotes leave a gap below {attach:g}%"
        else:
            base = detach * protection[..., count + row], detach * annuity[..., count + row]
            value = base[0] - below[attach][0] - coupon * (base[1] - below[attach][1])
            rising, falling = _roots(value - (detach - attach) * fee)
            angles, blocked = np.where(np.isnan(falling), rising, falling), np.isnan(value[:, 0])
            below.setdefault(detach, [_at(leg, angles) for leg in base])
            notes = _note(_NONE, np.isnan(angles) & ~blocked), _note(f"none exists at {attach:g}%", blocked)
            note = "; ".join(filter(None, notes))
        yield row, "base_correlation", angles, note
