"""The inverse-gamma compound model (Klaas 2009, chapter 3)."""

from functools import lru_cache
from typing import Any

import numpy as np

from bayescred.common.checks import POSITIVE
from bayescred.common.draws import Values
from bayescred.kernels.passage.bessel import compound_curve
from bayescred.kernels.passage.compound_factor import compound_conditional, death_rule
from bayescred.models.base import Reparameterisation, split_total
from bayescred.models.factor import FactorModel
from bayescred.models.inverse_gamma import dimension, draw_common_gamma, draw_first_zeros
from bayescred.models.priors import Parameter
from bayescred.ops.bound_kernel import BoundKernel


def _straighten_starts(v: list[Any], xp: Any) -> tuple[list[Any], Any]:
    """A curve fixes the sum of the starts."""
    return split_total(1 + v[0], 1.5 * v[1], xp), 0.0


def _straighten_shapes(v: list[Any], xp: Any) -> tuple[list[Any], Any]:
    """A curve fixes the product of the shapes, which is the sum of their negative logs."""
    logs = split_total(1 + v[0] / 2, v[1], xp)
    rests = [xp.log(-xp.expm1(-xp.exp(part))) for part in logs]
    return [-xp.exp(part) - rest for part, rest in zip(logs, rests, strict=True)], sum(logs) - sum(rests)


@lru_cache(maxsize=64)
def _fine_conditional(times: tuple[float, ...]) -> BoundKernel:
    first = max(1500 // len(times), 150)
    return BoundKernel(compound_conditional, death_rule(np.array(times, dtype=float), first, 70.0, 0.05))


class InverseGammaCompound(FactorModel):
    """Default at the first zero of a firm's own squared Bessel process after a common one has died."""

    name = "inverse-gamma-compound"
    title = "Inverse-gamma compound"
    identification = (
        "One curve says little about how risk splits between the common and the own process: the two "
        "dimensions can nearly trade places, and so can the two starts. The curve is well determined, but "
        "that split, and any default correlation drawn from it, is mostly prior."
    )
    parameters = (
        dimension("common_", "dimension of the common process", "Normal(-1, 1.5)"),
        Parameter("common_start", "where the common process starts", "LogNormal(0, 1.5)", POSITIVE),
        dimension("own_", "dimension of a firm's own process", "Normal(-1, 1.5)"),
        Parameter("own_start", "where a firm's own process starts", "LogNormal(0, 1.5)", POSITIVE),
    )
    reparameterisations = (
        Reparameterisation(("common_start", "own_start"), _straighten_starts),
        Reparameterisation(("common_shape_logit", "own_shape_logit"), _straighten_shapes),
    )
    ordering = {"own_start": 1}
    fixed_states = False

    def theta(self, p: Values, xp: Any) -> list[Any]:
        return [1 - p["common_dimension"] / 2, p["common_start"], 1 - p["own_dimension"] / 2, p["own_start"]]

    def curve(self, times: Any) -> BoundKernel:
        return BoundKernel(compound_curve, (times,))

    def conditional(self, times: np.ndarray) -> BoundKernel:
        first = max(384 // len(times), 32)
        density = max(80 / np.sqrt(len(times)), 12.0)
        rule = death_rule(np.array(times, dtype=float), first, density, 0.3)
        return BoundKernel(compound_conditional, rule)

    def fine_conditional(self, times: np.ndarray) -> BoundKernel:
        return _fine_conditional(tuple(times))

    def simulate_together(self, p: Values, pools: int, names: int, rng: np.random.Generator) -> np.ndarray:
        common_shape, common_start, own_shape, own_start = self.theta(p, np)
        with np.errstate(divide="ignore", over="ignore"):
            common = common_start / (2 * draw_common_gamma(common_shape, pools, rng))
            level = common * rng.noncentral_chisquare(p["own_dimension"], own_start / common, (pools, names))
            level = np.where(np.isfinite(common), level, 1.0)
            return common + draw_first_zeros(own_shape, level, (pools, names), rng)
