"""Likelihoods written once, for a whole scale; a single grade is a scale of one."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import gammaln

from bayescred.common.draws import Values, of_grade, with_curves
from bayescred.kinds.common.likelihood import Likelihood
from bayescred.models.base import Model
from bayescred.pricing.market import Market


def merge_last_axes(x: Any) -> Any:
    return x.ravel() if x.ndim == 2 and not isinstance(x, np.ndarray) else x.reshape(*x.shape[:-2], -1)


def log_choose(n: np.ndarray, k: np.ndarray) -> np.ndarray:
    return gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)


def cumulative_hazard(curve: Any, xp: Any) -> Any:
    return -xp.log1p(-xp.minimum(curve, 1 - 1e-15))


class Graded(Likelihood):
    """`grade` is each input row's position among the `grades`."""

    def __init__(self, model: Model, frame: pd.DataFrame, market: Market) -> None:
        super().__init__(model, frame, market)
        self.grade = pd.factorize(frame["rating"])[0] if "rating" in frame else np.zeros(len(frame), int)
        self.grades = int(self.grade.max()) + 1

    def by_grade(self, p: Values) -> Values:
        """The values with a last axis over the grades."""
        return p if self.whole_scale else {name: value[..., None] for name, value in with_curves(p).items()}


class ByPeriod(Graded):
    """Terms that each depend on one grade's hazard between two horizons."""

    def periods(self, grade: np.ndarray, start: np.ndarray, end: np.ndarray) -> dict[str, np.ndarray]:
        """What `hazard_steps` needs in `data`."""
        times = np.union1d(start[start > 0], end)
        opening, closing = (grade * times.size + np.searchsorted(times, edge) for edge in (start, end))
        return {"times": times, "opening": opening, "closing": closing, "follows": (start > 0).astype(float)}

    def hazard_steps(self, p: Values, data: Values, xp: Any) -> Any:
        """The hazard accumulated in each period."""
        curves = self.model.own_curve(p, data["times"], xp)
        return _steps_between(merge_last_axes(curves) if self.whole_scale else curves, data, xp)

    def exact_steps(self, p: Values) -> np.ndarray:
        """`hazard_steps`, from the curves that results use."""
        p, times = self.by_grade(p), self.data["times"]
        curves = [self.model.default_probability(of_grade(p, i), times) for i in range(self.grades)]
        return _steps_between(np.hstack(curves), self.data, np)


def _steps_between(curves: Any, data: Values, xp: Any) -> Any:
    hazard = cumulative_hazard(curves, xp)
    return xp.maximum(hazard[..., data["closing"]] - hazard[..., data["opening"]] * data["follows"], 1e-280)
