"""The usual simple default curves, fitted by least squares, for a backtest to be judged against."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import least_squares

BASELINES = ("constant_hazard", "weibull")
_LOG_HAZARDS, _SHAPES = (-25.0, 4.0), (0.1, 6.0)


def fit_baselines(times: np.ndarray, errors: Callable[[np.ndarray], np.ndarray]) -> dict[str, np.ndarray]:
    """At `times`, the curves 1 - exp(-h t) and 1 - exp(-h t^k) whose `errors` have the least squares."""

    def curve(log_hazard: float, shape: float = 1.0) -> np.ndarray:
        return -np.expm1(-np.exp(log_hazard) * times**shape)

    def best(start: list[float]) -> np.ndarray:
        bounds = np.transpose([_LOG_HAZARDS, _SHAPES][: len(start)])
        return least_squares(lambda x: errors(curve(*x)), start, bounds=bounds, gtol=1e-14).x

    constant = best([min(np.arange(*_LOG_HAZARDS) + 0.5, key=lambda x: np.sum(errors(curve(x)) ** 2))])
    return dict(zip(BASELINES, (curve(*constant), curve(*best([*constant, 1.0]))), strict=True))
