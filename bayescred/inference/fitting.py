"""From a table and a model's name to a Fit."""

import numbers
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

from bayescred.errors import InputError
from bayescred.inference.diagnostics import combine
from bayescred.inference.fit import Fit
from bayescred.inference.problem import Problem, pose
from bayescred.inference.sampling import Run, Sampler
from bayescred.models.priors import check_value
from bayescred.tables import Table
from bayescred.version import __version__

_LIMITS = {"seed": (0, 2**63 - 1), "chains": (1, 64), "draws": (10, 100_000), "tune": (10, 100_000)}
_LIBRARIES = ("pymc", "pytensor", "nutpie", "numba", "numpy", "scipy", "pandas", "arviz-stats")
_MAX_NUMERICAL_ERROR = 0.25


def _check_options(options: dict[str, Any]) -> None:
    for name, (least, most) in _LIMITS.items():
        value = options[name]
        if value is not None:
            if (
                isinstance(value, bool)
                or not isinstance(value, numbers.Integral)
                or not least <= int(value) <= most
            ):
                raise InputError(f"{name} is {value!r}; give a whole number from {least} to {most:,}.")
            options[name] = int(value)
    if options["target_accept"] is not None:
        options["target_accept"] = check_value("target_accept", options["target_accept"], (0.0, 1.0))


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
        sampler = Sampler(problem, options)
        for key, likelihood in problem.likelihoods.items():

            def announce(stage: str, label: str = key or "quotes") -> None:
                bar.update(task, description=f"{problem.model.name}: {label}, {stage}")

            # A grade's draws depend on its name, not on which other grades are fitted with it.
            run = sampler.sample(likelihood, [options["seed"], zlib.crc32((key or "").encode())], announce)
            few = {name: values.ravel()[:: max(values.size // 50, 1)] for name, values in run.sampled.items()}
            error = likelihood.numerical_error(problem.priors.complete(few, np))
            if not error <= _MAX_NUMERICAL_ERROR:
                run.diagnostics["problems"].append(
                    f"quadrature error of {error:.2f} noise standard deviations"
                )
            run.diagnostics["quadrature_error"] = error
            runs[key] = run
            bar.update(task, advance=1, description=problem.model.name)
    return runs


def _dataset(groups: Mapping[str | None, Mapping[str, np.ndarray]]) -> xr.Dataset:
    """Each group's arrays, by chain and draw, stacked along the ratings where there are any."""
    parts = [xr.Dataset({k: (("chain", "draw"), v) for k, v in arrays.items()}) for arrays in groups.values()]
    whole = parts[0] if None in groups else xr.concat(parts, "rating").assign_coords(rating=list(groups))
    numbered = {dim: np.arange(whole.sizes[dim]) for dim in ("chain", "draw")}
    return whole.assign_coords(numbered).transpose("chain", "draw", ...)


def _inference_data(problem: Problem, runs: Mapping[str | None, Run], seed: int) -> xr.DataTree:
    priors, rng = problem.priors, np.random.default_rng(seed)
    prior = {name: prior.law.rvs((1, 2000), random_state=rng) for name, prior in priors.sampled.items()}
    groups = {
        "posterior": {key: priors.complete(run.sampled, np) | run.sampled for key, run in runs.items()},
        "prior": dict.fromkeys(runs, priors.complete(prior, np) | prior),
        "sample_stats": {key: run.statistics for key, run in runs.items()},
    }
    return xr.DataTree.from_dict({name: _dataset(arrays) for name, arrays in groups.items()})


def fit(
    table: Table | pd.DataFrame | str,
    model: str,
    *,
    priors: Mapping[str, str] | None = None,
    fixed: Mapping[str, float] | None = None,
    rating: str | Sequence[str] | None = None,
    max_horizon: float | None = None,
    seed: int | None = None,
    chains: int = 4,
    draws: int | None = None,
    tune: int | None = None,
    target_accept: float | None = None,
    rate: float | None = None,
    recovery: float | None = None,
    progress: bool | None = None,
) -> Fit:
    """Sample the posterior of `model` given `table`, each rating on its own.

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
    _check_options(options)
    problem = pose(table, model, priors, fixed, rating, max_horizon, rate, recovery)
    runs = _sample_groups(problem, options, sys.stderr.isatty() if progress is None else progress)

    diagnostics = combine({key: run.diagnostics for key, run in runs.items()}, time.perf_counter() - started)
    recorded = ("attempts", "target_accept", "tune", "thin", "quadrature_error")
    diagnostics["runs"] = [
        {"rating": key} | {k: run.diagnostics[k] for k in recorded} for key, run in runs.items()
    ]
    # Defaults are written out too, so that a saved fit means the same after they change.
    settings = {
        "model": model,
        "priors": {name: str(prior) for name, prior in problem.priors.sampled.items()},
        "fixed": problem.priors.fixed,
        "rate": problem.market.rate,
        "recovery": problem.market.recovery,
        **options,
    }
    versions = {"bayescred": __version__, "python": sys.version.split()[0]} | {
        n: version(n) for n in _LIBRARIES
    }
    result = Fit(
        _inference_data(problem, runs, options["seed"]), problem.table, settings, diagnostics, versions
    )
    result.warn_if_unconverged()
    return result
