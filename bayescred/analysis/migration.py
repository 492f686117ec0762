"""Migration matrices and local volatility, from a credit-barrier fit."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from bayescred.errors import InputError
from bayescred.inference.curves import bands, check_horizons
from bayescred.inference.fit import Fit
from bayescred.inference.selection import choose_ratings
from bayescred.likelihoods.migration import Migration
from bayescred.models.base import thinned
from bayescred.models.credit_barrier import CreditBarrier
from bayescred.models.priors import check_value

_VOLATILITY_DRAWS = 1000
_QUALITIES = (1, 2, *range(5, 100, 5), 98, 99)


def migration_matrix(
    fit: Fit,
    horizons: Iterable[float] | float = 1.0,
    rating: str | Sequence[str] | None = None,
    interval: float = 0.9,
) -> pd.DataFrame:
    """Chances in percent of moving from each grade to each other or to default, with bands.

    Every draw's rows add up to 100, and so do those of `mean`; the medians need not.
    """
    times = check_horizons(horizons)
    rows, p = fit.posteriors()[0] if fit.is_fitted else (None, {})
    if not isinstance(rows, Migration):
        raise InputError(
            "Only a migration table places the grades' bands. Fit one with --model credit-barrier, and give "
            "that fit's folder."
        )
    wanted = choose_ratings(rating or fit.ratings, fit.ratings)
    fit.warn_if_unconverged()
    theta = list(rows.model.migration_theta(p, np).T)
    cells = pd.MultiIndex.from_product([fit.ratings, rows.states], names=rows.keys[:2]).to_frame(index=False)
    parts = []
    for time in times:
        percent = 100 * np.clip(rows.model.migration(np.array([time])).values(theta), 0, 1)
        columns = bands(percent, "pct", None, interval)
        columns |= {"mean": percent.mean(axis=0), "extrapolated": time > rows.longest_horizon + 1e-9}
        parts.append(cells.assign(horizon_years=time, **columns))
    matrices = pd.concat(parts)
    return matrices[matrices["from_rating"].isin(wanted)].reset_index(drop=True)


def local_volatility(
    fit: Fit,
    qualities: Iterable[float] = _QUALITIES,
    rating: str | Sequence[str] | None = None,
    interval: float = 0.9,
) -> pd.DataFrame:
    """The credit quality's yearly volatility at each of its levels, both in percent of its range.

    Grades that were fitted together share one curve.
    """
    model = fit.model
    if not isinstance(model, CreditBarrier):
        raise InputError(f"{model.name} has no local volatility. Use credit-barrier.")
    levels = np.unique([check_value("A quality", level, (0.0, 100.0)) for level in qualities])
    fit.warn_if_unconverged()
    draws = fit.draws(rating)
    if fit.pooling == "shared":
        draws = {None: next(iter(draws.values()))}
    parts = {}
    for key, p in draws.items():
        curves = 100 * model.local_volatility(thinned(p, _VOLATILITY_DRAWS), levels / 100)
        parts[key] = pd.DataFrame({"quality_pct": levels, **bands(curves, "pct", None, interval)})
    return fit.by_rating(parts)
