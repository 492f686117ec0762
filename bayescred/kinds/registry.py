"""The kinds of table that are known, and the one reader of them all."""

from pkgutil import resolve_name
from typing import Any

import pandas as pd

from bayescred.errors import InputError
from bayescred.kinds.base import Kind
from bayescred.models.base import Model
from bayescred.models.registry import all_models, names_of
from bayescred.tables.reader import Source, read_table
from bayescred.tables.table import Table

_BUILT_IN = (
    "default_rates:DefaultRatesKind",
    "default_times:DefaultTimesKind",
    "cds_quotes:CdsQuotesKind",
    "bond_spreads:BondSpreadsKind",
    "cohort_counts:CohortCountsKind",
    "sector_counts:SectorCountsKind",
    "annual_rates:AnnualRatesKind",
    "tranche_quotes:TrancheQuotesKind",
    "migration:MigrationKind",
    "portfolio:PortfolioKind",
)
_CLASSES = [resolve_name(f"bayescred.kinds.{place}") for place in _BUILT_IN]
KINDS: dict[str, Kind] = {kind.name: kind() for kind in _CLASSES}


def read(source: Source | Table, **options: Any) -> Table:
    """Read and check a table.

    Where the source is ambiguous, an `InputError` names the option that settles it.

    Parameters
    ----------
    source : Table, DataFrame, str or Path
        A table, its path, or a bundled name such as "sp-default-rates".
    **options
        - `kind`: the kind of table, such as "default-rates"; for a rating history, what to make of it.
        - `unit`: "pct", "fraction" or "bp" for values that state none; "count" for counts in a matrix.
        - `sheet`, `cells`: a workbook's sheet, by name or from 1, and a range such as "A1:H9".
        - `columns`: a dict from tidy names to the source's headers.
        - `select`: a dict from a header to its value, for one date or study of several; or from "block" to
          a number, for one table of several.
        - `ignore`: headers of columns to set aside, which would otherwise be used or refused.
        - `encoding`, `decimal`, `date_order`: such as "cp1251"; "." or ","; "dmy" or "mdy".
        - `time_unit`: "years", "quarters", "months", "weeks" or "days" for times that state none.
        - `horizon`: in years, of a migration matrix, or over which each month's or quarter's defaults count.
        - `coupon`: the running coupon of upfronts or quoted spreads that state none, in basis points.
        - `spreads`: "quoted" or "par", for CDS spreads.
        - `end_date`: the last day observed. Loans are censored there.

    Returns
    -------
    Table
        In tidy form. One that is given as a Table is returned as it is.

    Examples
    --------
    >>> bc.read("sp-default-rates").frame.shape
    (70, 3)
    """
    return source if isinstance(source, Table) else read_table(source, options, list(KINDS.values()))


def require_kind(model: Model, name: str) -> None:
    """Refuse a model that has no use for this kind of table, listing those that have."""
    if not KINDS[name].accepts(model):
        able = names_of(filter(KINDS[name].accepts, all_models().values()))
        remedy = f"Use {able}." if able else "No model is fitted to one; see `bayescred portfolio`."
        raise InputError(f"{model.name} does not work with {name} tables. {remedy}")


def list_models() -> pd.DataFrame:
    """Every known model's parameters, their default priors, and the tables that it accepts.

    Returns
    -------
    DataFrame
        A row for each model and parameter.

    Examples
    --------
    >>> "merton" in set(bc.list_models()["model"])
    True
    """
    rows = []
    for model in all_models().values():
        tables = " ".join(kind.name for kind in KINDS.values() if kind.accepts(model))
        rows += [(model.name, p.name, p.describe_default(), p.meaning, tables) for p in model.parameters]
    return pd.DataFrame(rows, columns=["model", "parameter", "prior", "meaning", "tables"])
