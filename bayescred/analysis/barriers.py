"""Moving barriers for given or posterior default curves, and the joint defaults that follow."""

import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayescred.analysis.named_curves import NamedCurves, market_of, named_curves, opened
from bayescred.common.checks import check_horizons, check_value, generator, whole_number
from bayescred.common.results import quantity_rows, rows_of, warn_of_gaps
from bayescred.errors import InputError, caution, listing, unknown_name
from bayescred.portfolio.dependence import default_correlation
from bayescred.portfolio.moving_barrier import Barrier, Pair, dates, draw_shocks
from bayescred.posterior.record import Posterior

# Whether each method watches the barrier between the dates.
METHODS = {"avellaneda-zhu": True, "hull-white": False}
_TOLERANCE, _SHORTEST_STEP, _MOST_DATES = 1e-5, 1e-3, 2400
_DRAWS, _SIMULATED_DRAWS = 400, 100
_PATHS, _PATHS_A_DRAW, _MOST_PATH_STEPS = 200_000, 20_000, 40_000_000
_ROUGH = 0.1


def _grid(horizons: np.ndarray, step: float) -> np.ndarray:
    step = check_value("step", step, (_SHORTEST_STEP, np.inf))
    if np.diff(horizons, prepend=0.0).min() < _SHORTEST_STEP:
        raise InputError(f"Horizons must be at least {_SHORTEST_STEP:g} years apart, and as far from zero.")
    times = dates(horizons, step)
    if times.size > _MOST_DATES:
        raise InputError(f"That makes {times.size:,} dates, and {_MOST_DATES:,} is the most. Raise --step.")
    return times


def _reach(source: Any, curves: NamedCurves) -> dict[str, float]:
    """Where each curve runs out of data, if it comes from any."""
    if isinstance(source, Posterior) and source.is_fitted:
        return {x: source.likelihood(x if source.ratings else None).longest_horizon for x in curves.names}
    return dict(curves.reach)


def _barriers(curves: NamedCurves, times: np.ndarray, watched: bool) -> dict[str, list[Barrier]]:
    """Each name's barrier, by draw."""
    found, values = {}, curves(np.r_[times[0] / 2, times])
    for name, draws in zip(curves.names, values.swapaxes(0, 1), strict=True):
        found[name] = [Barrier.matching(times, curve[1:], curve[0], watched) for curve in draws]
        misses = abs([barrier.curve for barrier in found[name]] - draws[:, 1:]).max(axis=0)
        if not (misses <= _TOLERANCE).all():
            raise InputError(
                f"No barrier was found for {name}: at {times[np.argmax(misses)]:.4g} years it misses the "
                f"curve by {100 * misses.max():.2g} points. Check the curve there, or change --step."
            )
    return found


def _barrier_rows(keys: Mapping[str, str], draws: Sequence[Barrier], interval: float) -> list[pd.DataFrame]:
    times, watched = draws[0].times, draws[0].watched
    first = 0 if watched else 1
    quantities = [("barrier", np.r_[0.0, times][first:], [x.levels[first:] for x in draws], "sqrt_years")]
    if watched:
        quantities.append(("drift", times, [x.drift for x in draws], "per_sqrt_year"))
    quantities.append(("default_probability", times, [100 * x.curve for x in draws], "pct"))
    return [rows_of(keys, at, name, x, unit, interval) for name, at, x, unit in quantities]


def _warn_if_flat(barriers: Mapping[str, Sequence[Barrier]]) -> None:
    places = []
    for name, draws in barriers.items():
        flat = draws[0].times[np.mean([~x.pinned for x in draws], axis=0) > 0.05]
        if flat.size:
            span = f"{flat[0]:.4g}" + (f" to {flat[-1]:.4g}" if flat.size > 1 else "")
            places.append(f"{name} ({span} years)")
    if places:
        caution(
            f"The curve all but stops rising at dates of {listing(places)}. The barrier there is only far "
            "enough away to absorb nothing, and its level and drift mean no more than that."
        )


def _matching(pairs: Iterable[Pair], target: float, place: str) -> tuple[np.ndarray, np.ndarray]:
    """By draw, the correlation that meets the target, and its standard error."""
    rho, error, least, most = np.array([pair.correlation_for(target) for pair in pairs]).T
    if share := np.mean((target < least) | (target > most)):
        message = f"No correlation gives {place} a joint default probability of {100 * target:g}%"
        reach = f"The attainable range is {100 * np.median(least):.4g}% to {100 * np.median(most):.4g}%."
        if share > 0.5:
            raise InputError(f"{message}. {reach} Choose a value in it.")
        message += f" in {share:.0%} of the draws, which are held at the limit. {reach}"
        caution(message)
    return rho, error


def _pair_table(
    group: str,
    barriers: Mapping[str, Sequence[Barrier]],
    horizons: np.ndarray,
    correlation: float | None,
    target: float | None,
    shocks: np.ndarray,
    interval: float,
) -> pd.DataFrame:
    names = [list(barriers)[i] for i in (0, -1)]
    keys, sides = {group: names[0], f"other_{group}": names[1]}, [barriers[name] for name in names]
    at = np.searchsorted(sides[0][0].times, horizons)

    def pairs() -> Iterable[Pair]:
        return (Pair(one, other, at, shocks) for one, other in zip(*sides, strict=True))

    parts, rhos = [], np.full(len(sides[0]), correlation)
    if target is not None:
        rhos, error = _matching(pairs(), target, f"{' and '.join(names)} at {horizons[-1]:g} years")
        row = quantity_rows(keys, horizons[-1:], {"wiener_correlation": rhos[:, None]}, interval)[0]
        parts.append(row.assign(mc_error=100 * pd.Series(error).dropna().median()))
    joint, error = np.swapaxes([pair.joint(rho) for pair, rho in zip(pairs(), rhos, strict=True)], 0, 1)
    first, second = (np.array([x.curve[at] for x in side]) for side in sides)
    # So small a probability may be only what a barrier that is out of reach absorbs.
    seen = np.where(np.minimum(first, second) > 1e-10, first, np.nan)
    event = default_correlation(seen, second, joint)
    quantities = {
        "joint_default_probability": (joint, error),
        "joint_survival_probability": (np.clip(1 - first - second + joint, 0, 1), error),
        "default_correlation": (event, default_correlation(seen, second, first * second + error)),
    }
    for name, (values, errors) in quantities.items():
        rows = quantity_rows(keys, horizons, {name: values}, interval)[0]
        parts.append(rows.assign(mc_error=100 * np.median(errors, axis=0)))
    if (rough := np.median(error, axis=0) > _ROUGH * np.median(joint, axis=0)).any():
        caution(
            f"Too few paths have a joint default by {horizons[rough][-1]:g} years: its Monte Carlo error is "
            f"over {_ROUGH:.0%} of the probability. Raise --paths."
        )
    return pd.concat(parts, ignore_index=True)


def _shocks(paths: int | None, draws: int, steps: int, seed: int) -> np.ndarray:
    most = _MOST_PATH_STEPS // steps
    count = min(_PATHS if draws == 1 else _PATHS_A_DRAW, most // 4) if paths is None else paths
    return draw_shocks(whole_number(f"paths, for {steps} dates,", count, 1000, most), steps, generator(seed))


def _check_dependence(correlation: Any, joint_default_pct: float | None) -> float | None:
    """The target joint default probability, if there is one."""
    if correlation is not None and joint_default_pct is not None:
        raise InputError("Give either a correlation or a joint default probability, not both.")
    number = isinstance(correlation, numbers.Real) and not isinstance(correlation, bool)
    if correlation is not None and not (number and -1 <= correlation <= 1):
        raise InputError(f"The correlation is {correlation!r}; give a fraction from -1 to 1, such as 0.3.")
    if joint_default_pct is None:
        return None
    return check_value("joint_default_pct", joint_default_pct, (0.0, 100.0)) / 100


def moving_barrier(
    curves: Any,
    horizons: Iterable[float] | float | None = None,
    *,
    method: str = "avellaneda-zhu",
    step: float = 0.25,
    correlation: float | None = None,
    joint_default_pct: float | None = None,
    rating: str | Sequence[str] | None = None,
    interval: float = 0.9,
    draws: int | None = None,
    paths: int | None = None,
    seed: int = 0,
    **pricing: Any,
) -> pd.DataFrame:
    """The barrier at which a Brownian motion defaults on each curve; or two names' joint default.

    Parameters
    ----------
    curves : Fit, Table, DataFrame, path, list or dict
        A fit; a table of default rates or CDS quotes; or flat hazards, as a list or by name.
    horizons : float or iterable of float, optional
        Dates of the barrier, in years; by default the data's last.
    method : str
        "avellaneda-zhu", or "hull-white" for default on the dates only.
    step : float
        The longest gap between dates, in years.
    correlation : float, optional
        Of the Brownian motions of two curves, or of two names on one.
    joint_default_pct : float, optional
        In its place, the joint default probability to meet at the last horizon.
    rating : str or list of str, optional
        These grades, or names of a CDS table, only.
    interval : float
        The mass of the central bands.
    draws : int, optional
        The most posterior draws to use: 400, or for a pair 100.
    paths : int, optional
        For a pair: 200,000, or 20,000 for each draw of a posterior.
    seed : int
        Of the simulation.
    **pricing
        Pricing options: `rate` or `discount_curve`, `recovery` and `trade_date`.

    Returns
    -------
    DataFrame
        By name, horizon and quantity: `median`, `lower`, `upper` and `unit`. Joint default is simulated,
        and `mc_error` holds its standard errors.

    Examples
    --------
    >>> table = bc.moving_barrier("sp-default-rates", rating="B", method="hull-white", step=1)
    """
    if method not in METHODS:
        raise unknown_name("method", method, METHODS)
    target = _check_dependence(correlation, joint_default_pct)
    paired = correlation is not None or target is not None
    if paths is not None and not paired:
        raise InputError("--paths has no effect without --correlation or --joint-default-pct. Leave it out.")
    source = opened(curves)
    if isinstance(source, Posterior) and not source.model.cumulative:
        raise InputError(
            f"{source.model.name} gives no curve of default times. Use another model, or a table."
        )
    usual = _SIMULATED_DRAWS if paired else _DRAWS
    count = whole_number("draws", usual if draws is None else draws, 1, 100_000)
    named = named_curves(source, rating, market_of(source, pricing), count)
    if paired and len(named.names) > 2:
        raise InputError(
            f"Joint default takes one curve or two. Choose among {listing(named.names)} with --rating."
        )
    reach = _reach(source, named)
    if horizons is None and not reach:
        raise InputError("There are no horizons. Give them as --horizons 10, or 1,2,5.")
    asked = check_horizons(min(reach.values()) if horizons is None else horizons)
    times = _grid(asked, step)
    barriers = _barriers(named, times, METHODS[method])

    if paired:
        shocks = _shocks(paths, len(barriers[named.names[0]]), times.size, seed)
        table = _pair_table(named.group, barriers, asked, correlation, target, shocks, interval)
        warn_of_gaps(table)
    else:
        parts = [_barrier_rows({named.group: name}, found, interval) for name, found in barriers.items()]
        table = pd.concat([rows for part in parts for rows in part], ignore_index=True)
        _warn_if_flat(barriers)
    if reach:
        seen = min(reach.values()) if paired else table[named.group].map(reach)
        table["extrapolated"] = table["horizon_years"] > seen + 1e-9
    return table
