"""Simulated paths of squared Bessel processes, and simulated joint default times."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from bayescred.analysis.dependence import factor_model
from bayescred.analysis.named_curves import market_of, named_curves, opened
from bayescred.common.checks import check_value, generator, whole_number, zero_or_within
from bayescred.common.draws import each_draw, thinned
from bayescred.errors import InputError, unknown_name
from bayescred.portfolio import time_change
from bayescred.posterior.record import Posterior
from bayescred.tables.dependence import correlation_matrix

__all__ = ["default_times", "squared_bessel_paths", "time_change_default_times"]

_MOST_CELLS, _CURVE_POINTS, _CURVE_DRAWS = 200_000_000, 400, 200


def _exact(x: np.ndarray, dimension: float, step: float, rng: np.random.Generator) -> np.ndarray:
    """The noncentral chi-squared step as a Poisson mixture, which also holds in dimension 0."""
    return np.asarray(2 * step * rng.gamma(dimension / 2 + rng.poisson(x / (2 * step))))


def _euler(x: np.ndarray, dimension: float, step: float, rng: np.random.Generator) -> np.ndarray:
    noise = rng.standard_normal(x.size)
    return np.asarray(x + dimension * step + 2 * np.sqrt(np.maximum(x, 0) * step) * noise)


def _implicit(x: np.ndarray, dimension: float, step: float, rng: np.random.Generator) -> np.ndarray:
    noise = np.sqrt(step) * rng.standard_normal(x.size)
    return np.asarray((noise + np.sqrt(noise**2 + x + (dimension - 2) * step)) ** 2)


_SCHEMES = {"exact": _exact, "euler": _euler, "implicit": _implicit}


def _rows(name: str, rows: int, columns: int) -> int:
    """A number of rows whose array fits in memory."""
    return whole_number(name, rows, 1, _MOST_CELLS // columns)


def squared_bessel_paths(
    dimension: float,
    start: float,
    times: Iterable[float],
    paths: int = 1,
    *,
    scheme: str = "exact",
    seed: int | None = None,
) -> np.ndarray:
    """Values of dX = dimension dt + 2 √X dW.

    Parameters
    ----------
    dimension : float
        Zero or more.
    start : float
        X(0).
    times : iterable of float
        Ascending, from 0 up.
    paths : int
        How many to simulate.
    scheme : str
        "exact" has the right law on any times. "euler" and "implicit" take one step from each time to the
        next: the first shows a negative value as 0, and the second needs a dimension of at least 2.
    seed : int, optional
        Without one, every call differs.

    Returns
    -------
    ndarray
        By path and time.

    Examples
    --------
    >>> bc.simulation.squared_bessel_paths(1.5, 4, [1, 2, 3], 10, seed=1).shape
    (10, 3)
    """
    if scheme not in _SCHEMES:
        raise unknown_name("scheme", scheme, _SCHEMES)
    dimension, start = zero_or_within("dimension", dimension, 1e9), zero_or_within("start", start, 1e9)
    if scheme == "implicit" and dimension < 2:
        raise InputError(
            f"The implicit scheme needs a dimension of at least 2, not {dimension:g}. Use 'exact'."
        )
    try:
        steps = np.diff(np.fromiter(times, float), prepend=0.0)
    except (TypeError, ValueError):
        steps = np.empty(0)
    if not (steps.size and np.isfinite(steps).all() and steps.min() >= 0):
        raise InputError("Give the times as ascending numbers from 0 up, such as np.linspace(0, 5, 501).")
    values, rng = np.empty((_rows("paths", paths, steps.size), steps.size)), generator(seed)
    level = np.full(paths, start)
    for i, step in enumerate(steps):
        if step > 0:
            level = _SCHEMES[scheme](level, dimension, step, rng)
        values[:, i] = np.maximum(level, 0)
    return values


def default_times(
    fit: Posterior, names: int | Mapping[str, int], pools: int, *, seed: int | None = None
) -> np.ndarray:
    """Default times under a factor model.

    Parameters
    ----------
    fit : Fit
        A posterior, or fixed values from `from_parameters`.
    names : int or dict
        The size of a pool; or the number of names of each grade, in the order of the columns.
    pools : int
        Each has its own factor and a posterior draw, so the times carry the uncertainty of the parameters.
    seed : int, optional
        Without one, every call differs.

    Returns
    -------
    ndarray
        In years, by pool and name; infinite for a firm that never defaults.

    Examples
    --------
    >>> fixed = bc.from_parameters("vasicek", {"pd": 0.02, "correlation": 0.15})
    >>> bc.simulation.default_times(fixed, 5, 100, seed=1).shape
    (100, 5)
    """
    model, rng, grades = factor_model(fit), generator(seed), fit.draws()
    if not isinstance(names, Mapping) and len(grades) > 1:
        raise InputError(
            f"This fit has several grades. Give names by grade, such as {{{fit.ratings[0]!r}: 10}}."
        )
    sizes: Mapping[Any, int] = names if isinstance(names, Mapping) else dict.fromkeys(grades, names)
    for key in sizes:
        if key not in grades:
            raise unknown_name(fit.group, key, fit.ratings)
    counts = [whole_number("names", size, 1, 10**6) for size in sizes.values()]
    if len(counts) != 1 and (not counts or fit.pooling != "shared"):
        raise InputError(
            "Grades that were fitted apart share no factor. Give one, or fit with pooling='shared'."
        )
    fit.warn_if_unconverged()
    times = np.empty((_rows("pools", pools, sum(counts)), sum(counts)))
    draws = list(zip(*(each_draw(thinned(grades[key], pools)) for key in sizes), strict=True))
    for rows, draw in zip(np.array_split(rng.permutation(pools), len(draws)), draws, strict=True):
        p = {name: _by_name([grade[name] for grade in draw], counts) for name in draw[0]}
        times[rows] = model.simulate_together(p, rows.size, sum(counts), rng)
    return times


def _by_name(values: list[Any], counts: list[int]) -> Any:
    """What the grades share stays as it is; what they do not gets an entry for each name."""
    return values[0] if (np.array(values) == values[0]).all() else np.repeat(values, counts, axis=0)


def time_change_default_times(
    curves: Any, correlation: Any, horizon: float, paths: int, *, seed: int | None = None, **pricing: Any
) -> np.ndarray:
    """Default times under the time-change model. A fit gives its mean curves.

    Parameters
    ----------
    curves : Fit, Table, DataFrame, path, list or dict
        A fit; a table of default rates or CDS quotes; or flat hazards, as a list or by name.
    correlation : float, array, DataFrame or path
        Of the Wiener processes: one for all pairs, or a matrix.
    horizon : float
        The anchor, in years.
    paths : int
        How many to simulate.
    seed : int, optional
        Without one, every call differs.
    **pricing
        Pricing options: `rate` or `discount_curve`, `recovery` and `trade_date`.

    Returns
    -------
    ndarray
        In years, by path and name; infinite beyond the horizon.

    Examples
    --------
    >>> bc.simulation.time_change_default_times([0.01, 0.02], 0.3, 5, 100, seed=1).shape
    (100, 2)
    """
    source, horizon = opened(curves), check_value("horizon", horizon, (0.0, 200.0))
    named = named_curves(source, None, market_of(source, pricing), _CURVE_DRAWS)
    matrix = correlation_matrix(correlation, named.names)
    grid = horizon * np.linspace(0, 1, _CURVE_POINTS + 1) ** 2
    values = np.maximum(named(grid[1:]).mean(axis=0), 1e-300)
    barriers = time_change.barrier(values[:, -1], horizon)
    paths = _rows("paths", paths, len(matrix))
    times = time_change.simulate_passages(barriers, matrix, horizon, horizon, paths, generator(seed))
    for column, clock in zip(times.T, time_change.clock(barriers[:, None], values), strict=True):
        column[:] = np.interp(column, np.r_[0.0, clock], grid, right=np.inf)
    return times
