"""Macroeconomic drivers over a history's years, and the part of the factor that they explain.

With standardised drivers x and coefficients c, the factor is (c·x + u) / √(1 + Var(c·x)), where u is the
unexplained part, of variance 1. So the factor keeps its variance, and the PDs their long-run meaning.
"""

from typing import Any

import numpy as np
import pandas as pd

from bayescred.common.draws import Values
from bayescred.errors import InputError, caution, listing
from bayescred.models.priors import Parameter

_FEWEST_YEARS = 5
# A series that follows the calendar this closely is a level, whose past says nothing of a cycle.
_TRENDING = 0.95


def _spans(years: pd.Index) -> str:
    runs = pd.Series(years).groupby(np.asarray(years) - np.arange(len(years))).agg(["min", "max"])
    return listing(f"{low}" if low == high else f"{low} to {high}" for low, high in runs.to_numpy())


class Drivers:
    """A macro `table` by year, standardised over the years from `first` to `last`."""

    def __init__(self, table: pd.DataFrame, first: int, last: int, source: str) -> None:
        self.table, self.source, self.names = table, source, list(table.columns)
        self.span = span = table.reindex(range(first, last + 1))
        for name, values in span.items():
            if values.count() < _FEWEST_YEARS:
                raise InputError(
                    f"{source} has {name} for {values.count()} of the history's years, {first} to {last}, "
                    f"and needs at least {_FEWEST_YEARS}. Add those years, or remove the column."
                )
            if values.nunique() == 1:
                raise InputError(f"{source}: {name} is the same from {first} to {last}. Remove the column.")
        self.centre, self.spread = span.mean(), span.std(ddof=0)
        known = self.standardised(span).fillna(0).to_numpy()
        unit = known / np.linalg.norm(known, axis=0)
        self.correlation, self.lagged = unit.T @ unit, unit[1:].T @ unit[:-1]
        self.coefficients = [f"coefficient_{name}" for name in self.names]

    def standardised(self, values: pd.DataFrame) -> pd.DataFrame:
        return (values[self.names] - self.centre) / self.spread

    @property
    def parameters(self) -> list[Parameter]:
        """Before any data, the drivers together explain about as much as they leave."""
        prior = f"Normal(0, {len(self.names) ** -0.5:.3g})"
        return [
            Parameter(coefficient, f"how much worse a year is for one sd more {name}", prior)
            for coefficient, name in zip(self.coefficients, self.names, strict=True)
        ]

    def warn_of_data(self) -> None:
        for name, values in self.span.items():
            if values.isna().any():
                caution(
                    f"{self.source} has no {name} for {_spans(values.index[values.isna()])}. Those years' "
                    "defaults are fitted all the same, with more of their factor left unexplained."
                )
            if abs(values.corr(values.index.to_series())) > _TRENDING:
                caution(f"{self.source}: {name} only trends, as a level does. Give its growth or its change.")

    def in_years(self, years: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By year, the drivers' mean and covariance given those of them that are known."""
        values = self.standardised(self.table.reindex(years)).to_numpy()
        means, covariances = [], []
        for row in values:
            known = ~np.isnan(row)
            gain = self.correlation[:, known] @ np.linalg.pinv(self.correlation[np.ix_(known, known)])
            means.append(np.where(known, row, gain @ row[known]))
            covariances.append((self.correlation - gain @ self.correlation[known]) * np.outer(~known, ~known))
        return np.array(means), np.array(covariances)

    def loadings(self, p: Values, xp: Any) -> tuple[Any, Any]:
        """What multiplies each standardised driver, along a last axis; and the unexplained variance."""
        c = xp.stack([p[name] for name in self.coefficients], axis=-1)
        unexplained = 1 / (1 + quadratic(c, self.correlation))
        return c * xp.sqrt(unexplained)[..., None], unexplained

    def persistence(self, loadings: np.ndarray) -> np.ndarray:
        """By draw, the explained part's correlation with that of the year before."""
        return np.asarray(quadratic(loadings, self.lagged) / (quadratic(loadings, self.correlation) + 1e-300))


def quadratic(vectors: Any, matrices: np.ndarray) -> Any:
    return (vectors[..., None] * matrices * vectors[..., None, :]).sum(axis=(-2, -1))
