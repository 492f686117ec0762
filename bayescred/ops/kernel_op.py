"""A kernel as a differentiable PyTensor Op."""

import hashlib
import inspect
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba
import numpy as np
import pytensor
import pytensor.tensor as pt
from numba.core import cgutils
from numba.extending import intrinsic
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key

_OWN_SOURCE = Path(__file__).read_text(encoding="utf-8")


class KernelOp(Op):
    """Wraps `kernel(theta, *constants) -> (values, Jacobian)`; one call serves value and gradient.

    A matrix theta is taken row by row. `after`, if any, takes the last `later` constants. With a
    `pullback_kernel` the second output is no Jacobian: see `ReversedKernel`.
    """

    __props__ = ("kernel", "after", "later", "pullback_kernel")

    def __init__(self, kernel: Any, after: Any = None, later: int = 0, pullback_kernel: Any = None) -> None:
        self.kernel, self.after, self.later, self.pullback_kernel = kernel, after, later, pullback_kernel

    def __str__(self) -> str:
        return str(self.kernel.__name__)

    def make_node(self, *inputs: Any) -> Apply:
        # A table may be in single precision, to fit the processor's cache.
        given = map(pt.as_tensor_variable, inputs)
        tensors = [x if x.dtype == "float32" and x.ndim > 2 else x.astype("float64") for x in given]
        outputs = [pt.tensor(dtype="float64", shape=(None,) * (tensors[0].ndim + i)) for i in (0, 1)]
        return Apply(self, tensors, outputs)

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: Sequence[list[Any]]) -> None:
        theta, *constants = map(np.ascontiguousarray, inputs)
        own = len(constants) - self.later
        results = [self.kernel(row, *constants[:own]) for row in np.atleast_2d(theta)]
        if self.after is not None:
            results = [self.after(*result, *constants[own:]) for result in results]
        for output, parts in zip(outputs, zip(*results, strict=True), strict=True):
            output[0] = np.array(parts) if theta.ndim == 2 else parts[0]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        """Derivatives pass through theta alone, even where the constants were worked out from it."""
        return [[position == 0] * 2 for position in range(len(node.inputs))]

    def pullback(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]) -> list[Any]:
        constants = [DisconnectedType()() for _ in inputs[1:]]
        if not isinstance(cotangents[1].type, DisconnectedType):
            return [grad_not_implemented(self, 0, inputs[0]), *constants]
        if self.pullback_kernel is not None:
            return [KernelOp(self.pullback_kernel)(cotangents[0], outputs[1], *inputs)[0], *constants]
        return [(cotangents[0][..., None] * outputs[1]).sum(axis=-2), *constants]

    if not hasattr(Op, "pullback"):
        L_op = pullback


def _source(op: KernelOp, node: Apply) -> str:
    """The Op as a function of its inputs. numba takes a fixed number of arguments, so it is written out."""
    names = [f"c{i}" for i in range(len(node.inputs) - 1)]
    own = len(names) - op.later

    def call(theta: str) -> str:
        first = f"kernel((dense({theta}), {', '.join(names[:own])}))"
        return first if op.after is None else f"after({first} + ({''.join(f'{n}, ' for n in names[own:])}))"

    # PyTensor may pass strided arrays, on which the kernels' loops would not vectorise.
    lines = [f"{name} = dense({name})" for name in names]
    if node.inputs[0].ndim == 1:
        lines.append(f"return {call('theta')}")
    else:
        lines += [
            f"value, jacobian = {call('theta[0]')}",
            "values = np.empty((len(theta), value.size))",
            "jacobians = np.empty((len(theta), value.size, theta.shape[1]))",
            "for i in range(len(theta)):",
            f"    if i: value, jacobian = {call('theta[i]')}",
            "    for j in range(value.size):",
            "        values[i, j] = value[j]",
            "        for k in range(theta.shape[1]): jacobians[i, j, k] = jacobian[j, k]",
            "return values, jacobians",
        ]
    return "\n    ".join([f"def call(theta, {', '.join(names)}):", *lines])


def _by_address(kernel: Any, types: tuple[Any, ...]) -> Any:
    """`kernel` on a tuple of arrays of exactly these types, as a call to its own machine code.

    An ordinary call would copy the kernel into each caller and optimise it again. The copies round
    differently, and which one runs depends on what was cached, so a seed would not repeat a first run.
    """
    kernel.compile(types)
    compiled = kernel.overloads[types]
    layouts = "".join(f"{array.ndim}{array.layout}" for array in types)
    symbol, returned = f"bayescred_{kernel.py_func.__qualname__}_{layouts}", compiled.signature.return_type
    address = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
    llvmlite.binding.add_symbol(symbol, address)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        rules = context.call_conv
        kind = rules.get_function_type(returned, types)
        function = cgutils.get_or_insert_function(builder.module, kind, symbol)
        arrays = cgutils.unpack_tuple(builder, arguments[0])
        status, result = rules.call_function(builder, function, returned, types, arrays)
        with cgutils.if_unlikely(builder, status.is_error):
            rules.return_status_propagate(builder, status)
        return result

    return intrinsic(lambda context, arrays: (returned(arrays), emit))


def _by_copy(kernel: Any) -> Any:
    """`kernel` on a tuple, as an ordinary call."""
    return numba.njit(lambda arguments: kernel(*arguments))


@register_funcify_and_cache_key(KernelOp)
def _funcify(op: KernelOp, node: Apply, **kwargs: Any) -> tuple[Any, str]:
    ranks, own = [max(value.ndim, 1) for value in node.inputs], len(node.inputs) - op.later
    precisions = [numba.from_dtype(np.dtype(value.dtype)) for value in node.inputs]
    types = tuple(numba.types.Array(*pair, "C") for pair in zip(precisions, [1, *ranks[1:]], strict=True))
    scope: dict[str, Any] = {"dense": np.ascontiguousarray, "np": np}
    # A kernel wrapped round another takes *constants, and so has no machine code of its own to call.
    wrapped = inspect.getfullargspec(op.kernel.py_func).varargs is not None
    scope["kernel"] = _by_copy(op.kernel) if wrapped else _by_address(op.kernel, types[:own])
    if op.after is not None and wrapped:
        scope["after"] = _by_copy(op.after)
    elif op.after is not None:
        # A Jacobian may come transposed, and a call by address converts nothing.
        passed = op.kernel.overloads[types[:own]].signature.return_type
        scope["after"] = _by_address(op.after, (*passed, *types[own:]))
    source = _source(op, node)
    exec(source, scope)
    # A kernel's qualified name holds the hash of its source.
    names = [kernel.py_func.__qualname__ for kernel in (op.kernel, op.after) if kernel is not None]
    key = hashlib.sha256("".join([source, str((ranks, types)), _OWN_SOURCE, *names]).encode()).hexdigest()[
        :16
    ]
    return numba.njit(scope["call"]), f"bayescred_{op}_{key}"


def apply(op: KernelOp, theta: Any, constants: Sequence[Any]) -> Any:
    """The Op's values and Jacobian, for theta as a tensor or as a list of scalars and vectors."""
    if isinstance(theta, list | tuple):
        theta = pt.stack(pt.broadcast_arrays(*map(pt.as_tensor_variable, theta)), axis=-1)
    # A large constant would be written into the compiled code, which takes many seconds.
    held = [
        pytensor.shared(value, name=f"{op}_{i}") if getattr(value, "nbytes", 0) > 1e5 else value
        for i, value in enumerate(constants)
    ]
    return tuple(op(theta, *held))
