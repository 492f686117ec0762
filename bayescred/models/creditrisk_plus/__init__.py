"""CreditRisk+ (CSFP 1997; Klaas 2009, chapter 5). As a law of default times it has one sector."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayescred.common.checks import POSITIVE
from bayescred.common.draws import Values
from bayescred.kernels.joint.gamma_hazard import gamma_hazard_conditional, gamma_hazard_curve
from bayescred.models.base import Ability
from bayescred.models.creditrisk_plus.sector_table import (
    FittedFactor,
    FittedSectors,
    GivenSectors,
    sector_names,
)
from bayescred.models.factor import FactorModel
from bayescred.models.priors import Parameter
from bayescred.models.vasicek import ORDERING, PD
from bayescred.ops.bound_kernel import BoundKernel
from bayescred.portfolio.loans import LoanDraws, LoanModel, Loans


def _scores(step: float, reach: float) -> np.ndarray:
    return np.arange(-reach, reach + step / 2, step)


class CreditRiskPlus(FactorModel):
    """A constant hazard times a common Gamma factor of mean 1. Survival times have a Clayton copula."""

    name = "creditrisk-plus"
    title = "CreditRisk+"
    identification = (
        "Year-to-year swings in default counts identify sector_variance; twenty years give it to within a "
        "factor of about two. In an average default curve it only sets how fast the hazard falls with time."
    )
    parameters = (
        PD,
        Parameter("sector_variance", "variance of the Gamma factor", "LogNormal(-0.7, 1)", POSITIVE),
    )
    abilities = FactorModel.abilities | Ability.SECTORS
    ordering = ORDERING
    copulas = ("clayton",)

    def theta(self, p: Values, xp: Any) -> list[Any]:
        variance = p["sector_variance"]
        return [xp.expm1(-variance * xp.log1p(-p["pd"])) / variance, variance]

    def curve(self, times: Any) -> BoundKernel:
        return BoundKernel(gamma_hazard_curve, (times,))

    def conditional(self, times: np.ndarray) -> BoundKernel:
        return BoundKernel(gamma_hazard_conditional, (times, _scores(0.1, 6.0)))

    def fine_conditional(self, times: np.ndarray) -> BoundKernel:
        return BoundKernel(gamma_hazard_conditional, (times, _scores(0.01, 8.0)))

    def simulate_together(self, p: Values, pools: int, names: int, rng: np.random.Generator) -> np.ndarray:
        from scipy.special import gammaincinv

        hazard, variance = self.theta(p, np)
        factor = variance * gammaincinv(1 / variance, rng.random((pools, 1)))
        with np.errstate(divide="ignore", over="ignore"):
            return rng.standard_exponential((pools, names)) / (hazard * factor)

    def loan_model(self, loans: Loans, parameters: Mapping[str, float], draws: LoanDraws | None) -> LoanModel:
        if not draws:
            return GivenSectors(loans, parameters)
        several = "common_variance" in draws[1][0] and sector_names(loans.frame)
        return FittedSectors(loans, self, draws) if several else FittedFactor(loans, self, draws)

    def parameters_in(self, loans: Loans) -> dict[str, float]:
        if "pd_sd" not in loans.frame:
            return {}
        return {"sector_variance": float(loans.frame["pd_sd"].sum() / loans.frame["pd"].sum()) ** 2}
