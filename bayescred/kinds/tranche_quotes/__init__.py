"""Quotes of an index and its tranches."""

import re
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayescred.common.canvas import Canvas, Plot
from bayescred.common.marks import POSTERIOR, observed_points
from bayescred.kinds.base import Curves
from bayescred.kinds.common.likelihood import Likelihood
from bayescred.kinds.common.quotes import BANDS, BANDS_CAPTION, QuotesKind, quote_axis
from bayescred.kinds.tranche_quotes.clocked import ClockedQuotes
from bayescred.kinds.tranche_quotes.likelihood import TrancheQuotes
from bayescred.kinds.tranche_quotes.reading import tranche_contracts
from bayescred.kinds.tranche_quotes.unequal import GaussianPoolQuotes, PoolQuotes
from bayescred.models.base import Ability, FitLike, Model
from bayescred.pricing.market import Market
from bayescred.tables import vocabulary
from bayescred.tables.layout import Candidate, Layout, match_fields
from bayescred.tables.records import Records
from bayescred.tables.wide import Across, running_down, split_word, tenor_label

_QUOTE_WORDS = {
    "bid": "bid",
    "ask": "ask|offer",
    "upfront_pct": "up-?front|uf",
    "running_bp": "running|coupon",
    "spread_bp": "spread",
    "last": "last",
    "quote": "mid|quote",
}


def tranche_likelihood(model: Any, market: Market) -> type[TrancheQuotes]:
    """For the market's pool and recovery."""
    if market.constituents:
        return GaussianPoolQuotes if model.gaussian_factor else PoolQuotes
    return ClockedQuotes if market.falling_recovery else TrancheQuotes


class TrancheQuotesKind(QuotesKind):
    name = "tranche-quotes"
    synonyms = {
        "tenor_years": vocabulary.TERM_WORDS,
        "maturity_date": vocabulary.MATURITY_WORDS,
        "attach_pct": "attach(ment)?(point)?|lower|k1|ap",
        "detach_pct": "detach(ment)?(point)?|upper|k2|dp",
        "tranche": "tranches?(name)?",
        "quote_type": "(quote|quotation)?(type|convention)|quotedas",
        "upfront_pct": vocabulary.UPFRONT_WORDS,
        "running_bp": vocabulary.COUPON_WORDS,
        "spread_bp": vocabulary.SPREAD_WORDS,
        "quote": "(market)?quote|mid",
        "bid": "bid",
        "ask": "ask|offer",
    }
    required = ("tenor_years|maturity_date", "attach_pct+detach_pct|tranche")
    segments = f"segment|portfolio|index(name|series)|{vocabulary.CONTRACT_WORDS}"
    rank = 1
    mixes_units = True
    needs = Ability.POOL_LOSSES
    likelihoods = {"none": TrancheQuotes}

    def under(self, likelihood: type[Likelihood], model: Model, market: Market) -> type[Likelihood]:
        return tranche_likelihood(model, market)

    def wide_layouts(self, row: Candidate) -> Iterator[Layout]:
        found = match_fields(row, self)
        split = {column: split_word(header.text, _QUOTE_WORDS) for column, header in row.headers.items()}
        ends: dict[str, list[int]] = {
            name: found[name] for name in ("attach_pct", "detach_pct") if name in found
        }
        if len(ends) == 2:
            fields = ends | {name: found[name] for name in ("quote_type", "running_bp") if name in found}
        else:
            fields = running_down(row, self, "tranche", vocabulary.parse_tranche, "quote_type", "running_bp")
        if fields and "tenor_years" not in found:
            tenors = {
                c: (label, name or "quote")
                for c, (text, name) in split.items()
                if (label := tenor_label(text))
            }
            if tenors:
                yield Layout(self, fields, "tenor_years", tenors)
        elif not fields:
            tranches = {
                c: (text, name or "quote")
                for c, (text, name) in split.items()
                if vocabulary.parse_tranche(text)
            }
            fields = running_down(row, self, "tenor_years", vocabulary.parse_tenor, "maturity_date")
            fields = fields or {name: found[name] for name in ("maturity_date",) if name in found}
            if fields and any(re.search(r"\d", label) for label, _ in tranches.values()):
                yield Layout(self, fields, "tranche", _one_column_each(tranches))

    def tidy(self, records: Records) -> pd.DataFrame:
        """Tranches that each have a market quote."""
        frame = tranche_contracts(records)
        quote = frame["upfront_pct"].where(frame["quote_type"] == "upfront", frame["running_bp"])
        return records.without(frame, quote.isna(), "quote", "with no quote (missing, not zero)")

    def plots(self, fit: FitLike, curves: Curves) -> list[Plot]:
        caption = f"Each tranche has its own scale. {BANDS_CAPTION}"
        quotes = Plot(self.name, "Market against model", caption, partial(_market_quotes, fit.fitted()))
        return [quotes, *super().plots(fit, curves)]


class TrancheContracts(TrancheQuotesKind):
    """The same table, whose market quotes may be missing."""

    def tidy(self, records: Records) -> pd.DataFrame:
        return tranche_contracts(records)


def _one_column_each(across: Across) -> Across:
    """One label for each tranche. The index's own quote beats a 0-100 tranche, and the mid the last."""
    has_index = any(not re.search(r"\d", label) for label, _ in across.values())
    labels: dict[object, str] = {}
    kept = {}
    for column, (label, name) in across.items():
        ends = (vocabulary.parse_tranche(label) or ())[:2]
        if not (has_index and ends == (0, 100) and re.search(r"\d", label)):
            kept[column] = (labels.setdefault(ends, label), name)
    resolved = {}
    for column, (label, name) in kept.items():
        if name == "quote" and (label, "upfront_pct") in kept.values():
            resolved[column] = (label, "spread_bp")
        elif name != "last" or (label, "quote") not in kept.values():
            resolved[column] = (label, "quote" if name == "last" else name)
    return resolved


def _market_quotes(fitted: pd.DataFrame, canvas: Canvas) -> None:
    """Market quotes beside the model's, by tenor, each tranche on its own scale."""
    for panel, quotes in canvas.by_series(fitted):
        slots = np.arange(len(quotes))
        for prefix, alpha, label in BANDS:
            low, high = quotes[f"{prefix}lower"], quotes[f"{prefix}upper"]
            panel.bar(slots, high - low, 0.4, low, color=POSTERIOR, alpha=alpha, label=label)
        panel.hlines(quotes["median"], slots - 0.2, slots + 0.2, color=POSTERIOR, label="Median")
        observed_points(panel, slots, quotes["observed"], "Market")
        panel.use_sticky_edges = False
        panel.set(xlim=(-0.6, len(quotes) - 0.4), ylabel=quote_axis(quotes))
        panel.set_xticks(slots, [f"{tenor:g}" for tenor in quotes["tenor_years"]])
    canvas.label("Tenor (years)")
    canvas.legend()
