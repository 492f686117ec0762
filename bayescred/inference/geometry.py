"""The coordinates that NUTS moves in.

Few observations against many parameters leave thin, curved ridges that narrow as the noise falls. No mass
matrix straightens those. So the sampler runs behind three maps: one fitted to pilot draws, then the
model's own ridges, then the usual one onto each prior's support.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from bayescred.inference.charts import Chart, learn_chart, straight_chart
from bayescred.inference.problem import Problem
from bayescred.kernels.transport import transport
from bayescred.ops import Bound

_GAP = 0.05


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


class Geometry:
    """Maps from the sampler's vector to the sampled variables."""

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
        self._curved = self._scalar & ~np.isin(self.names, problem.nuisances)
        # The model's error leaves a wide posterior with no thin ridge, in whose tails cubes would overshoot.
        self._gentle = problem.integrates_error
        # Under this map a standard normal vector is close to a draw from the priors.
        self.prior_map = straight_chart(centre, spread)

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
        return Bound(transport, (chart["coefficients"], chart["products"], chart["layout"]))

    def learn(self, outputs: np.ndarray, gentle: bool = False) -> Chart:
        """A chart from the kernel's outputs in earlier runs."""
        draws = outputs.reshape(-1, outputs.shape[-1])[:, :-1]
        if not draws.std(axis=0).all():
            return self.prior_map
        # The noise scales everything else, so it leads; what each grade has of its own comes last.
        stage = np.where(self.names == "noise", 0, np.where(self._scalar, 1, 2))
        return learn_chart(draws, self.prior_map["layout"][:, 2], stage, self._curved, gentle or self._gentle)
