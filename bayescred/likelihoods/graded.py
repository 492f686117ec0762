"""Likelihoods written once, for a whole scale; a single grade is a scale of one."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from bayescred.likelihoods.base import Likelihood
from bayescred.models.base import Model, Values
from bayescred.pricing.market import Market


def merge_last_axes(x: Any) -> Any:
    return x.reshape((*(x.shape[i] for i in range(x.ndim - 2)), -1))


def cumulative_hazard(curve: Any, xp: Any) -> Any:
    return -xp.log1p(-xp.clip(curve, 0, 1 - 1e-15))


class Graded(Likelihood):
    """`grade` is each input row's position in the scale."""

    reusable = True

    def __init__(self, model: Model, frame: pd.DataFrame, market: Market) -> None:
        super().__init__(model, frame, market)
        self.grade = pd.factorize(frame["rating"])[0] if "rating" in frame else np.zeros(len(frame), int)

    def by_grade(self, p: Values) -> Values:
        """The values with a last axis over the grades."""
        return p if self.whole_scale else {name: value[..., None] for name, value in p.items()}

    def hazards(self, p: Values, times: Any, xp: Any, run: Callable[..., Any]) -> Any:
        """Cumulative hazards by grade and time, with a first column for time zero."""
        hazard = cumulative_hazard(run(self.model.curve(times), self.model.theta(self.by_grade(p), xp)), xp)
        return xp.concatenate([xp.zeros_like(hazard[..., :1]), hazard], axis=-1)
