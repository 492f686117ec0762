"""From a table and a model's name to a Fit."""

import secrets
import sys
import time
import zlib
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
from threadpoolctl import threadpool_limits

from bayescred.inference.correction import correction_size
from bayescred.inference.diagnostics import combine
from bayescred.inference.fit import CURVES, Fit
from bayescred.inference.free_sampling import FreeSampler
from bayescred.inference.problem import Problem, pose
from bayescred.inference.sampling import Run, Sampler
from bayescred.inference.surrogate_sampling import SurrogateSampler
from bayescred.likelihoods.base import of_grade
from bayescred.models.base import thinned
from bayescred.models.corrected import HAZARDS, KNOTS
from bayescred.models.priors import check_value, whole_number
from bayescred.tables import Table
from bayescred.version import __version__

_LIMITS = {"seed": (0, 2**63 - 1), "chains": (1, 64), "draws": (10, 100_000), "tune": (10, 100_000)}
_LIBRARIES = ("pymc", "pytensor", "nutpie", "numba", "numpy", "scipy", "pandas", "arviz-stats")
_MAX_NUMERICAL_ERROR = 0.25
_SAMPLERS: dict[str, Any] = {"free-mv": FreeSampler, "diffusion-mv": SurrogateSampler}


def check_options(options: dict[str, Any]) -> None:
    for name, (least, most) in _LIMITS.items():
        if options[name] is not None:
            options[name] = whole_number(name, options[name], least, most)
    if options["target_accept"] is not None:
        options["target_accept"] = check_value("target_accept", options["target_accept"], (0.0, 1.0))


def sampler_for(problem: Problem, options: Mapping[str, Any]) -> Sampler:
    return _SAMPLERS.get(problem.model.name, Sampler)(problem, options)


def _seed_of(seed: int, key: str | None) -> list[int]:
    """A grade's draws depend on its name, not on which other grades are fitted with it."""
    return [seed, zlib.crc32((key or "").encode())]


def _sample_groups(problem: Problem, options: Mapping[str, Any], progress: bool) -> dict[str | None, Run]:
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        MofNCompleteColumn(),
        TimeElapsedColumn(),
    )
    runs = {}
    # One BLAS thread: the chains use the cores, and sums come out the same on any number of them.
    with threadpool_limits(1), Progress(*columns, console=Console(stderr=True), disable=not progress) as bar:
        task = bar.add_task(f"{problem.model.name}: compiling", total=len(problem.likelihoods))
        sampler = sampler_for(problem, options)
        for key, likelihood in problem.likelihoods.items():

            def announce(stage: str, label: str = key or problem.table.kind) -> None:
                bar.update(task, description=f"{problem.model.name}: {label}, {stage}")

            run = sampler.sample(likelihood, _seed_of(options["seed"], key), announce)
            if "quadrature_error" not in run.diagnostics:
                few = thinned(run.values(problem), 50)
                run.diagnostics["quadrature_error"] = likelihood.numerical_error(few)
            if not (error := run.diagnostics["quadrature_error"]) <= _MAX_NUMERICAL_ERROR:
                run.diagnostics["problems"].append(
                    f"quadrature error of {error:.2f} noise standard deviations"
                )
            runs[key] = run
            bar.update(task, advance=1, description=problem.model.name)
    return runs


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
        groups = {
            name: {
                grade: whole[None] if name == "sample_stats" else of_grade(whole[None], i)
                for i, grade in enumerate(problem.grades)
            }
            for name, whole in groups.items()
        }
    dim = "name" if problem.group == "name" else "rating"
    datasets = {name: _dataset(arrays, dim) for name, arrays in groups.items()}
    if CURVES in datasets:
        # Every draw has the same knots.
        knots = datasets[CURVES][KNOTS].isel(chain=0, draw=0, drop=True).rename({f"{KNOTS}_index": "knot"})
        hazards = datasets[CURVES][HAZARDS].rename({f"{HAZARDS}_index": "knot"})
        datasets[CURVES] = xr.Dataset({KNOTS: knots.copy(), HAZARDS: hazards})
    return xr.DataTree.from_dict(datasets)


def fit(
    table: Table | pd.DataFrame | str,
    model: str,
    *,
    priors: Mapping[str, str] | None = None,
    fixed: Mapping[str, float] | None = None,
    rating: str | Sequence[str] | None = None,
    max_horizon: float | None = None,
    pooling: str | None = None,
    order: Sequence[str] | None = None,
    model_error: bool = True,
    seed: int | None = None,
    chains: int = 4,
    draws: int | None = None,
    tune: int | None = None,
    target_accept: float | None = None,
    progress: bool | None = None,
    **pricing: Any,
) -> Fit:
    """Sample the posterior of `model` given `table`.

    `pooling` is "none" to fit each grade on its own, or "shared" for one posterior in which the grades share
    dynamics and keep their `order`. `pricing` takes the pricing options, such as `rate` and `recovery`.

    With `model_error`, default curves are the model's plus an error that is fitted too, so that they agree
    with the table. Without it they are the paper's model alone, as tranche quotes and migrations always are.

    `priors` maps names to text such as "LogNormal(0, 1)", and `fixed` maps names to numbers. Without a
    seed, one is drawn and recorded. A fit that has not converged is returned with a ConvergenceWarning.

    >>> fit("sp-default-rates", "gamma-drift", rating="B", seed=1).predict([1, 5, 30])  # doctest: +SKIP
    """
    started = time.perf_counter()
    options: dict[str, Any] = {
        "seed": secrets.randbelow(2**31) if seed is None else seed,
        "chains": chains,
        "draws": draws,
        "tune": tune,
        "target_accept": target_accept,
    }
    check_options(options)
    problem = pose(
        table,
        model,
        priors=priors,
        fixed=fixed,
        rating=rating,
        max_horizon=max_horizon,
        pooling=pooling,
        order=order,
        model_error=model_error,
        **pricing,
    )
    runs = _sample_groups(problem, options, sys.stderr.isatty() if progress is None else progress)

    diagnostics = combine({key: run.diagnostics for key, run in runs.items()}, time.perf_counter() - started)
    diagnostics["runs"] = [
        {"rating": key} | {k: v for k, v in run.diagnostics.items() if k not in diagnostics}
        for key, run in runs.items()
    ]
    # Defaults are written out too, so that a saved fit means the same after they change.
    settings = {
        "model": model,
        "priors": {name: str(prior) for name, prior in problem.priors.sampled.items()},
        "fixed": problem.priors.fixed,
        "pooling": problem.pooling,
        "model_error": problem.model_error,
        **problem.market.settings(),
        **options,
    }
    versions = {"bayescred": __version__, "python": sys.version.split()[0]} | {
        n: version(n) for n in _LIBRARIES
    }
    result = Fit(
        _inference_data(problem, runs, options["seed"]), problem.table, settings, diagnostics, versions
    )
    diagnostics |= result.judged()
    if result.model_error:
        diagnostics["correction"] = correction_size(result)
    result.warn_if_unconverged()
    return result
