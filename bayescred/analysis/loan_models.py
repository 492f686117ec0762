"""A loan table joined with a model, or a fit: the book's loss for each draw of the parameters."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayescred.analysis.loan_states import pd_parameter, states_at_pds, states_of_grades, within
from bayescred.common.draws import Values, each_draw, thinned, with_curves
from bayescred.errors import InputError, caution
from bayescred.models.corrected import HAZARDS, KNOTS
from bayescred.models.factor import FactorModel
from bayescred.portfolio.book import BookLoss
from bayescred.portfolio.factor_book import FactorBook, FactorLoss
from bayescred.portfolio.loans import Draw, LoanDraws, LoanModel, Loans, classes_by_pd
from bayescred.posterior.record import Posterior


def loan_draws(fit: Posterior, loans: Loans, count: int) -> LoanDraws:
    """Evenly spaced draws, and the point estimate: the median of each sampled variable."""
    by_grade = fit.draws()
    if not loans.rated and len(by_grade) > 1 and fit.pooling != "shared":
        raise InputError(
            f"{loans.source} has no ratings, and each {fit.group} of the fit has a dependence of its own. "
            "Add a rating column, or use a fit of one grade or with --pooling shared."
        )
    chosen = [by_grade[grade] for grade in loans.grades] or list(by_grade.values())[:1]
    draws: list[Draw] = [list(d) for d in zip(*(each_draw(thinned(p, count)) for p in chosen), strict=True)]
    return draws, [_point_estimate(fit, p) for p in chosen] if fit.is_fitted else draws[0]


def _point_estimate(fit: Posterior, p: Values) -> Values:
    priors, p = fit.problem.priors, with_curves(p)
    # The medians of a vector of weights are not typical of it.
    centres = {k: (np.mean if k in priors.sizes else np.median)(p[k], axis=0)[None] for k in priors.sampled}
    curve = {k: np.median(p[k], axis=0)[None] for k in (KNOTS, HAZARDS) if k in p}
    return next(each_draw(priors.complete(centres, np) | curve))


class Factor(LoanModel):
    """Any factor model. One set of parameters gets finer rules than each of a posterior's draws."""

    def __init__(self, loans: Loans, fit: Posterior, draws: int, top: float) -> None:
        assert isinstance(fit.model, FactorModel)
        self.model, self.horizon, self.shared = fit.model, loans.horizon, fit.pooling == "shared"
        self.draws, self.point = loan_draws(fit, loans, draws)
        step, points, large, spacing = (0.3, 2**13, 24, 0.025) if fit.is_fitted else (0.15, 2**15, 64, 0.005)
        self.pds: np.ndarray | None = None
        if loans.rated:
            shares = loans.grade_shares()
        else:
            self.pds, shares = classes_by_pd(loans.frame["pd"].to_numpy(), step)
        q, weights = self._states(self.point)
        self.book = FactorBook(loans.book(shares, points), q @ weights, large, spacing, 1e-4 * (1 - top))
        self.notes = []
        if unused := [name for name in loans.frame if name.startswith("w_") or name == "pd_sd"]:
            self.notes.append(f"All obligors follow one factor. Not used: {', '.join(unused)}.")

    def _states(self, draw: Draw) -> tuple[np.ndarray, np.ndarray]:
        if self.pds is None:
            return states_of_grades(self.model, draw, self.horizon, self.shared)
        return states_at_pds(self.model.uncorrected, draw[0], self.horizon, self.pds)

    def loss(self, draw: Draw) -> BookLoss:
        return FactorLoss(self.book, *self._states(draw))


def fixed_dependence(model: FactorModel, parameters: Mapping[str, Any], loans: Loans) -> Posterior:
    """The user's parameters as a posterior. The one that each obligor's PD sets can be left out."""
    solved, given = pd_parameter(model), dict(parameters)
    if {solved.name, solved.coordinate and solved.coordinate.name} & set(given):
        caution(f"Each obligor's {solved.name} follows from its PD in the table, whatever value is given.")
    elif isinstance(solved.default, str):
        given[solved.name] = within(solved.support, 0.0)
    fixed = Posterior.at(model.name, model.parameters_in(loans) | given)
    fixed.warn_if_unconverged()
    return fixed
