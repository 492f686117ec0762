"""Markov chains on a tape, each in a thread of its own, that can be tuned, continued and stopped."""

import math
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass
from typing import Self

import numpy as np

from bayescred.errors import InputError
from bayescred.kernels.numerics.transport import SAVED_ROWS
from bayescred.kernels.sampler.nuts import STATISTICS, STOP, run_chain
from bayescred.ops.tape import Tape
from bayescred.sampling.transport_map import TransportMap, inverse

# The most halvings of a step, and how far the energy may range within it. Tuning wants to see bad steps.
_PLAIN, _CAREFUL = (0, 1000.0), (10, 3.0)
_STARTS, _FIRST_STEP, _RIDGE = 200, 0.3, 1e-4
# Whatever the time, there are this many draws to judge and to save.
LEAST_DRAWS = 10


@dataclass(frozen=True)
class Trace:
    """The kernel's `states` and `records`, by chain and draw."""

    states: np.ndarray
    records: np.ndarray

    def __len__(self) -> int:
        return self.states.shape[1]

    def part(self, position: int) -> np.ndarray:
        """From 0: x, its momentum, its gradient, or u."""
        size = self.states.shape[-1] // 4
        return self.states[..., position * size : (position + 1) * size]

    @property
    def u(self) -> np.ndarray:
        return self.part(3)

    @property
    def log_density(self) -> np.ndarray:
        return self.states[..., -2]

    @property
    def energy(self) -> np.ndarray:
        return self.states[..., -1]

    def statistic(self, name: str) -> np.ndarray:
        return self.records[..., STATISTICS.index(name)]

    def of(self, chains: np.ndarray) -> Self:
        return type(self)(self.states[chains], self.records[chains])

    def then(self, later: Self) -> Self:
        return type(self)(np.hstack([self.states, later.states]), np.hstack([self.records, later.records]))


def _power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    values, axes = np.linalg.eigh(matrix)
    return np.asarray(axes * np.maximum(values, 1e-14) ** exponent @ axes.T)


def _whitening(x: np.ndarray, gradients: np.ndarray, dense: bool) -> np.ndarray:
    """The linear map under which draws and their gradients have one covariance, as a standard normal's do.

    That minimises the Fisher divergence, and is exact for a normal law from a handful of draws, as in nutpie.
    """
    spread, pull = x.std(axis=0), gradients.std(axis=0)
    if not (spread.min() > 1e-12 and pull.all() and np.isfinite(pull).all()):
        return np.eye(spread.size)
    scales = np.sqrt(spread / pull)
    if not dense:
        return np.diag(scales)
    ridge = _RIDGE * np.eye(scales.size)
    of_draws, of_gradients = np.cov(x / scales, rowvar=False), np.cov(gradients * scales, rowvar=False)
    root, inverse_root = _power(of_gradients + ridge, 0.5), _power(of_gradients + ridge, -0.5)
    return np.asarray(scales[:, None] * inverse_root @ _power(root @ (of_draws + ridge) @ root, 0.25))


class Chains:
    """They start within 2 of zero: all over the priors, or wider than the draws that the map was fitted to.

    Each has a generator of its own, so the draws do not depend on the number of cores. At the `deadline`, a
    reading of `time.monotonic`, every run ends early.
    """

    def __init__(
        self, tape: Tape, mapping: TransportMap, count: int, rng: np.random.Generator, deadline: float
    ) -> None:
        self.tape, self.mapping, self.deadline = tape, mapping, deadline
        self._rngs, self._work = rng.spawn(count), [tape.workspace() for _ in range(count)]
        self._x = np.array([own.uniform(-2, 2, tape.size) for own in self._rngs])
        self._metrics = np.tile(np.eye(tape.size), (count, 1, 1))
        self.steps = np.full(count, _FIRST_STEP)

    @property
    def late(self) -> bool:
        return time.monotonic() >= self.deadline

    def _one(self, i: int, settings: tuple[float, int, np.ndarray], trace: Trace) -> int:
        tape, rng = self.tape, self._rngs[i]
        scratch = np.zeros((2 + SAVED_ROWS, tape.size + 1))
        density = (self._metrics[i], *self.mapping, tape.steps, tape.calls, self._work[i], scratch)
        for _ in range(_STARTS):
            outputs = trace.states[i], trace.records[i]
            if filled := run_chain(self._x[i], self.steps[i], *settings, density, rng, *outputs):
                self._x[i] = trace.part(0)[i, filled - 1]
                return filled
            self._x[i] = rng.uniform(-2, 2, tape.size)
        raise InputError(
            "The sampler stopped (it found no start with a finite density). Check that the priors and fixed "
            "values allow the data."
        )

    def _run(self, count: int, target: float, depth: int, care: tuple[int, float], deadline: float) -> Trace:
        shape, limits = (len(self._x), count), np.array([*care, time.monotonic() >= deadline])
        trace = Trace(np.zeros((*shape, 4 * self.tape.size + 2)), np.zeros((*shape, len(STATISTICS))))
        with ThreadPoolExecutor(shape[0]) as pool:
            try:
                settings = (target, depth, limits)
                runs = [pool.submit(self._one, i, settings, trace) for i in range(shape[0])]
                while wait(runs, 0.1).not_done and time.monotonic() < deadline:
                    pass
            finally:
                # After Ctrl-C too.
                limits[STOP] = True
        filled = min(run.result() for run in runs)
        return Trace(trace.states[:, :filled], trace.records[:, :filled])

    def tune(self, count: int, target: float, depth: int) -> Trace:
        """Adapt each chain's step to the `target` acceptance."""
        trace = self._run(count, target, depth, _PLAIN, self.deadline)
        self.steps = np.exp(np.log(trace.statistic("step_size")[:, len(trace) // 2 :]).mean(axis=1))
        return trace

    def reshape(self, trace: Trace, dense: bool, together: bool) -> None:
        """Fit the metrics to the latest draws: one to each chain's own, or one to all."""
        x, gradients = trace.part(0), trace.part(2)
        if together:
            changes = [_whitening(np.concatenate(x), np.concatenate(gradients), dense)] * len(x)
        else:
            changes = [_whitening(*pair, dense) for pair in zip(x, gradients, strict=True)]
        self._x = np.linalg.solve(changes, self._x[..., None])[..., 0]
        self._metrics = self._metrics @ changes

    def rescale(self, trace: Trace) -> None:
        """For chains behind no map: a metric from the latest draws' spread alone."""
        spread = trace.u.std(axis=(0, 1))
        if spread.min() > 1e-12:
            self._x, self._metrics[:] = trace.u[:, -1] / spread, np.diag(spread)

    def remap(self, mapping: TransportMap, u: np.ndarray) -> None:
        """Go on from the points `u`, behind another map."""
        self.mapping, self._x = mapping, np.array([inverse(mapping, point) for point in u])
        self._metrics[:] = np.eye(self.tape.size)

    def warm_up(self, windows: Sequence[int], target: float, depth: int, dense: bool, together: bool) -> None:
        """Tune, and fit the metrics between the windows. Chains that are `together` end with one step."""
        for number, count in enumerate(windows, start=1):
            trace = self.tune(count, target, depth)
            if self.late:
                return
            if number < len(windows):
                self.reshape(trace, dense, together)
        if together:
            self.steps[:] = np.median(self.steps)

    def draw(self, count: int, depth: int, careful: bool = True) -> Trace:
        """The next draws; fewer if the deadline comes first."""
        return self._run(count, 0.0, depth, _CAREFUL if careful else _PLAIN, self.deadline)

    def at_least_a_few(self, trace: Trace) -> Trace:
        """`trace`, with short orbits added past the deadline if it has too few draws to save."""
        missing = LEAST_DRAWS - len(trace)
        return trace.then(self._run(missing, 0.0, 3, _PLAIN, math.inf)) if missing > 0 else trace
