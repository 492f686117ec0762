"""A kernel as a differentiable PyTensor Op."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numba
import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key

from bayescred.kernels.compilation import SOURCE_HASH


class KernelOp(Op):
    """Wraps `kernel(theta, *constants) -> (values, Jacobian)`; one call serves value and gradient."""

    __props__ = ("kernel",)

    def __init__(self, kernel: Any) -> None:
        self.kernel = kernel

    def __str__(self) -> str:
        return str(self.kernel.__name__)

    def make_node(self, *inputs: Any) -> Apply:
        tensors = [pt.as_tensor_variable(value).astype("float64") for value in inputs]
        return Apply(self, tensors, [pt.dvector(), pt.dmatrix()])

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: Sequence[list[Any]]) -> None:
        outputs[0][0], outputs[1][0] = self.kernel(*map(np.ascontiguousarray, inputs))

    def pullback(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]) -> list[Any]:
        missing = [grad_not_implemented(self, i, value) for i, value in enumerate(inputs)]
        if not isinstance(cotangents[1].type, DisconnectedType):
            return missing
        return [(cotangents[0][:, None] * outputs[1]).sum(axis=0), *missing[1:]]

    if not hasattr(Op, "pullback"):
        L_op = pullback


@register_funcify_and_cache_key(KernelOp)
def _funcify(op: KernelOp, node: Apply, **kwargs: Any) -> tuple[Any, str]:
    kernel, dense = op.kernel, np.ascontiguousarray
    # PyTensor may pass strided arrays, on which the kernels' loops would not vectorise.
    calls: dict[int, Any] = {
        2: lambda a, b: kernel(dense(a), dense(b)),
        3: lambda a, b, c: kernel(dense(a), dense(b), dense(c)),
        5: lambda a, b, c, d, e: kernel(dense(a), dense(b), dense(c), dense(d), dense(e)),
    }
    call = calls[len(node.inputs)]
    call.__name__ = str(op)
    return numba.njit(call), f"bayescred_{op}_{SOURCE_HASH}"


@dataclass(frozen=True)
class Bound:
    """A kernel with its constant arguments, for use in a graph or on an array of draws."""

    kernel: Any
    constants: tuple[Any, ...]

    def graph(self, theta: Any) -> Any:
        """The kernel's values as a tensor, differentiable in theta (a vector, or a list of scalars)."""
        # A large constant would be written into the compiled code, which takes many seconds.
        constants = [
            pytensor.shared(value, name=f"{self.kernel.__name__}_{i}")
            if getattr(value, "nbytes", 0) > 1e6
            else value
            for i, value in enumerate(self.constants)
        ]
        return KernelOp(self.kernel)(pt.as_tensor_variable(theta), *constants)[0]

    def values(self, theta: Sequence[np.ndarray]) -> np.ndarray:
        """The kernel's values by draw, where each entry of theta holds one number a draw."""
        return np.array(
            [self.kernel(row, *self.constants)[0] for row in np.column_stack(theta).astype(float)]
        )
