"""The names of a tranched pool: CDS quotes, with each name's weight."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from bayescred.errors import InputError, listing
from bayescred.kinds.cds_quotes.reading import CdsQuotesSchema
from bayescred.pricing.market import Market
from bayescred.tables.grid import is_missing
from bayescred.tables.labels import names
from bayescred.tables.layout import Candidate, Layout
from bayescred.tables.numerals import parse
from bayescred.tables.reader import Source, read_table
from bayescred.tables.records import Records
from bayescred.tables.table import Table
from bayescred.tables.wide import curve_layouts

_ALIVE = r"0([.,]0*)?|n|no|false|alive|active|live|performing|current"
_AFTER_A_DEFAULT = (
    "Remove the name, and restate each strike for the pool that is left: (strike - loss so far) / (1 - the "
    "defaulted names' weight), or 0 if that is negative"
)


class ConstituentsSchema(CdsQuotesSchema):
    synonyms = {
        **CdsQuotesSchema.synonyms,
        "weight": "(index|pool|portfolio|name)?(weight(ing)?s?|notional(amount)?|exposure)|wt|wgt",
        "defaulted": "(is|has|in)?default(ed)?(flag)?|(default|credit)?status|creditevent",
    }
    required = ("name", *CdsQuotesSchema.required)

    def wide_layouts(self, row: Candidate) -> Iterator[Layout]:
        extras = "recovery", "running_bp", "weight", "defaulted"
        yield from curve_layouts(row, self, "name", "tenor_years", "spread_bp", *extras)

    def tidy(self, records: Records) -> pd.DataFrame:
        """No name may drop out unnoticed, for the others' weights would rise."""
        if "name" not in records:
            raise records.error("the quotes have no names", "Give a column of them")
        labels = names(records, "name")
        weights = _weights(records, labels) if "weight" in records else pd.Series(1.0, labels.index)
        if "defaulted" in records:
            cells = records.text["defaulted"]
            gone = ~is_missing(cells) & ~cells.str.lower().str.fullmatch(_ALIVE) & (weights > 0)
            records.refuse(gone, "defaulted", "{} marks a name that has defaulted", _AFTER_A_DEFAULT)
        frame = super().tidy(records)
        unquoted = ~labels.isin(frame["name"]) & (weights > 0)
        remedy = "Give it a quote, or remove it if it has defaulted"
        records.refuse(unquoted, "name", "{} has no quote at any tenor", remedy)
        spellings = labels.groupby(labels.str.casefold().str.split().str.join(" ")).transform("first")
        cause = "{} repeats another name, but for its capitals or spaces"
        records.refuse(labels != spellings, "name", cause, "Give each name once, with its whole weight")
        if "weight" not in records:
            return frame
        frame["weight"] = weights
        return records.without(frame, frame["weight"] == 0, "weight", "with a weight of zero")


def _weights(records: Records, labels: pd.Series) -> pd.Series:
    """Each name's one weight, which may be given only once."""
    given = parse(records, "weight", records.text["weight"])[0]
    first = given.groupby(labels).transform("first")
    remedy = "A pool holds no short position: remove the name, or correct it"
    records.refuse(given < 0, "weight", "the weight {} is negative", remedy)
    records.refuse(first.isna(), "weight", "the weight is missing", "Give it for every name, or for none")
    differs = given.notna() & (given != first)
    records.refuse(differs, "weight", "the weight {} differs from the name's first", "Give each name one")
    return first


def read_constituents(source: Source | Table, **options: Any) -> Table:
    """Read and check the names of a pool, for the option `constituents`.

    Parameters
    ----------
    source : Table, DataFrame, str or Path
        CDS quotes by name. A column `weight` or `notional` gives each name's share, on any scale.
    **options
        Those of `read`.

    Returns
    -------
    Table
        Of CDS quotes, with their `weight` if there is one. `read` would leave that out.

    Examples
    --------
    >>> quotes = pd.DataFrame({"name": ["X", "Y"], "tenor_years": 5, "spread_bp": [60, 90], "weight": [2, 1]})
    >>> bc.read_constituents(quotes).frame["weight"].tolist()
    [2.0, 1.0]
    """
    schema = ConstituentsSchema()
    if not isinstance(source, Table):
        return read_table(source, options | {"kind": schema.name}, [schema])
    if source.kind != schema.name or "name" not in source.frame:
        raise InputError(
            f"{source.source} is not a table of CDS quotes by name, but has {listing(source.frame)}. Give "
            "the constituents as name, tenor_years and spread_bp."
        )
    return source


def plain_market(market: Market, pricing: Mapping[str, Any]) -> Market:
    """With a user's options, for the Gaussian copula of like names by which correlations are quoted."""
    if pricing.get("constituents") is not None or pricing.get("falling_recovery") or pricing.get("basis"):
        raise InputError(
            "Base and compound correlations are of like names at a fixed recovery. Leave out --constituents, "
            "--basis and --falling-recovery."
        )
    return market.plain().updated(**pricing)


def market_with(market: Market, pricing: Mapping[str, Any]) -> Market:
    """`market.updated` with a user's options, in which the constituents may be any table."""
    given = pricing.get("constituents")
    if given is None:
        market = market.updated(**pricing)
        if market.constituents and pricing.get("names") is not None:
            raise InputError("The constituents set the size of the pool. Leave out --names.")
        if not market.constituents and pricing.get("basis") is not None:
            raise InputError("The basis lies between an index and its names. Give those with --constituents.")
        return market
    table = read_constituents(pd.DataFrame(given) if isinstance(given, Mapping) else given)
    if pricing.get("names") not in (None, 0, count := table.frame["name"].nunique()):
        raise InputError(
            f"{table.source} has {count} names, which set the size of the pool. Leave out --names."
        )
    columns = table.frame.astype(object).where(table.frame.notna(), None).to_dict("list")
    return replace(market.updated(**{**pricing, "constituents": columns}), constituents_source=table.source)
