"""Prices from a posterior."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayescred.analysis.matched_prices import MatchedTranches
from bayescred.analysis.pool_choice import pool_notes, pools_for, priced_tranches
from bayescred.common.checks import REAL, check_value, choose_ratings
from bayescred.common.draws import Values
from bayescred.common.results import bands
from bayescred.errors import InputError, caution
from bayescred.kinds.bond_spreads import YIELD_SPREAD, BondSpreads, BondSpreadsKind
from bayescred.kinds.cds_quotes import CdsQuotesKind
from bayescred.kinds.cds_quotes.likelihood import CdsQuotes
from bayescred.kinds.common.quotes import Quotes
from bayescred.kinds.constituents import market_with
from bayescred.kinds.registry import KINDS, read, require_kind
from bayescred.kinds.tranche_quotes import TrancheContracts
from bayescred.kinds.tranche_quotes.likelihood import TrancheQuotes
from bayescred.models.base import Ability, Model
from bayescred.posterior.record import Posterior
from bayescred.pricing.cds import Bonds
from bayescred.pricing.market import Market
from bayescred.pricing.schedule import quote
from bayescred.pricing.tranches import KEYS, is_index
from bayescred.tables.reader import Source, find_tables, read_table
from bayescred.tables.table import Table

_TRANCHES, _SWAPS, _BONDS = TrancheContracts.name, CdsQuotesKind.name, BondSpreadsKind.name
_LEGS = {"protection_leg": "pct", "premium_leg": "pct", "risky_annuity": "years", "par_spread": "bp"}


def price(
    fit: Posterior,
    quotes: Table | pd.DataFrame | str | Path | None = None,
    *,
    tranche: tuple[float, float] | None = None,
    tenor: float | Iterable[float] | None = None,
    running_bp: float | None = None,
    index: bool = False,
    cds: bool = False,
    bond: bool = False,
    legs: bool = False,
    expected_loss: bool = False,
    match_quotes: bool = False,
    rating: str | Sequence[str] | None = None,
    interval: float = 0.9,
    **pricing: Any,
) -> pd.DataFrame:
    """Quotes with bands: for a table of contracts, one contract at some tenors, or the fitted rows.

    One contract is a `tranche` (in percent), the `index`, a `cds` or a zero-coupon `bond`. It is quoted as a
    spread, or as an upfront if `running_bp` gives its coupon. `legs` and `expected_loss` (by payment date)
    give those in the quotes' place. With `match_quotes` each draw first reprices the fitted quotes.
    """
    if legs + expected_loss + bond > 1:
        raise InputError("Ask for one of --legs, --expected-loss and --bond at a time.")
    market = market_with(fit.market, pricing)
    asked = one_contract(quotes, tranche, tenor, running_bp, index, cds, bond)
    frame = contracts_of(fit, quotes) if asked is None else asked
    pooled = "quote_type" in frame
    if YIELD_SPREAD in frame and (legs or expected_loss):
        raise InputError("Bonds have no legs here. Ask for a CDS, with --cds --tenor 5.")
    if match_quotes and not pooled:
        raise InputError(
            "--match-quotes is for tranches and the index. For a name of the pool, give --index."
        )
    if not pooled and (pricing.get("constituents") is not None or pricing.get("falling_recovery")):
        raise InputError(
            "--constituents and --falling-recovery are for tranches and the index. Leave them out."
        )
    prices_pools = Ability.POOL_LOSSES in fit.model.abilities
    has_tranches = pooled and not is_index(frame).all()
    # The index alone is a CDS, unless it is to be priced just as it was fitted, or by simulation.
    as_fitted = match_quotes or fit.model.simulated or (fit.is_fitted and fit.table.kind == _TRANCHES)
    tranched = has_tranches or (pooled and (as_fitted or bool(market.constituents)))
    kind = _TRANCHES if tranched else _BONDS if YIELD_SPREAD in frame else _SWAPS
    if not prices_pools:
        require_kind(fit.model, kind)
    warn_of_source(fit, has_tranches)
    noisy = fit.is_fitted and fit.table.kind == kind and not match_quotes

    parts, notes = {}, []
    for key, p in fit.draws(rating or _names_in(frame, fit)).items():
        own = with_fitted_recovery(market, fit, key, pricing)
        if bond:
            parts[key] = frame.assign(**bands(_yield_spreads(fit.model, p, frame, own), "bp", None, interval))
            continue
        if tranched:
            pools = pools_for(fit, p, own, match_quotes)
            priced: Any = (MatchedTranches if match_quotes else priced_tranches)(fit, frame, own, pools)
            notes = pool_notes(fit, priced)
        else:
            priced = _swaps(fit, frame, key, own)
        if not parts or "name" in frame:
            priced.warn_of_data()
        for caveat in priced.model.price_caveats(priced, p) if isinstance(priced, TrancheQuotes) else ():
            caution(caveat)
        if expected_loss:
            table = _losses(priced, p, interval)
        else:
            table = _legs(priced, p, interval) if legs else _quotes(priced, p, noisy, fit.rng(), interval)
        parts[key] = table.drop(columns="name", errors="ignore")
    result, measure = fit.by_rating(parts), fit.measure or "as given"
    if not pooled:
        result["measure"] = measure
    result.attrs.update(measure=measure, notes=notes)
    return result


def read_contracts(source: Source | Table, **options: Any) -> Table:
    """Read contracts to price: CDS quotes, or tranches, whose market quotes may be missing (NaN)."""
    stated = source.kind if isinstance(source, Table) else options.get("kind")
    if stated not in (None, _TRANCHES, _SWAPS, _BONDS):
        raise InputError(
            f"Contracts to price are {_TRANCHES}, {_SWAPS} or {_BONDS}, not {stated}. Give one of those."
        )
    if isinstance(source, Table) or stated in (_SWAPS, _BONDS):
        return read(source, **options)
    kinds = list((KINDS | {_TRANCHES: TrancheContracts()}).values())
    try:
        return read_table(source, options | {"kind": _TRANCHES}, kinds)
    except InputError as error:
        try:
            found = {block.layout.schema.name for block in find_tables(source, options, kinds)[2]}
        except InputError:
            found = set()
        if found not in ({_SWAPS}, {_BONDS}):
            raise error
    return read(source, **options)


def contracts_of(fit: Posterior, quotes: Table | pd.DataFrame | str | Path | None) -> pd.DataFrame:
    """The rows of `quotes`, or else the quotes that were fitted, whose recovery is left to the market."""
    if quotes is not None:
        return read_contracts(quotes).frame
    if fit.measure != "risk-neutral":
        raise InputError("Say what to price: --quotes TABLE, --tranche 4:8 --tenor 6, or --cds --tenor 5.")
    unused = ["recovery"] if fit.market.trade_date else ["recovery", "maturity_date"]
    return fit.table.frame.drop(columns=unused, errors="ignore")


def warn_of_source(fit: Posterior, needs_dependence: bool) -> None:
    """Say what the fitted table could not tell about prices."""
    fit.warn_if_unconverged()
    caveats = []
    if fit.measure == "historical":
        caveats.append("This fit is to historical defaults: its prices carry no risk premium.")
    if needs_dependence and fit.assumes_dependence:
        caveats.append(f"After a fit to {fit.table.kind}, the dependence between names is mostly prior.")
    if caveats:
        caution(" ".join(caveats))


def one_contract(
    quotes: Any, tranche: Any, tenor: Any, running_bp: Any, index: bool, cds: bool = False, bond: bool = False
) -> pd.DataFrame | None:
    """A table with a row for each tenor, and no market quote; if the arguments describe one contract."""
    if tranche is None and tenor is None and running_bp is None and not (index or cds or bond):
        return None
    if quotes is not None:
        raise InputError("Give --quotes or one contract (such as --tranche with --tenor), not both.")
    tenors = list(tenor) if isinstance(tenor, Iterable) and not isinstance(tenor, str) else [tenor]
    if tenor is None or not tenors or (tranche is not None) + index + cds + bond != 1:
        raise InputError(
            "One contract needs --tenor, and one of --tranche ATTACH:DETACH, --index, --cds and --bond."
        )
    if running_bp is not None and bond:
        raise InputError("The bond pays no coupon. Leave out the running coupon.")
    frame = pd.DataFrame({"tenor_years": np.unique([check_value("tenor", t, (0.0, 100.0)) for t in tenors])})
    coupon = np.nan if running_bp is None else check_value("running_bp", running_bp, REAL)
    if cds or bond:
        return frame.assign(running_bp=coupon) if cds else frame
    if not index and np.shape(tranche) != (2,):
        raise InputError(f"The tranche is {tranche!r}; give two percentages, such as (4, 8).")
    attach, detach = (check_value("A strike", strike, REAL) for strike in ((0, 100) if index else tranche))
    if not 0 <= attach < detach <= 100:
        raise InputError(
            f"The tranche is {attach:g}:{detach:g}; give percentages with 0 <= attach < detach <= 100."
        )
    kind = "upfront" if running_bp is not None else "index" if index else "spread"
    return frame.assign(
        attach_pct=attach, detach_pct=detach, quote_type=kind, upfront_pct=np.nan, running_bp=coupon
    )


def _names_in(frame: pd.DataFrame, fit: Posterior) -> list[str] | None:
    """The fit's names that a table of CDS asks for."""
    if "name" not in frame:
        return None
    if fit.group == "name":
        return choose_ratings(list(frame["name"].unique()), fit.ratings)
    if frame["name"].nunique() > 1:
        raise InputError(
            "The table has several names, and this fit has none. Choose with --select name=NAME."
        )
    return None


def with_fitted_recovery(
    market: Market, fit: Posterior, name: str | None, pricing: Mapping[str, Any]
) -> Market:
    """With the recovery at which a name's CDS were fitted, unless the user's `pricing` gives another."""
    if pricing.get("recovery") is not None:
        return market
    if not fit.is_fitted or fit.measure != "risk-neutral" or "recovery" not in fit.table.frame:
        return market
    return market.updated(recovery=float(fit.problem.likelihoods[name].frame["recovery"].iloc[0]))


def _swaps(fit: Posterior, frame: pd.DataFrame, name: str | None, market: Market) -> CdsQuotes:
    """One name's CDS. The index of a homogeneous pool is a CDS on any one of its names."""
    if "quote_type" in frame:
        upfront, running = frame["quote_type"] == "upfront", frame["running_bp"]
        swaps = frame.assign(spread_bp=running.mask(upfront), running_bp=running.where(upfront))
        priced = CdsQuotes(fit.model, swaps, market)
        priced.keys = list(dict.fromkeys([*KEYS, *priced.keys]))
        return priced
    if "name" in frame and fit.group == "name":
        frame = frame[frame["name"] == name]
        if frame.empty:
            raise InputError(f"The table has no contract on {name}. Add one, or leave it out of --rating.")
    contracts = BondSpreads if YIELD_SPREAD in frame else CdsQuotes
    return contracts(fit.model, frame.reset_index(drop=True), market)


def _yield_spreads(model: Model, p: Values, frame: pd.DataFrame, market: Market) -> np.ndarray:
    bonds = Bonds(frame, replace(market, trade_date=None))
    return bonds.quotes(model.default_probability(p, bonds.times))


def _quotes(
    priced: Quotes, p: Values, noisy: bool, rng: np.random.Generator, interval: float
) -> pd.DataFrame:
    p, protection, annuity = priced.legs(p)
    values = quote(protection, annuity, priced.contracts.coupon, priced.contracts.upfront)
    replicated = priced.with_noise(values, p, rng) if noisy else None
    return priced.frame[priced.keys].assign(**bands(values, priced.units, replicated, interval))


def _legs(priced: Quotes, p: Values, interval: float) -> pd.DataFrame:
    """The premium leg is at the contract's coupon or quoted spread, and at par where it has neither."""
    _, protection, annuity = priced.legs(p)
    running = np.where(priced.contracts.upfront, priced.contracts.coupon, priced.observed / 1e4)
    premium = np.where(np.isnan(running), protection, running * annuity)
    values = np.stack([100 * protection, 100 * premium, annuity, 1e4 * protection / annuity], axis=-1)
    table = priced.frame[priced.keys].merge(pd.DataFrame({"quantity": list(_LEGS)}), how="cross")
    units = table["quantity"].map(_LEGS)
    return table.assign(**bands(values.reshape(len(values), -1), units, None, interval))


def _losses(priced: Quotes, p: Values, interval: float) -> pd.DataFrame:
    """Expected loss in percent of each contract's notional, undiscounted, at each of its payment dates."""
    schedule = priced.contracts.schedule
    row, column = np.nonzero(schedule.pays)
    table = priced.frame[priced.keys].iloc[row].reset_index(drop=True)
    table["horizon_years"] = schedule.times[column]
    if priced.market.trade_date:
        days = pd.to_timedelta((365 * table["horizon_years"]).round(), unit="D")
        table["date"] = (pd.Timestamp(priced.market.trade_date) + days).dt.strftime("%Y-%m-%d")
    return table.assign(**bands(100 * priced.losses(p)[:, row, column], "pct", None, interval))
