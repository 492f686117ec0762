"""Correlation matrices, and observed joint defaults."""

import numbers
import os
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayescred.errors import InputError, listing, unknown_name
from bayescred.tables.grid import Grid, shorten
from bayescred.tables.options import Options
from bayescred.tables.sources import load

OBSERVED = {
    "joint_default_pct": "joint_default_probability",
    "default_correlation_pct": "default_correlation",
    "asset_correlation_pct": "asset_correlation",
}
_ROUNDING = 1e-8


def _cells(source: Any) -> tuple[Grid, pd.DataFrame]:
    name, grids = load(source, Options())
    if len(grids) != 1:
        raise InputError(f"{name} has {len(grids)} sheets. Save the table in a file of its own.")
    cells = grids[0].cells
    cells = cells[(cells != "").any(axis=1)]
    if cells.empty:
        raise InputError(f"{name} is empty. Give a file that holds the table.")
    return grids[0], cells


def _numbers(grid: Grid, cells: pd.DataFrame) -> np.ndarray:
    """The cells' numbers, NaN where empty. These columns hold no thousands, so a comma is a decimal mark."""
    text = cells.map(lambda cell: cell.removesuffix("%").replace(",", "."))
    values = text.apply(pd.to_numeric, errors="coerce").to_numpy(float, na_value=np.nan)
    for row, column in np.argwhere(~np.isfinite(values) & (cells != "").to_numpy(bool)):
        place = grid.place(cells.index[row], cells.columns[column])
        raise InputError(
            f"{grid.source}, {place}: {shorten(cells.iat[row, column])} is not a number. Correct it."
        )
    return values


def correlation_matrix(given: Any, names: Sequence[str]) -> np.ndarray:
    """The checked matrix for `names`: from one number for all pairs, an array, a DataFrame or a file."""
    if isinstance(given, numbers.Real) and not isinstance(given, bool):
        least = -1 / max(len(names) - 1, 1)
        if not least <= float(given) <= 1:
            raise InputError(
                f"The correlation is {given}; give a fraction from {least:.4g} to 1, such as 0.3 for 30%. "
                f"Outside that range the matrix of {len(names)} names is not positive semi-definite."
            )
        return np.where(np.eye(len(names)), 1.0, float(given))
    if isinstance(given, str | os.PathLike | pd.DataFrame):
        source, matrix = _read_matrix(given, names)
    else:
        source = "The correlation matrix"
        try:
            matrix = np.array(given, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"{source} cannot be read. Give a number, a square array or a file.") from None
    return checked_matrix(source, matrix, names)


def _read_matrix(given: Any, names: Sequence[str]) -> tuple[str, np.ndarray]:
    grid, cells = _cells(given)
    header = list(cells.iloc[0])
    counted = isinstance(given, pd.DataFrame) and isinstance(given.columns, pd.RangeIndex)
    if counted or (cells.shape == (len(names),) * 2 and not set(header) & set(names) - {"1"}):
        return grid.source, _numbers(grid, cells.iloc[int(counted) :])
    for name in names:
        if header.count(name) != 1:
            raise InputError(
                f"{grid.source}: {header.count(name)} columns are headed {name!r}. Head one column with "
                f"each of {listing(names)}, or give {len(names)} rows of bare numbers in that order."
            )
    body = cells.iloc[1:]
    labels = header if len(header) == len(body) else list(body.iloc[:, 0])
    for name in names:
        if labels.count(name) != 1:
            raise InputError(
                f"{grid.source}: {labels.count(name)} rows start with {name!r}. Give each name one row."
            )
    rows, columns = ([known.index(name) for name in names] for known in (labels, header))
    return grid.source, _numbers(grid, body.iloc[rows, columns])


def checked_matrix(source: str, matrix: np.ndarray, names: Sequence[str]) -> np.ndarray:
    if matrix.shape != (len(names),) * 2:
        raise InputError(
            f"{source} has shape {matrix.shape}. Give a row and a column to each of {len(names)} names."
        )
    matrix = np.where(np.isnan(matrix), matrix.T, matrix) / (100 if (np.diag(matrix) == 100).all() else 1)
    faults = {
        "is missing. Fill in at least one triangle, with the diagonal": np.isnan(matrix),
        "is not 1. Give correlations, not covariances": np.diag(abs(np.diag(matrix) - 1) > _ROUNDING),
        "lies outside -1 to 1. Give fractions, or percent with 100 on the diagonal": abs(matrix)
        > 1 + _ROUNDING,
        "differs from its mirror image. Make the matrix symmetric": abs(matrix - matrix.T) > _ROUNDING,
    }
    for cause, where in faults.items():
        for i, j in np.argwhere(where):
            raise InputError(f"{source}: the correlation of {names[i]} with {names[j]} {cause}.")
    eigenvalues, vectors = np.linalg.eigh(matrix)
    if eigenvalues[0] < -_ROUNDING:
        worst = [names[i] for i in np.argsort(-abs(vectors[:, 0]))[:3]]
        factor = np.floor(1e4 / (1 - eigenvalues[0])) / 1e4
        raise InputError(
            f"{source} is not positive semi-definite: its least eigenvalue is {eigenvalues[0]:.3g}, so no "
            f"names can have these correlations. Check those among {', '.join(worst)}, or multiply every "
            f"entry off the diagonal by {factor:g}."
        )
    return matrix


def read_observed(source: Any, names: Sequence[str], others_allowed: bool = False) -> pd.DataFrame:
    """Rows of `first, second` (places in `names`), `horizon_years, quantity, observed, sd`, in fractions.

    Where others are allowed, their place is -1.
    """
    grid, cells = _cells(source)
    header = ["_".join(text.lower().split()).replace("rating", "name") for text in cells.iloc[0]]
    known = ["name", "other_name", "horizon_years", *OBSERVED, "sd_pct"]
    stated = [column for column in OBSERVED if column in header]
    needed = {"horizon_years", *(["name"] if len(names) > 1 else [])}
    if len(stated) != 1 or not needed <= set(header) <= set(known) or len(set(header)) < len(header):
        raise InputError(
            f"{grid.source} has the columns {listing(cells.iloc[0])}. Give rating (or name), horizon_years, "
            f"and one of {listing(OBSERVED)}; other_rating and sd_pct may be added."
        )
    if len(cells) < 2:
        raise InputError(f"{grid.source} has no rows under its header. Add the observations.")
    body = cells.iloc[1:].set_axis(header, axis=1)
    numeric = body.reindex(columns=["horizon_years", *stated, "sd_pct"], fill_value="")
    horizon, observed, sd = _numbers(grid, numeric.set_axis([0, 0, 0], axis=1)).T
    least = 0 if stated == ["joint_default_pct"] else -100
    faults = {
        "horizon_years must be above 0 and at most 200": ~((horizon > 0) & (horizon <= 200)),
        f"{stated[0]} must be from {least} to 100": ~((observed >= least) & (observed <= 100)),
        "sd_pct must not be negative": sd < 0,
    }
    for cause, where in faults.items():
        for row in body.index[where]:
            raise InputError(f"{grid.source}, {grid.place(row)}: {cause}. Correct it, or remove the row.")
    first = list(body.get("name", [names[0]] * len(body)))
    second = [other or name for name, other in zip(first, body.get("other_name", first), strict=True)]
    for name in first + second:
        if name not in names and not others_allowed:
            raise unknown_name(f"curve in {grid.source},", name, names)
    places = np.sort(
        [[names.index(name) if name in names else -1 for name in side] for side in (first, second)], axis=0
    )
    return pd.DataFrame({"first": places[0], "second": places[1], "horizon_years": horizon}).assign(
        quantity=OBSERVED[stated[0]], observed=observed / 100, sd=np.nan_to_num(sd) / 100
    )
