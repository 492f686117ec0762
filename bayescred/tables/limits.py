"""The largest input that is read. Each limit lies well above real use; docs/input.md lists them."""

from bayescred.errors import InputError

MAX_FILE_BYTES = 1_000_000_000
MAX_WORKBOOK_BYTES = 500_000_000  # unzipped
MAX_ROWS = 10_000_000
MAX_COLUMNS = 2_000
MAX_CELLS = 150_000_000
MAX_TABLES = 100  # on one sheet
MAX_GRADES = 200
MAX_HORIZONS = 1_200
MAX_YEARS = 100
MAX_NAMES = 10_000
MAX_TRANCHE_QUOTES = 2_000
MAX_SECTORS = 200
MAX_FITTED_SECTORS = 40
MAX_DRIVERS = 12
MAX_SCENARIOS = 50


def check_limit(source: str, count: int, limit: int, what: str) -> None:
    """Refuse `count` of `what` when that is more than `limit`."""
    if count > limit:
        raise InputError(
            f"{source}: {count:,} {what}, and the limit is {limit:,}. Give only the part you need."
        )


def check_shape(source: str, rows: int, columns: int) -> None:
    """Refuse a table that is too long or too wide."""
    check_limit(source, rows, MAX_ROWS, "rows")
    check_limit(source, columns, MAX_COLUMNS, "columns")
    check_limit(source, rows * columns, MAX_CELLS, "cells")
