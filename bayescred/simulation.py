"""Simulated paths of squared Bessel processes, and simulated joint default times."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from bayescred.analysis.dependence import factor_model
from bayescred.analysis.named_curves import generator, market_of, named_curves, opened
from bayescred.errors import InputError, unknown_name
from bayescred.inference.fit import Fit
from bayescred.models.base import each_draw, thinned
from bayescred.models.priors import check_value, whole_number
from bayescred.portfolio import time_change
from bayescred.tables.dependence import correlation_matrix

__all__ = ["default_times", "squared_bessel_paths", "time_change_default_times"]

_MOST_CELLS, _CURVE_POINTS, _CURVE_DRAWS = 200_000_000, 400, 200


def _exact(x: np.ndarray, dimension: float, step: float, rng: np.random.Generator) -> np.ndarray:
    """The noncentral chi-squared step as a Poisson mixture, which also holds in dimension 0."""
    return np.asarray(2 * step * rng.gamma(dimension / 2 + rng.poisson(x / (2 * step))))


def _euler(x: np.ndarray, dimension: float, step: float, rng: np.random.Generator) -> np.ndarray:
    return np.asarray(
        x + dimension * step + 2 * np.sqrt(np.maximum(x, 0) * step) * rng.standard_normal(x.size)
    )


def _implicit(x: np.ndarray, dimension: float, step: float, rng: np.random.Generator) -> np.ndarray:
    noise = np.sqrt(step) * rng.standard_normal(x.size)
    return np.asarray((noise + np.sqrt(noise**2 + x + (dimension - 2) * step)) ** 2)


_SCHEMES = {"exact": _exact, "euler": _euler, "implicit": _implicit}


def _rows(name: str, rows: int, columns: int) -> int:
    """A number of rows whose array fits in memory."""
    return whole_number(name, rows, 1, _MOST_CELLS // columns)


def _not_negative(name: str, value: float) -> float:
    return 0.0 if value == 0 else check_value(name, value, (0.0, 1e9))


def squared_bessel_paths(
    dimension: float,
    start: float,
    times: Iterable[float],
    paths: int = 1,
    *,
    scheme: str = "exact",
    seed: int | None = None,
) -> np.ndarray:
    """Values of dX = dimension dt + 2 √X dW from X(0) = start, by path and time.

    "exact" has the right law on any times. "euler" and "implicit" take one step from each time to the next:
    the first shows a negative value as 0, and the second needs a dimension of at least 2.
    """
    if scheme not in _SCHEMES:
        raise unknown_name("scheme", scheme, _SCHEMES)
    dimension, start = _not_negative("dimension", dimension), _not_negative("start", start)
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
    fit: Fit, names: int | Mapping[str, int], pools: int, *, seed: int | None = None
) -> np.ndarray:
    """Default times in years under a factor model, by pool and name; infinite for a firm that never defaults.

    `names` is the size of a pool, or the number of names of each grade, in the order of the columns. Each
    pool has its own factor and a posterior draw, so the times carry the uncertainty of the parameters.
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
    """Default times under the time-change model, by path and name; infinite beyond `horizon`, the anchor.

    `curves` and `correlation` are as in `bayescred.time_change`. A fit gives its mean curves.
    """
    source, horizon = opened(curves), check_value("horizon", horizon, (0.0, 200.0))
    named = named_curves(source, None, market_of(source, pricing), _CURVE_DRAWS)
    matrix, grid = (
        correlation_matrix(correlation, named.names),
        horizon * np.linspace(0, 1, _CURVE_POINTS + 1) ** 2,
    )
    values = np.maximum(named(grid[1:]).mean(axis=0), 1e-300)
    barriers = time_change.barrier(values[:, -1], horizon)
    paths = _rows("paths", paths, len(matrix))
    times = time_change.simulate_passages(barriers, matrix, horizon, horizon, paths, generator(seed))
    for column, clock in zip(times.T, time_change.clock(barriers[:, None], values), strict=True):
        column[:] = np.interp(column, np.r_[0.0, clock], grid, right=np.inf)
    return times
