"""NUTS for models with long vectors of parameters, which are too many for a transport map."""

import itertools
from collections.abc import Iterator, Mapping
from typing import Any, Protocol, cast

import numpy as np

from bayescred.common.draws import Values
from bayescred.kinds.common.likelihood import Likelihood
from bayescred.models.priors import Prior
from bayescred.posterior.constraints import constrain, unconstrain
from bayescred.posterior.problem import Problem
from bayescred.sampling.nuts import compile_model, from_dispersed_starts, kept_run, nuts
from bayescred.sampling.protocol import Announce, Run, allowed_attempts, mixed_poorly, until_converged

_TUNE, _DRAWS = 300, 1000
_TARGET_ACCEPT = (0.99, 0.997, 0.999, 0.9995)


class Scaled(Protocol):
    """A model whose vectors are sampled on scales that the runs so far have shown."""

    def scales(self, pilot: Values | None) -> np.ndarray: ...

    def scaled(self, name: str, prior: Prior, free: Any, earlier: Values, scales: Any, xp: Any) -> Any:
        """A variable and its log slope; or None, for the usual map onto its prior's support."""


class VectorSampler:
    """A `Sampler` for a `Scaled` model."""

    def __init__(self, problem: Problem, options: Mapping[str, Any]) -> None:
        self.problem, self.options, self.model = problem, options, cast(Scaled, problem.model)
        self._compiled: dict[Likelihood, Any] = {}

    def _variables(self, free: Mapping[str, Any], scales: Any, xp: Any) -> tuple[dict[str, Any], Any]:
        """The sampled variables and the log determinant. Within 1 of zero, `free` covers the priors' bulk."""
        variables: dict[str, Any] = {}
        log_determinant = 0.0
        for name, prior in self.problem.priors.sampled.items():
            below, centre, above = unconstrain(prior.law.ppf([0.16, 0.5, 0.84]), prior.support, np)
            usual = constrain(centre + (above - below) / 2 * free[name], prior.support, xp)
            own = self.model.scaled(name, prior, free[name], variables, scales, xp)
            variables[name], log_slope = own or usual
            log_determinant = log_determinant + log_slope.sum()
        return variables, log_determinant

    def _compile(self, likelihood: Likelihood) -> Any:
        import pymc as pm
        import pytensor.tensor as pt

        problem = self.problem
        with pm.Model() as built:
            free = {k: pm.Flat(k, shape=problem.priors.sizes.get(k)) for k in problem.priors.sampled}
            sampled, log_determinant = self._variables(free, pm.Data("scales", self.model.scales(None)), pt)
            terms = likelihood.pointwise(problem.values(sampled, pt), likelihood.data, pt)
            used = pm.Data("weights", likelihood.weights)
            pm.Potential("posterior", log_determinant + problem.log_prior(sampled) + (used * terms).sum())
        return from_dispersed_starts(compile_model(built, list(free)))

    def sample(
        self, likelihood: Likelihood, seed: list[int], announce: Announce, weights: np.ndarray | None = None
    ) -> Run:
        if likelihood not in self._compiled:
            self._compiled[likelihood] = self._compile(likelihood)
        used = likelihood.weights if weights is None else weights
        posterior = self._compiled[likelihood].with_data(weights=used)
        runs = self._runs(posterior, np.random.default_rng(seed), announce)
        return until_converged(runs, allowed_attempts(self.options, len(_TARGET_ACCEPT)))

    def _runs(self, posterior: Any, rng: np.random.Generator, announce: Announce) -> Iterator[Run]:
        """After a pilot, ever more careful runs, each on the scales of the one before."""
        options = self.options

        def run(label: str, scales: np.ndarray, thin: int, **settings: Any) -> tuple[dict[str, Any], Any]:
            announce(label)
            compiled = posterior.with_data(scales=scales)
            trace = nuts(compiled, chains=options["chains"], seed=int(rng.integers(2**62)), **settings)
            free = {k: trace["posterior"][k].to_numpy()[:, ::thin] for k in self.problem.priors.sampled}
            return self._variables(free, scales, np)[0], trace["sample_stats"]

        draws, tune, caution, thin = options["draws"] or _DRAWS, options["tune"] or _TUNE, 0, 1
        sampled, _ = run("pilot", self.model.scales(None), 1, draws=60, tune=100, target_accept=0.8)
        for attempt in itertools.count(1):
            settings = {"target_accept": options["target_accept"] or _TARGET_ACCEPT[caution], "tune": tune}
            learnt = self.model.scales(sampled)
            sampled, stats = run(f"run {attempt}", learnt, thin, draws=draws * thin, **settings)
            kept = kept_run(sampled, stats, thin, settings)
            yield kept
            caution += kept.diagnostics["divergences"] > 0
            thin *= 2 if mixed_poorly(kept) else 1
