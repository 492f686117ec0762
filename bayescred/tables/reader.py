"""Read a tidy table."""

from pathlib import Path

import pandas as pd

from bayescred.bundled import bundled_tables
from bayescred.errors import InputError
from bayescred.tables.table import Table

READ_OPTIONS = ("kind", "unit", "sheet", "cells", "columns", "select")
_COLUMNS = {
    "default-rates": "rating horizon_years cumulative_default_pct obligors?",
    "cohort-counts": "year rating obligors defaults",
    "annual-rates": "year rating default_rate_pct",
    "default-times": "time_years defaulted rating? entry_years?",
    "tranche-quotes": "tenor_years attach_pct detach_pct quote_type upfront_pct running_bp bid? ask?",
    "cds-quotes": "name? tenor_years spread_bp recovery?",
}
_TYPES = dict.fromkeys(["rating", "name", "quote_type"], "str") | dict.fromkeys(
    ["year", "obligors", "defaults", "defaulted"], "int64"
)


def read(source: str | Path | pd.DataFrame | Table, **options: object) -> Table:
    """Read a tidy CSV file, a DataFrame or a bundled table."""
    if isinstance(source, Table):
        return source
    if given := [name for name, value in options.items() if value]:
        raise InputError(f"Only tidy tables can be read, without {', '.join(given)}.")
    if isinstance(source, pd.DataFrame):
        frame, name = source, "DataFrame"
    else:
        frame, name = pd.read_csv(bundled_tables().get(str(source), source)), Path(source).name
    for kind, spec in _COLUMNS.items():
        if all(column in frame for column in spec.split() if not column.endswith("?")):
            kept = [column for column in spec.replace("?", "").split() if column in frame]
            tidy = frame[kept].astype({column: _TYPES.get(column, "float64") for column in kept})
            return Table(kind, tidy.reset_index(drop=True), name)
    raise InputError(f"{name}: the columns match no kind of table.")
