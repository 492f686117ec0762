"""A PyTensor graph as a tape, so that a new model, prior or table needs no compiling.

The graph is walked once at a trial point. What does not depend on the arguments is worked out there and
then. Operations that only move entries about are applied to the entries' slots, and so cost nothing later.
"""

import math
import threading
import warnings
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any

import numba
import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.graph.traversal import toposort

from bayescred.kernels.mv.mixture import mixture
from bayescred.kernels.sampler import tape as code
from bayescred.ops.kernel_op import KernelOp
from bayescred.ops.tape import Entries, Slots, Tape, TapeWriter, Unsupported

_DIRECT = {
    **{name: getattr(code, name.upper()) for name in ("Add", "Sub", "Mul", "Pow", "Maximum", "Minimum")},
    **{name: getattr(code, name.upper()) for name in ("Sqrt", "Exp", "Expm1", "Log", "Log1p", "Abs", "Tanh")},
    **{name: getattr(code, name.upper()) for name in ("ArcSin", "ArcSinh", "ArcTan", "GammaLn")},
    **{name: getattr(code, name.upper()) for name in ("Erf", "Erfc", "Erfcinv")},
    "TrueDiv": code.DIV,
    "LT": code.LESS,
    "EQ": code.EQUAL,
}
# The other scalar operations in terms of those, where `f` writes a step. Truth values are 0 and 1.
_DERIVED: dict[str, Callable[..., Entries]] = {
    "Identity": lambda f, a: a,
    "Second": lambda f, a, b: b,
    "Neg": lambda f, a: f(code.MUL, a, -1.0),
    "Sqr": lambda f, a: f(code.MUL, a, a),
    "Reciprocal": lambda f, a: f(code.DIV, 1.0, a),
    "Clip": lambda f, a, low, high: f(code.MINIMUM, f(code.MAXIMUM, a, low), high),
    "Softplus": lambda f, a: f(code.LOGADDEXP, a, 0.0),
    "Sigmoid": lambda f, a: f(code.EXP, f(code.SUB, a, f(code.LOGADDEXP, a, 0.0))),
    "Sign": lambda f, a: f(code.SUB, f(code.LESS, 0.0, a), f(code.LESS, a, 0.0)),
    "GT": lambda f, a, b: f(code.LESS, b, a),
    "LE": lambda f, a, b: f(code.ADD, f(code.LESS, a, b), f(code.EQUAL, a, b)),
    "GE": lambda f, a, b: f(code.ADD, f(code.LESS, b, a), f(code.EQUAL, a, b)),
    "NEQ": lambda f, a, b: f(code.EQUAL, f(code.EQUAL, a, b), 0.0),
    "IsInf": lambda f, a: f(code.EQUAL, f(code.ABS, a), math.inf),
    "IsNan": lambda f, a: f(code.EQUAL, f(code.EQUAL, a, a), 0.0),
    "Switch": lambda f, c, a, b: f(code.ADD, f(code.WHEN, a, c), f(code.WHEN, b, f(code.EQUAL, c, 0.0))),
}
_LOGICAL: dict[str, Callable[..., Entries]] = {
    "AND": lambda f, a, b: f(code.MINIMUM, a, b),
    "OR": lambda f, a, b: f(code.MAXIMUM, a, b),
    "Invert": lambda f, a: f(code.EQUAL, a, 0.0),
}
_MOVES = {
    *("Subtensor", "AdvancedSubtensor", "AdvancedSubtensor1", "DimShuffle", "Reshape", "Join", "Split"),
    *("MakeVector", "Alloc", "SpecifyShape", "JoinDims", "SplitDims"),
}
_SHAPES = {"Shape", "Shape_i"}
# Beyond this many steps PyTensor's fused loops repay their compiling.
_MOST_STEPS = 400_000
# PyTensor's settings and Python's warning filters belong to the whole process.
_ONE_AT_A_TIME = threading.Lock()


def _name(op: Any) -> str:
    return type(op.scalar_op if type(op).__name__ == "Elemwise" else op).__name__


def _perform(node: Any, inputs: Sequence[Any]) -> list[Any]:
    outputs: list[list[Any]] = [[None] for _ in node.outputs]
    try:
        node.op.perform(node, list(inputs), outputs)
    except NotImplementedError as error:
        raise Unsupported(str(node.op)) from error
    return [output[0] for output in outputs]


class _Walk:
    """Each variable's value at the trial point, by PyTensor's own code; and its slots, if it varies."""

    def __init__(self, writer: TapeWriter) -> None:
        self.writer = writer
        self.values: dict[Any, Any] = {}
        self.slots: dict[Any, Slots] = {}

    def value(self, variable: Any) -> Any:
        if variable in self.values:
            return self.values[variable]
        return variable.get_value(borrow=True) if hasattr(variable, "get_value") else variable.data

    def entries(self, variable: Any) -> Entries:
        return self.slots[variable] if variable in self.slots else np.asarray(self.value(variable))

    def _inner(self, node: Any) -> None:
        inner = _Walk(self.writer)
        for inside, outside in zip(node.op.inner_inputs, node.inputs, strict=True):
            inner.values[inside] = self.value(outside)
            if outside in self.slots:
                inner.slots[inside] = self.slots[outside]
        inner.through(node.op.inner_outputs)
        for inside, outside in zip(node.op.inner_outputs, node.outputs, strict=True):
            self.values[outside] = inner.value(inside)
            if inside in inner.slots:
                self.slots[outside] = inner.slots[inside]

    def through(self, outputs: Sequence[Any]) -> None:
        for node in toposort(outputs):
            if isinstance(node.op, pytensor.compile.builders.OpFromGraph):
                self._inner(node)
                if _name(node.op) == "LogAddExp" and node.outputs[0] in self.slots:
                    # In one step, in place of the ten that PyTensor 3 has inside.
                    add = partial(self.writer.apply, code.LOGADDEXP)
                    total = reduce(add, map(self.entries, node.inputs))
                    self.slots[node.outputs[0]] = Slots(self.writer.places(total))
                continue
            self.values.update(
                zip(node.outputs, _perform(node, [*map(self.value, node.inputs)]), strict=True)
            )
            if _name(node.op) in _SHAPES or not any(variable in self.slots for variable in node.inputs):
                continue
            for output, entries in zip(node.outputs, self._written(node), strict=True):
                if isinstance(entries, Slots):
                    self.slots[output] = Slots(np.broadcast_to(entries.places, np.shape(self.values[output])))

    def _written(self, node: Any) -> Sequence[Entries]:
        op, name, given = node.op, _name(node.op), [self.entries(variable) for variable in node.inputs]
        if isinstance(op, KernelOp):
            return self._kernel(node, given)
        if type(op).__name__ == "Elemwise":
            return [self._elementwise(node, given)]
        if name in _MOVES:
            return self._moved(node, given)
        if name == "Sum":
            return [self._sum(self.writer.places(given[0]), op.axis)]
        if name == "CumOp" and op.mode == "add":
            places = self.writer.places(given[0])
            totals = list(places.ravel() if op.axis is None else np.moveaxis(places, op.axis, 0))
            for i in range(1, len(totals)):
                totals[i] = self.writer.apply(code.ADD, Slots(totals[i - 1]), Slots(totals[i])).places
            return [Slots(np.stack(totals, axis=op.axis or 0))]
        if name == "Dot" or _name(getattr(op, "core_op", op)) == "Dot":
            first, second = (np.asarray(self.value(variable)) for variable in node.inputs)
            return [self._product(given[0], given[1], first, second)]
        raise Unsupported(str(op))

    def _exponent(self, variable: Any) -> Entries | None:
        """The log of an exponential or of a constant."""
        if variable not in self.slots:
            return (
                np.log(np.asarray(self.value(variable), float)) if np.all(self.value(variable) > 0) else None
            )
        node = variable.owner
        if node and _name(node.op) == "DimShuffle" and node.op.is_left_expand_dims:
            return self._exponent(node.inputs[0])
        return self.entries(node.inputs[0]) if node and _name(node.op) == "Exp" else None

    def _elementwise(self, node: Any, given: list[Entries]) -> Entries:
        name, write, source = _name(node.op), self.writer.apply, node.inputs[0].owner
        if name == "Log" and source and _name(source.op) == "Add" and len(source.inputs) == 2:
            # PyTensor 2 spells logaddexp out, and counts on a rewrite to keep it from overflowing.
            left, right = (self._exponent(term) for term in source.inputs)
            if left is not None and right is not None:
                return write(code.LOGADDEXP, left, right)
        if name == "Pow" and not isinstance(given[1], Slots) and given[1].size == 1:
            name = {2.0: "Sqr", 0.5: "Sqrt", 1.0: "Identity"}.get(float(given[1].item()), name)
            given = given if name == "Pow" else given[:1]
        if name == "Cast" and (node.outputs[0].dtype == "float64" or node.inputs[0].dtype == "bool"):
            return given[0]
        if name in _DIRECT and len(given) > 1:
            return reduce(lambda left, right: write(_DIRECT[name], left, right), given)
        if name in _DIRECT:
            return given[0] if name in ("Add", "Mul") else write(_DIRECT[name], given[0])
        if rule := (_DERIVED | (_LOGICAL if node.outputs[0].dtype == "bool" else {})).get(name):
            return rule(write, *given)
        raise Unsupported(name)

    def _moved(self, node: Any, given: list[Entries]) -> list[Slots]:
        """Inputs of the result's type are moved, and the others say where to."""
        if _name(node.op) == "DimShuffle":
            return [Slots(_perform(node, [self.writer.places(given[0])])[0])]
        inputs = []
        for variable, entries in zip(node.inputs, given, strict=True):
            if getattr(variable, "dtype", None) == node.outputs[0].dtype == "float64":
                inputs.append(self.writer.places(entries).astype(float))
            elif isinstance(entries, Slots):
                raise Unsupported(f"{node.op} at places that vary")
            else:
                inputs.append(self.value(variable))
        return [Slots(np.asarray(moved).astype(int)) for moved in _perform(node, inputs)]

    def _sum(self, places: np.ndarray, axes: Sequence[int] | None) -> Entries:
        """In pairs, so that few operations on arrays write all the steps."""
        axes = range(places.ndim) if axes is None else axes
        terms = np.moveaxis(places, list(axes), range(len(axes)))
        terms = terms.reshape(math.prod(terms.shape[: len(axes)]), *terms.shape[len(axes) :])
        while (half := len(terms) // 2) > 0:
            pairs = self.writer.apply(code.ADD, Slots(terms[:half]), Slots(terms[half : 2 * half]))
            terms = np.concatenate([pairs.places, terms[2 * half :]])
        return Slots(np.asarray(terms[0])) if len(terms) else np.zeros(terms.shape[1:])

    def _product(self, left: Entries, right: Entries, first: np.ndarray, second: np.ndarray) -> Entries:
        """A constant matrix times a vector is one call."""
        if first.ndim != 2 or second.ndim != 2:
            raise Unsupported("a product of arrays that are not matrices")
        if isinstance(right, Slots) and not isinstance(left, Slots) and second.shape[1] == 1:
            vector, table = Slots(right.places[:, 0]), np.array(first, float, order="C")
            values, _ = self.writer.call(mixture, [vector, table], (np.zeros(len(table)), table), vector)
            return Slots(values.places[:, None])
        if isinstance(left, Slots) and not isinstance(right, Slots) and len(first) == 1:
            turned = self._product(second.T, Slots(left.places.T), second.T, first.T)
            return Slots(self.writer.places(turned).T)
        terms = self.writer.apply(code.MUL, Slots(self.writer.places(left)[..., None]), right)
        return self._sum(terms.places, [1])

    def _kernel(self, node: Any, given: list[Entries]) -> list[Slots]:
        op, writer, own = node.op, self.writer, len(given) - node.op.later
        trial, *constants = (np.ascontiguousarray(self.value(variable)) for variable in node.inputs)
        shown = op.kernel(np.atleast_2d(trial)[0], *constants[: own - 1])
        rows = []
        for places in np.atleast_2d(writer.places(given[0])):
            theta = Slots(places)
            results = writer.call(op.kernel, [theta, *given[1:own]], shown, None if op.after else theta)
            if op.pullback_kernel is not None:
                writer.pull_back_by(op.pullback_kernel)
            if op.after is not None:
                later = op.after(shown[0], np.ascontiguousarray(shown[1]), *constants[own - 1 :])
                results = writer.call(op.after, [*results, *given[own:]], later, theta)
            rows.append([part.places for part in results])
        return [Slots(np.stack(parts) if trial.ndim == 2 else parts[0]) for parts in zip(*rows, strict=True)]


def _written(u: Any, log_density: Any, trial: np.ndarray) -> Tape:
    walk = _Walk(TapeWriter(trial.size))
    walk.values[u], walk.slots[u] = trial, walk.writer.arguments
    walk.through([log_density])
    tape = walk.writer.finish(walk.entries(log_density))
    if len(tape.steps) > _MOST_STEPS:
        raise Unsupported("so long a tape")
    if not np.isclose(tape(trial)[0], walk.value(log_density), 1e-7, 1e-7, equal_nan=True):
        raise Unsupported("a tape that differs from its graph")
    return tape


def _compiled(u: Any, log_density: Any, trial: np.ndarray) -> Tape:
    """The whole graph as one kernel, by PyTensor's numba backend. Each process compiles it anew."""
    # With fast math, freshly compiled code rounds differently from cached code, and a seed does not repeat.
    with pytensor.config.change_flags(numba__fastmath=False):
        stable = pytensor.graph.rewrite_graph(log_density, include=("canonicalize", "stabilize"), clone=False)
        function = pytensor.function([u], [stable[None], pt.grad(stable, u)[None]], mode="NUMBA")
    names = "".join(f", c{i}" for i in range(len(function.get_shared())))
    scope = {"graph": function.vm.jit_fn}
    body = f"value, slope = graph(u{names})\n    return value.copy(), slope.copy()"
    exec(f"def whole(u{names}):\n    {body}", scope)
    whole, writer = numba.njit(scope["whole"]), TapeWriter(trial.size)
    arguments = [writer.arguments, *(x.get_value() for x in function.get_shared())]
    values = writer.call(whole, arguments, (np.zeros(1), np.zeros((1, trial.size))), writer.arguments)[0]
    return writer.finish(Slots(np.asarray(values.places[0])))


def record(log_density: Callable[[Any], Any], trial: np.ndarray) -> Tape:
    """The tape of `log_density(tensor)`. It is checked against the graph at the point `trial`."""
    with _ONE_AT_A_TIME, warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.filterwarnings("ignore", message=r".*(BLAS|Cannot cache|g\+\+).*")
        u = pt.tensor("u", shape=trial.shape)
        graph = log_density(u)
        try:
            return _written(u, graph, trial)
        except Unsupported:
            return _compiled(u, graph, trial)
