"""A loan table as a book of classes, and what gives that book's loss."""

from abc import ABC, abstractmethod

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import expit, logit

from bayescred.common.draws import Values
from bayescred.errors import InputError
from bayescred.portfolio.book import Book, BookLoss, two_a_row
from bayescred.tables.ratings import unfitted_ratings

# One value of the parameters for each grade of the book.
Draw = list[Values]
# A posterior's evenly spaced draws, and its point estimate.
LoanDraws = tuple[list[Draw], Draw]


class Loans:
    """The rows of a loan table, and where their PDs come from: the table, or the `grades` of a fit.

    `ratings` are the fit's, if there is one. `unit` is the loss unit, if the user chose it.
    """

    def __init__(
        self, frame: pd.DataFrame, source: str, ratings: list[str] | None, unit: float | None, horizon: float
    ) -> None:
        self.source, self.obligors = source, frame["obligor"].to_numpy()
        self.unit, self.horizon = unit, horizon
        self.losses = (frame["exposure"] * frame.get("lgd", 1.0)).to_numpy()
        self.rated = bool(ratings and "rating" in frame)
        if ratings and self.rated:
            self._check_ratings(frame, ratings)
        elif "pd" not in frame:
            remedy = (
                "give a fit of these ratings with --fit" if ratings is None else "use a fit that has grades"
            )
            raise InputError(f"{source} has ratings but no PDs. Add a pd column, or {remedy}.")
        # An obligor with a PD of 1 has defaulted, and its loss is no longer a matter of chance.
        pds = frame.get("pd", pd.Series(0.5, frame.index)).to_numpy()
        self.certain_losses = np.where(pds == 1, self.losses, 0.0)
        self.at_risk = (self.losses > 0) & (pds < 1) & (self.rated | (pds > 0))
        if not self.at_risk.any():
            raise InputError(
                f"{source}: no obligor has both a loss above 0 and a PD between 0 and 1, so there is no "
                "risk to measure. Check the exposure, lgd and pd columns."
            )
        self.frame = frame if self.at_risk.all() else frame[self.at_risk]
        self.grades: list[str] = list(self.frame["rating"].unique()) if self.rated else []

    def _check_ratings(self, frame: pd.DataFrame, ratings: list[str]) -> None:
        if len(lacking := frame[~frame["rating"].isin(ratings)]):
            own = ", or remove the rating column to use the table's own PDs" if "pd" in frame else ""
            raise unfitted_ratings(self.source, lacking, ratings, own)

    def book(self, shares: sparse.csr_array, points: int) -> Book:
        return Book(self.losses[self.at_risk], shares, self.unit, points)

    def grade_shares(self) -> sparse.csr_array:
        return classes_by_grade(pd.Index(self.grades).get_indexer(self.frame["rating"]))


class LoanModel(ABC):
    """`draws` are those of the posterior, if there is one, and `point` is the point estimate."""

    draws: list[Draw]
    point: Draw
    notes: list[str]

    @abstractmethod
    def loss(self, draw: Draw) -> BookLoss:
        """The loss on the obligors at risk."""


def classes_by_pd(pds: np.ndarray, step: float) -> tuple[np.ndarray, sparse.csr_array]:
    """Classes' PDs, and each obligor's shares in them.

    Where it makes for fewer classes, they lie `step` apart in log-odds, and an obligor is shared between the
    two around its PD.
    """
    place = logit(pds)
    count = int(np.ptp(place) / step) + 2
    grid = expit(np.linspace(place.min(), place.max(), count))
    distinct, exact = np.unique(pds, return_inverse=True)
    if distinct.size <= count:
        return distinct, classes_by_grade(exact)
    below = np.clip(np.searchsorted(grid, pds) - 1, 0, count - 2)
    weight = np.clip((pds - grid[below]) / np.maximum(np.diff(grid)[below], 1e-300), 0, 1)
    used = np.unique([below, below + 1])
    return grid[used], two_a_row(np.searchsorted(used, below), np.searchsorted(used, below + 1), weight)


def classes_by_grade(grades: np.ndarray) -> sparse.csr_array:
    """Shares of 1, for grades numbered from 0."""
    return sparse.csr_array((np.ones(grades.size), grades, np.arange(grades.size + 1)))
