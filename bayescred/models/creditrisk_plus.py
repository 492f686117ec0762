"""One sector of CreditRisk+ (CSFP 1997; Klaas 2009, section 5.2)."""

from typing import Any

import numpy as np

from bayescred.kernels.gamma_hazard import gamma_hazard_conditional, gamma_hazard_curve
from bayescred.models.base import POSITIVE, FactorModel, Parameter, Values
from bayescred.models.vasicek import PD, SAFER
from bayescred.ops import Bound


def _scores(step: float, reach: float) -> np.ndarray:
    return np.arange(-reach, reach + step / 2, step)


class CreditRiskPlus(FactorModel):
    """A constant hazard times a common Gamma factor of mean 1. Survival times have a Clayton copula."""

    name = "creditrisk-plus"
    title = "CreditRisk+ with one sector"
    identification = (
        "Year-to-year swings in default counts identify sector_variance; twenty years give it to within a "
        "factor of about two. In an average default curve it only sets how fast the hazard falls with time."
    )
    parameters = (
        PD,
        Parameter("sector_variance", "variance of the Gamma factor", "LogNormal(-0.7, 1)", POSITIVE),
    )
    safer = SAFER
    fixed_states = True

    def theta(self, p: Values, xp: Any) -> list[Any]:
        variance = p["sector_variance"]
        return [xp.expm1(-variance * xp.log1p(-p["pd"])) / variance, variance]

    def curve(self, times: Any) -> Bound:
        return Bound(gamma_hazard_curve, (times,))

    def conditional(self, times: np.ndarray) -> Bound:
        return Bound(gamma_hazard_conditional, (times, _scores(0.1, 6.0)))

    def scenarios(self, p: Values, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rule = Bound(gamma_hazard_conditional, (np.array(times, dtype=float), _scores(0.01, 8.0)))
        rows = rule.values(self.theta(p, np)).reshape(len(times) + 1, -1)
        return rows[:-1], rows[-1]

    def simulate_together(self, p: Values, pools: int, names: int, rng: np.random.Generator) -> np.ndarray:
        from scipy.special import gammaincinv

        hazard, variance = self.theta(p, np)
        factor = variance * gammaincinv(1 / variance, rng.random((pools, 1)))
        with np.errstate(divide="ignore", over="ignore"):
            return rng.standard_exponential((pools, names)) / (hazard * factor)
