"""NUTS that halves a leapfrog step where the curvature asks for it (Bou-Rabee, Carpenter, Kleppe and Liu
2025, WALNUTS).

A step is cut into the fewest parts, 1, 2, 4 and so on, that keep the energy within a tolerance. If fewer
would do on the way back, the step cannot be reversed, and the orbit ends before it; so the chain is exact.
A step that no allowed cut mends is a divergence. With no halvings allowed this is plain multinomial NUTS.

The chain moves in x, with unit mass. `metric` takes x to z, the transport map z to u, and the tape u to the
log density. A state is a row that holds x, its momentum, its gradient and u, then that log density and the
energy.
"""

import math

import numpy as np

from bayescred.kernels.compilation import inlined, kernel
from bayescred.kernels.numerics.special import Array, dot
from bayescred.kernels.numerics.transport import pull_back, push_forward
from bayescred.kernels.sampler.tape import play

# The columns of a transition's statistics.
STATISTICS = ("step_size", "acceptance", "n_steps", "diverging", "halved_steps", "irreversible_steps")
_STEP, _ACCEPTANCE, _GRADIENTS, _DIVERGING, _HALVED, _IRREVERSIBLE = range(len(STATISTICS))
_LOG_DENSITY, _ENERGY = -2, -1
# `limits` holds the most halvings of a step, how far its energy may range, and whether to stop at once.
_HALVINGS, _TOLERANCE, STOP = range(3)
_DIVERGENT = 1000.0
# Each transition's step is shortened by up to this share, so that no orbit keeps coming back to its start.
_JITTER = 0.2

Density = tuple[Array, Array, Array, Array, Array, Array, Array, Array]


@inlined
def _evaluate(state: Array, density: Density) -> None:
    """Fill in what follows from the state's x."""
    metric, coefficients, terms, layout, steps, calls, work, scratch = density
    size, slots = len(metric), work.size // 2 - len(steps)
    z, by_z, by_u, log_determinant = scratch[0, :size], scratch[1, :size], work[slots : slots + size], 0.0
    for i in range(size):
        z[i] = work[i] = dot(metric[i], state)
    if len(layout):
        log_determinant = push_forward(z, coefficients, terms, layout, scratch[2:], work)
    state[_LOG_DENSITY] = play(steps, calls, work) + log_determinant
    if len(layout):
        pull_back(by_u, 1.0, z, coefficients, terms, layout, scratch[2:], by_z)
    else:
        by_z = by_u
    gradient = state[2 * size : 3 * size]
    gradient.fill(0.0)
    for i in range(size):
        state[3 * size + i], slope, row = work[i], by_z[i], metric[i]
        for j in range(size):
            gradient[j] += slope * row[j]


@inlined
def _leapfrog(
    start: Array, end: Array, step: float, parts: int, tolerance: float, density: Density, record: Array
) -> bool:
    """One step in `parts`. Gives up, with False, once the energy has ranged beyond the tolerance."""
    size, short = len(density[0]), step / parts
    for i in range(start.size):
        end[i] = start[i]
    x, momentum, gradient = end[:size], end[size : 2 * size], end[2 * size : 3 * size]
    low = high = start[_ENERGY]
    for _ in range(parts):
        for i in range(size):
            momentum[i] += short / 2 * gradient[i]
            x[i] += short * momentum[i]
        _evaluate(end, density)
        record[_GRADIENTS] += 1
        for i in range(size):
            momentum[i] += short / 2 * gradient[i]
        energy = end[_ENERGY] = dot(momentum, momentum) / 2 - end[_LOG_DENSITY]
        if not (energy - low <= tolerance and high - energy <= tolerance):
            return False
        low, high = min(low, energy), max(high, energy)
    return True


@inlined
def _advance(
    start: Array, end: Array, spare: Array, step: float, limits: Array, density: Density, record: Array
) -> bool:
    """One step of the orbit, if it can be made and reversed."""
    level, forward = 0, True
    # One loop for both ways, so that the density is compiled into it once.
    while level >= 0:
        source, target = (start, end) if forward else (end, spare)
        passed = _leapfrog(
            source, target, step if forward else -step, 2**level, limits[_TOLERANCE], density, record
        )
        if forward and passed:
            record[_HALVED] += level > 0
            forward = False
        elif passed or (forward and level == limits[_HALVINGS]):
            record[_IRREVERSIBLE if passed else _DIVERGING] = 1
            return False
        level += 1 if forward else -1
    return True


@inlined
def _turned(orbit: Array, first: int, last: int, size: int) -> bool:
    """Whether a span has turned back; or either half has, with the nearest state of the other."""
    middle = (first + last) // 2
    for part in range(3):
        left = orbit[(middle if part == 1 else first) % len(orbit)]
        right = orbit[(middle + 1 if part == 2 else last) % len(orbit)]
        at_left = at_right = 0.0
        for i in range(size):
            at_left += (right[i] - left[i]) * left[size + i]
            at_right += (right[i] - left[i]) * right[size + i]
        if at_left < 0 or at_right < 0:
            return True
    return False


@inlined
def _transition(
    orbit: Array, spare: Array, limits: Array, density: Density, rng: np.random.Generator, record: Array
) -> int:
    """Grow an orbit both ways from its row 0, round the ring of rows. Returns the row that is drawn."""
    size, start, step = len(density[0]), orbit[0, _ENERGY], record[_STEP] * (1 - _JITTER * rng.random())
    first = last = chosen = tried = 0
    weight, accepted, growing = 1.0, 0.0, True
    while growing and last - first + 1 < len(orbit):
        way, length = 1 if rng.random() < 0.5 else -1, last - first + 1
        at, added, candidate = last if way > 0 else first, 0.0, 0
        for count in range(1, length + 1):
            here, there = orbit[at % len(orbit)], orbit[(at + way) % len(orbit)]
            at, tried = at + way, tried + 1
            growing = _advance(here, there, spare, way * step, limits, density, record)
            if growing and there[_ENERGY] - start > _DIVERGENT:
                growing, record[_DIVERGING] = False, 1
            if not growing:
                break
            share = math.exp(min(start - there[_ENERGY], 600.0))
            added, accepted = added + share, accepted + min(share, 1.0)
            if rng.random() * added <= share:
                candidate = at
            span = 2
            while growing and count % span == 0:
                other = at - way * (span - 1)
                growing, span = not _turned(orbit, min(at, other), max(at, other), size), 2 * span
            if not growing or limits[STOP]:
                growing = False
                break
        if growing:
            if rng.random() * weight < added:
                chosen = candidate
            weight, first, last = weight + added, min(first, at), max(last, at)
            growing = not _turned(orbit, first, last, size)
    record[_ACCEPTANCE] = accepted / tried
    return chosen % len(orbit)


@kernel
def run_chain(
    x: Array,
    step: float,
    target: float,
    depth: int,
    limits: Array,
    density: Density,
    rng: np.random.Generator,
    states: Array,
    records: Array,
) -> int:
    """Fill `states` and `records`, which start as zeros, until told to stop. Returns how many were filled.

    With a `target` acceptance above zero the step adapts to it. None are filled if x has no density.
    """
    size = x.size
    orbit, spare = np.empty((2**depth, states.shape[1])), np.empty(states.shape[1])
    state, momentum = orbit[0], orbit[0, size : 2 * size]
    for i in range(size):
        state[i] = x[i]
    _evaluate(state, density)
    if not math.isfinite(state[_LOG_DENSITY] + dot(state[2 * size : 3 * size], state[2 * size : 3 * size])):
        return 0
    for n in range(len(states)):
        for i in range(size):
            momentum[i] = math.sqrt(-2 * math.log(1 - rng.random())) * math.cos(2 * math.pi * rng.random())
        state[_ENERGY], records[n, _STEP] = dot(momentum, momentum) / 2 - state[_LOG_DENSITY], step
        drawn = orbit[_transition(orbit, spare, limits, density, rng, records[n])]
        for i in range(state.size):
            states[n, i] = state[i] = drawn[i]
        if target > 0:
            step *= math.exp(4 * (n + 3.0) ** -0.7 * (records[n, _ACCEPTANCE] - target))
        if limits[STOP]:
            # The last orbit may have been cut short.
            return max(n, 1)
    return len(states)
