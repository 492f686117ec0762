"""The barrier at which a standard Brownian motion defaults on a given curve, and paths against it.

The barrier is watched either at the dates alone, or all the time along straight lines between them. The
survivors' law is carried from date to date as masses on Gauss-Legendre nodes, with the exact transition.
"""

import math

import numpy as np

from bayescred.kernels.compilation import inlined, kernel
from bayescred.kernels.numerics.special import NORMAL_PEAK, Array, exp, tail_ratio
from bayescred.kernels.passage.brownian import hitting_time_cdf

# In standard deviations: a barrier that stands in for minus infinity, since it absorbs under 1e-13; and the
# lowest that is sought for a curve that does rise.
OUT_OF_REACH, _LOWEST = 7.5, 30.0
_LEAST_RISE = 1e-190
# Where the curve turns flat, a watched barrier falls just fast enough to absorb less than this.
_LEAK = 1e-7
_REACH = 9.0
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
# Panels in standard deviations of a step. A barrier that moves fast leaves a thin layer above it.
_FIRST_EDGES, _WIDTH = np.array([0, 1 / 256, 1 / 32, 1 / 4, 1.25]), 3.0


@inlined
def _absorbed(
    levels: Array, masses: Array, before: float, after: float, step: float, watched: bool
) -> tuple[float, float]:
    """The mass lost in a step over which the barrier moves from `before` to `after`; its slope in `after`."""
    root, total, slope = math.sqrt(step), 0.0, 0.0
    if watched:
        for j in range(levels.size):
            chance, _, by_drift = hitting_time_cdf(levels[j] - before, (before - after) / step, root)
            total += masses[j] * chance
            slope -= masses[j] * by_drift / step
    else:
        for j in range(levels.size):
            z = (levels[j] - after) / root
            bell = exp(-0.5 * z * z)
            tail = bell * tail_ratio(abs(z))
            total += masses[j] * (tail if z > 0 else 1 - tail)
            slope += masses[j] * NORMAL_PEAK * bell / root
    return total, slope


@kernel
def _next_barrier(
    levels: Array, masses: Array, before: float, time: float, step: float, target: float, watched: bool
) -> tuple[float, float, bool]:
    """Where the barrier must be at `time` to absorb `target`, what it absorbs, and whether that pins it."""
    low, high = -(_LOWEST if target > 0 else OUT_OF_REACH) * math.sqrt(time), OUT_OF_REACH * math.sqrt(time)
    while True:
        lost, slope = _absorbed(levels, masses, before, low, step, watched)
        if not lost > target + _LEAK or low < -1e6:
            break
        low *= 1.25
    if lost >= target:
        return low, lost, False
    trial = after = min(max(before, low), high)
    for _ in range(100):
        after = trial
        lost, slope = _absorbed(levels, masses, before, after, step, watched)
        miss = math.log(lost / target)
        low, high = (low, after) if miss > 0 else (after, high)
        if abs(miss) < 1e-9 or high - low < 1e-12:
            break
        trial = after - miss * lost / slope
        if not low < trial < high:
            trial = (low + high) / 2
    return after, lost, True


@kernel
def _rule(low: float, high: float, scale: float) -> tuple[Array, Array]:
    """Nodes and weights from `low` to beyond `high`, for functions that vary on this scale."""
    first = _FIRST_EDGES.size - 1
    panels = first + 1 + int(max(high - low, 0.0) / (_WIDTH * scale))
    nodes, weights = np.empty(panels * _NODES.size), np.empty(panels * _NODES.size)
    for i in range(panels):
        width = scale * (_FIRST_EDGES[i + 1] - _FIRST_EDGES[i] if i < first else _WIDTH)
        for k in range(_NODES.size):
            nodes[i * _NODES.size + k] = low + width * (1 + _NODES[k]) / 2
            weights[i * _NODES.size + k] = width * _WEIGHTS[k] / 2
        low += width
    return nodes, weights


@inlined
def _density(levels: Array, masses: Array, level: float, step: float, before: float, gap: float) -> float:
    """The density at `level` a step later. With a `gap` above the barrier, of paths that never touched it."""
    total = 0.0
    for j in range(levels.size):
        total += masses[j] * exp(-0.5 * (level - levels[j]) ** 2 / step)
    if 2 * (levels[0] - before) * gap < 40 * step:
        for j in range(levels.size):
            exponent = 0.5 * (level - levels[j]) ** 2 + 2 * (levels[j] - before) * gap
            total -= masses[j] * exp(-exponent / step)
    return max(total, 0.0) * NORMAL_PEAK / math.sqrt(step)


@kernel
def solve_barrier(times: Array, curve: Array, start: float, watched: bool) -> tuple[Array, Array, Array]:
    """The barrier at time zero (`start`) and each date, the curve that it gives, and where it is pinned."""
    barrier, given, pinned = np.empty(times.size + 1), np.empty(times.size), np.empty(times.size, np.bool_)
    levels, masses, lost = np.zeros(1), np.ones(1), 0.0
    barrier[0] = start
    for i in range(times.size):
        step, before = times[i] - (times[i - 1] if i else 0.0), barrier[i]
        rising = curve[i] - (curve[i - 1] if i else 0.0) > 1e-12 * curve[i] + _LEAST_RISE
        target = max(curve[i] - lost, 0.0) if rising else 0.0
        after, absorbed, pinned[i] = _next_barrier(levels, masses, before, times[i], step, target, watched)
        lost += absorbed
        barrier[i + 1], given[i] = after, lost
        if i + 1 == times.size:
            break
        root, reach = math.sqrt(times[i]), _REACH * math.sqrt(step)
        scale = math.sqrt(min(step, times[i + 1] - times[i]))
        nodes, weights = _rule(max(after, -_LOWEST * root), OUT_OF_REACH * root, scale)
        first = last = 0
        for k in range(nodes.size):
            # Far out in a tail, paths come from well inside it.
            origin = nodes[k] * (1 - step / times[i])
            while first < levels.size - 1 and levels[first] < min(nodes[k], origin) - reach:
                first += 1
            while last < levels.size and (last <= first or levels[last] < max(nodes[k], origin) + reach):
                last += 1
            near, gap = slice(first, last), nodes[k] - after if watched else math.inf
            weights[k] *= _density(levels[near], masses[near], nodes[k], step, before, gap)
        levels, masses = nodes, weights
    return barrier, given, pinned


@kernel
def starting_distance(time: float, halfway: float, whole: float) -> float:
    """How far down a straight barrier starts if it absorbs `halfway` by time/2 and `whole` by `time`."""
    root = math.sqrt(time)
    near, far = 0.1 * root, 0.8 * _LOWEST * root
    if not whole > _LEAST_RISE:
        return OUT_OF_REACH * root
    for _ in range(45):
        x, low, high = (near + far) / 2, -40 / root, 2000 / root
        for _ in range(50):
            m = (low + high) / 2
            low, high = (m, high) if hitting_time_cdf(x, m, root)[0] > whole else (low, m)
        near, far = (x, far) if hitting_time_cdf(x, low, math.sqrt(time / 2))[0] > halfway else (near, x)
    return far


@kernel
def default_steps(
    times: Array, barrier: Array, watched: bool, shocks: Array, rho: float, drifts: Array, until: Array
) -> tuple[Array, Array]:
    """Each path's step of default (times.size if none), and the level at that step's end.

    `shocks` are standard normal, by path, step, source (two) and use (the step, and the bridge within it);
    the path takes `rho` of the first source. It has its drift up to its step `until`, and is skipped if
    that is negative.
    """
    ends, levels = np.full(len(shocks), times.size), np.zeros(len(shocks))
    steps = np.diff(np.concatenate((np.zeros(1), times)))
    roots, own = np.sqrt(steps), math.sqrt(1 - rho * rho)
    for path in range(len(shocks)):
        level = 0.0
        for i in range(times.size if until[path] >= 0 else 0):
            opening = level - barrier[i]
            level += roots[i] * (rho * shocks[path, i, 0, 0] + own * shocks[path, i, 1, 0])
            level += drifts[path] * steps[i] if i <= until[path] else 0.0
            closing = level - barrier[i + 1]
            hit = closing <= 0
            if watched and not hit and opening * closing < 10 * steps[i]:
                z = rho * shocks[path, i, 0, 1] + own * shocks[path, i, 1, 1]
                hit = 0.5 * math.erfc(z / math.sqrt(2)) < math.exp(-2 * opening * closing / steps[i])
            if hit:
                ends[path] = i
                break
        levels[path] = level
    return ends, levels
