"""A loan table joined with a model, or a fit: the book's loss for each draw of the parameters."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bayescred.errors import InputError, ResultWarning
from bayescred.inference.fit import Fit, from_parameters
from bayescred.models.base import FactorModel, Values, each_draw, thinned, with_curves
from bayescred.models.corrected import HAZARDS, KNOTS
from bayescred.portfolio.book import Book, BookLoss
from bayescred.portfolio.classes import (
    classes_by_grade,
    classes_by_pd,
    pd_parameter,
    states_at_pds,
    states_of_grades,
    within,
)
from bayescred.portfolio.factor_book import FactorBook, FactorLoss
from bayescred.portfolio.sector_table import read_sectors, sector_names, sector_weights
from bayescred.portfolio.sectors import SectorBook, SectorLoss, Sectors

# One value of the parameters for each grade of the book.
Draw = list[Values]


class Loans:
    """The rows of a loan table, and where their PDs come from: the table, or the `grades` of a fit."""

    def __init__(self, frame: pd.DataFrame, source: str, fit: Fit | None) -> None:
        self.source, self.obligors = source, frame["obligor"].to_numpy()
        self.losses = (frame["exposure"] * frame.get("lgd", 1.0)).to_numpy()
        self.rated = bool(fit and fit.ratings and "rating" in frame)
        if fit and self.rated:
            self._check_ratings(frame, fit)
        elif "pd" not in frame:
            remedy = "give a fit of these ratings with --fit" if fit is None else "use a fit that has grades"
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

    def _check_ratings(self, frame: pd.DataFrame, fit: Fit) -> None:
        lacking = frame[~frame["rating"].isin(fit.ratings)]
        if len(lacking):
            names = ", ".join(repr(name) for name in lacking["rating"].unique()[:10])
            own = ", or remove the rating column to use the table's own PDs" if "pd" in frame else ""
            first = lacking["obligor"].iloc[0]
            raise InputError(
                f"{self.source}: the fit has no rating {names} (first at obligor {first!r}). "
                f"It has {', '.join(fit.ratings)}. Use those names, or fit the missing grades too{own}."
            )

    def book(self, shares: sparse.csr_array, unit: float | None, points: int) -> Book:
        return Book(self.losses[self.at_risk], shares, unit, points)

    def grade_shares(self) -> sparse.csr_array:
        return classes_by_grade(pd.Index(self.grades).get_indexer(self.frame["rating"]))

    def draws(self, fit: Fit, count: int) -> tuple[list[Draw], Draw]:
        """Evenly spaced draws, and the point estimate: the median of each sampled variable."""
        by_grade = fit.draws()
        if not self.rated and len(by_grade) > 1 and fit.pooling != "shared":
            raise InputError(
                f"{self.source} has no ratings, and each {fit.group} of the fit has a dependence of its own. "
                "Add a rating column, or use a fit of one grade or with --pooling shared."
            )
        chosen = [by_grade[grade] for grade in self.grades] or list(by_grade.values())[:1]
        draws: list[Draw] = [
            list(d) for d in zip(*(each_draw(thinned(p, count)) for p in chosen), strict=True)
        ]
        return draws, [_point_estimate(fit, p) for p in chosen] if fit.is_fitted else draws[0]


def _point_estimate(fit: Fit, p: Values) -> Values:
    priors, p = fit.problem.priors, with_curves(p)
    # The medians of a vector of weights are not typical of it.
    centres = {k: (np.mean if k in priors.sizes else np.median)(p[k], axis=0)[None] for k in priors.sampled}
    curve = {k: np.median(p[k], axis=0)[None] for k in (KNOTS, HAZARDS) if k in p}
    return next(each_draw(priors.complete(centres, np) | curve))


class LoanModel(ABC):
    """`draws` are those of the posterior, if there is one, and `point` is the point estimate."""

    draws: list[Draw]
    point: Draw
    notes: list[str]

    @abstractmethod
    def loss(self, draw: Draw) -> BookLoss:
        """The loss on the obligors at risk."""


class GivenSectors(LoanModel):
    """CreditRisk+ on the table's own PDs, with sector variances from the table or the user."""

    def __init__(self, loans: Loans, parameters: Mapping[str, float], unit: float | None) -> None:
        weights = sector_weights(loans.frame)
        self.sectors, note = read_sectors(loans.frame, weights, parameters, loans.source)
        self.book = SectorBook(loans.book(_own_pds(loans), unit, 2**19), weights)
        self.draws, self.point, self.notes = [[]], [], [note]

    def loss(self, draw: Draw) -> BookLoss:
        return SectorLoss(self.book, np.ones(1), self.sectors)


class FittedSectors(LoanModel):
    """CreditRisk+ from a fit. Its one factor moved all obligors together, and so is common to all sectors."""

    def __init__(self, loans: Loans, fit: Fit, unit: float | None, horizon: float, draws: int) -> None:
        self.model, self.rated, self.times = fit.model, loans.rated, np.array([horizon])
        specific = sector_weights(loans.frame)[:, 0]
        shares = loans.grade_shares() if loans.rated else _own_pds(loans)
        self.book = SectorBook(loans.book(shares, unit, 2**15), np.column_stack([specific, 1 - specific]))
        self.draws, self.point = loans.draws(fit, draws)
        several = len(sector_names(loans.frame)) > 1
        self.notes = ["The fit has one factor, which all the table's sectors follow."] * several

    def loss(self, draw: Draw) -> BookLoss:
        pds = np.ones(1)
        if self.rated:
            pds = np.clip([self.model.default_probability(p, self.times).item() for p in draw], 1e-300, 1)
        # Grades fitted apart each have a variance. CSFP's rule pools standard deviations.
        means = self.book.exposures.sum(axis=0) * pds
        sd = np.average([np.sqrt(p["sector_variance"]) for p in draw], weights=means)
        return SectorLoss(self.book, pds, Sectors(np.array([sd**2]), 0.0))


class Factor(LoanModel):
    """Any factor model. One set of parameters gets finer rules than each of a posterior's draws."""

    def __init__(self, loans: Loans, fit: Fit, unit: float | None, horizon: float, draws: int, top: float):
        assert isinstance(fit.model, FactorModel)
        self.model, self.horizon, self.shared = fit.model, horizon, fit.pooling == "shared"
        self.draws, self.point = loans.draws(fit, draws)
        step, points, large, spacing = (0.3, 2**13, 24, 0.025) if fit.is_fitted else (0.15, 2**15, 64, 0.005)
        self.pds: np.ndarray | None = None
        if loans.rated:
            shares = loans.grade_shares()
        else:
            self.pds, shares = classes_by_pd(loans.frame["pd"].to_numpy(), step)
        q, weights = self._states(self.point)
        self.book = FactorBook(
            loans.book(shares, unit, points), q @ weights, large, spacing, 1e-4 * (1 - top)
        )
        self.notes = []
        if unused := [name for name in loans.frame if name.startswith("w_") or name == "pd_sd"]:
            self.notes.append(f"All obligors follow one factor. Not used: {', '.join(unused)}.")

    def _states(self, draw: Draw) -> tuple[np.ndarray, np.ndarray]:
        if self.pds is None:
            return states_of_grades(self.model, draw, self.horizon, self.shared)
        return states_at_pds(self.model.uncorrected, draw[0], self.horizon, self.pds)

    def loss(self, draw: Draw) -> BookLoss:
        return FactorLoss(self.book, *self._states(draw))


def _own_pds(loans: Loans) -> sparse.csr_array:
    """Shares in one class whose PD is 1."""
    return sparse.csr_array(loans.frame[["pd"]].to_numpy())


def fixed_dependence(model: FactorModel, parameters: Mapping[str, Any], loans: Loans) -> Fit:
    """The user's parameters as a Fit. The one that each obligor's PD sets can be left out."""
    solved, given = pd_parameter(model), dict(parameters)
    if {solved.name, solved.coordinate and solved.coordinate.name} & set(given):
        message = f"Each obligor's {solved.name} follows from its PD in the table, whatever value is given."
        warnings.warn(message, ResultWarning, stacklevel=4)
    elif isinstance(solved.default, str):
        given[solved.name] = within(solved.support, 0.0)
    if model.name == "creditrisk-plus" and "sector_variance" not in given and "pd_sd" in loans.frame:
        given["sector_variance"] = float(loans.frame["pd_sd"].sum() / loans.frame["pd"].sum()) ** 2
    fixed = from_parameters(model.name, given)
    fixed.warn_if_unconverged()
    return fixed
