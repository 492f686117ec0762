"""The rows and columns of result tables."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayescred.common.checks import check_value
from bayescred.errors import caution


def bands(
    values: np.ndarray, units: object, replicated: np.ndarray | None, interval: float
) -> dict[str, object]:
    """The result columns, from draws along the first axis."""
    tail = (1 - check_value("interval", interval, (0.0, 1.0))) / 2
    median, lower, upper = np.quantile(values, [0.5, tail, 1 - tail], axis=0)
    columns = {"median": median, "lower": lower, "upper": upper, "unit": units}
    if replicated is not None:
        method: Any = "inverted_cdf" if replicated.dtype.kind == "i" else "linear"
        ends = np.quantile(replicated, [tail, 1 - tail], axis=0, method=method)
        columns["predictive_lower"], columns["predictive_upper"] = ends
    return columns


def rows_of(
    keys: Mapping[str, Any], times: Any, quantity: str, draws: Any, unit: str, interval: float
) -> pd.DataFrame:
    """One quantity's result rows, from its values by draw and time."""
    columns = bands(draws, unit, None, interval)
    return pd.DataFrame({**keys, "horizon_years": times, "quantity": quantity, **columns})


def quantity_rows(
    keys: Mapping[str, Any], times: np.ndarray, quantities: Mapping[str, np.ndarray], interval: float
) -> list[pd.DataFrame]:
    """Result rows in percent, from fractions by draw and time."""
    return [rows_of(keys, times, name, 100 * x, "pct", interval) for name, x in quantities.items()]


def warn_of_gaps(table: pd.DataFrame) -> None:
    if table["median"].isna().any():
        caution("Correlations are left empty where a default probability is too near 0 or 1 to have one.")


def sector_labels(frame: pd.DataFrame) -> pd.Series:
    """Each row's sector, with its grade if the table has grades."""
    return (frame["sector"] + ", " + frame["rating"]).str.removesuffix(", all")


def by_series(frame: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The rows of each grade or tranche, under its display name."""
    if "sector" in frame:
        return dict(list(frame.groupby(sector_labels(frame).to_numpy(), sort=False)))
    for group in {"rating", "name"} & set(frame):
        return dict(list(frame.groupby(group, sort=False, observed=True)))
    if "attach_pct" not in frame:
        return {"": frame}
    keys = ["attach_pct", "detach_pct", "quote_type"]
    tranches = frame.sort_values("tenor_years").groupby(keys, observed=True)
    return {f"{attach:g}–{detach:g}% {kind}": quotes for (attach, detach, kind), quotes in tranches}
