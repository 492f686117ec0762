"""Vasicek's one-factor model, with a constant hazard beyond the first year."""

from typing import Any

import numpy as np
from scipy.special import log_ndtr

from bayescred.kernels.vasicek import constant_hazard_curve, vasicek_conditional
from bayescred.models.base import Coordinate, FactorModel, Parameter, Values
from bayescred.ops import Bound


def _normal_rule(reach: float, count: int) -> np.ndarray:
    scores = np.linspace(-reach, reach, count)
    weights = np.exp(-(scores**2) / 2)
    return np.array([scores, weights / weights.sum()])


_SAMPLING_RULE, _FINE_RULE = _normal_rule(6.0, 121), _normal_rule(8.0, 1601)

PD = Parameter(
    "pd",
    "one-year default probability",
    "Normal(-5, 2.5)",
    (0.0, 1.0),
    Coordinate("pd_logit", "ln(pd / (1 - pd))", lambda z, p, xp: 1 / (1 + xp.exp(-z))),
)
SAFER = {"pd_logit": -1, "pd": -1}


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
        Parameter("correlation", "asset correlation", "Beta(1.5, 8)", (0.0, 1.0), may_be_zero=True),
    )
    safer = SAFER
    fixed_states = True

    def theta(self, p: Values, xp: Any) -> list[Any]:
        return [-xp.log1p(-p["pd"]), xp.sqrt(p["correlation"])]

    def curve(self, times: Any) -> Bound:
        return Bound(constant_hazard_curve, (times,))

    def conditional(self, times: np.ndarray) -> Bound:
        return Bound(vasicek_conditional, (times, _SAMPLING_RULE))

    def scenarios(self, p: Values, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        fine = Bound(vasicek_conditional, (np.array(times, dtype=float), _FINE_RULE))
        rows = fine.values(self.theta(p, np)).reshape(len(times) + 1, -1)
        return rows[:-1], rows[-1]

    def simulate_together(self, p: Values, pools: int, names: int, rng: np.random.Generator) -> np.ndarray:
        hazard, loading = self.theta(p, np)
        common, own = rng.standard_normal((pools, 1)), rng.standard_normal((pools, names))
        return -log_ndtr(loading * common + np.sqrt(1 - loading**2) * own) / hazard
