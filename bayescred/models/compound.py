"""The inverse-gamma compound model (Klaas 2009, chapter 3)."""

from typing import Any

import numpy as np

from bayescred.kernels.bessel import compound_curve
from bayescred.models.base import POSITIVE, Model, Parameter, Values
from bayescred.models.inverse_gamma import dimension, draw_first_zeros
from bayescred.ops import Bound


class InverseGammaCompound(Model):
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

    def theta(self, p: Values, xp: Any) -> list[Any]:
        return [1 - p["common_dimension"] / 2, p["common_start"], 1 - p["own_dimension"] / 2, p["own_start"]]

    def curve(self, times: Any) -> Bound:
        return Bound(compound_curve, (times,))

    def simulate(self, p: Values, size: int, rng: np.random.Generator) -> np.ndarray:
        common_shape, common_start, own_shape, own_start = self.theta(p, np)
        common = draw_first_zeros(common_shape, common_start, size, rng)
        with np.errstate(over="ignore"):
            level = common * rng.noncentral_chisquare(p["own_dimension"], own_start / common)
            return common + draw_first_zeros(own_shape, np.where(np.isfinite(common), level, 1.0), size, rng)
