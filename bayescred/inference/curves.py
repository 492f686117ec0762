"""Default curves and bands from draws."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayescred.errors import InputError, ResultWarning, unknown_name
from bayescred.inference.cohorts import check_cohort, cohort_defaults
from bayescred.models.base import LONGEST_HORIZON, Model, Values, thinned
from bayescred.models.priors import check_value

if TYPE_CHECKING:
    from bayescred.inference.fit import Fit

KINDS = ("cumulative", "marginal", "forward", "hazard")
_MOST_HORIZONS, _MODEL_DRAWS = 2400, 400


def check_horizons(horizons: Iterable[float] | float) -> np.ndarray:
    """The distinct horizons, ascending."""
    try:
        times = np.unique(
            np.array(list(horizons) if isinstance(horizons, Iterable) else [horizons], dtype=float)
        )
    except (TypeError, ValueError):
        times = np.empty(0)
    if isinstance(horizons, str) or not (
        0 < times.size <= _MOST_HORIZONS and 0 < times[0] <= times[-1] <= LONGEST_HORIZON
    ):
        raise InputError(
            f"Give from 1 to {_MOST_HORIZONS} horizons, in years above 0 and at most {LONGEST_HORIZON:g}."
        )
    return times


def curve_of_kind(kind: str, times: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """What turns cumulative curves into this kind, in percent. A period runs from the horizon before."""
    if kind not in KINDS:
        raise unknown_name("kind of curve", kind, KINDS)

    def convert(cumulative: np.ndarray) -> np.ndarray:
        if kind == "cumulative":
            return 100 * cumulative
        marginal = np.maximum(np.diff(cumulative, prepend=0.0), 0)
        if kind == "marginal":
            return 100 * marginal
        # Once no firm survives, to machine precision, the conditional kinds have no value.
        with np.errstate(divide="ignore", invalid="ignore"):
            forward = marginal / (1 - cumulative + marginal)
            return 100 * (forward if kind == "forward" else -np.log1p(-forward) / np.diff(times, prepend=0.0))

    return convert


def bands(
    values: np.ndarray, units: object, replicated: np.ndarray | None, interval: float
) -> dict[str, object]:
    """The result columns, from draws along the first axis."""
    tail = (1 - check_value("interval", interval, (0.0, 1.0))) / 2
    median, lower, upper = np.quantile(values, [0.5, tail, 1 - tail], axis=0)
    columns = {"median": median, "lower": lower, "upper": upper, "unit": units}
    if replicated is not None:
        method: Any = "inverted_cdf" if replicated.dtype.kind == "i" else "linear"
        ends = np.quantile(replicated, [tail, 1 - tail], axis=0, method=method)
        columns["predictive_lower"], columns["predictive_upper"] = ends
    return columns


def curve_draws(
    fit: Fit, times: np.ndarray, rating: str | Sequence[str] | None = None
) -> dict[str | None, tuple[np.ndarray, np.ndarray | None]]:
    """Each grade's cumulative curve by draw and time, and its replicates where the likelihood has any."""
    return {
        key: fit.problem.part(key).replicate(p, times, fit.rng())
        if fit.is_fitted
        else (fit.model.default_probability(p, times), None)
        for key, p in fit.draws(rating).items()
    }


def own_curves(model: Model, p: Values, times: np.ndarray) -> np.ndarray:
    """The model's own curve by draw and time. Beside a corrected one, fewer draws do."""
    with warnings.catch_warnings():
        # What the model has to say of its own curve was said already, or does not hold for the corrected one.
        warnings.simplefilter("ignore", ResultWarning)
        return model.uncorrected.default_probability(
            p if model is model.uncorrected else thinned(p, _MODEL_DRAWS), times
        )


def predict(
    fit: Fit,
    horizons: Iterable[float] | float,
    kind: str,
    rating: str | Sequence[str] | None,
    interval: float,
    cohort: int | None,
) -> pd.DataFrame:
    times = check_horizons(horizons)
    convert = curve_of_kind(kind, times)
    if not fit.model.cumulative and (kind != "cumulative" or cohort is not None):
        raise InputError(
            f"{fit.model.name} gives the chance of default at one maturity, and no default times. Leave out "
            "--kind and --cohort, or use black-cox."
        )
    if cohort is not None:
        check_cohort(fit, cohort, kind)
    fit.warn_if_unconverged()
    parts, draws = {}, fit.draws(rating)
    for key, (curve, replicated) in curve_draws(fit, times, rating).items():
        if cohort is None:
            columns = bands(
                convert(curve), "pct", None if replicated is None else convert(replicated), interval
            )
        else:
            followed = curve if replicated is None else replicated
            counts = cohort_defaults(fit, draws[key], followed, times, cohort)
            counts = np.diff(counts, prepend=0) if kind == "marginal" else counts
            columns = bands(convert(curve) * cohort / 100, "count", counts, interval)
        if fit.is_fitted:
            columns["extrapolated"] = times > fit.problem.part(key).longest_horizon + 1e-9
        if fit.model is fit.model.uncorrected:
            columns["model_median"] = columns["median"]
        else:
            scale = 1 if cohort is None else cohort / 100
            columns["model_median"] = scale * np.median(
                convert(own_curves(fit.model, draws[key], times)), axis=0
            )
        parts[key] = pd.DataFrame({"horizon_years": times, **columns})
    return fit.by_rating(parts)
