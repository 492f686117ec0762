"""A vector that a plain PyMC model keeps in order."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from bayescred.inference.geometry import constrain, in_order, unconstrain
from bayescred.models.priors import Prior


class _Ordered(Transform):
    name = "ordered"
    ndim_supp = 1

    def __init__(self, support: tuple[float, ...], safer: int) -> None:
        self.support, self.safer = support, safer

    def _mapped(self, value: Any) -> tuple[Any, Any]:
        free, log_gaps = in_order(value, self.safer, pt)
        variable, log_slope = constrain(free, self.support, pt)
        return variable, log_gaps + (log_slope * pt.ones_like(free)).sum(axis=-1)

    def backward(self, value: Any, *inputs: Any) -> Any:
        return self._mapped(value)[0]

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return self._mapped(value)[1]

    def forward(self, value: Any, *inputs: Any) -> Any:
        return in_order(unconstrain(value, self.support, pt), self.safer, pt, inverse=True)[0]


def ordered_variable(prior: Prior, count: int, safer: int) -> dict[str, Any]:
    """The keywords that make a PyMC variable with this prior run from the best grade to the worst."""
    return {
        "default_transform": _Ordered(tuple(map(float, prior.law.support())), safer),
        "initval": prior.law.ppf(np.linspace(0.2, 0.8, count))[::-safer].copy(),
    }
