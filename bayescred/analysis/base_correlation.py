"""Tranches priced by interpolating the market's base correlations: a desk's usual baseline."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline

from bayescred.analysis.copula_legs import (
    ANGLES,
    copula_legs,
    dated_tranches,
    index_hazards,
    index_spreads,
    roots,
    term_column,
    with_index,
)
from bayescred.analysis.prices import one_contract, read_contracts
from bayescred.common.results import bands
from bayescred.errors import InputError, caution
from bayescred.kinds.constituents import plain_market
from bayescred.kinds.registry import read
from bayescred.kinds.tranche_quotes.likelihood import TrancheQuotes
from bayescred.models.gaussian_copula import GaussianCopula
from bayescred.posterior.record import Posterior
from bayescred.pricing.market import Market
from bayescred.pricing.schedule import Schedule, quote, require_trade_date
from bayescred.pricing.tranches import Contracts, is_index
from bayescred.tables.reader import Source
from bayescred.tables.table import Table

# A base tranche up to 100% would be read as the index, whose notional falls with recoveries too.
_TOP_PCT = 100 - 1e-9


class _Skew(NamedTuple):
    """One tenor's flat `hazard`, and its base `correlations` at these detachment points."""

    years: float
    hazard: float
    strikes: list[float]
    correlations: list[float]


def _base_legs(rows: pd.DataFrame, strike: float, hazard: float, market: Market) -> CubicSpline:
    """For the first row's term, the legs of the tranche from 0 to `strike` times its width, in the angle."""
    if not strike:
        return CubicSpline(ANGLES, np.zeros((2, ANGLES.size)), axis=1)
    base = rows.iloc[:1].assign(attach_pct=0.0, detach_pct=min(strike, _TOP_PCT))
    return CubicSpline(
        ANGLES, strike * np.array(copula_legs(base, np.array([hazard]), market))[:, 0, :, 0], axis=1
    )


def _angle(correlation: Any) -> Any:
    return np.arcsin(np.sqrt(correlation))


def _bootstrapped(rows: pd.DataFrame, market: Market) -> _Skew:
    """From one tenor's quotes. Where they leave a gap, the attachment point lies on the line to the next."""
    rows = rows.assign(quote=rows["upfront_pct"].where(rows["quote_type"] == "upfront", rows["running_bp"]))
    index = rows[is_index(rows)].iloc[:1]
    hazard = index_hazards(index, index["quote"].to_numpy(), market).item()
    skew = _Skew(float(Schedule(index, market).maturities[0]), hazard, [], [])
    tried = np.sin(ANGLES) ** 2
    for row in rows[rows["detach_pct"] < 100 * (1 - market.recovery)].sort_values("detach_pct").itertuples():
        attach, detach = row.attach_pct, row.detach_pct
        if detach in skew.strikes:
            continue
        below = [np.interp(attach, [*skew.strikes, detach], [*skew.correlations, rho]) for rho in tried]
        upper, lower = (_base_legs(rows, strike, hazard, market) for strike in (detach, attach))
        protection, annuity = (upper(ANGLES) - lower(_angle(below))) / (detach - attach)
        fee = row.quote / 100 if row.quote_type == "upfront" else 0.0
        rising, falling = roots((protection - row.running_bp / 1e4 * annuity - fee)[None])
        if np.isnan(angle := np.where(np.isnan(falling), rising, falling).item()):
            caution(
                f"No base correlation gives the {row.tenor_years:g}y {attach:g}-{detach:g}% quote, so it is "
                "not met."
            )
        else:
            skew.strikes.append(detach)
            skew.correlations.append(np.sin(angle) ** 2)
    return skew


def _legs(row: pd.DataFrame, skews: list[_Skew], market: Market) -> np.ndarray:
    """The hazard and each end's correlation are linear between the quoted tenors, and flat beyond them."""
    contracts, tenors = Contracts(row, market), [skew.years for skew in skews]
    years = contracts.schedule.maturities[0]
    hazard = float(np.interp(years, tenors, [skew.hazard for skew in skews]))
    if is_index(row).item():
        return np.ravel(contracts.legs(contracts.payoffs(-np.expm1(-hazard * contracts.times[:, None])).T))
    skews = [skew for skew in skews if skew.strikes]

    def base(strike: float) -> np.ndarray:
        by_tenor = [np.interp(strike, skew.strikes, skew.correlations) for skew in skews]
        correlation = np.interp(years, [skew.years for skew in skews], by_tenor)
        return np.asarray(_base_legs(row, strike, hazard, market)(_angle(correlation)))

    attach, detach = row[["attach_pct", "detach_pct"]].to_numpy()[0]
    return np.asarray((base(detach) - base(attach)) / (detach - attach))


def base_correlation_prices(
    source: Posterior | Source | Table,
    quotes: Source | Table | None = None,
    *,
    tranche: tuple[float, float] | None = None,
    tenor: float | Iterable[float] | None = None,
    running_bp: float | None = None,
    index: bool = False,
    index_bp: float | Iterable[float] | None = None,
    **pricing: Any,
) -> pd.DataFrame:
    """Price tranches from market quotes by base correlation, linear in the strike and in the tenor.

    It has no band, and may admit an arbitrage. It is what to set `Fit.price` beside.

    Parameters
    ----------
    source : Fit, Table, DataFrame, str or Path
        Tranche quotes; or a fit of some, which gives its table, its pricing options and any missing index.
    quotes : Table, DataFrame, str or Path, optional
        The tranches to price, if not those.
    tranche : pair of float, optional
        Or one tranche's ends, in percent.
    tenor : float or iterable of float, optional
        Its years.
    running_bp : float, optional
        Its coupon, for an upfront.
    index : bool
        Whether to price the index in its place.
    index_bp : float or iterable of float, optional
        A spread for each quoted tenor that has no index row.
    **pricing
        The pricing options of `fit`.

    Returns
    -------
    DataFrame
        As from `Fit.price`, with `lower` and `upper` at the `median`.

    Examples
    --------
    >>> prices = bc.base_correlation_prices("cdx-2006", tranche=(4, 8), tenor=6)
    """
    fit = source if isinstance(source, Posterior) else None
    table = source.table if isinstance(source, Posterior) else read(source)
    market = plain_market(fit.market if fit else Market(), pricing)
    require_trade_date(table.frame, market)
    quoted = dated_tranches(table.frame, market)
    if fit and index_bp is None:
        lacking = with_index(quoted, np.nan, market).iloc[len(quoted) :]
        if len(lacking):
            caution(
                "The table has no index quote for some tenors, so the fit's is taken. --index-bp gives your "
                "own."
            )
            index_bp = np.median(
                TrancheQuotes(fit.model, lacking, market).fitted(fit.draws()[None], fit.rng())[0], axis=0
            )
    quoted = with_index(quoted, index_spreads(index_bp), market)
    skews = [_bootstrapped(rows, market) for _, rows in quoted.groupby(term_column(market))]
    if not any(skew.strikes for skew in skews):
        raise InputError(
            f"{table.source} has no base correlation at any tenor. Check the quotes and the index."
        )
    asked = one_contract(quotes, tranche, tenor, running_bp, index)
    frame = asked if asked is not None else table.frame if quotes is None else read_contracts(quotes).frame
    if "attach_pct" not in frame:
        raise InputError("Base correlations price tranches and the index, not CDS. Give a table of tranches.")
    priced = TrancheQuotes(GaussianCopula(), frame, market)
    protection, annuity = np.array(
        [_legs(priced.frame.iloc[[i]], skews, market) for i in range(len(frame))]
    ).T
    if (protection < 0).any():
        caution(
            "Base correlation gives some of these tranches a negative expected loss, which is an arbitrage."
        )
    values = quote(protection, annuity, priced.contracts.coupon, priced.contracts.upfront)
    return priced.frame[priced.keys].assign(**bands(values[None], priced.units, None, 0.9))
