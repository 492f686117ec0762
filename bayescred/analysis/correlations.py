"""Compound and base correlations: the Gaussian copulas that give tranche quotes back."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayescred.analysis.copula_legs import (
    at_angles,
    copula_legs,
    dated_tranches,
    index_hazards,
    index_spreads,
    roots,
    term_column,
    with_index,
)
from bayescred.analysis.pool_choice import pools_for, priced_tranches
from bayescred.analysis.prices import contracts_of, warn_of_source
from bayescred.common.draws import thinned
from bayescred.common.results import bands
from bayescred.errors import InputError
from bayescred.kinds.constituents import plain_market
from bayescred.kinds.registry import read, require_kind
from bayescred.kinds.tranche_quotes import TrancheQuotesKind
from bayescred.kinds.tranche_quotes.likelihood import TrancheQuotes
from bayescred.models.gaussian_copula import GaussianCopula
from bayescred.posterior.record import Posterior
from bayescred.pricing.market import Market
from bayescred.pricing.tranches import is_index
from bayescred.tables.reader import Source
from bayescred.tables.table import Table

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
        return _of_market(read(source), index_bp, interval, plain_market(Market(), pricing))
    if index_bp is not None:
        raise InputError("A fit prices the index itself. Leave out --index-bp.")
    require_kind(source.model, TrancheQuotesKind.name)
    plain, market = plain_market(source.market, pricing), source.market.updated(**pricing)
    frame = with_index(dated_tranches(contracts_of(source, quotes), market), np.nan, market)
    warn_of_source(source, needs_dependence=True)
    parts = {}
    for key, p in source.draws(rating).items():
        priced = priced_tranches(source, frame, market, pools_for(source, p, market, matched=False))
        by_draw = priced.quotes(thinned(p, priced.direct_draws))
        parts[key] = _table(TrancheQuotes(GaussianCopula(), frame, plain), by_draw, interval)
    return source.by_rating(parts)


def _of_market(table: Table, index_bp: Any, interval: float, market: Market) -> pd.DataFrame:
    frame = with_index(dated_tranches(table.frame, market), index_spreads(index_bp), market)
    priced = TrancheQuotes(GaussianCopula(), frame, market)
    priced.warn_of_data()
    return _table(priced, priced.observed[None], interval)


def _table(priced: TrancheQuotes, quotes: np.ndarray, interval: float) -> pd.DataFrame:
    """The result table, from quotes by draw and row."""
    records = []
    for _, part in priced.frame.groupby(term_column(priced.market)):
        whole = is_index(part)
        index, tranches = part[whole].iloc[:1], part[~whole].sort_values(["attach_pct", "detach_pct"])
        if tranches.empty:
            continue
        hazards = index_hazards(index, quotes[:, index.index[0]], priced.market)
        by_draw = quotes[:, tranches.index]
        for row, quantity, angles, note in _solve(tranches, by_draw, hazards, priced.market):
            found = 100 * np.sin(angles[~np.isnan(angles)]) ** 2
            keys = dict(tranches.iloc[row][priced.keys]) | {"quantity": quantity}
            columns = bands(found if found.size else np.full(1, np.nan), "pct", None, interval)
            records.append(keys | columns | {"share": found.size / angles.size, "note": note})
    return pd.DataFrame(records)


def _note(what: str, draws: np.ndarray) -> str:
    return (
        "" if not draws.any() else what if draws.all() else f"{what} in {draws.sum()} of {draws.size} draws"
    )


def _compound(values: np.ndarray) -> Iterator[tuple[str, np.ndarray, str]]:
    """A mezzanine tranche's value rises with correlation and then falls, and each branch may hold a root."""
    rising, falling = roots(values)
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
    protection, annuity = copula_legs(with_bases, hazards, market)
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
            rising, falling = roots(value - (detach - attach) * fee)
            angles, blocked = np.where(np.isnan(falling), rising, falling), np.isnan(value[:, 0])
            below.setdefault(detach, [at_angles(leg, angles) for leg in base])
            notes = _note(_NONE, np.isnan(angles) & ~blocked), _note(f"none exists at {attach:g}%", blocked)
            note = "; ".join(filter(None, notes))
        yield row, "base_correlation", angles, note
