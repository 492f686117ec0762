"""Merton's equity, debt and spread, with bands."""

import warnings
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from bayescred.errors import InputError, ResultWarning
from bayescred.inference.curves import bands, check_horizons
from bayescred.inference.fit import Fit
from bayescred.models.base import POSITIVE
from bayescred.models.merton import Merton
from bayescred.models.priors import check_value


def merton_values(
    fit: Fit,
    horizons: Iterable[float] | float,
    *,
    rate: float | None = None,
    assets: float | None = None,
    rating: str | Sequence[str] | None = None,
    interval: float = 0.9,
) -> pd.DataFrame:
    """A firm whose only debt is a zero-coupon bond, for each horizon as that bond's maturity.

    The `quantity` is default_probability (at the fit's drift), risk_neutral_default_probability (at the
    `rate`), equity, debt or spread. Equity and debt are in percent of the assets, or in currency if the
    `assets` are given.
    """
    model = fit.model
    if not isinstance(model, Merton):
        raise InputError(f"These values are merton's, and this is {model.name}. Use a fit of merton.")
    times = check_horizons(horizons)
    rates = -np.log(fit.market.updated(rate=rate).discount(times)) / times
    worth = (100.0, "pct") if assets is None else (check_value("assets", assets, POSITIVE), "currency")
    units = {"equity": worth, "debt": worth, "spread": (1e4, "bp")}
    fit.warn_if_unconverged()
    parts = {}
    for key, p in fit.draws(rating).items():
        corrected = model is not model.uncorrected
        at_maturity = (
            model.default_probability(p, times)
            if corrected
            else model.curve(times).values(model.theta(p, np))
        )
        rows = []
        for name, values in ({"default_probability": at_maturity} | model.claims(p, times, rates)).items():
            scale, unit = units.get(name, (100.0, "pct"))
            columns = bands(scale * values, unit, None, interval)
            rows.append(pd.DataFrame({"horizon_years": times, "quantity": name, **columns}))
        parts[key] = pd.concat(rows, ignore_index=True)
        if fit.is_fitted:
            parts[key]["extrapolated"] = parts[key]["horizon_years"] > fit.problem.part(key).longest_horizon
    if fit.is_fitted and not {"volatility", "barrier_ratio"} & set(fit.settings["fixed"]):
        message = (
            "Default rates do not identify the volatility, so every figure but default_probability rests on "
            "its prior. If you know the firm's, fit with --fix volatility=VALUE."
        )
        warnings.warn(message, ResultWarning, stacklevel=2)
    return fit.by_rating(parts)
