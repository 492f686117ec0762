"""What a fit to yearly statistics says about each past year."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from bayescred.errors import InputError
from bayescred.inference.curves import bands
from bayescred.likelihoods.yearly import Yearly

if TYPE_CHECKING:
    from bayescred.inference.fit import Fit


def point_in_time(fit: Fit, interval: float = 0.9) -> pd.DataFrame:
    """Each grade's one-year default probability in each year of the table, given that year's factor."""
    parts = []
    for rows, p in fit.posteriors():
        if not isinstance(rows, Yearly):
            raise InputError(f"{fit.table.source} has no calendar years. Fit cohort counts or annual rates.")
        columns = bands(rows.point_in_time(p, fit.rng()), "pct", None, interval)
        parts.append(rows.frame[rows.keys].assign(observed=rows.observed, **columns))
    fit.warn_if_unconverged()
    return pd.concat(parts, ignore_index=True)
