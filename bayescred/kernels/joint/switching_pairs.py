"""Two regime-switch firms whose Brownian motions are correlated, by simulation."""

import math

import numpy as np

from bayescred.kernels.compilation import inlined, kernel
from bayescred.kernels.numerics.special import Array

# A step is short enough that one firm stays this many standard deviations clear of its barrier, unless
# that would make it shorter than this share of the next horizon.
_CLEARANCE, _SHORTEST = 3.5, 5e-4


@inlined
def _safe_step(level: float, drift: float) -> float:
    """The time in which a falling drift and _CLEARANCE deviations use up `level`."""
    return (2 * level / (_CLEARANCE + math.sqrt(_CLEARANCE**2 - 4 * min(drift, 0.0) * level))) ** 2


@inlined
def _advance(level: float, alive: float, move: float, step: float) -> tuple[float, float]:
    """The new level, and the chance of being alive given every level so far."""
    after = level + move
    if alive == 0 or after <= 0:
        return after, 0.0
    return after, -alive * math.expm1(-2 * level * after / step)


@kernel
def default_covariance(
    first: Array,
    second: Array,
    rho: float,
    clocks: Array,
    marginals: Array,
    paths: int,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """The covariance of two default indicators, and its standard error.

    `first` and `second` are the firms' theta. `clocks` are their horizons and `marginals` their default
    probabilities, each by firm and horizon.
    A path carries each firm's Brownian-bridge chance of survival. Those chances are independent unless
    both firms come near the barrier in one step, so steps shrink only there.
    """
    times, count = np.unique(clocks), clocks.shape[1]
    places, alive = np.searchsorted(times, clocks), np.empty((2, times.size))
    total, squares, own = np.zeros(count), np.zeros(count), math.sqrt(1 - rho * rho)
    for _ in range(paths):
        switch, now = rng.standard_exponential() / first[4], 0.0
        x1, m1, alive1, x2, m2, alive2 = first[0], first[1], 1.0, second[0], second[1], 1.0
        for i, time in enumerate(times):
            while now < time and alive1 + alive2 > 0:
                until = min(time, switch)
                if alive1 > 0 and alive2 > 0:
                    until = min(until, now + max(_safe_step(x1, m1), _safe_step(x2, m2), _SHORTEST * time))
                step, shared = until - now, rng.standard_normal()
                x1, alive1 = _advance(x1, alive1, m1 * step + math.sqrt(step) * shared, step)
                noise = rho * shared + own * rng.standard_normal()
                x2, alive2 = _advance(x2, alive2, m2 * step + math.sqrt(step) * noise, step)
                now = until
                if now == switch:
                    x1, m1, alive1 = x1 * first[2], first[3], alive1 * (1 - first[5])
                    x2, m2, alive2 = x2 * second[2], second[3], alive2 * (1 - second[5])
                    switch = math.inf
            alive[0, i], alive[1, i] = alive1, alive2
        for i in range(count):
            product = 1 - alive[0, places[0, i]] - marginals[0, i]
            product *= 1 - alive[1, places[1, i]] - marginals[1, i]
            total[i] += product
            squares[i] += product * product
    mean = total / paths
    return mean, np.sqrt(np.maximum(squares / paths - mean * mean, 0.0) / paths)
