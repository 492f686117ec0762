"""The coordinates that NUTS moves in.

Few observations against many parameters leave thin, curved ridges that narrow as the noise falls. No mass
matrix straightens those. So the sampler runs behind three maps: one fitted to pilot draws, then the
model's own ridges, then the usual one onto each prior's support.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bayescred.kernels.transport import feature_count, features, transport
from bayescred.models.base import Ridge
from bayescred.models.priors import Prior
from bayescred.ops import Bound

_RIDGE = 0.01


def _constrain(u: Any, support: tuple[float, ...], xp: Any) -> tuple[Any, Any]:
    """The real line mapped onto the support, and the log of the slope."""
    lower, upper = support
    if math.isfinite(lower) and math.isfinite(upper):
        share = 1 / (1 + xp.exp(-u))
        return lower + (upper - lower) * share, xp.log((upper - lower) * share * (1 - share))
    if math.isfinite(lower):
        return lower + xp.exp(u), u
    return (upper - xp.exp(u), u) if math.isfinite(upper) else (u, 0.0)


def _unconstrain(x: np.ndarray, lower: float, upper: float) -> np.ndarray:
    if math.isfinite(lower):
        return np.log(x - lower) - (np.log(upper - x) if math.isfinite(upper) else 0)
    return np.log(upper - x) if math.isfinite(upper) else x


def _regress(target: np.ndarray, earlier: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Penalised maximum likelihood for a normal whose mean and log scale are linear in the features."""
    for_mean, for_scale = features(earlier)
    count = len(target)
    mean_penalty, scale_penalty = (
        _RIDGE * count * np.diag(np.arange(x.shape[1]) > 0) for x in (for_mean, for_scale)
    )
    scale = np.zeros(for_scale.shape[1])
    for _ in range(25):
        precision = np.exp(-2 * for_scale @ scale)
        weighted = for_mean.T * precision
        mean = np.linalg.solve(weighted @ for_mean + mean_penalty, weighted @ target)
        score = for_scale.T @ (precision * (target - for_mean @ mean) ** 2 - 1) - 10 * scale_penalty @ scale
        step = np.linalg.solve(2 * for_scale.T @ for_scale + 10 * scale_penalty, score)
        scale += 0.7 * step / max(1.0, 2 * abs(step[1:]).max(initial=0))
    return mean, scale


class Geometry:
    """Maps from the sampler's vector to the sampled variables. A map is a dict of the kernel's two arrays."""

    def __init__(self, priors: Mapping[str, Prior], ridges: Sequence[Ridge]) -> None:
        self.priors = priors
        self.supports = {name: tuple(map(float, prior.law.support())) for name, prior in priors.items()}
        below, centre, above = np.transpose(
            [
                _unconstrain(prior.law.ppf([0.16, 0.5, 0.84]), *self.supports[name])
                for name, prior in priors.items()
            ]
        )
        size = len(priors)
        self.ridges = [ridge for ridge in ridges if set(ridge.names) <= set(priors)]
        straight = np.array([any(name in ridge.names for ridge in self.ridges) for name in priors])
        centre, spread = np.where(straight, 0, centre), np.where(straight, 1, abs(above - below) / 2)
        # Under this map a standard normal vector is close to a draw from the priors.
        self.prior_map = {
            "coefficients": np.zeros((size, 2, feature_count(size))),
            "layout": np.column_stack([np.arange(size), centre, spread]),
        }

    def variables(self, u: Any, xp: Any) -> tuple[dict[str, Any], Any]:
        """The sampled variables and the log determinant, from the kernel's output along the last axis."""
        free, log_determinant = {name: u[..., i] for i, name in enumerate(self.priors)}, u[..., -1]
        for ridge in self.ridges:
            bent, log_slope = ridge.bend([free[name] for name in ridge.names], xp)
            free.update(zip(ridge.names, bent, strict=True))
            log_determinant = log_determinant + log_slope
        variables = {}
        for name, value in free.items():
            variables[name], log_slope = _constrain(value, self.supports[name], xp)
            log_determinant = log_determinant + log_slope
        return variables, log_determinant

    @staticmethod
    def kernel(chart: Mapping[str, Any]) -> Bound:
        return Bound(transport, (chart["coefficients"], chart["layout"]))

    def learn(self, outputs: np.ndarray) -> dict[str, np.ndarray]:
        """The map under which a run's kernel outputs look most like independent normals."""
        draws = outputs.reshape(-1, outputs.shape[-1])[:, :-1]
        centre, spread = draws.mean(axis=0), draws.std(axis=0)
        if not spread.all():
            return self.prior_map
        # The noise scales everything else, so it leads; what the data pin down most comes last.
        looseness = spread / self.prior_map["layout"][:, 2] + 1e9 * (np.array(list(self.priors)) == "noise")
        order = np.argsort(-looseness)
        s = ((draws - centre) / spread)[:, order]
        coefficients = np.zeros_like(self.prior_map["coefficients"])
        for i in range(len(order)):
            mean, scale = _regress(s[:, i], s[:, :i])
            coefficients[i, 0, : mean.size], coefficients[i, 1, : scale.size] = mean, scale
        return {
            "coefficients": coefficients,
            "layout": np.column_stack([order, centre[order], spread[order]]),
        }
