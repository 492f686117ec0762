"""A formula in plain array code, which stands in for a compiled kernel. PyTensor differentiates it."""

from typing import Any

import numpy as np

from bayescred.kernels.numerics.special import given
from bayescred.ops.bound_kernel import BoundKernel

# Draws are taken in parts of about this many values, as a formula may need hundreds of terms for each.
_VALUES_AT_ONCE = 20_000


class Formula(BoundKernel):
    """`kernel(theta, xp, *constants)` gives a value for each entry of the first constant.

    theta's entries broadcast against that constant, and no value depends on the others' entries.
    """

    def __call__(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """On arrays there are no derivatives: the Jacobian is NaN."""
        values = np.array(self.kernel(list(theta[:, None]), np, *self.constants), dtype=float)
        result = values, np.full((values.size, theta.size), np.nan)
        return result if self.after is None else self.after(*result, *self.later)

    def _each(self, rows: np.ndarray) -> np.ndarray:
        if self.after is not None:
            return super()._each(rows)
        count = len(rows) * self.constants[0].size // _VALUES_AT_ONCE + 1
        parts = np.array_split(rows, min(count, len(rows)))
        return np.vstack([self.kernel(list(part.T[..., None]), np, *self.constants) for part in parts])

    def graph(self, theta: Any) -> Any:
        import pytensor.tensor as pt

        if self.after is None:
            return self.kernel([pt.as_tensor(entry)[..., None] for entry in theta], pt, *self.constants)
        return BoundKernel(given, self.linearised(theta), self.after, self.later).graph(theta)

    def linearised(self, theta: Any) -> tuple[Any, Any]:
        """Each value gets a copy of theta of its own, so that one gradient holds the whole Jacobian."""
        import pytensor.tensor as pt

        entries = pt.broadcast_arrays(*theta)
        copies = [entry[..., None] + pt.zeros_like(self.constants[0]) for entry in entries]
        values = self.kernel(copies, pt, *self.constants)
        return values, pt.stack(pt.grad(values.sum(), copies, disconnected_inputs="ignore"), axis=-1)
