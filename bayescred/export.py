"""Tables as CSV that a spreadsheet can open safely."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, TextIO

if TYPE_CHECKING:
    import pandas as pd


def _spreadsheet_text(cell: object) -> object:
    """A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r")) else cell


def write_csv(frame: pd.DataFrame, target: Path | TextIO) -> None:
    frame.map(_spreadsheet_text).to_csv(target, index=False, float_format="%.15g", lineterminator="\n")
