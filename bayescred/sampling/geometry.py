"""The coordinates that NUTS moves in.

Few observations against many parameters leave thin, curved ridges that narrow as the noise falls. No mass
matrix straightens those. So the sampler runs behind three maps: one fitted to pilot draws, then the
model's reparameterisations, then the usual one onto each prior's support.
"""

from typing import Any

import numpy as np

from bayescred.posterior.constraints import constrain, in_order, unconstrain
from bayescred.posterior.problem import Problem
from bayescred.sampling.transport_map import TransportMap, fit_map, linear_map


class Geometry:
    """Maps from the sampler's vector to the sampled variables."""

    def __init__(self, problem: Problem) -> None:
        priors, count = problem.priors.sampled, len(problem.grades)
        self.supports = {name: prior.support for name, prior in priors.items()}
        self.reparameterisations = [
            r for r in problem.model.reparameterisations if set(r.names) <= set(priors) - set(problem.graded)
        ]
        self.ordering = {problem.ordered: problem.model.ordering[problem.ordered]} if problem.ordered else {}
        self.names = np.array([k for k in priors for _ in range(count if k in problem.graded else 1)])
        self.places: dict[str, int | slice] = {}
        size = self.names.size
        centre, spread = np.zeros(size), np.ones(size)
        for name, prior in priors.items():
            first = list(self.names).index(name)
            at = self.places[name] = slice(first, first + count) if name in problem.graded else first
            if not any(name in change.names for change in self.reparameterisations):
                quantiles = prior.law.ppf([0.16, 0.5, 0.84])
                below, centre[at], above = unconstrain(quantiles, self.supports[name], np)
                spread[at] = (above - below) / 2
            if name in self.ordering:
                levels = prior.law.ppf(np.linspace(0.1, 0.9, count))[:: -self.ordering[name]]
                free = unconstrain(levels, self.supports[name], np)
                centre[at] = in_order(free, self.ordering[name], np, inverse=True)[0]
                spread[at] = np.r_[1 + abs(centre[at][:-1]) / 3, spread[first] / 2]
        self._scalar = ~np.isin(self.names, problem.graded)
        self._curved = self._scalar & ~np.isin(self.names, problem.nuisances)
        # The model's error leaves a wide posterior with no thin ridge, in whose tails cubes would overshoot.
        self._loose = problem.integrates_error
        # Under this map a standard normal vector is close to a draw from the priors.
        self.centre, self.prior_map = centre, linear_map(centre, spread)

    def variables(self, u: Any, xp: Any) -> tuple[dict[str, Any], Any]:
        """The sampled variables and the log determinant, from the transport map's u along the last axis."""
        free, log_determinant = {name: u[..., at] for name, at in self.places.items()}, 0.0
        for change in self.reparameterisations:
            transform = (self._loose and change.with_model_error) or change.transform
            changed, log_slope = transform([free[name] for name in change.names], xp)
            free.update(zip(change.names, changed, strict=True))
            log_determinant = log_determinant + log_slope
        for name, sign in self.ordering.items():
            free[name], log_slope = in_order(free[name], sign, xp)
            log_determinant = log_determinant + log_slope
        variables = {}
        for name, value in free.items():
            variables[name], log_slope = constrain(value, self.supports[name], xp)
            by_grade = isinstance(self.places[name], slice)
            log_determinant = log_determinant + (log_slope.sum(axis=-1) if by_grade else log_slope)
        return variables, log_determinant

    def learn(self, u: np.ndarray) -> TransportMap:
        """A mapping from the draws of u in earlier runs."""
        draws = u.reshape(-1, u.shape[-1])
        if not draws.std(axis=0).all():
            return self.prior_map
        # The noise scales everything else, so it leads; what each grade has of its own comes last.
        stage = np.where(self.names == "noise", 0, np.where(self._scalar, 1, 2))
        return fit_map(draws, self.prior_map.layout[:, 2], stage, self._curved, self._loose)
