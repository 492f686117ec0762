"""Default curves and bands from draws."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayescred.analysis.cohorts import check_cohort, cohort_defaults
from bayescred.analysis.outlook import Outlook
from bayescred.analysis.outlook.forecasts import Forecast, forecast, with_weighted
from bayescred.analysis.outlook.long_run import after_age, check_survivors, from_birth
from bayescred.analysis.outlook.scenario_table import WEIGHTED
from bayescred.common.checks import LONGEST_HORIZON, check_horizons, zero_or_within
from bayescred.common.draws import Values, thinned
from bayescred.common.results import bands
from bayescred.errors import InputError, ResultWarning, unknown_name
from bayescred.kinds.common.graded import cumulative_hazard
from bayescred.models.base import Model
from bayescred.posterior.record import Posterior

CURVE_KINDS = ("cumulative", "marginal", "forward", "hazard", "point-in-time")
_MODEL_DRAWS, _FORECAST_DRAWS = 400, 2000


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
            return 100 * (-np.log1p(-forward) / np.diff(times, prepend=0.0) if kind == "hazard" else forward)

    return convert


def own_curves(model: Model, p: Values, times: np.ndarray) -> np.ndarray:
    """The model's own curve by draw and time. Beside a corrected one, fewer draws do."""
    with _own_caveats_unsaid():
        some = thinned(p, _MODEL_DRAWS) if model.is_corrected else p
        return model.uncorrected.default_probability(some, times)


def _own_caveats_unsaid() -> warnings.catch_warnings:
    """What the model has to say of its own curve was said already, or does not hold for the corrected one."""
    return warnings.catch_warnings(action="ignore", category=ResultWarning)


class CurveDraws(NamedTuple):
    """By draw and time: cumulative PDs; what a cohort may meet; the model's own; and the long run's."""

    expected: np.ndarray
    replicated: np.ndarray | None
    own: np.ndarray
    long_run: np.ndarray | None = None


def _in_the_long_run(fit: Posterior, key: str | None, p: Values, times: np.ndarray, age: float) -> CurveDraws:
    at = from_birth(times, age)
    if fit.is_fitted:
        curve, replicated = fit.likelihood(key).replicate(p, at, fit.rng())
    else:
        curve, replicated = fit.model.default_probability(p, at), None
    own = own_curves(fit.model, p, at) if fit.model.is_corrected else curve
    if age:
        check_survivors(cumulative_hazard(curve[:, 0], np), age)
    shown = None if replicated is None else after_age(replicated, age)
    return CurveDraws(after_age(curve, age), shown, after_age(own, age))


def _in_the_years_ahead(
    outlook: Outlook, key: str | None, times: np.ndarray, age: float, newcomers: bool
) -> list[CurveDraws]:
    def by_scenario(made: Forecast) -> list[np.ndarray]:
        if not newcomers:
            return with_weighted(outlook, made.curves)
        # Newcomers have no past that would favour the milder scenarios.
        survival = 1 - made.newcomers
        forward = np.diff(made.newcomers, prepend=0.0) / np.insert(survival[..., :-1], 0, 1.0, axis=-1)
        return [-np.expm1(-cumulative_hazard(x, np).cumsum(axis=-1)) for x in with_weighted(outlook, forward)]

    made = own = forecast(outlook, key, age, times)
    if outlook.fit.model.is_corrected:
        with _own_caveats_unsaid():
            own = forecast(outlook, key, age, times, own=True)
    parts = zip(
        by_scenario(made), with_weighted(outlook, made.paths, mixed=True), by_scenario(own), strict=True
    )
    return [CurveDraws(*part, made.long_run) for part in parts]


def curves_ahead(
    outlook: Outlook, key: str | None, p: Values, times: np.ndarray, age: float = 0.0, newcomers: bool = False
) -> list[CurveDraws]:
    """The curves of a grade, whose draws are `p`, in each scenario, and then weighted; or just one set."""
    if outlook.moves:
        return _in_the_years_ahead(outlook, key, times, age, newcomers)
    return [_in_the_long_run(outlook.fit, key, p, times, age)]


def outlook_of(fit: Posterior, **options: Any) -> Outlook:
    return Outlook(fit, _FORECAST_DRAWS, **options)


def predict(
    fit: Posterior,
    horizons: Iterable[float] | float,
    kind: str = "cumulative",
    rating: str | Sequence[str] | None = None,
    interval: float = 0.9,
    cohort: int | None = None,
    age: float = 0.0,
    **options: Any,
) -> pd.DataFrame:
    """See `Fit.predict`."""
    times, age = check_horizons(horizons), zero_or_within("age", age, LONGEST_HORIZON / 2)
    convert, outlook = curve_of_kind(kind, times), outlook_of(fit, **options)
    if not fit.model.cumulative and (kind != "cumulative" or cohort is not None or age or outlook.moves):
        raise InputError(
            f"{fit.model.name} gives the chance of default at one maturity, and no default times. Leave out "
            "--kind and --cohort, --age and --scenarios, or use a model of first passage."
        )
    if cohort is not None:
        check_cohort(fit, cohort, kind, outlook.moves)
    fit.warn_if_unconverged()
    notes, parts, size = outlook.state_assumptions(), {}, 1 if cohort is None else cohort / 100
    labels = [{"scenario": one.name} for one in outlook.scenarios if outlook.has_scenarios]
    labels.append({"scenario": WEIGHTED} if labels else {})
    for key, p in fit.draws(rating).items():
        tables = []
        for label, curves in zip(
            labels, curves_ahead(outlook, key, p, times, age, kind == "point-in-time"), strict=True
        ):
            if cohort is None:
                shown = None if curves.replicated is None else convert(curves.replicated)
            else:
                followed = curves.expected if curves.replicated is None else curves.replicated
                shown = cohort_defaults(fit, None if outlook.moves else p, followed, times, age, cohort)
                shown = np.diff(shown, prepend=0) if kind == "marginal" else shown
            columns = bands(
                convert(curves.expected) * size, "pct" if cohort is None else "count", shown, interval
            )
            columns |= fit.extrapolated(age + times, key)
            columns["model_median"] = np.median(convert(curves.own), axis=0) * size
            if curves.long_run is not None:
                columns["long_run_median"] = np.median(convert(curves.long_run), axis=0) * size
            tables.append(pd.DataFrame({**label, "horizon_years": times, **columns}))
        parts[key] = pd.concat(tables, ignore_index=True)
    table = fit.by_rating(parts)
    if notes:
        table.attrs["notes"] = notes
    return table
