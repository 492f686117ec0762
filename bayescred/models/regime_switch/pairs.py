"""Joint default under regime-switch when the firms' Brownian motions are correlated too."""

from collections.abc import Iterable, Sequence
from itertools import combinations_with_replacement

import numpy as np
import pandas as pd

from bayescred.common.checks import check_horizons, check_value, whole_number
from bayescred.common.draws import Values, each_draw
from bayescred.common.results import quantity_rows, warn_of_gaps
from bayescred.errors import InputError, caution
from bayescred.models.base import FitLike
from bayescred.models.regime_switch import RegimeSwitch
from bayescred.portfolio.dependence import pair_quantities

_ALL_PATHS, _FEWEST_PATHS = 1_000_000, 10_000
_TOLERATED_ERROR = 0.1
_JOINT = "joint_default_probability"


def regime_dependence(
    fit: FitLike,
    horizons: Iterable[float] | float,
    correlation: float,
    *,
    rating: str | Sequence[str] | None = None,
    interval: float = 0.9,
    draws: int = 100,
    paths: int | None = None,
    seed: int = 0,
) -> pd.DataFrame:
    """Joint default under regime-switch, for firms whose Brownian motions are correlated too.

    Parameters
    ----------
    fit : Fit
        Of regime-switch.
    horizons : float or iterable of float
        In years, above 0 and at most 200.
    correlation : float
        Of the Brownian motions.
    rating : str or list of str, optional
        These grades, or names of a CDS table, only.
    interval : float
        The mass of the central bands.
    draws : int
        The most posterior draws to use.
    paths : int, optional
        For each draw; by default a million between them.
    seed : int
        Of the simulation.

    Returns
    -------
    DataFrame
        As from `dependence`. `simulation_error` is the standard error of one draw's joint default
        probability, in percent.

    Examples
    --------
    >>> fit = bc.fit("sp-default-rates", "regime-switch", rating="B")  # doctest: +SKIP
    >>> table = bc.regime_dependence(fit, [1, 5], 0.3)  # doctest: +SKIP
    """
    model, times = fit.model, check_horizons(horizons)
    if not isinstance(model, RegimeSwitch):
        raise InputError(f"This needs regime-switch, not {model.name}. See `bayescred dependence` instead.")
    rho = check_value("correlation", correlation, (-1.0, 1.0))
    grades, shared = fit.thinned(rating, draws), fit.pooling == "shared"
    if paths is None:
        paths = max(_ALL_PATHS // len(next(iter(grades.values()))["switch_rate"]), _FEWEST_PATHS)
    count = whole_number("paths", paths, 100, 10**9)
    rng = np.random.default_rng(whole_number("seed", seed, 0, 2**63 - 1))
    fit.warn_if_unconverged()
    parts = []
    pairs = combinations_with_replacement(grades, 2) if shared else zip(grades, grades, strict=True)
    for key, other in pairs:
        quantities, error = _simulate(model, grades[key], grades[other], rho, times, count, rng)
        if key != other:
            del quantities["default_probability"]
        keys = fit.pair_keys(key, other)
        for name, rows in zip(quantities, quantity_rows(keys, times, quantities, interval), strict=True):
            rows["simulation_error"] = 100 * error if name == _JOINT else np.nan
            parts.append(rows.assign(**fit.extrapolated(times, key, other)))
    table = pd.concat(parts, ignore_index=True)
    _warn_if_noisy(table[table["quantity"] == _JOINT], count)
    fit.warn_if_unidentified(grades)
    warn_of_gaps(table)
    return table


def _simulate(
    model: RegimeSwitch,
    first: Values,
    second: Values,
    rho: float,
    times: np.ndarray,
    paths: int,
    rng: np.random.Generator,
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """One pair's quantities by draw and time, and the typical standard error of the joint probability."""
    pairs = zip(each_draw(first), each_draw(second), strict=True)
    joint, errors = zip(*(model.joint_default(p, q, rho, times, paths, rng) for p, q in pairs), strict=True)
    single, other = (model.default_probability(p, times) for p in (first, second))
    quantities = {"default_probability": single} | pair_quantities(single, other, np.array(joint))
    return quantities, np.sqrt(np.mean(np.square(errors), axis=0))


def _warn_if_noisy(joint: pd.DataFrame, paths: int) -> None:
    # Where joint defaults are too rare to turn up at all, the standard error itself is too small.
    noisy = (joint["simulation_error"] > _TOLERATED_ERROR * joint["median"]) | (joint["median"] * paths < 100)
    if noisy.any():
        caution(
            f"{noisy.sum()} of {len(joint)} joint default probabilities are too small for {paths:,} paths a "
            f"draw to give within {_TOLERATED_ERROR:.0%}, and so are their correlations. Raise --paths."
        )
