"""Prices from a posterior."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayescred.errors import InputError, ResultWarning
from bayescred.inference.curves import bands
from bayescred.inference.problem import require_kind
from bayescred.likelihoods.tranche_quotes import TrancheQuotes, one_contract
from bayescred.pricing.tranches import KEYS
from bayescred.tables import Table, read_contracts

if TYPE_CHECKING:
    from bayescred.inference.fit import Fit


def price(
    fit: Fit,
    quotes: Table | pd.DataFrame | str | Path | None = None,
    *,
    tranche: tuple[float, float] | None = None,
    tenor: float | None = None,
    running_bp: float | None = None,
    index: bool = False,
    rating: str | Sequence[str] | None = None,
    interval: float = 0.9,
    **pricing: Any,
) -> pd.DataFrame:
    """Quotes with bands: for a table of contracts, a tranche (in percent), the index, or fitted rows.

    One contract is quoted as a par spread, or as an upfront if `running_bp` gives its coupon.
    """
    require_kind(fit.model, "tranche-quotes")
    from_quotes = fit.is_fitted and fit.table.kind == "tranche-quotes"
    if tranche is not None or tenor is not None or running_bp is not None or index:
        if quotes is not None:
            raise InputError("Give --quotes or one contract (--tranche or --index, with --tenor), not both.")
        frame = one_contract(tranche, tenor, running_bp, index)
    elif quotes is not None:
        frame = read_contracts(quotes).frame
    elif from_quotes:
        frame = fit.table.frame
    else:
        raise InputError("Say what to price: --quotes TABLE, or --tranche 4:8 --tenor 6.")
    rows = TrancheQuotes(fit.model, frame, fit.market.updated(**pricing))
    fit.warn_if_unconverged()
    if fit.is_fitted and not from_quotes:
        warnings.warn(
            "This fit is to historical default rates: its prices carry no risk premium, and their "
            "dependence is mostly prior.",
            ResultWarning,
            stacklevel=2,
        )
    parts = {}
    for key, p in fit.draws(rating).items():
        values, replicated = rows.fitted(p, fit.rng()) if from_quotes else (rows.quotes(p), None)
        parts[key] = frame[KEYS].assign(**bands(values, rows.units, replicated, interval))
    return fit.by_rating(parts)
