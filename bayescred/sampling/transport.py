"""NUTS behind a transport map that is fitted to pilot runs."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from bayescred.kinds.common.likelihood import Likelihood
from bayescred.posterior.problem import Problem
from bayescred.sampling.geometry import Geometry
from bayescred.sampling.nuts import compile_model, from_dispersed_starts, kept_run, nuts
from bayescred.sampling.pilots import PilotChains
from bayescred.sampling.protocol import Announce, Run, allowed_attempts, mixed_poorly, until_converged
from bayescred.sampling.transport_map import TransportMap

_TUNE, _DRAWS, _STARTS, _MOST_THINNING = 150, 1000, 3, 8


@dataclass(frozen=True)
class Plan:
    """How much care the kept run takes from the start, and how often it is tried."""

    attempts: int = 5
    thin: int = 1
    gentle_map: bool = False
    # Steps are cut even if the pilot never diverged.
    short_steps: bool = False


class _Containers(dict[str, Any]):
    """Arrays as PyMC's containers, each made when the graph first reads it."""

    def __init__(self, arrays: Mapping[str, np.ndarray]) -> None:
        self.arrays = arrays

    def __missing__(self, name: str) -> Any:
        import pymc as pm

        return self.setdefault(name, pm.Data(name, self.arrays[name]))


def _compile(problem: Problem, likelihood: Likelihood, geometry: Geometry) -> tuple[Any, set[str]]:
    """One posterior behind a map; and the names of its containers of data, weights and map."""
    import pymc as pm
    import pytensor.tensor as pt

    with pm.Model() as built:
        data = _Containers(likelihood.weighted() | geometry.prior_map)
        z = pm.Flat("z", shape=geometry.names.size)
        sampled, log_determinant = geometry.variables(geometry.kernel(data).graph(z), pt)
        log_likelihood = likelihood.log_likelihood(problem.values(sampled, pt), data, pt)
        pm.Potential("posterior", log_determinant + problem.log_prior(sampled) + log_likelihood)
    return from_dispersed_starts(compile_model(built, ["z"])), set(data)


def _step_size(stats: Any) -> float:
    return float(np.median(stats["step_size"]))


def _fixed(step: float) -> dict[str, Any]:
    """Adapting to a very high acceptance gives each chain another step size, and the largest diverges."""
    return {"step_size_adapt_method": f"{step:.3g}"}


def _first_steps(pilot: Any, short: bool) -> dict[str, Any]:
    """How to set the step size of the first kept run, from how the second pilot fared."""
    diverged, step = pilot["diverging"].to_numpy().mean(), _step_size(pilot)
    if not (diverged or short):
        return {"target_accept": 0.95}
    if diverged <= 0.01:
        return _fixed(step * (0.55 if diverged <= 0.002 else 0.4))
    # The shorter the pilot's steps, the worse the map fits the posterior's corners.
    return _fixed(step * np.clip(0.85 * step, 1 / 7, 0.4))


class TransportSampler:
    """The usual `Sampler`."""

    # Compiled posteriors that any likelihood of their class can use, for the life of the process.
    _reusable: ClassVar[dict[Any, Any]] = {}

    def __init__(self, problem: Problem, options: Mapping[str, Any], plan: Plan | None = None) -> None:
        self.problem, self.options, self.geometry = problem, options, Geometry(problem)
        self.plan = plan or Plan()
        self._own: dict[Any, Any] = {}

    def _compiled(self, likelihood: Likelihood, weights: np.ndarray | None = None) -> Any:
        problem = self.problem
        kind: tuple[Any, ...] = (problem.model, type(likelihood), problem.market.noise_law)
        kind += (*problem.priors.describe().items(), self.geometry.names.size)
        store, key = (self._reusable, kind) if likelihood.reusable else (self._own, likelihood)
        if key not in store:
            store[key] = _compile(problem, likelihood, self.geometry)
        compiled, names = store[key]
        return compiled.with_data(**{k: v for k, v in likelihood.weighted(weights).items() if k in names})

    def sample(
        self, likelihood: Likelihood, seed: list[int], announce: Announce, weights: np.ndarray | None = None
    ) -> Run:
        """Sample one posterior: two pilot runs and the one that is kept, each behind a map from the last.

        Unless the user chose draws, tune or target_accept, a run that does not converge becomes the next
        pilot. The next has smaller steps after divergences, and is longer, and thinned, after poor mixing.
        """
        rng, chains = np.random.default_rng(seed), self.options["chains"]
        posterior = self._compiled(likelihood, weights)

        def run(
            label: str, mapping: TransportMap, chains: int = chains, **settings: Any
        ) -> tuple[np.ndarray, Any]:
            announce(label)
            compiled = posterior.with_data(**mapping)
            trace = nuts(compiled, chains=chains, seed=int(rng.integers(2**62)), **settings)
            z = trace["posterior"]["z"].to_numpy()
            return self.geometry.kernel(mapping).values(list(np.moveaxis(z, -1, 0))), trace["sample_stats"]

        # A whole scale has more to learn, and so longer pilots.
        length = 1 if self.geometry.names.size < 16 else 2
        settings: dict[str, Any] = {"draws": 40 * length, "tune": 130, "target_accept": 0.75, "maxdepth": 6}
        u, stats = run("pilot", self.geometry.prior_map, 2 * chains, low_rank=True, **settings)
        pilots = PilotChains(u, stats["logp"].to_numpy().mean(axis=1))
        settings = {"draws": 350 * length, "tune": 80, "target_accept": 0.88, "maxdepth": 6}
        learnt = self.geometry.learn(pilots.promising, self.plan.gentle_map)
        u, stats = run("second pilot", learnt, **settings)
        outputs = [u]
        runs = self._runs(run, outputs, _first_steps(stats, self.plan.short_steps))
        kept = until_converged(runs, allowed_attempts(self.options, self.plan.attempts))
        record, rivals = PilotChains(pilots.draws[..., :-1], pilots.heights).against(outputs[-1][..., :-1])
        kept.diagnostics.update(record, problems=kept.diagnostics["problems"] + rivals)
        return kept

    def _runs(
        self, run: Callable[..., Any], outputs: list[np.ndarray], steps: dict[str, Any]
    ) -> Iterator[Run]:
        """Ever more careful runs. Each adds the map's output to `outputs`, for the next map."""
        options, thin = self.options, self.plan.thin
        draws, tune = options["draws"] or _DRAWS, options["tune"] or _TUNE
        if options["target_accept"]:
            steps = {"target_accept": options["target_accept"]}
        while True:
            mapping = self.geometry.learn(np.concatenate(outputs, axis=1), self.plan.gentle_map)
            # At a fixed step size, a chain that starts in a steep corner of the map never leaves it.
            for _ in range(_STARTS):
                u, stats = run(f"run {len(outputs)}", mapping, draws=draws * thin, tune=tune, **steps)
                if "target_accept" in steps or stats["diverging"].to_numpy().mean(axis=1).max() < 0.9:
                    break
            outputs.append(u[:, ::thin])
            settings = {"target_accept": steps.get("target_accept"), "step_size": _step_size(stats)}
            sampled = self.geometry.variables(u[:, ::thin], np)[0]
            kept = kept_run(sampled, stats, thin, settings | {"tune": tune})
            yield kept
            if divergences := kept.diagnostics["divergences"]:
                # Divergences fall roughly as the square of the step.
                steps = _fixed(_step_size(stats) * max(0.55 / divergences**0.5, 0.3))
            if mixed_poorly(kept):
                thin = min(2 * thin, _MOST_THINNING)
