"""First passage of 1 + A(t) + W(B(t)) to zero, where A = ∫M and B = ∫V follow given paths.

Put a unit of negative mass at the start, and the mass of each step's defaults at the barrier halfway through
that step. For any slope c, with X the credit quality at t, E[1 + exp(-2 c X); X < 0] then sums to zero over
those sources. At c = -∞ that is the usual Volterra equation. At c = M/V the kernel of the latest source is 1,
so each step's mass is found without dividing by anything small, and a constant path is solved exactly.

Arrays end in slot and lane, as in `paths`.
"""

import math

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from scipy.special import erfcx

from bayescred.kernels.compilation import inlined, kernel
from bayescred.kernels.numerics.special import NORMAL_PEAK, Array, polynomial

# After a recovery the kernel grows like an exponential in c. So c is cut to keep the exponent below this.
_MOST_EXPONENT = 1.0
# A kernel on the latest step falls below this only under a drift so good that no one defaults.
_LEAST_DIAGONAL = 0.25

# Nearly all the time goes on the kernel, so it has shorter series than `special`, good to about 1e-6.
_EXP = (1 / 24, 1 / 6, 1 / 2, 1.0, 1.0)
_TAIL = tuple(
    Chebyshev.interpolate(lambda s: erfcx((1 / s - 4) / math.sqrt(2)) / (2 * s), 9, (0, 0.25))
    .convert(kind=Polynomial)
    .coef[::-1]
)


@inlined
def _exp(x: float) -> float:
    return polynomial(_EXP, min(max(x, -200.0), 10.0) / 256) ** 256


@inlined
def _tail_ratio(x: float) -> float:
    """Φ(-|x|) exp(x²/2)."""
    s = 1 / (abs(x) + 4)
    return polynomial(_TAIL, s) * s


@inlined
def _image(rise: float, spread: float, c: float) -> tuple[float, float, float, float]:
    """E[1 + exp(-2 c X); X < 0] for X of mean `rise` and variance `spread`, and its three derivatives."""
    inverse = 1 / math.sqrt(spread)
    a, b = -rise * inverse, (2 * c * spread - rise) * inverse
    bell = _exp(-0.5 * a * a)
    tail_a, tail_b = bell * _tail_ratio(a), bell * _tail_ratio(b)
    ever = _exp(2 * c * (c * spread - rise))
    reflected = tail_b if b < 0 else ever - tail_b
    density = NORMAL_PEAK * bell * inverse
    return (
        (tail_a if a < 0 else 1 - tail_a) + reflected,
        -2 * (density + c * reflected),
        density * (c - a * inverse) + 2 * c * c * reflected,
        2 * spread * (density + b * inverse * reflected),
    )


@kernel
def _slope(a: Array, b: Array, n: int, c: Array) -> None:
    """Set c for sources 0 to n. Entry n + 1 of `a` and `b` is A and B at the date being solved for."""
    slots, lanes = c.shape
    widest, where = np.zeros(lanes), np.zeros(lanes, np.int64)
    for i in range(lanes):
        c[0, i] = (a[n + 1, 0, i] - a[n, 0, i]) / (b[n + 1, 0, i] - b[n, 0, i])
    for k in range(1, slots):
        for i in range(lanes):
            change = a[n + 1, k, i] - a[n, k, i] - c[0, i] * (b[n + 1, k, i] - b[n, k, i])
            c[k, i] = change / (b[n + 1, 0, i] - b[n, 0, i])
    for j in range(n):
        for i in range(lanes):
            gap = c[0, i] * (b[n + 1, 0, i] - b[j, 0, i]) - (a[n + 1, 0, i] - a[j, 0, i])
            where[i] = j if gap > widest[i] else where[i]
            widest[i] = max(gap, widest[i])
    for i in range(lanes):
        if 2 * c[0, i] * widest[i] > _MOST_EXPONENT:
            cut, j = _MOST_EXPONENT / (2 * widest[i]), where[i]
            for k in range(1, slots):
                change = c[k, i] * (b[n + 1, 0, i] - b[j, 0, i]) + c[0, i] * (b[n + 1, k, i] - b[j, k, i])
                c[k, i] = -cut / widest[i] * (change - (a[n + 1, k, i] - a[j, k, i]))
            c[0, i] = cut


@kernel
def _add_derivatives(a: Array, b: Array, c: Array, mass: Array, j: int, n: int, total: Array) -> None:
    """Add the derivatives of source j's mass times its kernel."""
    parts = np.empty((4, c.shape[1]))
    value, by_a, by_b, by_c = parts[0], parts[1], parts[2], parts[3]
    rise, spread, slope = a[n + 1, 0] - a[j, 0], b[n + 1, 0] - b[j, 0], c[0]
    for i in range(slope.size):
        value[i], by_a[i], by_b[i], by_c[i] = _image(rise[i], spread[i], slope[i])
    for k in range(1, len(c)):
        for i in range(slope.size):
            moved = by_a[i] * (a[n + 1, k, i] - a[j, k, i]) + by_b[i] * (b[n + 1, k, i] - b[j, k, i])
            total[k, i] += value[i] * mass[j, k, i] + mass[j, 0, i] * (moved + by_c[i] * c[k, i])


@kernel
def _solve_step(a: Array, b: Array, c: Array, mass: Array, n: int) -> None:
    """Set the mass of source n, so that the sources cancel."""
    slots, lanes = c.shape
    total, diagonal = np.zeros((slots, lanes)), np.empty(lanes)
    for j in range(n):
        for i in range(lanes):
            rise, spread = a[n + 1, 0, i] - a[j, 0, i], b[n + 1, 0, i] - b[j, 0, i]
            total[0, i] += mass[j, 0, i] * _image(rise, spread, c[0, i])[0]
    for i in range(lanes):
        diagonal[i] = _image(a[n + 1, 0, i] - a[n, 0, i], b[n + 1, 0, i] - b[n, 0, i], c[0, i])[0]
    if slots > 1:
        for i in range(lanes):
            mass[n, :, i] = 0.0
            mass[n, 0, i] = -total[0, i] / diagonal[i] if diagonal[i] > _LEAST_DIAGONAL else 0.0
        for j in range(n + 1):
            _add_derivatives(a, b, c, mass, j, n, total)
    for k in range(slots):
        for i in range(lanes):
            mass[n, k, i] = -total[k, i] / max(diagonal[i], _LEAST_DIAGONAL)


@kernel
def _keep_rising(mass: Array, before: Array, latest: Array) -> None:
    """Move `latest` to `before` plus `mass`, but neither down nor above 1; and make `mass` agree."""
    for k in range(len(mass) - 1, -1, -1):
        for i in range(mass.shape[1]):
            wanted = before[0, i] + mass[0, i]
            moved = (1.0 if k == 0 else 0.0) if wanted > 1 else before[k, i] + mass[k, i]
            latest[k, i] = moved if wanted >= latest[0, i] else latest[k, i]
            mass[k, i] = latest[k, i] - before[k, i]


@inlined
def _integrals(so_far: float, first: float, last: float, length: float, step: float) -> tuple[float, float]:
    """The integral of a line from `first` to `last` over a step: half of `length` into it, and `length`."""
    level, slope = length * first, length**2 / (2 * step) * (last - first)
    return so_far + level / 2 + slope / 4, so_far + level + slope


@kernel
def solve_on_dates(drift: Array, variance: Array, dates: Array, times: Array) -> Array:
    """The default fraction at rising, positive `times`, from M and V at `dates`, which start at zero.

    M and V are straight between dates. `grazing` knows on which paths the dates are too far apart.
    """
    slots, lanes = drift.shape[1:]
    sources, now = np.zeros((3, dates.size + 1, slots, lanes)), np.zeros((5, slots, lanes))
    a, b, mass = sources[0], sources[1], sources[2]
    a_before, b_before, before, latest, c = now[0], now[1], now[2], now[3], now[4]
    a[0, 0], mass[0, 0] = -1.0, -1.0
    out, row = np.empty((times.size, slots, lanes)), 0
    for n in range(1, dates.size):
        time = dates[n - 1]
        while time < dates[n] and row < times.size:
            time = min(times[row], dates[n])
            length, step = max(time - dates[n - 1], 1e-9), dates[n] - dates[n - 1]
            for k in range(slots):
                for i in range(lanes):
                    a[n, k, i], a[n + 1, k, i] = _integrals(
                        a_before[k, i], drift[n - 1, k, i], drift[n, k, i], length, step
                    )
                    b[n, k, i], b[n + 1, k, i] = _integrals(
                        b_before[k, i], variance[n - 1, k, i], variance[n, k, i], length, step
                    )
            _slope(a, b, n, c)
            _solve_step(a, b, c, mass, n)
            _keep_rising(mass[n], before, latest)
            while row < times.size and times[row] <= time:
                _copy(latest, out[row])
                row += 1
        _copy(a[n + 1], a_before)
        _copy(b[n + 1], b_before)
        _copy(latest, before)
    return out


@kernel
def _copy(source: Array, target: Array) -> None:
    for k in range(len(source)):
        for i in range(source.shape[1]):
            target[k, i] = source[k, i]
