"""Joint default, default correlation and asset correlation under a factor model, with bands."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
import pandas as pd

from bayescred.errors import InputError, ResultWarning
from bayescred.inference.curves import bands, check_horizons
from bayescred.inference.fit import Fit
from bayescred.models import MODELS
from bayescred.models.base import FactorModel, Values, each_draw, thinned, threaded
from bayescred.models.priors import whole_number
from bayescred.portfolio.dependence import asset_correlation, joint_defaults, pair_quantities
from bayescred.tables.grid import listing

DRAWS = 500
# A posterior band that keeps this share of the prior's width has learnt little.
_MOSTLY_PRIOR, _COMPARED_DRAWS = 0.6, 100


def factor_model(fit: Fit) -> FactorModel:
    if not isinstance(fit.model, FactorModel):
        able = [name for name, model in MODELS.items() if isinstance(model, FactorModel)]
        raise InputError(
            f"{fit.model.name} describes one firm, with no common factor. Use {', '.join(able)}; or join "
            "its curves at a correlation of your own with `bayescred time-change`."
        )
    return fit.model


def thinned_grades(fit: Fit, rating: str | Sequence[str] | None, draws: int) -> dict[str | None, Values]:
    count = whole_number("draws", draws, 1, 100_000)
    return {key: thinned(p, count) for key, p in fit.draws(rating).items()}


def _by_draw(model: FactorModel, grades: Sequence[Values], times: np.ndarray) -> list[np.ndarray]:
    results = threaded(
        lambda draw: joint_defaults(model, draw, times), zip(*map(each_draw, grades), strict=True)
    )
    return [np.array(part) for part in zip(*results, strict=True)]


def _band_width(model: FactorModel, p: Values, horizon: float) -> float:
    single, joint = _by_draw(model, [thinned(p, _COMPARED_DRAWS)], np.array([horizon]))
    correlations = asset_correlation(single.ravel(), single.ravel(), joint.ravel())
    known = correlations[~np.isnan(correlations)]
    return float(np.ptp(np.quantile(known, [0.05, 0.95]))) if known.size else np.nan


def warn_if_unidentified(fit: Fit, grades: Mapping[str | None, Values]) -> None:
    """Warn when the table holds no joint defaults, or has left the asset correlation much as it was."""
    if not fit.is_fitted:
        return
    if fit.assumes_dependence:
        message = (
            f"The data did not identify the dependence: a {fit.table.kind} table says nothing of joint "
            "defaults, so these figures follow from the model's form and its priors, however narrow their "
            "bands. Tables that do identify it are cohort-counts, annual-rates and tranche-quotes."
        )
        warnings.warn(message, ResultWarning, stacklevel=3)
        return
    model, vague = factor_model(fit).uncorrected, []
    for key, p in grades.items():
        drawn = fit.grade(key)["prior"].to_dataset().data_vars
        prior = {str(name): v.values.reshape(-1, *v.shape[2:]) for name, v in drawn.items()}
        before, after = (_band_width(model, x, fit.problem.part(key).longest_horizon) for x in (prior, p))
        if after > _MOSTLY_PRIOR * before > 1e-6:
            vague.append(f"{after / before:.0%}" + (f" for {key}" if key else ""))
    if vague:
        message = (
            "The data did little to identify the dependence: the asset correlation's band keeps much of its "
            f"prior width ({listing(vague)}). Check the priors, or fit more data."
        )
        warnings.warn(message, ResultWarning, stacklevel=3)


def quantity_rows(
    keys: Mapping[str, Any], times: np.ndarray, quantities: Mapping[str, np.ndarray], interval: float
) -> list[pd.DataFrame]:
    """Result rows in percent, from fractions by draw and time."""
    return [
        pd.DataFrame(
            {**keys, "horizon_years": times, "quantity": name, **bands(100 * x, "pct", None, interval)}
        )
        for name, x in quantities.items()
    ]


def warn_of_gaps(table: pd.DataFrame) -> None:
    if table["median"].isna().any():
        message = "Correlations are left empty where a default probability is too near 0 or 1 to have one."
        warnings.warn(message, ResultWarning, stacklevel=3)


def dependence(
    fit: Fit,
    horizons: Iterable[float] | float,
    *,
    rating: str | Sequence[str] | None = None,
    interval: float = 0.9,
    draws: int = DRAWS,
) -> pd.DataFrame:
    """How two firms of a grade default together, in percent, over at most `draws` posterior draws.

    The `quantity` is default_probability, joint_default_probability, default_correlation or
    asset_correlation. A shared fit also has rows for firms of two grades, and a column `other_rating`.
    """
    model, times = factor_model(fit), check_horizons(horizons)
    grades, shared = thinned_grades(fit, rating, draws), fit.pooling == "shared"
    fit.warn_if_unconverged()
    parts = []
    for together in [list(grades)] if shared else [[key] for key in grades]:
        single, joint = _by_draw(model, [grades[key] for key in together], times)
        for (i, key), (j, other) in combinations_with_replacement(enumerate(together), 2):
            keys = ({fit.group: key} if key else {}) | ({f"other_{fit.group}": other} if shared else {})
            quantities = {"default_probability": single[:, i]} if i == j else {}
            quantities |= pair_quantities(single[:, i], single[:, j], joint[:, i, j])
            rows = pd.concat(quantity_rows(keys, times, quantities, interval))
            if fit.is_fitted:
                seen = min(fit.problem.part(name).longest_horizon for name in (key, other))
                rows["extrapolated"] = rows["horizon_years"] > seen + 1e-9
            parts.append(rows)
    table = pd.concat(parts, ignore_index=True)
    warn_if_unidentified(fit, grades)
    warn_of_gaps(table)
    return table
