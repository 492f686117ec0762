"""The compound model's default probabilities, given the time s at which the common process dies.

With p = own start / 2t, they are L(s, t) = sin(π a)/π exp(-p) ∫ f(w) dw over w < ln((t - s)/s), where
f(w) = v^(1-a) exp(-p v) / (1 + v) and v = exp(w). The integral is tabulated in w for each t.
"""

import math

import numpy as np

from bayescred.kernels.compilation import inlined, kernel
from bayescred.kernels.numerics.special import Array, exp
from bayescred.kernels.passage.bessel import inverse_gamma_curve

_FIRST_RANGE = np.arcsinh(np.array([14.0, -40.0]) / 3)
_TABLE_FROM = -13.0


def death_rule(times: Array, first: int, density: float, step: float) -> tuple[Array, ...]:
    """The constants of `compound_conditional`.

    L has a cusp at s = t, so each period between two times has its own rule, crowded towards its end:
    `first` states in the first period, and in the others `density` times the root of its length in ln t.
    """
    ends = np.unique(times)
    z = np.linspace(_FIRST_RANGE[0], _FIRST_RANGE[1], first)
    lags = [np.logaddexp(0, 3 * np.sinh(z))]  # ln(end / s)
    widths = [np.cosh(z) * -np.expm1(-lags[0])]
    for length in np.diff(np.log(ends)):
        x, weights = np.polynomial.legendre.leggauss(2 + int(density * math.sqrt(length)))
        power = 2 if x.size < 8 else 3
        lags.append(length * ((1 - x) / 2) ** power)
        widths.append(weights * (1 - x) ** (power - 1))
    period = np.repeat(np.arange(ends.size), [lag.size for lag in lags])
    lag = np.concatenate(lags)
    ratio = np.log(times[:, None] / ends[period])
    w = np.where(ratio >= 0, np.log(np.expm1(np.maximum(ratio, 0) + lag)), -np.inf)
    grid = np.arange(_TABLE_FROM, w.max() + 2 * step, step)
    states = np.array([period, lag, np.expm1(lag) / (2 * ends[period]), np.concatenate(widths)])
    return times, ends, states, w, np.array([grid, np.exp(grid)])


@inlined
def _head(a: float, p: float, w: float) -> tuple[float, float, float]:
    """The integral up to a w below the table, from two terms of its series; and its derivatives in a, p."""
    power, v = math.exp((1 - a) * w), math.exp(w)
    first, second = power / (1 - a), power * v / (2 - a)
    total = first - (1 + p) * second
    return total, first / (1 - a) - (1 + p) * second / (2 - a) - w * total, -second


@kernel
def _tabulate(a: float, p: float, grid: Array, power: Array, table: Array) -> None:
    """Rows 0 to 2 get the integral and its derivatives in a and p; rows 3 to 5 their slopes per step."""
    w, v, step = grid[0], grid[1], grid[0, 1] - grid[0, 0]
    f, f_a, f_p = table[3], table[4], table[5]
    for k in range(w.size):
        f[k] = step * power[k] * exp(-p * v[k])
        f_a[k], f_p[k] = -w[k] * f[k], -v[k] * f[k]
    # The trapezoid rule with Euler-Maclaurin's end correction.
    total, total_a, total_p = _head(a, p, w[0])
    for k in range(w.size):
        end = 0.5 + step / 12 * (1 - a - p * v[k] - v[k] / (1 + v[k]))
        back, back_a, back_p = end * f[k], end * f_a[k] - step / 12 * f[k], (end + step / 12) * f_p[k]
        if k == 0:
            total, total_a, total_p = total + back, total_a + back_a, total_p + back_p
        else:
            total, total_a, total_p = total + f[k], total_a + f_a[k], total_p + f_p[k]
        table[0, k], table[1, k], table[2, k] = total - back, total_a - back_a, total_p - back_p


@inlined
def _hermite(table: Array, row: int, k: int, x: float) -> float:
    rise = table[row, k + 1] - table[row, k]
    bend = (1 - x) * (table[row + 3, k] - rise) - x * (table[row + 3, k + 1] - rise)
    return table[row, k] + x * (rise + (1 - x) * bend)


@kernel
def _weigh(theta: Array, ends: Array, states: Array, weight: Array, slopes: Array) -> None:
    """Share each period's exact probability among its states. The last state outlives every period."""
    dead, dead_slopes = inverse_gamma_curve(theta, ends)
    sums = np.zeros((ends.size, 3))
    for j in range(states.shape[1]):
        i = int(states[0, j])
        weight[j] = states[3, j] * exp(theta[0] * states[1, j] - theta[1] * states[2, j])
        sums[i, 0] += weight[j]
        sums[i, 1] += weight[j] * states[1, j]
        sums[i, 2] += weight[j] * states[2, j]
    for j in range(states.shape[1]):
        i = int(states[0, j])
        share, before = weight[j] / sums[i, 0], 1.0 if i else 0.0
        weight[j] = share * max(dead[i] - before * dead[i - 1], 0.0)
        for k in range(2):
            score = (1 - 2 * k) * (states[k + 1, j] - sums[i, k + 1] / sums[i, 0])
            slopes[j, k] = share * (dead_slopes[i, k] - before * dead_slopes[i - 1, k]) + weight[j] * score
    weight[-1], slopes[-1, 0], slopes[-1, 1] = 1 - dead[-1], -dead_slopes[-1, 0], -dead_slopes[-1, 1]


@kernel
def compound_conditional(
    theta: Array, times: Array, ends: Array, states: Array, w: Array, grid: Array
) -> tuple[Array, Array]:
    """Default probabilities by time and state, then the states' weights; and the Jacobian.

    theta is (a0, common start, a, own start), and the constants come from `death_rule`.
    """
    a, count, step = theta[2], w.shape[1] + 1, grid[0, 1] - grid[0, 0]
    value, jacobian = np.zeros((times.size + 1) * count), np.zeros(((times.size + 1) * count, 4))
    power, table = np.empty(grid.shape[1]), np.empty((6, grid.shape[1]))
    for k in range(power.size):
        power[k] = math.exp((1 - a) * grid[0, k]) / (1 + grid[1, k])
    sine, cosine = math.sin(math.pi * a) / math.pi, math.cos(math.pi * a)
    for i in range(times.size):
        p = theta[3] / (2 * times[i])
        damping = math.exp(-p)
        _tabulate(a, p, grid, power, table)
        for j in range(count - 1):
            if w[i, j] == -np.inf:
                break
            if w[i, j] < grid[0, 0]:
                total, by_a, by_p = _head(a, p, w[i, j])
            else:
                position = (w[i, j] - grid[0, 0]) / step
                k = int(position)
                x = position - k
                total, by_a, by_p = (
                    _hermite(table, 0, k, x),
                    _hermite(table, 1, k, x),
                    _hermite(table, 2, k, x),
                )
            at = i * count + j
            value[at] = damping * sine * total
            jacobian[at, 2] = damping * (sine * by_a + cosine * total)
            jacobian[at, 3] = damping * sine * (by_p - total) / (2 * times[i])
    _weigh(theta, ends, states, value[-count:], jacobian[-count:])
    return value, jacobian
