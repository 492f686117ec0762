"""Vasicek's one-factor model, with a constant hazard beyond the first year."""

from typing import Any

import numpy as np
from scipy.special import log_ndtr

from bayescred.common.draws import Values
from bayescred.kernels.joint.vasicek import constant_hazard_curve, vasicek_conditional
from bayescred.kernels.numerics.rules import normal_rule
from bayescred.models.factor import FactorModel
from bayescred.models.priors import Coordinate, Parameter, non_negative
from bayescred.ops.bound_kernel import BoundKernel
from bayescred.portfolio.dependence import gaussian_probits

_SAMPLING_RULE, _FINE_RULE = normal_rule(6.0, 121), normal_rule(8.0, 1601)

_LOGIT = Coordinate("pd_logit", "ln(pd / (1 - pd))", lambda z, p, xp: 1 / (1 + xp.exp(-z)))
PD = Parameter("pd", "one-year default probability", "Normal(-5, 2.5)", (0.0, 1.0), _LOGIT)
ORDERING = {"pd_logit": -1, "pd": -1}


class Vasicek(FactorModel):
    """F(t) = 1 - (1 - pd)^t; given a standard normal Z it is Φ((Φ⁻¹(F(t)) + √ρ Z)/√(1 - ρ))."""

    name = "vasicek"
    title = "Vasicek one-factor model"
    identification = (
        "Only the swings of default rates from year to year identify the correlation, and it takes decades "
        "to pin it down. Average rates, loan times and a single year leave it at its prior."
    )
    parameters = (
        PD,
        non_negative("correlation", "asset correlation", "Beta(1.5, 8)", upper=1.0),
    )
    ordering = ORDERING
    gaussian_factor = True

    def theta(self, p: Values, xp: Any) -> list[Any]:
        return [-xp.log1p(-p["pd"]), xp.sqrt(p["correlation"])]

    def curve(self, times: Any) -> BoundKernel:
        return BoundKernel(constant_hazard_curve, (times,))

    def conditional(self, times: np.ndarray) -> BoundKernel:
        return BoundKernel(vasicek_conditional, (times, _SAMPLING_RULE))

    def fine_conditional(self, times: np.ndarray) -> BoundKernel:
        return BoundKernel(vasicek_conditional, (times, _FINE_RULE))

    def year_probits(self, p: Values) -> np.ndarray:
        hazard, loading = self.theta(p, np)
        return gaussian_probits(-np.expm1(-hazard), loading**2)

    def simulate_together(self, p: Values, pools: int, names: int, rng: np.random.Generator) -> np.ndarray:
        hazard, loading = self.theta(p, np)
        common, own = rng.standard_normal((pools, 1)), rng.standard_normal((pools, names))
        return -log_ndtr(loading * common + np.sqrt(1 - loading**2) * own) / hazard
