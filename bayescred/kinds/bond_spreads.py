"""Yield spreads of zero-coupon bonds whose recovery is paid at maturity, for one name or many.

A spread s to the tenor T says that the expected loss is 1 - exp(-s T). That loss a year is linear in the
default curve, as a CDS's protection is, and the noise is added to it.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayescred.common.results import by_series
from bayescred.errors import InputError
from bayescred.kinds.cds_quotes import CdsQuotesKind
from bayescred.kinds.cds_quotes.corrected import CorrectedCds
from bayescred.kinds.cds_quotes.likelihood import CdsQuotes
from bayescred.kinds.cds_quotes.reading import recoveries
from bayescred.kinds.common.quote_columns import quote_or_mid, read_spread
from bayescred.models.base import Model
from bayescred.pricing.bootstrap import HazardCurve
from bayescred.pricing.cds import Bonds
from bayescred.pricing.market import Market
from bayescred.tables import vocabulary
from bayescred.tables.labels import names, ordered
from bayescred.tables.layout import Candidate, Layout
from bayescred.tables.limits import MAX_HORIZONS, MAX_NAMES
from bayescred.tables.numerals import parse
from bayescred.tables.quantities import term
from bayescred.tables.records import Records
from bayescred.tables.table import Table
from bayescred.tables.wide import curve_layouts

YIELD_SPREAD = "yield_spread_bp"


def _expected_loss(spread_bp: Any, tenors: Any) -> Any:
    return -np.expm1(-spread_bp / 1e4 * tenors)


class BondSpreads(CdsQuotes):
    def __init__(self, model: Model, frame: pd.DataFrame, market: Market) -> None:
        self._tenors = tenors = frame["tenor_years"].to_numpy(float)
        super().__init__(model, frame.assign(spread_bp=frame[YIELD_SPREAD]), replace(market, trade_date=None))
        self.contracts = bonds = Bonds(self.frame, self.market)
        at_maturity = bonds.severity[:, None] * (self.data["times"] == bonds.schedule.maturities[:, None])
        self.data["legs"] = np.array([at_maturity, 0 * at_maturity])
        self.data["quote_terms"][0] = tenors

    def scaled(self, quotes: np.ndarray) -> np.ndarray:
        return super().scaled(1e4 * _expected_loss(quotes, self._tenors) / self._tenors)

    def _unscaled(self, values: np.ndarray) -> np.ndarray:
        loss = np.minimum(super()._unscaled(values) / 1e4 * self._tenors, 1 - 1e-12)
        return np.asarray(-1e4 * np.log1p(-loss) / self._tenors)

    def conflicts(self) -> list[list[int]]:
        """An expected loss that passes the loss given default, or that falls from one tenor to the next."""
        ends = np.fmin(self.observed, self.bid), np.fmax(self.observed, self.ask)
        low, high = _expected_loss(np.array(ends), self._tenors)
        beyond, falling = np.flatnonzero(low > self.contracts.severity), np.flatnonzero(high[1:] < low[:-1])
        return [[row] for row in beyond.tolist()] + [[row, row + 1] for row in falling.tolist()]


class CorrectedBonds(CorrectedCds, BondSpreads):
    """Under the model's own error."""


def _curve(rows: pd.DataFrame, market: Market, place: str) -> HazardCurve:
    tenors = rows["tenor_years"].to_numpy(float)
    defaulted = _expected_loss(rows[YIELD_SPREAD], tenors) / (1 - rows.get("recovery", market.recovery))
    for tenor in tenors[(defaulted >= 1) | (np.diff(defaulted, prepend=0.0) < 0)]:
        raise InputError(
            f"{place}: the {tenor:g}-year spread needs a negative hazard, or a loss beyond the recovery. "
            "Check it and the shorter ones, or fit a model to the spreads and use that fit."
        )
    return HazardCurve(tenors, np.diff(-np.log1p(-defaulted), prepend=0.0) / np.diff(tenors, prepend=0.0))


class BondSpreadsKind(CdsQuotesKind):
    name = "bond-spreads"
    synonyms = {
        "name": vocabulary.NAME_WORDS,
        "tenor_years": vocabulary.TERM_WORDS,
        YIELD_SPREAD: "(zero(coupon)?|bond)?yieldspreads?|(zero(coupon)?|bond|z)spreads?",
        "coupon": vocabulary.COUPON_WORDS,
        "recovery": vocabulary.RECOVERY_WORDS,
        "bid": "bid",
        "ask": "ask|offer",
    }
    fallbacks = {}
    required = ("tenor_years", YIELD_SPREAD)
    rank = 9
    is_traded = False
    likelihoods = {"none": BondSpreads}
    corrected = {"none": CorrectedBonds}

    def wide_layouts(self, row: Candidate) -> Iterator[Layout]:
        if row.options.kind:
            yield from curve_layouts(row, self, "name", "tenor_years", YIELD_SPREAD, "recovery")

    def tidy(self, records: Records) -> pd.DataFrame:
        """Continuously compounded spreads over the riskless zero curve."""
        frame = pd.DataFrame({"tenor_years": term(records, "tenor_years")})
        if "name" in records:
            frame.insert(0, "name", names(records, "name"))
            records.limit(frame["name"], MAX_NAMES, "names")
        keys, every = list(frame), frame["tenor_years"] > 0
        if "coupon" in records:
            remedy = f"Give zero-coupon spreads; or, as an approximation, {records.ignoring('coupon')}"
            pays = parse(records, "coupon", records.text["coupon"])[0] > 0
            records.refuse(pays, "coupon", "this bond pays the coupon {}", remedy)
        sides = {name: read_spread(records, name, every) for name in ("bid", "ask") if name in records}
        bid, ask = (sides.get(name, every * np.nan) for name in ("bid", "ask"))
        frame[YIELD_SPREAD] = quote_or_mid(records, read_spread(records, YIELD_SPREAD, every), bid, ask)
        remedy = "A spread over the riskless curve is above zero; leave a missing one empty"
        records.refuse(frame[YIELD_SPREAD] <= 0, YIELD_SPREAD, "the spread {} is negative or zero", remedy)
        frame = frame.assign(**sides)
        if "recovery" in records:
            frame["recovery"] = recoveries(records, frame, frame[YIELD_SPREAD].notna())
        frame = records.observed(ordered(frame, *keys), YIELD_SPREAD)
        records.limit(frame["tenor_years"], MAX_HORIZONS, "tenors")
        records.refuse_duplicates(frame, keys)
        return frame

    def curve_builders(self, table: Table, market: Market) -> tuple[str, dict[str, Callable[[], Any]]]:
        named = {name or "1": rows for name, rows in by_series(table.frame).items()}
        return "name", {k: partial(_curve, rows, market, f"{table.source}, {k}") for k, rows in named.items()}
