"""A table as it was understood."""

from dataclasses import dataclass

import pandas as pd

KINDS = (
    "default-rates",
    "cohort-counts",
    "annual-rates",
    "default-times",
    "tranche-quotes",
    "cds-quotes",
    "migration",
    "portfolio",
)


@dataclass(frozen=True, eq=False)
class Table:
    """Checked input: its kind, its rows in tidy form, where it came from and every assumption made."""

    kind: str
    frame: pd.DataFrame
    source: str
    notes: tuple[str, ...] = ()
