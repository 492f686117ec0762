"""From a table and a model's name to a Fit."""

import secrets
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from bayescred.analysis.correction import correction_size
from bayescred.api.result import Fit
from bayescred.common.progress import Progress
from bayescred.kinds.registry import read
from bayescred.posterior.problem import build_problem
from bayescred.sampling.diagnostics import combine
from bayescred.sampling.posteriors import record_of, sample_groups
from bayescred.sampling.protocol import checked_sampling, time_limit_of
from bayescred.storage.spec import read_spec
from bayescred.tables.options import READ_OPTIONS
from bayescred.tables.table import Table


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
    cycle: str | None = None,
    macro: pd.DataFrame | str | Path | None = None,
    seed: int | None = None,
    chains: int = 4,
    draws: int | None = None,
    tune: int | None = None,
    target_accept: float | None = None,
    time_limit: float | None = None,
    sampler: str | None = None,
    progress: bool | None = None,
    **pricing: Any,
) -> Fit:
    """Sample the posterior of a model, given a table.

    Parameters
    ----------
    table : Table, DataFrame, str or Path
        A table, its path, or a bundled name such as "sp-default-rates".
    model : str
        One of the names in `list_models`.
    priors : dict, optional
        Priors as text by parameter, such as `{"volatility": "LogNormal(-1, 0.3)"}`.
    fixed : dict, optional
        Numbers by parameter, at which to hold them.
    rating : str or list of str, optional
        These grades, or names of a CDS table, only.
    max_horizon : float, optional
        Drops longer horizons or tenors, and censors loans there.
    pooling : str, optional
        "none" fits each grade on its own. "shared" gives one posterior, in which the grades share dynamics
        and keep their order; it is the default for yearly histories and migrations.
    order : list of str, optional
        A shared fit's grades, best first.
    model_error : bool
        Whether default curves are the model's plus an error that is fitted too, so that they agree with the
        table. Tranche quotes and migrations are always fitted by the model alone.
    cycle : str, optional
        For yearly counts and rates: "ar1" makes the common factor persist. The default is "independent".
    macro : DataFrame, str or Path, optional
        For the same: a table of `year` and drivers, such as growth, that explain part of the factor.
    seed : int, optional
        Drawn and recorded unless given.
    chains : int
        A fit of fewer than four does not count as converged.
    draws : int, optional
        Kept from each chain. This, `tune` or `target_accept` keeps a run that falls short from going on.
    tune : int, optional
        Tuning steps of each chain.
    target_accept : float, optional
        NUTS's target acceptance; raise it after divergences.
    time_limit : float, optional
        Seconds after which sampling ends, and the draws so far are judged as any others. By default 570, or
        30 for each grade or name that is fitted apart if that is more.
    sampler : str, optional
        "pymc" leaves the run that is kept to PyMC's NUTS, as a slower second opinion.
    progress : bool, optional
        Whether to show progress; by default, on a terminal.
    **pricing
        For quotes: `rate` or `discount_curve`, `recovery`, `trade_date`, `names`, `write_down`,
        `hold_out_index` and `noise_law`. For tranches also `constituents`, a table of the names' CDS quotes,
        with `basis`; and `falling_recovery`.

    Returns
    -------
    Fit
        One that has not converged is returned too, with a `ConvergenceWarning`.

    Examples
    --------
    >>> fit = bc.fit("sp-default-rates", "gamma-drift", rating="B", seed=1)
    >>> fit.diagnostics["converged"]
    True
    """
    started = time.monotonic()
    seed = secrets.randbelow(2**31) if seed is None else seed
    options = checked_sampling(seed=seed, chains=chains, draws=draws, tune=tune, target_accept=target_accept)
    chosen = checked_sampling(time_limit=time_limit, sampler=sampler)
    options |= {name: value for name, value in chosen.items() if value is not None}
    rows: Any = {"rating": rating, "max_horizon": max_horizon, "pooling": pooling, "order": order}
    problem = build_problem(
        table,
        model,
        priors=priors,
        fixed=fixed,
        model_error=model_error,
        cycle=cycle,
        macro=macro,
        **rows,
        **pricing,
    )
    with Progress(progress, problem.model.name) as shown:
        runs = sample_groups(problem, options, shown, started)

    diagnostics = combine({key: run.diagnostics for key, run in runs.items()}, time.monotonic() - started)
    if any(run.diagnostics.get("timed_out") for run in runs.values()):
        diagnostics["time_limit_reached"] = time_limit_of(options, len(runs))
    diagnostics["runs"] = [
        {"rating": key} | {k: v for k, v in run.diagnostics.items() if k not in diagnostics}
        for key, run in runs.items()
    ]
    result = Fit.of(record_of(problem, runs, options, diagnostics))
    # It would otherwise be built again from the settings, with its tables of payoffs.
    vars(result)["problem"] = problem
    diagnostics |= result.judged()
    if result.model_error:
        diagnostics["correction"] = correction_size(result)
    result.warn_if_unconverged()
    return result


def fit_spec(spec: str | Path, **overrides: Any) -> Fit:
    """Run a specification.

    Parameters
    ----------
    spec : str or Path
        A TOML file, or a bundled name.
    **overrides
        Keywords of `fit` and `read`. `priors` and `fixed` override the file name by name.

    Returns
    -------
    Fit
        As from `fit`.

    Examples
    --------
    >>> fit = bc.fit_spec("sp-gamma-drift", rating="B", seed=2)
    """
    settings = read_spec(spec, **overrides)
    table = read(settings.pop("table"), **{key: settings.pop(key) for key in READ_OPTIONS if key in settings})
    return fit(table, **settings)


def build(table: Table | pd.DataFrame | str, model: str, **options: Any) -> Any:
    """The posterior that `fit` samples, as a plain PyMC model.

    Parameters
    ----------
    table : Table, DataFrame, str or Path
        A table, its path, or a bundled name such as "sp-default-rates".
    model : str
        One of the names in `list_models`.
    **options
        Those keywords of `fit` that are not the sampler's.

    Returns
    -------
    pymc.Model
        With a random variable for each sampled parameter.

    Examples
    --------
    >>> model = bc.build("sp-default-rates", "black-cox", rating="B")
    >>> model.free_RVs[0].name
    'volatility'
    """
    from bayescred.posterior.pymc_model import pymc_model

    return pymc_model(build_problem(table, model, **options))
