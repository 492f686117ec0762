"""Which names a fit's tranches are priced on: its own, or a bespoke pool."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayescred.common.draws import Values, thinned
from bayescred.kinds.tranche_quotes import tranche_likelihood
from bayescred.kinds.tranche_quotes.likelihood import TrancheQuotes
from bayescred.kinds.tranche_quotes.unequal import NO_BASIS, Pools, fitted_basis
from bayescred.posterior.record import Posterior
from bayescred.pricing.market import Market
from bayescred.pricing.pool import Pool
from bayescred.pricing.schedule import Schedule
from bayescred.pricing.tranches import is_index

_USUAL_TENOR, _CURVE_DRAWS = 5.0, 100


def fitted_tranches(fit: Posterior) -> pd.DataFrame | None:
    """The fit's table, if it is of tranches."""
    return fit.table.frame if fit.is_fitted and "attach_pct" in fit.table.frame else None


def _index_quotes(fit: Posterior, p: Values, market: Market) -> pd.DataFrame:
    """The fitted index rows; or else the model's own spreads, at the fitted tenors."""
    table = fitted_tranches(fit)
    if table is not None and is_index(table).any() and not market.hold_out_index:
        return table[is_index(table)]
    rows = pd.DataFrame({"tenor_years": [_USUAL_TENOR]})
    if table is not None:
        rows = table[table.columns.intersection(["tenor_years", "maturity_date"])].drop_duplicates()
    schedule = Schedule(rows, market)
    curve = np.median(fit.model.default_probability(thinned(p, _CURVE_DRAWS), schedule.times), axis=0)
    annuity = schedule.riskless_annuity - schedule.lost_annuity @ curve
    spreads = 1e4 * (1 - market.recovery) * (schedule.protection @ curve) / annuity
    return rows.assign(quote_type="index", upfront_pct=0.0, running_bp=spreads)


def pools_for(fit: Posterior, p: Values, market: Market, matched: bool) -> Pools | None:
    """A fit of like names, with these draws, is taken to be of the given ones, scaled to its index."""
    if not market.constituents:
        return None
    names, own = Pool.of(market), fit.market
    if own.constituents:
        index = Pool.of(market.updated(constituents=own.constituents))
        adjusted = np.isin(names.names, index.names) if market.basis is None else market.basis
        return Pools(
            index, names, fitted_basis(index, fit.table.frame, replace(market, basis=own.basis)), adjusted
        )
    if getattr(fit.model, "gaussian_factor", False) and not (matched or market.basis):
        return Pools(names, names, NO_BASIS, False)
    return Pools(names, names, names.basis(_index_quotes(fit, p, market), market), bool(market.basis))


def priced_tranches(
    fit: Posterior, frame: pd.DataFrame, market: Market, pools: Pools | None
) -> TrancheQuotes:
    """These contracts under the fit's model, on like names or the priced pool."""
    likelihood: Any = tranche_likelihood(fit.model, market)
    return likelihood(fit.model, frame, market, pools) if pools else likelihood(fit.model, frame, market)


def pool_notes(fit: Posterior, priced: TrancheQuotes) -> list[str]:
    """What the user should know was assumed of the pool."""
    notes = priced.notes()
    if (
        priced.pools
        and fitted_tranches(fit) is not None
        and not (fit.market.constituents or priced.market.basis)
    ):
        notes.append(
            "The fit was of like names, so this is a bespoke pool. If these are the index's own names, give "
            "--basis; or, better, fit with --constituents."
        )
    return notes
