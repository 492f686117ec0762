"""The coordinates that NUTS moves in.

Few observations against many parameters leave thin, curved ridges that narrow as the noise falls. No mass
matrix straightens those. So the sampler runs behind three maps: one fitted to pilot draws, then the
model's own ridges, then the usual one onto each prior's support.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from bayescred.inference.problem import Problem
from bayescred.kernels.transport import feature_count, feature_masks, features, transport
from bayescred.ops import Bound

_RIDGE, _GAP = 0.01, 0.05


def constrain(u: Any, support: tuple[float, ...], xp: Any) -> tuple[Any, Any]:
    """The real line mapped onto the support, rising, and the log of the slope."""
    lower, upper = support
    if math.isfinite(lower) and math.isfinite(upper):
        share = 1 / (1 + xp.exp(-u))
        return lower + (upper - lower) * share, xp.log((upper - lower) * share * (1 - share))
    if math.isfinite(lower):
        return lower + xp.exp(u), u
    return (upper - xp.exp(-u), -u) if math.isfinite(upper) else (u, 0.0 * u)


def unconstrain(x: Any, support: tuple[float, ...], xp: Any) -> Any:
    lower, upper = support
    if math.isfinite(lower):
        return xp.log(x - lower) - (xp.log(upper - x) if math.isfinite(upper) else 0)
    return -xp.log(upper - x) if math.isfinite(upper) else x


def in_order(v: Any, safer: int, xp: Any, inverse: bool = False) -> tuple[Any, Any]:
    """Grades' values, best first, from the gaps between them and then the worst one's; and the log slope.

    A gap is logarithmic only near zero, so that what data say about each value stays linear.
    """
    if inverse:
        gaps = safer * (v[..., :-1] - v[..., 1:]) / _GAP
        return xp.concatenate([gaps + xp.log(-xp.expm1(-gaps)), v[..., -1:]], axis=-1), None
    steps = xp.concatenate([safer * _GAP * xp.logaddexp(0.0, v[..., :-1]), v[..., -1:]], axis=-1)
    return xp.cumsum(steps[..., ::-1], axis=-1)[..., ::-1], -xp.logaddexp(0.0, -v[..., :-1]).sum(axis=-1)


def _regress(target: np.ndarray, earlier: np.ndarray, curved: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Penalised maximum likelihood for a normal whose mean and log scale are linear in the features."""
    in_mean, in_scale = feature_masks(curved)
    for_mean, for_scale = (x[:, used] for x, used in zip(features(earlier), (in_mean, in_scale), strict=True))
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
    coefficients = np.zeros(in_mean.size), np.zeros(in_scale.size)
    coefficients[0][in_mean], coefficients[1][in_scale] = mean, scale
    return coefficients


class Geometry:
    """Maps from the sampler's vector to the sampled variables. A map is a dict of the kernel's two arrays."""

    def __init__(self, problem: Problem) -> None:
        priors, count = problem.priors.sampled, len(problem.grades)
        self.supports = {name: tuple(map(float, prior.law.support())) for name, prior in priors.items()}
        self.ridges = [r for r in problem.model.ridges if set(r.names) <= set(priors) - set(problem.graded)]
        self.safer = {problem.ordered: problem.model.safer[problem.ordered]} if problem.ordered else {}
        self.names = np.array([k for k in priors for _ in range(count if k in problem.graded else 1)])
        self.places: dict[str, int | slice] = {}
        size = self.names.size
        centre, spread = np.zeros(size), np.ones(size)
        for name, prior in priors.items():
            first = list(self.names).index(name)
            at = self.places[name] = slice(first, first + count) if name in problem.graded else first
            if not any(name in ridge.names for ridge in self.ridges):
                below, centre[at], above = unconstrain(
                    prior.law.ppf([0.16, 0.5, 0.84]), self.supports[name], np
                )
                spread[at] = (above - below) / 2
            if name in self.safer:
                levels = prior.law.ppf(np.linspace(0.1, 0.9, count))[:: -self.safer[name]]
                free = unconstrain(levels, self.supports[name], np)
                centre[at] = in_order(free, self.safer[name], np, inverse=True)[0]
                spread[at] = np.r_[1 + abs(centre[at][:-1]) / 3, spread[first] / 2]
        self._scalar = ~np.isin(self.names, problem.graded)
        # Under this map a standard normal vector is close to a draw from the priors.
        self.prior_map = {
            "coefficients": np.zeros((size, 2, feature_count(size))),
            "layout": np.column_stack([np.arange(size), centre, spread]),
        }

    def variables(self, u: Any, xp: Any) -> tuple[dict[str, Any], Any]:
        """The sampled variables and the log determinant, from the kernel's output along the last axis."""
        free, log_determinant = {name: u[..., at] for name, at in self.places.items()}, u[..., -1]
        for ridge in self.ridges:
            bent, log_slope = ridge.bend([free[name] for name in ridge.names], xp)
            free.update(zip(ridge.names, bent, strict=True))
            log_determinant = log_determinant + log_slope
        for name, safer in self.safer.items():
            free[name], log_slope = in_order(free[name], safer, xp)
            log_determinant = log_determinant + log_slope
        variables = {}
        for name, value in free.items():
            variables[name], log_slope = constrain(value, self.supports[name], xp)
            by_grade = isinstance(self.places[name], slice)
            log_determinant = log_determinant + (log_slope.sum(axis=-1) if by_grade else log_slope)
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
        looseness = (
            spread / self.prior_map["layout"][:, 2] + 1e9 * (self.names == "noise") + 1e6 * self._scalar
        )
        order = np.argsort(-looseness)
        s = ((draws - centre) / spread)[:, order]
        coefficients = np.zeros_like(self.prior_map["coefficients"])
        for i in range(len(order)):
            mean, scale = _regress(s[:, i], s[:, :i], self._scalar[order[:i]])
            coefficients[i, 0, : mean.size], coefficients[i, 1, : scale.size] = mean, scale
        return {
            "coefficients": coefficients,
            "layout": np.column_stack([order, centre[order], spread[order]]),
        }
