"""Two names whose assets are independent but for shared volatility factors (Zhou and Fouque 2005).

To first order their survival indicators have a covariance that is linear in four cross coefficients. Each
term is ∫ a(s) b(s) ds up to the horizon T, where a and b are expectations, over one name's paths that are
alive at s, of a derivative of its Black-Cox survival probability S(T - s, x). In units of the volatility,
with f the default density:

    delta(s) = E[∂x S]             = ∫ from s to T of f(u) ∂x S(T - u, 0) du
    gamma(s) = E[(∂x² - σ ∂x) S]   = -2 f(T) - (2 m + σ) delta(s)
    vega(s)  = E[σ ∂σ S]           = ∫ from s to T of gamma(u) du
"""

from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_simpson, simpson
from scipy.special import ndtr

from bayescred.common.draws import Values
from bayescred.kernels.numerics.special import NORMAL_PEAK
from bayescred.models.black_cox import distance_to_default, trend

# The first digit is the name whose assets move with the factor; the second, the name whose volatility does.
CROSS_COEFFICIENTS = ("fast_skew_12", "fast_skew_21", "slow_skew_12", "slow_skew_21")

# s = T cos²(angle) takes the singularity out of s = T, and crowds the nodes at both ends.
_ANGLE = np.pi / 2 * (np.linspace(0, 1, 201) * (1 - 2e-9) + 1e-9)


class _Greeks(NamedTuple):
    delta: np.ndarray
    gamma: np.ndarray
    vega: np.ndarray


def _greeks(p: Values, horizon: float) -> _Greeks:
    x, m, sigma = (np.atleast_1d(v)[:, None] for v in (distance_to_default(p, np), trend(p), p["volatility"]))
    root_s, root_left = np.sqrt(horizon) * np.cos(_ANGLE), np.sqrt(horizon) * np.sin(_ANGLE)
    density = x / root_s**3 * NORMAL_PEAK * np.exp(-0.5 * (x / root_s + m * root_s) ** 2)
    at_barrier = 2 * (NORMAL_PEAK * np.exp(-0.5 * (m * root_left) ** 2) / root_left + m * ndtr(m * root_left))
    ds, step = 2 * root_s * root_left, _ANGLE[1] - _ANGLE[0]
    delta = cumulative_simpson(density * at_barrier * ds, dx=step, initial=0)
    gamma = -2 * density[:, :1] - (2 * m + sigma) * delta
    return _Greeks(delta, gamma, cumulative_simpson(gamma * ds, dx=step, initial=0))


def cross_scales(first: Values, second: Values) -> np.ndarray:
    """By draw, the product of volatilities that makes each cross coefficient free of the assets' scale."""
    a, b = np.atleast_1d(first["volatility"], second["volatility"])
    return np.stack([a * b * b, b * a * a, a * b, a * b], axis=-1)


def covariance_terms(first: Values, second: Values, times: np.ndarray) -> np.ndarray:
    """The covariance of default indicators for a unit of each cross coefficient, by draw, time and term."""
    terms = []
    for horizon in times:
        a, b = _greeks(first, horizon), _greeks(second, horizon)
        products = np.stack(
            [a.delta * b.gamma, b.delta * a.gamma, a.delta * b.vega, b.delta * a.vega], axis=1
        )
        terms.append(simpson(products * horizon * np.sin(2 * _ANGLE), dx=_ANGLE[1] - _ANGLE[0]))
    return np.stack(terms, axis=1) / cross_scales(first, second)[:, None]
