"""The model's own error, integrated out for NUTS and then drawn (after Kennedy and O'Hagan 2001).

The true hazard is the model's, plus a little that needs no diffusion to the barrier, times exp(δ). δ is a
Gaussian process over time and grade. Each kind of table turns its cells into normal observations of δ, so
that δ integrates out and NUTS gains only a few scalars. Each draw's δ is then drawn given the table.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayescred.common.draws import Values, of_grade
from bayescred.kernels.likelihood.error_cells import SCALARS, cells_density, hazard_steps
from bayescred.kinds.common import error_prior
from bayescred.kinds.common.graded import merge_last_axes
from bayescred.kinds.common.likelihood import Likelihood
from bayescred.models.base import Model
from bayescred.models.corrected import as_draws
from bayescred.models.priors import Parameter
from bayescred.ops.bound_kernel import BoundKernel


class Cells(NamedTuple):
    """By draw and cell: normal observations of δ, and their noise, as in `kernels.error_cells`."""

    residual: np.ndarray
    white: np.ndarray
    linked: np.ndarray
    remainder: np.ndarray


class Kernels(NamedTuple):
    cells: Any
    likelihood: Any


class LeftOut(NamedTuple):
    """By draw and cell, given all other cells: the law of its δ, and of its linked noise in unit size."""

    error: np.ndarray
    error_variance: np.ndarray
    noise: np.ndarray
    noise_variance: np.ndarray
    covariance: np.ndarray


class WithModelError(Likelihood):
    """What the kinds share. `pointwise` gives each term's density given all the others, and only by draw."""

    integrates_error = True
    nuisances = ("noise", "overlap", "attrition", "error_reach")
    # Its pair from `kernels.error_cells`, and the names in `weighted` data of what they take after theta.
    kernels: Kernels
    constants: tuple[str, ...] = ("error_rows", "error_table")
    common: tuple[str, ...] = ("sudden_default", "late_default", "error_size", "error_reach")

    @classmethod
    def parameters_for(cls, frame: pd.DataFrame, model: Model) -> tuple[Parameter, ...]:
        error = (error_prior.SUDDEN_DEFAULT, error_prior.LATE_DEFAULT, error_prior.ERROR_SIZE)
        return (*cls.parameters, *error, *([error_prior.ERROR_REACH] if cls.whole_scale else []))

    def lay_out(
        self,
        layout: error_prior.ErrorLayout,
        design: np.ndarray | None = None,
        correlation: np.ndarray | None = None,
    ) -> None:
        """A grade's cells observe its periods' errors, times the `design` if there is one."""
        self.layout, self._grades = layout, len(layout.cell)
        self._observing = layout.averages if design is None else design @ layout.averages
        self.data["error_shape"] = self._observing @ layout.covariance @ self._observing.T
        self.data["error_correlation"] = np.eye(len(self._observing)) if correlation is None else correlation

    def shared(self, p: Values, name: str) -> Any:
        """A value that all grades have in common, with a last axis of length one."""
        return p[name][..., :1] if self.whole_scale else p[name][..., None]

    def _own_curves(self, p: Values, times: Any, xp: Any) -> Any:
        curves = self.model.own_curve(p, times, xp)
        return merge_last_axes(curves) if self.whole_scale else curves

    def _theta(self, curves: Any, p: Values, xp: Any) -> Any:
        """The kernels' argument. What a kind of table has no parameter for is zero."""
        noise = p["noise"] if "noise" in p else 0 * p["error_size"]
        none = 0 * self.shared(p, "error_size")
        scalars = [self.shared(p, name) if name in p else none for name in SCALARS]
        return xp.concatenate([curves, noise if self.whole_scale else noise[..., None], *scalars], axis=-1)

    def thetas(self, p: Values, times: np.ndarray | None = None) -> np.ndarray:
        """The kernels' argument by draw, for the table's times or these."""
        times = self.data["error_times"] if times is None else times
        return np.ascontiguousarray(self._theta(self._own_curves(p, times, np), p, np))

    def log_likelihood(self, p: Values, data: Values, xp: Any) -> Any:
        names = (*self.constants, "error_shape", "error_correlation")
        likelihood = BoundKernel(self.kernels.likelihood, tuple(data[name] for name in names))
        theta = self._theta(self._own_curves(p, data["error_times"], xp), p, xp)
        return likelihood.evaluate(list(theta.T) if xp is np else theta, xp)[..., 0]

    def cells(self, thetas: np.ndarray, data: Values) -> Cells:
        constants = [data[name] for name in self.constants]
        return Cells(*np.stack([self.kernels.cells(theta, *constants)[0] for theta in thetas], axis=1))

    @staticmethod
    def steps(thetas: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """The hazard in each of the rows before δ, by draw."""
        return np.array([hazard_steps(theta, rows)[0] for theta in thetas])

    def _likeness(self, p: Values) -> np.ndarray:
        """The correlation of neighbouring grades' errors."""
        if not self.whole_scale:
            return np.zeros_like(self.shared(p, "error_size"))
        return np.asarray(np.exp(-1 / ((self._grades - 1) * self.shared(p, "error_reach"))))

    def _between_grades(self, p: Values) -> np.ndarray:
        """By draw, the correlation matrix of the grades' errors."""
        places = np.arange(self._grades)
        return np.asarray(self._likeness(p)[..., None] ** abs(places[:, None] - places))

    def left_out(self, p: Values) -> tuple[Cells, LeftOut]:
        """The cells, and what the others say of each, by removing one row from the covariance's inverse."""
        cells = self.cells(self.thetas(p), self.weighted())
        draws, size = cells.residual.shape
        between = self._between_grades(p) * self.shared(p, "error_size")[..., None] ** 2
        of_error = np.einsum("dgh,ij->dgihj", between, self.data["error_shape"]).reshape(draws, size, size)
        of_noise = np.kron(np.eye(self._grades), self.data["error_correlation"]) * cells.linked[:, None, :]
        whole = of_error + cells.linked[..., None] * of_noise + cells.white[..., None] * np.eye(size)
        precision = np.linalg.inv(whole)
        own, score = np.einsum("dii->di", precision), precision @ cells.residual[..., None]
        error_gain, noise_gain = of_error @ precision, of_noise @ precision
        error_own, noise_own = (np.einsum("dii->di", gain) for gain in (error_gain, noise_gain))
        error_variance = np.einsum("dii->di", of_error) - (error_gain * of_error).sum(axis=-1)
        return cells, LeftOut(
            (of_error @ score)[..., 0] - error_own * score[..., 0] / own,
            error_variance + error_own**2 / own,
            (of_noise @ score)[..., 0] - noise_own * score[..., 0] / own,
            1 - (noise_gain * of_noise).sum(axis=-1) + noise_own**2 / own,
            error_own * noise_own / own - (error_gain * of_noise).sum(axis=-1),
        )

    def _prior_errors(self, p: Values, rng: np.random.Generator) -> np.ndarray:
        """δ from its prior, by draw, grade and step between knots."""
        variances, axes = np.linalg.eigh(self.layout.covariance)
        root = (axes * np.sqrt(np.maximum(variances, 0))) @ axes.T
        size, likeness = self.shared(p, "error_size"), self._likeness(p)
        errors = rng.standard_normal((len(size), self._grades, len(root))) @ root * size[..., None]
        for g in range(1, self._grades):
            errors[:, g] = likeness * errors[:, g - 1] + np.sqrt(1 - likeness**2) * errors[:, g]
        return np.asarray(errors)

    def _residuals_with(self, errors: np.ndarray, cells: Cells, rng: np.random.Generator) -> np.ndarray:
        """Residuals drawn for these errors, with the cells' noise."""
        seen = errors @ self._observing.T
        linked = rng.standard_normal(seen.shape) @ np.linalg.cholesky(self.data["error_correlation"]).T
        white = np.sqrt(cells.white) * rng.standard_normal(cells.white.shape)
        return np.asarray(merge_last_axes(seen) + cells.linked * merge_last_axes(linked) + white)

    def _posterior_errors(self, p: Values, data: Values, rng: np.random.Generator) -> np.ndarray:
        """A draw from the prior, moved by what its own residuals lack of the table's (Matheron's rule)."""
        thetas, errors = self.thetas(p), self._prior_errors(p, rng)
        cells = self.cells(thetas, data)
        gap = cells.residual - self._residuals_with(errors, cells, rng)
        scores = [
            -cells_density(theta, moved, data["error_shape"], data["error_correlation"])[1][0]
            for theta, moved in zip(thetas, np.stack(cells._replace(residual=gap), axis=1), strict=True)
        ]
        by_grade = self._between_grades(p) @ np.reshape(scores, (len(gap), self._grades, -1))
        moves = by_grade @ (self._observing @ self.layout.covariance)
        return np.asarray(errors + self.shared(p, "error_size")[..., None] ** 2 * moves)

    def _knot_steps(self, p: Values) -> np.ndarray:
        """`steps` between the knots, by draw, grade and step."""
        layout, grades = self.layout, self._grades
        spans = (
            np.repeat(np.arange(grades), layout.knots.size),
            *np.tile([layout.starts, layout.knots], grades),
        )
        times, rows = layout.rows(*spans)
        return self.steps(self.thetas(p, times), rows).reshape(-1, grades, layout.knots.size)

    def long_run(self, steps: np.ndarray, p: Values, rng: np.random.Generator) -> np.ndarray:
        """The true hazard steps, from those of the table's own years and horizons."""
        return steps

    def draw_curves(
        self, p: Values, seed: list[int], weights: np.ndarray | None = None, prior: bool = False
    ) -> dict[str, np.ndarray]:
        rng, layout = np.random.default_rng(seed), self.layout
        errors = (
            self._prior_errors(p, rng) if prior else self._posterior_errors(p, self.weighted(weights), rng)
        )
        before, by_period = self._knot_steps(p), errors @ layout.averages.T
        steps = before * np.exp(errors)
        # A cell was fitted on the mean of δ in its period, so its total is made to match that.
        for g, cell in enumerate(layout.cell):
            member = (cell[:, None] == np.unique(cell[cell >= 0])).astype(float)
            wanted = np.exp(by_period[:, g, np.unique(cell[cell >= 0])]) * (before[:, g] @ member)
            steps[:, g] *= np.exp(np.log(wanted / (steps[:, g] @ member)) @ member.T)
        # Grades fitted apart have met the same good and bad years, so this generator is the same for all.
        steps = self.long_run(steps, p, np.random.default_rng(seed[0]))
        return as_draws(layout.knots, steps.cumsum(axis=-1), self.whole_scale)

    def numerical_error(self, p: Values) -> float:
        """δ takes up the error of a quadrature, so that is measured against δ's size."""
        times, own = self.data["error_times"], self.model.uncorrected
        grades = [of_grade(p, g) for g in range(self._grades)] if self.whole_scale else [p]
        exact = np.hstack([own.default_probability(grade, times) for grade in grades])
        both = (self.thetas(p), self._theta(exact, p, np))
        used, finer = (self.steps(x, self.data["error_rows"]) for x in both)
        return float((abs(np.log(used / finer)).max(axis=1) / self.shared(p, "error_size")[:, 0]).mean())
