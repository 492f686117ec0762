"""The points at which a simulated model has priced its quotes, and the surrogate that they train."""

import math
import time
from collections.abc import Mapping
from typing import Any

import numpy as np

from bayescred.common.draws import Values
from bayescred.kernels.numerics.radial import radial_sum
from bayescred.kinds.common.likelihood import NoisyLikelihood
from bayescred.models.simulated import SimulatedModel
from bayescred.ops.bound_kernel import BoundKernel
from bayescred.sampling.gaussian_process import GaussianProcess

FIRST_POINTS, _MOST_POINTS, _PRICED_AT_ONCE = 200, 1200, 48
# In noises: the largest Monte Carlo error, and how far from zero the kink of Laplace noise is rounded.
MAX_ERROR, _ROUNDING = 1 / 3, 0.25


class _SurrogateLikelihood(NoisyLikelihood):
    """The quotes' likelihood with a surrogate for their means, and its error added to their noise."""

    model: SimulatedModel

    def __init__(self, likelihood: Any, arrays: Mapping[str, np.ndarray], error: np.ndarray) -> None:
        super().__init__(likelihood.model, likelihood.frame, likelihood.market)
        self.keys, self.law = likelihood.keys, likelihood.law
        self.data = {**likelihood.data, **arrays, "known_sd": np.hypot(likelihood.data["known_sd"], error)}

    def mean(self, p: Values, data: Values, xp: Any) -> Any:
        surrogate = BoundKernel(radial_sum, tuple(data[k] for k in ("metric", "centres", "heights", "trend")))
        return surrogate.evaluate(self.model.surrogate_inputs(p, xp), xp)

    def log_density(self, mean: Any, p: Values, data: Values, xp: Any) -> Any:
        """A kink at zero would force short steps. The importance weights undo its rounding."""
        sd = self.sd(p["noise"], data)
        return self.law.log_density(xp.sqrt(((data["target"] - mean) / sd) ** 2 + _ROUNDING**2)) - xp.log(sd)

    def fitted(self, p: Values, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        raise NotImplementedError("Results come from the full model.")


class TrainingSet:
    """The points at which the full model has priced the quotes, and the surrogate that they train."""

    def __init__(self, likelihood: Any, p: Values) -> None:
        self.likelihood, self.model = likelihood, likelihood.model
        self.points, self.paths = dict(p), self.model.fitting_paths
        self.deadline, self.miss = math.inf, 0.0
        self.outputs = self.priced(p)
        self.process, self.error = GaussianProcess(self._inputs()), self.outputs.std(axis=0) / 8

    def priced(self, p: Values) -> np.ndarray:
        """Raises TimeoutError after the deadline."""
        parts = []
        for first in range(0, len(p["noise"]), _PRICED_AT_ONCE):
            if time.monotonic() >= self.deadline:
                raise TimeoutError
            part = {name: values[first : first + _PRICED_AT_ONCE] for name, values in p.items()}
            parts.append(self.model.priced(self.likelihood, part, self.paths))
        return np.vstack(parts)

    def _inputs(self) -> np.ndarray:
        return np.column_stack(self.model.surrogate_inputs(self.points, np))

    def paths_needed(self, p: Values, weights: np.ndarray) -> int:
        """Doubled until the Monte Carlo error is small. Training widens the noise, hence the margin."""
        paths = self.paths
        while paths < self.model.result_paths:
            error = self.model.monte_carlo_error(self.likelihood, p, paths)
            if self.share_of_noise(error, p, weights) <= 0.8 * MAX_ERROR:
                break
            paths *= 2
        return paths

    def reprice(self, paths: int) -> None:
        earlier, self.paths = self.paths, paths
        try:
            self.outputs = self.priced(self.points)
        except TimeoutError:
            self.paths = earlier
            raise

    def add(
        self, p: Values, outputs: np.ndarray, surrogate: _SurrogateLikelihood, weights: np.ndarray
    ) -> float:
        """Keep new points, and always the first. Returns how far off `surrogate` was, in noises."""
        errors = outputs - surrogate.mean(p, surrogate.data, np)
        self.error = np.quantile(abs(errors), 0.68, axis=0)
        older = slice(FIRST_POINTS, max(len(self.outputs) + len(outputs) + FIRST_POINTS - _MOST_POINTS, 0))
        self.points = {name: np.delete(np.append(old, p[name]), older) for name, old in self.points.items()}
        self.outputs = np.delete(np.vstack([self.outputs, outputs]), older, axis=0)
        lengths = np.sqrt((errors / self.likelihood.sd(p["noise"], self.likelihood.data)) ** 2 @ weights)
        self.miss = float(np.quantile(lengths, 0.75))
        return self.miss

    def surrogate(self, weights: np.ndarray) -> _SurrogateLikelihood:
        gaps = self.outputs - self.likelihood.data["target"]
        misfit = np.sqrt(np.average((gaps) ** 2, axis=1, weights=weights))
        arrays = self.process.fit(self._inputs(), self.outputs, misfit)
        return _SurrogateLikelihood(self.likelihood, arrays, self.error)

    def share_of_noise(self, error: np.ndarray, p: Values, weights: np.ndarray) -> float:
        """The largest share that its error makes of a fitted quote's noise."""
        shares = error / np.median(self.likelihood.sd(p["noise"], self.likelihood.data), axis=0)
        return float(shares[weights > 0].max())
