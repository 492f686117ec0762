"""Default curves and bands from draws."""

import warnings
from collections.abc import Callable, Iterable, Sequence

import numpy as np
import pandas as pd

from bayescred.analysis.cohorts import check_cohort, cohort_defaults
from bayescred.common.checks import check_horizons
from bayescred.common.draws import Values, thinned
from bayescred.common.results import bands
from bayescred.errors import InputError, ResultWarning, unknown_name
from bayescred.models.base import Model
from bayescred.posterior.record import Posterior

CURVE_KINDS = ("cumulative", "marginal", "forward", "hazard")
_MODEL_DRAWS = 400


def curve_of_kind(kind: str, times: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """What turns cumulative curves into this kind, in percent. A period runs from the horizon before."""
    if kind not in CURVE_KINDS:
        raise unknown_name("kind of curve", kind, CURVE_KINDS)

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


def curve_draws(
    fit: Posterior, times: np.ndarray, rating: str | Sequence[str] | None = None
) -> dict[str | None, tuple[np.ndarray, np.ndarray | None]]:
    """Each grade's cumulative curve by draw and time, and its replicates where the likelihood has any."""
    if not fit.is_fitted:
        return {key: (fit.model.default_probability(p, times), None) for key, p in fit.draws(rating).items()}
    return {key: fit.likelihood(key).replicate(p, times, fit.rng()) for key, p in fit.draws(rating).items()}


def own_curves(model: Model, p: Values, times: np.ndarray) -> np.ndarray:
    """The model's own curve by draw and time. Beside a corrected one, fewer draws do."""
    with warnings.catch_warnings():
        # What the model has to say of its own curve was said already, or does not hold for the corrected one.
        warnings.simplefilter("ignore", ResultWarning)
        some = thinned(p, _MODEL_DRAWS) if model.is_corrected else p
        return model.uncorrected.default_probability(some, times)


def predict(
    fit: Posterior,
    horizons: Iterable[float] | float,
    kind: str = "cumulative",
    rating: str | Sequence[str] | None = None,
    interval: float = 0.9,
    cohort: int | None = None,
) -> pd.DataFrame:
    times = check_horizons(horizons)
    convert = curve_of_kind(kind, times)
    if not fit.model.cumulative and (kind != "cumulative" or cohort is not None):
        raise InputError(
            f"{fit.model.name} gives the chance of default at one maturity, and no default times. Leave out "
            "--kind and --cohort, or use a model of first passage."
        )
    if cohort is not None:
        check_cohort(fit, cohort, kind)
    fit.warn_if_unconverged()
    parts, draws = {}, fit.draws(rating)
    for key, (curve, replicated) in curve_draws(fit, times, rating).items():
        if cohort is None:
            shown = None if replicated is None else convert(replicated)
            columns = bands(convert(curve), "pct", shown, interval)
        else:
            followed = curve if replicated is None else replicated
            counts = cohort_defaults(fit, draws[key], followed, times, cohort)
            counts = np.diff(counts, prepend=0) if kind == "marginal" else counts
            columns = bands(convert(curve) * cohort / 100, "count", counts, interval)
        columns |= fit.extrapolated(times, key) | {"model_median": columns["median"]}
        if fit.model.is_corrected:
            own = np.median(convert(own_curves(fit.model, draws[key], times)), axis=0)
            columns["model_median"] = own if cohort is None else own * cohort / 100
        parts[key] = pd.DataFrame({"horizon_years": times, **columns})
    return fit.by_rating(parts)
