"""A log density and its gradient, from a tape of scalar steps and calls to kernels.

`work` holds a value for each slot, then an adjoint for each, then two partial derivatives for each step. A
row of `steps` is an operation, and the slots of its result and its two operands. A CALL's operand is a row
of `calls`. The first slots are the arguments, and the last step gives the value.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from bayescred.kernels.compilation import inlined, kernel
from bayescred.kernels.numerics.special import Array, digamma, normal_tail_point

(
    CALL, COPY, ADD, SUB, MUL, DIV, POW, SQRT, EXP, EXPM1, LOG, LOG1P, LOGADDEXP, TANH, ARCSIN, ARCSINH,
    ARCTAN, ERF, ERFC, ERFCINV, GAMMALN, ABS, MAXIMUM, MINIMUM, WHEN, LESS, EQUAL,
) = range(27)  # fmt: skip
# A row of `calls` starts with the kernel's address. For each of its two results follow the first slot, the
# size, and the first word among those that it returns. Then the first slot and the size of the argument that
# it is differentiated in; and the row of its pullback, or else a mark.
ADDRESS, VALUES, SECOND, THETA, SIZE, PULLBACK, HEAD = 0, 1, 4, 7, 8, 9, 10
BY_JACOBIAN, NO_GRADIENT = -1, -2
# Then come its arguments as machine words, and for each word 1 if it counts from the start of `work`.
WORDS, RESULT_WORDS = 80, 32
# The words in which numba passes an array. Its shape and its strides follow.
ARRAY_WORDS = ("meminfo", "parent", "nitems", "itemsize", "data")
_BELL = 2 / math.sqrt(math.pi)


@intrinsic
def _invoke(context: Any, call: Any, origin: Any) -> tuple[Any, Any]:
    """Call a kernel's machine code and store its results; False if they have not the sizes expected.

    Spare words do no harm, so one form of call serves every kernel.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        row, work = context.make_array(call)(context, builder, arguments[0]).data, arguments[1]

        def entry(place: int) -> Any:
            return builder.load(cgutils.gep(builder, row, place))

        shifts = [builder.mul(entry(HEAD + WORDS + i), work) for i in range(WORDS)]
        words = [builder.add(entry(HEAD + i), shifts[i]) for i in range(WORDS)]
        rules, kinds = context.call_conv, (types.int64,) * WORDS
        returned = types.UniTuple(types.int64, RESULT_WORDS)
        function = builder.inttoptr(entry(ADDRESS), rules.get_function_type(returned, kinds).as_pointer())
        status, results = rules.call_function(builder, function, returned, kinds, words)
        with cgutils.if_unlikely(builder, status.is_error):
            rules.return_status_propagate(builder, status)
        stored, sound = cgutils.alloca_once_value(builder, results), cgutils.true_bit
        # numba would prune a decref of its own here, as it sees no array being made.
        release = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t])
        release = cgutils.get_or_insert_function(builder.module, release, "NRT_MemInfo_release")
        for result in (VALUES, SECOND):
            places = [builder.add(entry(result + 2), work.type(i)) for i in range(len(ARRAY_WORDS))]
            meminfo, _, size, _, data = (builder.load(cgutils.gep(builder, stored, 0, i)) for i in places)
            sound = builder.and_(sound, builder.icmp_signed("==", size, entry(result + 1)))
            target = builder.add(work, builder.mul(entry(result), work.type(8)))
            with builder.if_then(sound, likely=True):
                pointers = [builder.inttoptr(address, cgutils.voidptr_t) for address in (target, data)]
                cgutils.raw_memcpy(builder, *pointers, size, 8)
            with builder.if_then(cgutils.is_not_null(builder, meminfo)):
                builder.call(release, [builder.inttoptr(meminfo, cgutils.voidptr_t)])
        return sound

    return types.boolean(call, types.int64), emit


@inlined
def _call(call: Array, work: Array) -> None:
    if not _invoke(call, work.ctypes.data):
        raise ValueError("The sizes of a kernel's results must not change with its theta.")


@inlined
def _pull_through(calls: Array, number: int, work: Array, adjoints: Array) -> None:
    """Pass the adjoints of a call's values on to its theta."""
    call = calls[number]
    gradient = adjoints[call[THETA] : call[THETA] + call[SIZE]]
    if call[PULLBACK] == BY_JACOBIAN:
        for row in range(call[VALUES + 1]):
            adjoint, slopes = adjoints[call[VALUES] + row], work[call[SECOND] + row * gradient.size :]
            for k in range(gradient.size if adjoint != 0 else 0):
                gradient[k] += adjoint * slopes[k]
    elif call[PULLBACK] != NO_GRADIENT:
        pullback = calls[call[PULLBACK]]
        _call(pullback, work)
        for k in range(gradient.size):
            gradient[k] += work[pullback[VALUES] + k]


@inlined
def _scalar(operation: int, a: float, b: float) -> tuple[float, float, float]:
    """One step's value, and its slopes in both operands."""
    if operation == COPY:
        return a, 1.0, 0.0
    if operation == ADD:
        return a + b, 1.0, 1.0
    if operation == SUB:
        return a - b, 1.0, -1.0
    if operation == MUL:
        return a * b, b, a
    if operation == DIV:
        return a / b, 1 / b, -(a / b) / b
    if operation == POW:
        value = a**b
        return value, b * a ** (b - 1), value * math.log(a) if a else 0.0
    if operation == SQRT:
        return math.sqrt(a), 0.5 / math.sqrt(a), 0.0
    if operation == EXP:
        return math.exp(a), math.exp(a), 0.0
    if operation == EXPM1:
        return math.expm1(a), math.exp(a), 0.0
    if operation == LOG:
        return math.log(a), 1 / a, 0.0
    if operation == LOG1P:
        return math.log1p(a), 1 / (1 + a), 0.0
    if operation == LOGADDEXP:
        ratio = math.exp(-abs(a - b))
        rise, larger, smaller = math.log1p(ratio), 1 / (1 + ratio), ratio / (1 + ratio)
        return (a + rise, larger, smaller) if a > b else (b + rise, smaller, larger)
    if operation == TANH:
        return math.tanh(a), 1 - math.tanh(a) ** 2, 0.0
    if operation == ARCSIN:
        return math.asin(a), 1 / math.sqrt(1 - a * a), 0.0
    if operation == ARCSINH:
        return math.asinh(a), 1 / math.sqrt(1 + a * a), 0.0
    if operation == ARCTAN:
        return math.atan(a), 1 / (1 + a * a), 0.0
    if operation == ERF:
        return math.erf(a), _BELL * math.exp(-a * a), 0.0
    if operation == ERFC:
        return math.erfc(a), -_BELL * math.exp(-a * a), 0.0
    if operation == ERFCINV:
        value = math.copysign(normal_tail_point(math.log(min(a, 2 - a) / 2)), 1 - a) / math.sqrt(2)
        return value if 0 <= a <= 2 else np.nan, -math.exp(value * value) / _BELL, 0.0
    if operation == GAMMALN:
        return math.lgamma(a), digamma(a), 0.0
    if operation == ABS:
        return abs(a), np.sign(a), 0.0
    if operation == MAXIMUM:
        return (a, 1.0, 0.0) if a >= b or a != a else (b, 0.0, 1.0)
    if operation == MINIMUM:
        return (a, 1.0, 0.0) if a <= b or a != a else (b, 0.0, 1.0)
    if operation == WHEN:
        return (a, 1.0, 0.0) if b else (0.0, 0.0, 0.0)
    return 1.0 if (a < b if operation == LESS else a == b) else 0.0, 0.0, 0.0


@kernel
def play(steps: Array, calls: Array, work: Array) -> float:
    """The value, for the arguments in the first slots of `work`. Their adjoints become the gradient."""
    slots = work.size // 2 - len(steps)
    adjoints, partials = work[slots : 2 * slots], work[2 * slots :]
    for i in range(len(steps)):
        if steps[i, 0] == CALL:
            _call(calls[steps[i, 2]], work)
        else:
            found = _scalar(steps[i, 0], work[steps[i, 2]], work[steps[i, 3]])
            work[steps[i, 1]], partials[2 * i], partials[2 * i + 1] = found
    adjoints.fill(0.0)
    adjoints[steps[-1, 1]] = 1.0
    for i in range(len(steps) - 1, -1, -1):
        adjoint = adjoints[steps[i, 1]]
        if steps[i, 0] == CALL:
            _pull_through(calls, steps[i, 2], work, adjoints)
        # What has no effect, such as the branch that was not taken, cannot pass on a NaN.
        elif adjoint != 0:
            adjoints[steps[i, 2]] += adjoint * partials[2 * i]
            adjoints[steps[i, 3]] += adjoint * partials[2 * i + 1]
    return work[steps[-1, 1]]
