"""Merton: default only at the debt's maturity, if the assets then fall short of it."""

import warnings
from typing import Any

import numpy as np

from bayescred.errors import InputError, ResultWarning
from bayescred.kernels.maturity import merton_curve
from bayescred.models.base import POSITIVE, Coordinate, Model, Parameter, Values
from bayescred.models.black_cox import SAFER, VOLATILITY, distance_to_default
from bayescred.ops import Bound

# A caveat is given once it touches enough draws to move the edge of a 90% band.
_NOTICEABLE = 0.05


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
        VOLATILITY,
        Parameter(
            "barrier_ratio",
            "face value of the debt over today's asset value",
            "LogNormal(1, 0.8)",
            POSITIVE,
            Coordinate(
                "distance_to_default",
                "-ln(barrier_ratio) / volatility",
                lambda x, p, xp: xp.exp(-x * p["volatility"]),
            ),
        ),
        Parameter(
            "drift",
            "asset drift a year",
            "Normal(0, 0.4)",
            coordinate=Coordinate(
                "trend",
                "drift / volatility - volatility / 2",
                lambda m, p, xp: (m + p["volatility"] / 2) * p["volatility"],
            ),
        ),
    )
    tables = ("default-rates",)
    safer = SAFER
    cumulative = False

    def theta(self, p: Values, xp: Any) -> list[Any]:
        return [distance_to_default(p, xp), p["drift"] / p["volatility"] - p["volatility"] / 2]

    def curve(self, times: Any) -> Bound:
        return Bound(merton_curve, (times,))

    def simulate(self, p: Values, size: int, rng: np.random.Generator) -> np.ndarray:
        raise InputError("merton has no default times, only default at one maturity. Use black-cox.")

    def default_probability(self, p: Values, times: np.ndarray) -> np.ndarray:
        x, m = self.theta(p, np)
        if np.mean(np.maximum(m * np.min(times), m * np.max(times)) > x) > _NOTICEABLE:
            warnings.warn(
                "merton gives the chance of default at a maturity, not by it, and here that chance falls as "
                "the maturity grows. For a cumulative curve, use black-cox.",
                ResultWarning,
                stacklevel=2,
            )
        return super().default_probability(p, times)

    def claims(self, p: Values, times: np.ndarray, rates: np.ndarray) -> dict[str, np.ndarray]:
        """By draw and maturity, as fractions: equity and debt over the assets, and the yield spread."""
        from scipy.special import log_ndtr, ndtr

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
