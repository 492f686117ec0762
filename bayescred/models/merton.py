"""Merton: default only at the debt's maturity, if the assets then fall short of it."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import log_ndtr, ndtr

from bayescred.common.checks import POSITIVE, REAL, check_horizons, check_value
from bayescred.common.draws import Values
from bayescred.common.results import rows_of
from bayescred.errors import InputError, caution
from bayescred.models import black_cox
from bayescred.models.base import Ability, FitLike, Model
from bayescred.models.black_cox import distance_to_default, drift_of
from bayescred.models.priors import Coordinate

# A caveat is given once it touches enough draws to move the edge of a 90% band.
_NOTICEABLE = 0.05
_FACE_VALUE = "face value of the debt over today's asset value"
_TREND = Coordinate(
    "trend", "drift / volatility - volatility / 2", lambda m, p, xp: drift_of(m, p["volatility"])
)


class Merton(Model):
    """P(t) = Φ(-(x + m t)/√t) for debt due at t, with x and m in units of the volatility.

    Each horizon is a different debt. P falls beyond t = x/m, so this is no default-time law.
    """

    name = "merton"
    title = "Merton, default at maturity"
    identification = (
        "Each horizon is read as the maturity of the firm's only debt, so the probabilities are no "
        "default-time law and can fall with the horizon. They identify only distance_to_default and trend. "
        "The volatility is set by its prior, and drift, barrier_ratio, equity and debt follow from it."
    )
    parameters = (
        black_cox.VOLATILITY,
        replace(
            black_cox.BARRIER_RATIO,
            meaning=_FACE_VALUE,
            support=POSITIVE,
            coordinate=black_cox.distance_coordinate(support=REAL),
        ),
        replace(black_cox.DRIFT, default="Normal(0, 0.4)", coordinate=_TREND),
    )
    abilities = Ability.CURVE
    ordering = black_cox.ORDERING
    cumulative = False

    def _distance_and_trend(self, p: Values, xp: Any) -> list[Any]:
        return [distance_to_default(p, xp), p["drift"] / p["volatility"] - p["volatility"] / 2]

    def default_curve(self, p: Values, times: Any, xp: Any) -> Any:
        x, m = self._distance_and_trend(p, xp)
        return self.normal_cdf(-(x + m * times) / xp.sqrt(times), xp)

    def simulate(self, p: Values, size: int, rng: np.random.Generator) -> np.ndarray:
        raise InputError("merton has no default times, only default at one maturity. Use black-cox.")

    def default_probability(self, p: Values, times: np.ndarray) -> np.ndarray:
        x, m = self._distance_and_trend(p, np)
        if np.mean(np.maximum(m * np.min(times), m * np.max(times)) > x) > _NOTICEABLE:
            caution(
                "merton gives the chance of default at a maturity, not by it, and here that chance falls as "
                "the maturity grows. For a cumulative curve, use black-cox."
            )
        return super().default_probability(p, times)

    def claims(self, p: Values, times: np.ndarray, rates: np.ndarray) -> dict[str, np.ndarray]:
        """By draw and maturity, as fractions: equity and debt over the assets, and the yield spread."""
        volatility, face = (np.atleast_1d(p[name])[:, None] for name in ("volatility", "barrier_ratio"))
        log_leverage, deviation = np.log(face) - rates * times, volatility * np.sqrt(times)
        d1 = deviation / 2 - log_leverage / deviation
        d2 = d1 - deviation
        # ln(debt / riskless debt), which keeps its digits for the safest firms and the weakest alike.
        log_share = np.minimum(np.logaddexp(log_ndtr(d2), log_ndtr(-d1) - log_leverage), 0)
        return {
            "risk_neutral_default_probability": ndtr(-d2),
            "equity": np.maximum(ndtr(d1) - np.exp(log_leverage) * ndtr(d2), 0),
            "debt": np.exp(log_leverage + log_share),
            "spread": abs(log_share) / times,
        }


def merton_values(
    fit: FitLike,
    horizons: Iterable[float] | float,
    *,
    rate: float | None = None,
    assets: float | None = None,
    rating: str | Sequence[str] | None = None,
    interval: float = 0.9,
) -> pd.DataFrame:
    """A firm whose only debt is a zero-coupon bond, with each horizon as that bond's maturity.

    Parameters
    ----------
    fit : Fit
        Of merton.
    horizons : float or iterable of float
        In years, above 0 and at most 200.
    rate : float, optional
        The continuous interest rate; by default the fit's.
    assets : float, optional
        Today's. Equity and debt are then in currency, and otherwise in percent of the assets.
    rating : str or list of str, optional
        These grades, or names of a CDS table, only.
    interval : float
        The mass of the central bands.

    Returns
    -------
    DataFrame
        The `quantity` is default_probability (at the fit's drift), risk_neutral_default_probability (at the
        `rate`), equity, debt or spread; with `median`, `lower`, `upper` and `unit`.

    Examples
    --------
    >>> firm = {"volatility": 0.2, "barrier_ratio": 0.5, "drift": 0.05}
    >>> table = bc.merton_values(bc.from_parameters("merton", firm), [1, 5], assets=100)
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
        at_maturity = model.default_probability(p, times) if model.is_corrected else model.own_curve(p, times)
        rows = []
        for name, values in ({"default_probability": at_maturity} | model.claims(p, times, rates)).items():
            scale, unit = units.get(name, (100.0, "pct"))
            rows.append(rows_of({}, times, name, scale * values, unit, interval))
        table = pd.concat(rows, ignore_index=True)
        parts[key] = table.assign(**fit.extrapolated(table["horizon_years"], key))
    if fit.is_fitted and not any(
        "fixed" in fit.priors.get(name, "") for name in ("volatility", "barrier_ratio")
    ):
        caution(
            "Default rates do not identify the volatility, so every figure but default_probability rests on "
            "its prior. If you know the firm's, fit with --fix volatility=VALUE."
        )
    return fit.by_rating(parts)
