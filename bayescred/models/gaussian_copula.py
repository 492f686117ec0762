"""The one-factor Gaussian copula with a flat hazard rate: the market's yardstick for tranches."""

import math
from typing import Any

import numpy as np

from bayescred.common.checks import POSITIVE
from bayescred.common.draws import Values
from bayescred.kernels.joint.vasicek import vasicek_conditional
from bayescred.kernels.numerics.rules import normal_weights
from bayescred.models.base import Ability, Model
from bayescred.models.priors import Parameter, non_negative
from bayescred.models.vasicek import Vasicek
from bayescred.ops.bound_kernel import BoundKernel

_FINEST_STEP = 5e-4


class GaussianCopula(Vasicek):
    """A name defaults by t if √correlation Z + √(1 - correlation) ε < Φ⁻¹(1 - exp(-hazard t))."""

    name = "gaussian-copula"
    title = "One-factor Gaussian copula"
    identification = (
        "A default curve or CDS spreads identify only the hazard; the correlation is then its prior. "
        "Tranche quotes identify both, but no one correlation fits every tranche, so the noise is large."
    )
    parameters = (
        Parameter("hazard", "default intensity a year", "LogNormal(-4.5, 1.5)", POSITIVE),
        non_negative("correlation", "asset correlation", "Beta(1.5, 3)", upper=1.0),
    )
    abilities = Model.abilities | Ability.POOL_LOSSES
    ordering = {"hazard": -1}

    def theta(self, p: Values, xp: Any) -> list[Any]:
        return [p["hazard"], xp.sqrt(p["correlation"])]

    def conditional(self, times: np.ndarray) -> BoundKernel:
        return _on_steps(times, 0.1)

    def scenarios(self, p: Values, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # The conditional probability rises over a range of Z of about √((1 - correlation) / correlation).
        width = math.sqrt((1 - p["correlation"]) / max(p["correlation"], 1e-12))
        kernel = _on_steps(np.array(times, dtype=float), max(0.02 * min(width, 1.0), _FINEST_STEP))
        rows = kernel.values(self.theta(p, np)).reshape(len(times) + 1, -1)
        return rows[:-1], rows[-1]


def _on_steps(times: np.ndarray, step: float) -> BoundKernel:
    """On a rule that reaches further into the bad states, where senior tranches lose."""
    scores = -np.arange(-8.0, 6.0, step)
    return BoundKernel(vasicek_conditional, (times, np.array([scores, normal_weights(scores)])))
