"""A kernel with its constant arguments."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayescred.common.draws import threaded

_TIMED, _SHARED_ROWS, _DEAR_SECONDS = 8, 100, 3e-5


@dataclass(frozen=True)
class BoundKernel:
    """`kernel(theta, *constants) -> (values, Jacobian)`, for use in a graph or on arrays of draws.

    Constants are float arrays of at least one dimension.
    """

    kernel: Any
    constants: tuple[Any, ...]
    after: Any = None
    later: tuple[Any, ...] = ()

    def then(self, after: Any, *constants: Any) -> "BoundKernel":
        """This kernel followed by `after(values, Jacobian, *constants) -> (values, Jacobian in theta)`."""
        assert self.after is None, "a kernel takes one follower"
        return replace(self, after=after, later=constants)

    def __call__(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        result = self.kernel(theta, *self.constants)
        return result if self.after is None else self.after(*result, *self.later)

    def evaluate(self, theta: Any, xp: Any) -> Any:
        """`values` if `xp` is numpy, and otherwise `graph`."""
        return self.values(theta) if xp is np else self.graph(theta)

    def graph(self, theta: Any) -> Any:
        """The values as a tensor, differentiable in theta. Entries that are vectors give a row each."""
        return self.linearised(theta)[0]

    def linearised(self, theta: Any) -> tuple[Any, Any]:
        """`graph`, and its Jacobian as a tensor."""
        # Results from a saved fit need no graph, and so need not wait for PyTensor.
        from bayescred.ops.kernel_op import KernelOp, apply

        return apply(KernelOp(self.kernel, self.after, len(self.later)), theta, self.constants + self.later)

    def values(self, theta: Sequence[Any]) -> np.ndarray:
        """The values along a last axis, where theta's entries are arrays, by draw or by draw and grade."""
        rows = np.stack(np.broadcast_arrays(*map(np.atleast_1d, theta)), axis=-1).astype(float)
        return self._each(rows.reshape(-1, len(theta))).reshape(*rows.shape[:-1], -1)

    def _each(self, rows: np.ndarray) -> np.ndarray:
        """Threads repay their cost only if a row takes some time. They do not change the values."""
        started = time.perf_counter()
        first = self._in_turn(rows[:_TIMED])
        if len(rows) <= _TIMED:
            return first
        if len(rows) < _SHARED_ROWS or time.perf_counter() - started < _TIMED * _DEAR_SECONDS:
            return np.vstack([first, self._in_turn(rows[_TIMED:])])
        return np.vstack([first, *threaded(self._in_turn, np.array_split(rows[_TIMED:], 4))])

    def _in_turn(self, rows: np.ndarray) -> np.ndarray:
        return np.array([self(row)[0] for row in rows])


@dataclass(frozen=True)
class ReversedKernel(BoundKernel):
    """A kernel whose Jacobian would cost far more than the one product with it that a gradient needs.

    Its second result is what it saves for `pullback(slopes in the values, saved, theta, *constants)`, whose
    first result is the slopes in theta. In a graph it takes one theta.
    """

    pullback: Any = None

    def __call__(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, saved = self.kernel(theta, *self.constants)
        rows = [self.pullback(unit, saved, theta, *self.constants)[0] for unit in np.eye(values.size)]
        return values, np.array(rows)

    def graph(self, theta: Any) -> Any:
        from bayescred.ops.kernel_op import KernelOp, apply

        return apply(KernelOp(self.kernel, pullback_kernel=self.pullback), theta, self.constants)[0]

    def _in_turn(self, rows: np.ndarray) -> np.ndarray:
        return np.array([self.kernel(row, *self.constants)[0] for row in rows])
