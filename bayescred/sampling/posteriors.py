"""From a problem to its `Posterior`, by the sampler that its model chooses."""

import sys
import zlib
from collections.abc import Mapping
from functools import partial
from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from bayescred.common.draws import of_grade, thinned
from bayescred.common.progress import Progress
from bayescred.errors import InputError
from bayescred.models.corrected import HAZARDS, KNOTS
from bayescred.models.registry import provenance
from bayescred.posterior.problem import Problem
from bayescred.posterior.record import CURVES, Posterior
from bayescred.sampling.extension import shortened
from bayescred.sampling.protocol import Run, Sampler, time_limit_of
from bayescred.sampling.surrogate import SurrogateSampler
from bayescred.sampling.through_pymc import PyMCSampler
from bayescred.sampling.transport import TransportSampler
from bayescred.sampling.vector import VectorSampler
from bayescred.version import __version__

_LIBRARIES = ("pymc", "pytensor", "nutpie", "numba", "numpy", "scipy", "pandas", "arviz-stats")
_MAX_NUMERICAL_ERROR = 0.25
SAMPLERS: dict[str, type[Sampler]] = {
    "transport": TransportSampler,
    "vector": VectorSampler,
    "surrogate": SurrogateSampler,
}


def sampler_for(problem: Problem, options: Mapping[str, Any]) -> Sampler:
    usual = SAMPLERS[problem.model.sampler]
    if options.get("sampler") is None:
        return usual(problem, options)
    if usual is not TransportSampler:
        raise InputError(f"{problem.model.name} has a sampler of its own. Leave out --sampler.")
    return PyMCSampler(problem, options)


def _seed_of(seed: int, key: str | None) -> list[int]:
    """A grade's draws depend on its name, not on which other grades are fitted with it."""
    return [seed, zlib.crc32((key or "").encode())]


def _of_one_length(runs: dict[str | None, Run]) -> dict[str | None, Run]:
    """The time limit can leave some posteriors with fewer draws, and a fit has as many of each."""
    fewest = min(run.statistics["diverging"].shape[1] for run in runs.values())
    return {key: shortened(run, fewest) for key, run in runs.items()}


def sample_groups(
    problem: Problem, options: Mapping[str, Any], progress: Progress, started: float
) -> dict[str | None, Run]:
    """The time limit counts from `started`, a reading of `time.monotonic`."""
    count, runs = len(problem.likelihoods), {}
    limit = time_limit_of(options, count)
    # One BLAS thread: the chains use the cores, and sums come out the same on any number of them.
    with threadpool_limits(1):
        sampler = sampler_for(problem, options)
        for done, (key, likelihood) in enumerate(problem.likelihoods.items()):
            label = f"{key} ({done + 1} of {count})" if count > 1 else key or problem.table.kind
            announce = partial(progress.tell, f"{problem.model.name}: {label}")
            announce("preparing" if done else "preparing (the first fit after installing compiles)")
            # Each later posterior is sure of half an even share of the time.
            deadline = started + limit * (1 - (count - done - 1) / (2 * count))
            run = sampler.sample(likelihood, _seed_of(options["seed"], key), announce, deadline=deadline)
            if "quadrature_error" not in run.diagnostics:
                few = thinned(run.values(problem), 50)
                run.diagnostics["quadrature_error"] = likelihood.numerical_error(few)
            if not (error := run.diagnostics["quadrature_error"]) <= _MAX_NUMERICAL_ERROR:
                text = f"quadrature error of {error:.2f} noise standard deviations"
                run.diagnostics["problems"].append(text)
            runs[key] = run
            progress.finished_one(count - done - 1, started + limit)
    return _of_one_length(runs)


def _dataset(groups: Mapping[str | None, Mapping[str, np.ndarray]], dim: str) -> xr.Dataset:
    """Each group's arrays, by chain and draw, stacked along the grades or names where there are any."""
    parts = [
        xr.Dataset({k: (("chain", "draw", f"{k}_index")[: v.ndim], v) for k, v in arrays.items()})
        for arrays in groups.values()
    ]
    whole = parts[0] if None in groups else xr.concat(parts, dim).assign_coords({dim: list(groups)})
    numbered = {name: np.arange(whole.sizes[name]) for name in ("chain", "draw")}
    return whole.assign_coords(numbered).transpose("chain", "draw", ...)


def _curves(problem: Problem, key: str | None, run: Run, seed: int) -> dict[str, np.ndarray]:
    """One posterior's corrected curves by chain and draw, if it has any."""
    with threadpool_limits(1):
        curves = problem.likelihoods[key].draw_curves(run.values(problem), [*_seed_of(seed, key), 1])
    return {name: v.reshape(*run.statistics["diverging"].shape, *v.shape[1:]) for name, v in curves.items()}


def _inference_data(problem: Problem, runs: Mapping[str | None, Run], seed: int) -> xr.DataTree:
    """In a shared fit too every grade holds every variable, and its draws line up with the others'."""
    groups: dict[str, dict[Any, Any]] = {
        "posterior": {key: problem.values(run.sampled, np) for key, run in runs.items()},
        "prior": dict.fromkeys(
            runs, problem.values(problem.draw_prior((1, 2000), np.random.default_rng(seed)), np)
        ),
        "sample_stats": {key: run.statistics for key, run in runs.items()},
    }
    curves = {key: _curves(problem, key, run, seed) for key, run in runs.items()}
    if any(curves.values()):
        groups[CURVES] = curves
    if problem.pooling == "shared":
        for name, whole in groups.items():
            every = enumerate(problem.grades)
            groups[name] = {
                k: whole[None] if name == "sample_stats" else of_grade(whole[None], i) for i, k in every
            }
    dim = "name" if problem.group == "name" else "rating"
    datasets = {name: _dataset(arrays, dim) for name, arrays in groups.items()}
    if CURVES in datasets:
        # Every draw has the same knots.
        knots = datasets[CURVES][KNOTS].isel(chain=0, draw=0, drop=True).rename({f"{KNOTS}_index": "knot"})
        hazards = datasets[CURVES][HAZARDS].rename({f"{HAZARDS}_index": "knot"})
        datasets[CURVES] = xr.Dataset({KNOTS: knots.copy(), HAZARDS: hazards})
    return xr.DataTree.from_dict(datasets)


def record_of(
    problem: Problem, runs: Mapping[str | None, Run], options: Mapping[str, Any], diagnostics: Any
) -> Posterior:
    """Defaults are written out in its settings too, so that a saved fit means the same after they change."""
    settings: Any = {
        "model": problem.model.name,
        "priors": {name: str(prior) for name, prior in problem.priors.sampled.items()},
        "fixed": problem.priors.fixed,
        "pooling": problem.pooling,
        "model_error": problem.model_error,
        **(problem.cycle.settings() if problem.cycle else {}),
        **problem.market.settings(),
        **options,
    }
    if origin := provenance(problem.model.uncorrected):
        settings["provenance"] = origin
    libraries = {n: version(n) for n in _LIBRARIES}
    versions = {"bayescred": __version__, "python": sys.version.split()[0]} | libraries
    idata = _inference_data(problem, runs, options["seed"])
    return Posterior(idata, problem.table, settings, diagnostics, versions)
