"""Joint default, default correlation and asset correlation under a factor model, with bands."""

from collections.abc import Iterable, Sequence
from itertools import combinations_with_replacement

import pandas as pd

from bayescred.common.checks import check_horizons
from bayescred.common.results import quantity_rows, warn_of_gaps
from bayescred.errors import InputError
from bayescred.models.factor import FactorModel
from bayescred.models.registry import all_models, names_of
from bayescred.portfolio.dependence import pair_quantities
from bayescred.posterior.record import Posterior

DRAWS = 500


def factor_model(fit: Posterior) -> FactorModel:
    if not isinstance(fit.model, FactorModel):
        able = names_of(model for model in all_models().values() if isinstance(model, FactorModel))
        raise InputError(
            f"{fit.model.name} describes one firm, with no common factor. Use {able}; or join "
            "its curves at a correlation of your own with `bayescred time-change`."
        )
    return fit.model


def dependence(
    fit: Posterior,
    horizons: Iterable[float] | float,
    *,
    rating: str | Sequence[str] | None = None,
    interval: float = 0.9,
    draws: int = DRAWS,
) -> pd.DataFrame:
    """How two firms of a grade default together, under a factor model.

    Parameters
    ----------
    fit : Fit
        A posterior, or fixed values from `from_parameters`.
    horizons : float or iterable of float
        In years, above 0 and at most 200.
    rating : str or list of str, optional
        These grades, or names of a CDS table, only.
    interval : float
        The mass of the central bands.
    draws : int
        The most posterior draws to use.

    Returns
    -------
    DataFrame
        In percent: `median`, `lower`, `upper` and `unit`. The `quantity` is default_probability,
        joint_default_probability, default_correlation or asset_correlation. A shared fit also has rows for
        firms of two grades, and a column `other_rating`.

    Examples
    --------
    >>> fixed = bc.from_parameters("vasicek", {"pd": 0.02, "correlation": 0.15})
    >>> bc.dependence(fixed, 1)["median"].round(2).tolist()
    [2.0, 0.09, 2.43, 15.0]
    """
    model, times = factor_model(fit), check_horizons(horizons)
    grades, shared = fit.thinned(rating, draws), fit.pooling == "shared"
    fit.warn_if_unconverged()
    parts = []
    for together in [list(grades)] if shared else [[key] for key in grades]:
        single, joint = model.joint_defaults([grades[key] for key in together], times)
        for (i, key), (j, other) in combinations_with_replacement(enumerate(together), 2):
            quantities = {"default_probability": single[:, i]} if i == j else {}
            quantities |= pair_quantities(single[:, i], single[:, j], joint[:, i, j])
            rows = pd.concat(quantity_rows(fit.pair_keys(key, other), times, quantities, interval))
            parts.append(rows.assign(**fit.extrapolated(rows["horizon_years"], key, other)))
    table = pd.concat(parts, ignore_index=True)
    fit.warn_if_unidentified(grades)
    warn_of_gaps(table)
    return table
