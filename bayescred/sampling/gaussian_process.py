"""A Gaussian process that stands in for a dear function of a few inputs.

All outputs share one kernel, whose metric is a full matrix: quotes move fast along a few oblique directions.
A point far from the data is allowed an error in proportion, so that it shapes the whole without bending the
part that matters.
"""

import numpy as np
from scipy.linalg import cho_solve
from scipy.linalg.lapack import dpotrf, dpotri
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

_TREND_VARIANCE, _LEAST_NUGGET, _MOST_TUNING_POINTS, _ITERATIONS = 0.05, 1e-8, 450, 50


class GaussianProcess:
    """Learns its metric afresh at each `fit`, starting from the last. `inputs` set the inputs' scales."""

    def __init__(self, inputs: np.ndarray) -> None:
        self._centre, self._size = inputs.mean(axis=0), inputs.shape[1]
        self._spread = np.where(np.ptp(inputs, axis=0) > 1e-9, inputs.std(axis=0), 1.0)
        # The metric on standardised inputs, then the log variances of an error: near the data, and by misfit.
        self._settings = np.append(0.25 * np.eye(self._size), [-8.0, -6.0])

    def _factor(self, settings: np.ndarray, x: np.ndarray, misfit: np.ndarray) -> tuple[np.ndarray, ...]:
        """The bells between points, the two parts of the nugget, and the covariance's Cholesky factor."""
        mapped = x @ settings[:-2].reshape(self._size, -1).T
        bells = np.exp(-0.5 * cdist(mapped, mapped, "sqeuclidean"))
        nuggets = np.exp(settings[-2:, None]) * np.array([np.ones_like(misfit), misfit**2])
        covariance = bells + _TREND_VARIANCE * (x @ x.T + 1) + np.diag(nuggets.sum(axis=0) + _LEAST_NUGGET)
        return bells, nuggets, dpotrf(covariance, lower=True)[0]

    def _cost(
        self, settings: np.ndarray, x: np.ndarray, y: np.ndarray, misfit: np.ndarray
    ) -> tuple[float, np.ndarray]:
        """Minus the mean log marginal likelihood, at each output's best scale; and the gradient."""
        bells, nuggets, factor = self._factor(settings, x, misfit)
        inverse = dpotri(factor, lower=True)[0]
        inverse = inverse + np.tril(inverse, -1).T
        solved = inverse @ y
        scales = (y * solved).mean(axis=0) + 1e-30
        by_covariance = (inverse - solved / scales @ solved.T / y.shape[1]) / (2 * len(y))
        pull = by_covariance * bells
        by_metric = 2 * settings[:-2].reshape(self._size, -1) @ (x.T @ pull @ x - x.T * pull.sum(axis=0) @ x)
        cost = np.log(np.diag(factor)).mean() + np.log(scales).mean() / 2
        return cost, np.append(by_metric, nuggets @ np.diag(by_covariance))

    def fit(self, inputs: np.ndarray, outputs: np.ndarray, misfit: np.ndarray) -> dict[str, np.ndarray]:
        """The arrays that `radial_sum` takes, by name. `misfit` is each point's distance from the data."""
        x, level = (inputs - self._centre) / self._spread, outputs.mean(axis=0)
        y = outputs - level
        some = np.linspace(0, len(x) - 1, min(len(x), _MOST_TUNING_POINTS)).round().astype(int)
        self._settings = minimize(
            self._cost,
            self._settings,
            (x[some], y[some], misfit[some]),
            "L-BFGS-B",
            jac=True,
            bounds=[(-5, 5)] * self._size**2 + [(-18, 0)] * 2,
            options={"maxfun": _ITERATIONS},
        ).x
        heights = cho_solve((self._factor(self._settings, x, misfit)[2], True), y).T
        metric = self._settings[:-2].reshape(self._size, -1) / self._spread
        slopes = _TREND_VARIANCE * heights @ x / self._spread
        intercept = level + _TREND_VARIANCE * heights.sum(axis=1) - slopes @ self._centre
        arrays = {
            "metric": metric,
            "centres": metric @ inputs.T,
            "heights": heights,
            "trend": np.column_stack([slopes, intercept]),
        }
        return {name: np.ascontiguousarray(array) for name, array in arrays.items()}
