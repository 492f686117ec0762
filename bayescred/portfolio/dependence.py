"""Joint default of two firms, and the correlations that express it."""

from typing import Any

import numpy as np
from scipy.special import ndtri

from bayescred.kernels.joint.pairs import gaussian_correlations, gaussian_covariances
from bayescred.kernels.likelihood.ranking import SCORES

# Beyond these, a default probability leaves no digits for a correlation.
_LEAST, _MOST = 1e-100, 1 - 1e-8


def _usable(probability: np.ndarray) -> np.ndarray:
    return np.where((probability > _LEAST) & (probability < _MOST), probability, np.nan)


def default_correlation(first: np.ndarray, second: np.ndarray, joint: np.ndarray) -> np.ndarray:
    """The correlation of the two default indicators; NaN where either is all but certain."""
    first, second = _usable(first), _usable(second)
    return np.clip((joint - first * second) / np.sqrt(first * (1 - first) * second * (1 - second)), -1, 1)


def asset_correlation(first: np.ndarray, second: np.ndarray, joint: np.ndarray) -> np.ndarray:
    """The correlation at which a Gaussian copula gives the same joint default; NaN as above."""
    first, second = _usable(first), _usable(second)
    covariance, surplus = joint - first * second, joint - np.maximum(first + second - 1, 0)
    arguments = np.broadcast_arrays(ndtri(first), ndtri(second), covariance, surplus)
    found = gaussian_correlations(*(np.nan_to_num(x).ravel() for x in arguments))
    return np.where(np.isnan(covariance), np.nan, found.reshape(np.shape(covariance)))


def gaussian_joint(first: np.ndarray, second: np.ndarray, correlation: np.ndarray) -> np.ndarray:
    """The joint default under a Gaussian copula. The arguments broadcast."""
    arguments = np.array(np.broadcast_arrays(ndtri(first), ndtri(second), correlation), dtype=float)
    return np.asarray(
        first * second + gaussian_covariances(*arguments.reshape(3, -1)).reshape(arguments.shape[1:])
    )


def as_default_correlation(
    quantity: str, observed: np.ndarray, sd: Any, first: np.ndarray, second: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Values of one of `pair_quantities` and their errors, as default correlations at these probabilities."""
    independent, scale = first * second, np.sqrt(first * (1 - first) * second * (1 - second))
    if quantity == "default_correlation":
        return observed + 0 * scale, sd + 0 * scale
    if quantity == "asset_correlation":
        low, high = (gaussian_joint(first, second, np.clip(observed + step, -1, 1)) for step in (-sd, sd))
        observed, sd = gaussian_joint(first, second, observed), (high - low) / 2
    return (observed - independent) / scale, sd / scale


def pair_quantities(first: np.ndarray, second: np.ndarray, joint: np.ndarray) -> dict[str, np.ndarray]:
    return {
        "joint_default_probability": joint,
        "default_correlation": default_correlation(first, second, joint),
        "asset_correlation": asset_correlation(first, second, joint),
    }


def gaussian_probits(pd: np.ndarray, correlation: np.ndarray | float) -> np.ndarray:
    """Vasicek's law, by draw and each of `SCORES`."""
    rho = np.asarray(correlation)[..., None]
    return np.asarray((ndtri(np.clip(pd, _LEAST, _MOST))[:, None] + np.sqrt(rho) * SCORES) / np.sqrt(1 - rho))


def basel_correlation(pd: np.ndarray) -> np.ndarray:
    """The asset correlation that Basel's IRB formula gives a corporate exposure with this one-year PD."""
    share = np.expm1(-50 * pd) / np.expm1(-50.0)
    return np.asarray(0.12 * share + 0.24 * (1 - share))
