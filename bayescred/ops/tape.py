"""Writing the tape that `kernels.sampler.tape` plays."""

import inspect
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numba
import numpy as np
from numba.core.datamodel import default_manager

from bayescred.kernels.sampler import tape as code

_ARRAY_FIELDS = (*code.ARRAY_WORDS, "shape", "strides")


class Unsupported(Exception):
    """A graph holds something that a tape cannot."""


@dataclass(frozen=True)
class Slots:
    """An array that changes with the density's arguments, as the slot of each entry."""

    places: np.ndarray


Entries = Slots | np.ndarray


@dataclass(frozen=True)
class Tape:
    """A log density of `size` numbers. `held` keeps alive the arrays and code that its calls point to."""

    size: int
    steps: np.ndarray
    calls: np.ndarray
    start: np.ndarray
    held: tuple[Any, ...]

    def workspace(self) -> np.ndarray:
        """Room for one thread to play it."""
        return np.concatenate([self.start, np.zeros(self.start.size + 2 * len(self.steps))])

    def __call__(self, u: np.ndarray) -> tuple[float, np.ndarray]:
        """The value and the gradient."""
        work = self.workspace()
        work[: self.size] = u
        return code.play(self.steps, self.calls, work), work[self.start.size :][: self.size].copy()


@dataclass(frozen=True)
class _Call:
    """`adjoint` says that the first argument is those slots' adjoints."""

    kernel: Any
    arguments: Sequence[Entries]
    values: Slots
    second: Slots
    theta: Slots | None = None
    pullback: int = code.BY_JACOBIAN
    adjoint: bool = False


def _first(slots: Slots | None) -> int:
    return int(slots.places.min()) if slots is not None and slots.places.size else 0


class TapeWriter:
    """Takes operations on whole arrays, and writes a step for each entry."""

    def __init__(self, size: int) -> None:
        self._start: list[np.ndarray] = []
        self._steps: list[np.ndarray] = []
        self._calls: list[_Call] = []
        self._count = 0
        self.arguments = self._new(np.zeros(size))

    def _new(self, start: np.ndarray, order: Any = "C") -> Slots:
        self._start.append(np.ravel(start).astype(float))
        self._count += start.size
        return Slots(np.arange(self._count - start.size, self._count).reshape(start.shape, order=order))

    def places(self, entries: Entries | float) -> np.ndarray:
        """Constants get slots of their own."""
        return (entries if isinstance(entries, Slots) else self._new(np.asarray(entries))).places

    def apply(self, operation: int, left: Entries | float, right: Entries | float | None = None) -> Slots:
        """One of the tape's scalar operations, entry by entry, with broadcasting."""
        first = self.places(left)
        operands = np.broadcast_arrays(first, first if right is None else self.places(right))
        result = self._new(np.zeros(operands[0].shape))
        columns = np.broadcast_arrays(operation, result.places, *operands)
        self._steps.append(np.stack(columns, axis=-1).reshape(-1, 4))
        return result

    def _in_a_row(self, entries: Entries) -> Entries:
        """As a kernel takes an array: of at least one dimension, and contiguous."""
        if not isinstance(entries, Slots):
            return np.require(np.atleast_1d(entries), requirements=["C", "W"])
        slots = Slots(np.atleast_1d(entries.places))
        return slots if (np.diff(slots.places.ravel()) == 1).all() else self.apply(code.COPY, slots)

    def call(
        self, kernel: Any, arguments: Sequence[Entries], shown: Sequence[np.ndarray], theta: Entries | None
    ) -> tuple[Slots, Slots]:
        """A kernel's values and Jacobian, which look like `shown`. The Jacobian is in `theta`, if given."""
        order = "C" if shown[1].flags.c_contiguous else "F"
        if not shown[0].flags.c_contiguous or (theta is not None and order == "F"):
            raise Unsupported(f"{kernel.__name__} returns a transposed array")
        given = [self._in_a_row(entries) for entries in arguments]
        varied = None if theta is None else given[0] if theta is arguments[0] else self._in_a_row(theta)
        results = self._new(np.zeros(shown[0].shape)), self._new(np.zeros(shown[1].shape), order)
        self._steps.append(np.array([[code.CALL, 0, len(self._calls), 0]]))
        if isinstance(varied, Slots):
            self._calls.append(_Call(kernel, given, *results, varied))
        else:
            self._calls.append(_Call(kernel, given, *results, pullback=code.NO_GRADIENT))
        return results

    def pull_back_by(self, pullback: Any) -> None:
        """The last call's second result is not a Jacobian, but what this kernel needs for the gradient."""
        last = self._calls[-1]
        if last.theta is not None:
            results = self._new(np.zeros(last.theta.places.size)), self._new(np.zeros((0, 0)))
            self._calls[-1] = replace(last, pullback=len(self._calls))
            self._calls.append(
                _Call(pullback, [last.values, last.second, *last.arguments], *results, adjoint=True)
            )

    def _row(self, call: _Call) -> np.ndarray:
        words, counted, kinds = [], [], []
        for position, entries in enumerate(call.arguments):
            if varies := isinstance(entries, Slots):
                array = np.empty(entries.places.shape)
                address = 8 * (_first(entries) + self._count * (call.adjoint and position == 0))
            else:
                array, address = entries, entries.ctypes.data
            strides = array.itemsize * np.cumprod([1, *array.shape[:0:-1]])[::-1]
            words += [0, 0, array.size, array.itemsize, address, *array.shape, *strides]
            counted += [0, 0, 0, 0, varies] + [0] * 2 * array.ndim
            kinds.append(numba.types.Array(numba.from_dtype(array.dtype), array.ndim, "C"))
        usual = default_manager[kinds[0]]._fields == _ARRAY_FIELDS and np.intp is np.int64
        if not usual or len(words) > code.WORDS or inspect.getfullargspec(call.kernel.py_func).varargs:
            raise Unsupported(f"the arguments of {call.kernel.__name__}")
        call.kernel.compile(tuple(kinds))
        compiled = call.kernel.overloads[tuple(kinds)]
        head, first_word = [compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)], 0
        for kind, slots in zip(compiled.signature.return_type, (call.values, call.second), strict=True):
            head += [_first(slots), slots.places.size, first_word]
            first_word += len(code.ARRAY_WORDS) + 2 * kind.ndim
            if kind.dtype != numba.float64 or kind.layout == "A" or first_word > code.RESULT_WORDS:
                raise Unsupported(f"the results of {call.kernel.__name__}")
        head += [_first(call.theta), 0 if call.theta is None else call.theta.places.size, call.pullback]
        spare = [0] * (code.WORDS - len(words))
        return np.array([*head, *words, *spare, *counted, *spare], dtype=np.int64)

    def _needed(self, value: int) -> np.ndarray:
        """The steps that the value depends on."""
        live, kept = np.arange(self._count) == value, []
        for steps in filter(len, reversed(self._steps)):
            if steps[0, 0] == code.CALL:
                call = self._calls[steps[0, 2]]
                for entries in (*call.arguments, call.theta):
                    if isinstance(entries, Slots):
                        live[entries.places] = True
            else:
                steps = steps[live[steps[:, 1]]]
                live[steps[:, 2:]] = True
            kept.append(steps)
        return np.concatenate(kept[::-1]).astype(np.uint32)

    def finish(self, value: Entries) -> Tape:
        steps = self._needed(int(self.apply(code.COPY, value).places))
        calls = np.array([self._row(call) for call in self._calls], np.int64)
        calls = calls.reshape(-1, code.HEAD + 2 * code.WORDS)
        return Tape(self.arguments.places.size, steps, calls, np.concatenate(self._start), (*self._calls,))
