"""Default at the first zero of a squared Bessel process (Klaas 2009, chapter 3)."""

from typing import Any

import numpy as np
from scipy.special import gammaincinv

from bayescred.common.checks import POSITIVE
from bayescred.common.draws import Values
from bayescred.kernels.passage.bessel import inverse_gamma_curve
from bayescred.models.base import Model
from bayescred.models.priors import Coordinate, Parameter
from bayescred.ops.bound_kernel import BoundKernel


def dimension(prefix: str, meaning: str, prior: str) -> Parameter:
    """A dimension in (0, 2), sampled as the log-odds of the shape 1 - dimension/2."""
    name = f"{prefix}dimension"
    formula = f"ln(2 / {name} - 1)"
    coordinate = Coordinate(f"{prefix}shape_logit", formula, lambda z, p, xp: 2 / (1 + xp.exp(z)))
    return Parameter(name, meaning, prior, (0.0, 2.0), coordinate)


def draw_common_gamma(shape: Any, pools: int, rng: np.random.Generator) -> np.ndarray:
    """A column of Gamma draws. Names that differ in shape get a column each, at the same quantiles."""
    if np.ptp(shape):
        return gammaincinv(shape, rng.random((pools, 1)))
    return rng.gamma(np.max(shape), size=(pools, 1))


def draw_first_zeros(shape: Any, start: Any, size: Any, rng: np.random.Generator) -> np.ndarray:
    with np.errstate(divide="ignore", over="ignore"):
        return start / (2 * rng.gamma(shape, size=size))


class InverseGamma(Model):
    """F(t) = Q(1 - dimension/2, start/(2t)), Q being the regularised upper incomplete gamma function."""

    name = "inverse-gamma"
    title = "Inverse-gamma default time"
    identification = "A default curve with some defaults identifies both parameters."
    parameters = (
        dimension("", "dimension of the squared Bessel process", "Normal(-2, 2)"),
        Parameter("start", "where the process starts", "LogNormal(1, 1.5)", POSITIVE),
    )
    ordering = {"start": 1}

    def theta(self, p: Values, xp: Any) -> list[Any]:
        return [1 - p["dimension"] / 2, p["start"]]

    def curve(self, times: Any) -> BoundKernel:
        return BoundKernel(inverse_gamma_curve, (times,))

    def simulate(self, p: Values, size: int, rng: np.random.Generator) -> np.ndarray:
        shape, start = self.theta(p, np)
        return draw_first_zeros(shape, start, size, rng)
