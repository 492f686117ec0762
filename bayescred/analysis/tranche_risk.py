"""The hedges of tranches, from a posterior."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayescred.analysis.matched_prices import MatchedTranches
from bayescred.analysis.pool_choice import fitted_tranches, pool_notes, pools_for, priced_tranches
from bayescred.analysis.prices import contracts_of, one_contract, warn_of_source, with_fitted_recovery
from bayescred.common.draws import Values, each_draw, threaded
from bayescred.common.results import bands
from bayescred.errors import InputError
from bayescred.kinds.constituents import market_with
from bayescred.kinds.registry import require_kind
from bayescred.kinds.tranche_quotes import TrancheQuotesKind
from bayescred.kinds.tranche_quotes.likelihood import TrancheQuotes
from bayescred.posterior.record import Posterior
from bayescred.pricing.bootstrap import HazardCurve
from bayescred.pricing.hedges import Gains, gains
from bayescred.pricing.layers import Law, levels_for
from bayescred.pricing.pool import Pool
from bayescred.pricing.pool_contracts import LargePoolContracts, PoolContracts, States
from bayescred.pricing.pool_states import like_states
from bayescred.storage.format import opened_fit
from bayescred.tables.table import Table

_DRAWS, _MOST_NAMES = 100, 2000
_HELD = (
    "Gains are the protection buyer's. Held fixed: the law of the common factor (so the correlation, or the "
    "model's parameters), recoveries, any basis, interest rates, and each contract's running spread. Nothing "
    "is fitted or matched again after a move, and a default is no news about the other names."
)
_NO_NAMES = (
    "A large pool has no single names. For name_delta and jump_to_default give --names or --constituents."
)


def _running(priced: TrancheQuotes) -> np.ndarray:
    """Each row's coupon, or its quoted spread; NaN for par."""
    return np.where(priced.contracts.upfront, priced.contracts.coupon, priced.observed / 1e4)


def _of_constituents(priced: Any, p: Values) -> list[Gains]:
    """By draw. Each name's quotes rise by a basis point, before any basis."""
    contracts, wider = priced.contracts, replace(priced.pools, quoted=Pool.of(priced.market, rise_bp=1.0))
    raised = wider.priced.curves(contracts.times)

    def in_states(states: States) -> Gains:
        return gains(contracts, states, contracts.curves, raised, _running(priced))

    if isinstance(priced, MatchedTranches):
        named: Any = priced.priced
        return threaded(lambda law: in_states(named.states_under(law)), priced.matching.laws(p))
    return threaded(lambda draw: in_states(priced.states(draw)), each_draw(p))


def _of_like_names(priced: TrancheQuotes, p: Values) -> list[Gains]:
    """By draw. Every hazard rises by a constant; gains are for each basis point of the index's spread."""
    market, times, count = priced.market, priced.contracts.times, priced.market.names or 1
    no_curves = HazardCurve(np.ones(1), np.zeros((1, count)))
    pool = Pool(np.arange(count), np.full(count, 1 / count), np.full(count, market.recovery), no_curves)
    contracts = (PoolContracts if market.names else LargePoolContracts)(priced.frame, market, pool)
    rise, half = -np.expm1(-1e-4 / (1 - market.recovery) * times)[:, None], len(priced.frame) // 2

    def of_law(law: Law) -> Gains:
        curves = np.tile(law.excess(priced.contracts)[0][:, None], count)
        states = like_states(law.at(times), large=not market.names)
        found = gains(contracts, states, curves, curves + rise * (1 - curves), _running(priced))
        points = np.tile(1e4 * found.spread_rise[half:], 2)
        return Gains(found.together / points, found.spread_rise / points, *(each[:1] for each in found[2:]))

    if isinstance(priced, MatchedTranches):
        return threaded(of_law, priced.matching.laws(p))
    return threaded(
        lambda draw: of_law(priced.fraction_law(draw, times, levels_for(priced.contracts))), each_draw(p)
    )


def _table(
    contracts: pd.DataFrame, names: Sequence[str], draws: list[Gains], interval: float
) -> pd.DataFrame:
    """Gains have the contracts' rows, and then the index's for each."""
    rows = len(contracts)
    together, _, alone, on_cds, on_default = map(np.array, zip(*draws, strict=True))
    quantities = [
        ("cs01", [""], 100 * together[:, None, :rows], "pct"),
        ("delta", [""], together[:, None, :rows] / together[:, None, rows:], "ratio"),
        ("name_delta", names, (alone / on_cds)[..., :rows], "ratio"),
        ("jump_to_default", names, 100 * on_default[..., :rows], "pct"),
    ]
    parts = []
    for quantity, labels, values, unit in quantities:
        keys = contracts.iloc[np.tile(np.arange(rows), len(labels))]
        columns = bands(values.reshape(len(values), len(keys)), unit, None, interval)
        parts.append(keys.assign(name=np.repeat(labels, rows), quantity=quantity, **columns))
    return pd.concat(filter(len, parts)).sort_index(kind="stable").reset_index(drop=True)


def risk(
    fit: Posterior | str | Path,
    quotes: Table | pd.DataFrame | str | Path | None = None,
    *,
    tranche: tuple[float, float] | None = None,
    tenor: float | Iterable[float] | None = None,
    running_bp: float | None = None,
    index: bool = False,
    match_quotes: bool = False,
    rating: str | Sequence[str] | None = None,
    interval: float = 0.9,
    draws: int = _DRAWS,
    **pricing: Any,
) -> pd.DataFrame:
    """What the buyer of protection on each tranche gains when spreads rise or a name defaults.

    Parameters
    ----------
    fit : Fit, str or Path
        Of a factor model; or its folder.
    quotes : Table, DataFrame, str or Path, optional
        The tranches, if not those that were fitted. Each pays its coupon or its quoted spread, or else par.
    tranche : pair of float, optional
        Or one tranche's ends, in percent.
    tenor : float or iterable of float, optional
        Its years.
    running_bp : float, optional
        Its coupon, if not its par spread.
    index : bool
        Whether to take the index in its place.
    match_quotes : bool
        Whether each draw first reprices the fitted quotes.
    rating : str or list of str, optional
        These grades, or names of a CDS table, only.
    interval : float
        The mass of the central bands.
    draws : int
        The most posterior draws to use.
    **pricing
        The pricing options of `fit`, such as `constituents`.

    Returns
    -------
    DataFrame
        By contract, `name` and `quantity`: `median`, `lower`, `upper` and `unit`. `cs01` is the gain when
        every spread rises by 1 bp, in percent of the contract's notional, and `delta` is that over the
        index's. `name_delta` is the same for one name, against its own CDS, and `jump_to_default` is the gain
        when it defaults today. `attrs["notes"]` says what is held fixed.

    Examples
    --------
    >>> fixed = bc.from_parameters("gaussian-copula", {"hazard": 0.01, "correlation": 0.3})
    >>> bc.risk(fixed, tranche=(3, 7), tenor=5, names=125)["quantity"].tolist()
    ['cs01', 'delta', 'name_delta', 'jump_to_default']
    """
    fit = opened_fit(fit)
    require_kind(fit.model, TrancheQuotesKind.name)
    market, asked = market_with(fit.market, pricing), one_contract(quotes, tranche, tenor, running_bp, index)
    if asked is None and quotes is None and fitted_tranches(fit) is None:
        raise InputError("Say which tranches: --quotes TABLE, or --tranche 4:8 --tenor 6.")
    frame = contracts_of(fit, quotes) if asked is None else asked
    if "attach_pct" not in frame:
        raise InputError("Hedges are of tranches and the index, not of CDS. Give a table of tranches.")
    if (count := market.plain().names or 0) > _MOST_NAMES:
        raise InputError(
            f"The pool has {count:,} names, and hedges are given for up to {_MOST_NAMES:,}. Take the "
            "large-pool limit, with --names 0, or fewer constituents."
        )
    hedge = frame.assign(attach_pct=0.0, detach_pct=100.0, quote_type="index", running_bp=np.nan)
    both = pd.concat([frame, hedge], ignore_index=True)
    warn_of_source(fit, needs_dependence=True)
    parts, notes = {}, []
    for key, p in fit.thinned(rating, draws).items():
        own = with_fitted_recovery(market, fit, key, pricing)
        pools = pools_for(fit, p, own, match_quotes)
        priced = (MatchedTranches if match_quotes else priced_tranches)(fit, both, own, pools)
        priced.warn_of_data()
        found = _of_constituents(priced, p) if pools else _of_like_names(priced, p)
        names = list(pools.priced.names) if pools else ["each"] * bool(count)
        table = _table(priced.frame[priced.keys].iloc[: len(frame)], names, found, interval)
        parts[key] = table.rename(columns={"name": "constituent"}) if fit.group == "name" else table
        notes = [*pool_notes(fit, priced), _HELD, *[_NO_NAMES] * (not count)]
    result = fit.by_rating(parts)
    result.attrs["notes"] = notes
    return result
