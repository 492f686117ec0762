"""The one-factor Gaussian copula with a flat hazard rate: the market's yardstick for tranches."""

import math
from typing import Any

import numpy as np
from scipy.special import log_ndtr

from bayescred.kernels.copula import copula_conditional, copula_grid, flat_hazard_curve
from bayescred.models.base import POSITIVE, FactorModel, Parameter, Values
from bayescred.ops import Bound

_WORST_SCORE, _BEST_SCORE, _FINEST_STEP = -8.0, 6.0, 5e-4


def _normal_rule(step: float) -> np.ndarray:
    """Evenly spaced values of the factor, and their weights."""
    scores = np.arange(_WORST_SCORE, _BEST_SCORE, step)
    weights = np.exp(-(scores**2) / 2)
    return np.array([scores, weights / weights.sum()])


class GaussianCopula(FactorModel):
    """A name defaults by t if √correlation Z + √(1 - correlation) ε < Φ⁻¹(1 - exp(-hazard t))."""

    name = "gaussian-copula"
    title = "One-factor Gaussian copula"
    identification = (
        "A default curve or CDS spreads identify only the hazard; the correlation is then its prior. "
        "Tranche quotes identify both, but no one correlation fits every tranche, so the noise is large."
    )
    parameters = (
        Parameter("hazard", "default intensity a year", "LogNormal(-4.5, 1.5)", POSITIVE),
        Parameter("correlation", "asset correlation", "Beta(1.5, 3)", (0.0, 1.0), may_be_zero=True),
    )
    tables = ("default-rates", "default-times", "cds-quotes", "tranche-quotes")
    safer = {"hazard": -1}
    fixed_states = True

    def theta(self, p: Values, xp: Any) -> list[Any]:
        return [p["hazard"], p["correlation"]]

    def curve(self, times: Any) -> Bound:
        return Bound(flat_hazard_curve, (times,))

    def conditional(self, times: np.ndarray) -> Bound:
        return Bound(copula_conditional, (times, _normal_rule(0.1)))

    def scenarios(self, p: Values, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # The conditional probability rises over a range of Z of about √((1 - correlation) / correlation).
        width = math.sqrt((1 - p["correlation"]) / max(p["correlation"], 1e-12))
        scores, weights = _normal_rule(max(0.02 * min(width, 1.0), _FINEST_STEP))
        theta = np.array(self.theta(p, np), dtype=float)
        return copula_grid(theta, np.array(times, dtype=float), scores), weights

    def simulate_together(self, p: Values, pools: int, names: int, rng: np.random.Generator) -> np.ndarray:
        common, own = rng.standard_normal((pools, 1)), rng.standard_normal((pools, names))
        assets = np.sqrt(p["correlation"]) * common + np.sqrt(1 - p["correlation"]) * own
        return -log_ndtr(-assets) / p["hazard"]
