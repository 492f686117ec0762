"""CDS quotes in each of the market's conventions."""

from typing import Any

import numpy as np
import pandas as pd

from bayescred.analysis.named_curves import market_of
from bayescred.errors import InputError
from bayescred.kinds.registry import read
from bayescred.pricing.bootstrap import flat_hazards, on_flat_curves
from bayescred.pricing.cds import Swaps
from bayescred.pricing.market import Market
from bayescred.pricing.schedule import dated, require_trade_date
from bayescred.tables.reader import Source
from bayescred.tables.table import Table

_ROWS_AT_ONCE = 50


def upfronts(quotes: Source | Table, **pricing: Any) -> pd.DataFrame:
    """Quoted spreads as upfronts, and upfronts as quoted spreads, by the ISDA standard model.

    Parameters
    ----------
    quotes : Table, DataFrame or path
        CDS quotes, each with its coupon.
    **pricing
        `trade_date`, which the standard conventions need; `rate` or `discount_curve`; `recovery`.

    Returns
    -------
    DataFrame
        For each contract: `running_bp`, `quoted_spread_bp` and the flat `hazard` behind it; and in percent
        of notional the clean `upfront_pct`, `accrued_pct`, and the `cash_pct` that the buyer pays.

    Examples
    --------
    >>> quotes = pd.DataFrame({"tenor_years": [5], "spread_bp": [250], "running_bp": [100]})
    >>> table = bc.upfronts(quotes, trade_date="2025-03-28", rate=0.04)
    """
    table = read(quotes)
    frame, market = table.frame, market_of(table, pricing)
    if "attach_pct" in frame or "running_bp" not in frame or frame["running_bp"].isna().any():
        raise InputError(
            f"{table.source} is not a table of CDS that each have a coupon. Add a column running_bp, or give "
            "it as in --coupon 100."
        )
    require_trade_date(frame, market)
    frame = dated(frame, market)
    parts = frame.groupby(np.arange(len(frame)) // _ROWS_AT_ONCE)
    return pd.concat([_converted(rows, market, table.source) for _, rows in parts], ignore_index=True)


def _converted(rows: pd.DataFrame, market: Market, source: str) -> pd.DataFrame:
    swaps, hazards = Swaps(rows, market), flat_hazards(rows, market, source)
    protection, annuity = on_flat_curves(swaps, hazards)
    upfront, accrued = 100 * (protection - swaps.coupon * annuity), 100 * swaps.coupon * swaps.schedule.refund
    return rows.filter(["name", "tenor_years", "maturity_date", "running_bp"]).assign(
        recovery=1 - swaps.severity,
        quoted_spread_bp=(1e4 * protection / annuity).round(9),
        hazard=hazards,
        upfront_pct=upfront.round(11),
        accrued_pct=accrued,
        cash_pct=upfront - accrued,
    )
