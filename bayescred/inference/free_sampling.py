"""NUTS for free-mv's weights.

Amplitudes are sampled with a sign that is then dropped. A weight can so pass through zero, where on a log
scale it would meet a long flat tail on one side and a wall on the other. Where the smooth law
exceeds a state's typical weight, found by a pilot run, the sampled number is the root of the weight itself:
the quotes pin that down, whatever the tilt.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bayescred.errors import InputError
from bayescred.inference.diagnostics import diagnose
from bayescred.inference.geometry import constrain, unconstrain
from bayescred.inference.problem import Problem
from bayescred.inference.sampling import Run, compile_model, may_repeat, nuts, thinned_statistics
from bayescred.likelihoods.base import Likelihood
from bayescred.models.free_mv import smooth_law, state_weights, states

_TUNE, _DRAWS = 300, 1000
_TARGET_ACCEPT = (0.99, 0.997, 0.999, 0.9995)


class FreeSampler:
    """Has the interface of `Sampler`."""

    def __init__(self, problem: Problem, options: Mapping[str, Any]) -> None:
        self.problem, self.options = problem, options
        if fixed := {"tilt", "amplitude"} & set(problem.priors.fixed):
            raise InputError(
                f"free-mv's {min(fixed)} is a vector and cannot be fixed. Give it a narrow prior."
            )
        self._even = np.full(states().trend.size, 0.01)
        self._compiled: dict[Likelihood, Any] = {}

    def _variables(self, free: Mapping[str, Any], typical: Any, xp: Any) -> tuple[dict[str, Any], Any]:
        """The sampled variables and the log determinant. Within 1 of zero, `free` covers the priors' bulk."""
        variables: dict[str, Any] = {}
        log_determinant = 0.0
        for name, prior in self.problem.priors.sampled.items():
            support = tuple(map(float, prior.law.support()))
            if name == "amplitude" and support == (0, np.inf):
                shrink = 1 / xp.sqrt(1 + smooth_law(variables, xp) / typical)
                variables[name], log_slope = abs(free[name]) * shrink * prior.law.ppf(0.68), xp.log(shrink)
            else:
                below, centre, above = unconstrain(prior.law.ppf([0.16, 0.5, 0.84]), support, np)
                variables[name], log_slope = constrain(centre + (above - below) / 2 * free[name], support, xp)
            log_determinant = log_determinant + log_slope.sum()
        return variables, log_determinant

    def _compile(self, rows: Likelihood) -> Any:
        import pymc as pm
        import pytensor.tensor as pt

        problem = self.problem
        with pm.Model() as built:
            free = {k: pm.Flat(k, shape=problem.priors.sizes.get(k)) for k in problem.priors.sampled}
            sampled, log_determinant = self._variables(free, pm.Data("typical", self._even), pt)
            # Payoffs are linear in the weights, and a plain product spares the kernel's copy of its table.
            terms = rows.pointwise(
                problem.values(sampled, pt), rows.data, pt, lambda bound, w: pt.dot(bound.constants[0], w)
            )
            used = pm.Data("weights", rows.weights)
            pm.Potential("posterior", log_determinant + problem.log_prior(sampled) + (used * terms).sum())
        compiled = compile_model(built, list(free))
        return replace(
            compiled, initial_point_func=lambda s: np.random.default_rng(s).uniform(-2, 2, compiled.n_dim)
        )

    def sample(
        self,
        rows: Likelihood,
        seed: list[int],
        announce: Callable[[str], None],
        weights: np.ndarray | None = None,
    ) -> Run:
        """Unless the user chose draws, tune or target_accept, a run that does not converge is repeated."""
        options, rng = self.options, np.random.default_rng(seed)
        if rows not in self._compiled:
            self._compiled[rows] = self._compile(rows)
        posterior = self._compiled[rows].with_data(weights=rows.weights if weights is None else weights)

        def run(label: str, typical: np.ndarray, thin: int, **settings: Any) -> tuple[dict[str, Any], Any]:
            announce(label)
            compiled = posterior.with_data(typical=typical)
            trace = nuts(compiled, chains=options["chains"], seed=int(rng.integers(2**62)), **settings)
            free = {k: trace["posterior"][k].to_numpy()[:, ::thin] for k in self.problem.priors.sampled}
            return self._variables(free, typical, np)[0], trace["sample_stats"]

        attempts = len(_TARGET_ACCEPT) if may_repeat(options) else 1
        draws, tune, caution, thin = options["draws"] or _DRAWS, options["tune"] or _TUNE, 0, 1
        sampled, _ = run("pilot", self._even, 1, draws=60, tune=100, target_accept=0.8)
        for attempt in range(1, attempts + 1):
            settings = {"target_accept": options["target_accept"] or _TARGET_ACCEPT[caution], "tune": tune}
            typical = 0.7 * state_weights(sampled).mean(axis=(0, 1))
            sampled, stats = run(f"run {attempt}", typical, thin, draws=draws * thin, **settings)
            statistics = thinned_statistics(stats, thin)
            found: dict[str, Any] = (
                diagnose(sampled, statistics["diverging"]) | settings | {"thin": thin, "attempts": attempt}
            )
            if not found["problems"]:
                break
            caution += found["divergences"] > 0
            thin *= 2 if len(found["problems"]) > (found["divergences"] > 0) else 1
        return Run(sampled, statistics, found)
