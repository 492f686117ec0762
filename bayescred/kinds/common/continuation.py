"""Default curves carried on beyond a backtest's cut: a fit's, and the usual simple ones beside it."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

from bayescred.common.results import bands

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


def _continued(curves: np.ndarray, observed: np.ndarray, known: int) -> np.ndarray:
    """In percent, the curves' later forward rates applied to those who survived the `known` horizons."""
    alive = 1 - curves[..., known - 1 :]
    share = alive[..., 1:] / np.maximum(alive[..., :1], 1e-300)
    return 100 * (1 - (1 - observed[known - 1]) * share)


def later_cells(
    times: np.ndarray,
    observed: np.ndarray,
    known: int,
    draws: tuple[np.ndarray, np.ndarray | None],
    interval: float,
) -> pd.DataFrame:
    """The cells after the `known` ones. They share those years' defaults, so only the rest is forecast."""
    curve, replicated = draws
    simple = fit_baselines(times, lambda values: 100 * (values - observed)[:known])
    later = _continued(curve if replicated is None else replicated, observed, known)
    cells = pd.DataFrame({"horizon_years": times[known:], "observed": 100 * observed[known:]})
    cells = cells.assign(**bands(_continued(curve, observed, known), "pct", later, interval))
    return cells.assign(**{name: _continued(values, observed, known) for name, values in simple.items()})
