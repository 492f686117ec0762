"""The default curve of the linear M/V model, at unit distance.

theta is (drift_mode, drift_up, drift_down, logvar_mode, logvar_up, logvar_down, rho).
"""

import math

import numpy as np

from bayescred.kernels.compilation import inlined, kernel
from bayescred.kernels.numerics.special import NORMAL_PEAK, Array, exp, log_normal_tail, tail_ratio
from bayescred.kernels.passage.brownian import ever_hitting, hitting_by


@inlined
def laplace_at_score(
    z: float, up: float, down: float, log_above: float, log_below: float
) -> tuple[float, float, float, float]:
    """The asymmetric Laplace quantile at Φ(z), less the mode, and its derivatives in up, down and z.

    log_above and log_below are the logs of the masses on each side of the mode.
    """
    # Beyond the median the wanted tail is the larger one, 1 - Φ(-|z|).
    near = log_normal_tail(abs(z))
    tail = exp(near)
    s = tail / (2 - tail)
    r = s * s
    far = -2 * s * (1 + r * (1 / 3 + r * (1 / 5 + r * (1 / 7 + r * (1 / 9 + r * (1 / 11 + r / 13))))))
    near_slope = NORMAL_PEAK / tail_ratio(abs(z))
    far_slope = near_slope * tail / (1 - tail)
    depth = (near if z < 0 else far) - log_below
    height = log_above - (far if z < 0 else near)
    below = depth < 0
    share = (down if below else up) / (up + down)
    return (
        down * depth if below else up * height,
        share if below else height + 1 - share,
        depth - 1 + share if below else -share,
        (down if below else up) * (near_slope if below == (z < 0) else far_slope),
    )


@inlined
def side_logs(up: float, down: float) -> tuple[float, float]:
    """The logs of an asymmetric Laplace law's masses above and below its mode."""
    return math.log(up / (up + down)), math.log(down / (up + down))


def score_rule(drift_step: float, logvar_step: float, reach: float) -> Array:
    """A trapezoid rule on a disc. Rows: M's normal score, an independent score for ln V, the weight."""
    drift, other = np.meshgrid(
        *(step * np.arange(-(reach // step) - 2, reach // step + 3) for step in (drift_step, logvar_step))
    )
    drift, other = drift.ravel(), other.ravel()
    radius = np.hypot(drift, other)
    # Vector loops leave a slow remainder unless the count is a multiple of 32, so the disc grows to one.
    inside = np.sort(np.argsort(radius, kind="stable")[: 32 * math.ceil((radius <= reach).sum() / 32)])
    weights = np.exp(-0.5 * (drift[inside] ** 2 + other[inside] ** 2))
    return np.array([drift[inside], other[inside], weights / weights.sum()])


@kernel
def _states(theta: Array, rule: Array) -> Array:
    """By node: 1/√V, M/√V, the slopes of M in (up, down) and of ln V in (up, down, rho), and PD(∞)."""
    mode, up, down, v_mode, v_up, v_down, rho = (
        theta[0], theta[1], theta[2], theta[3], theta[4], theta[5], theta[6]
    )  # fmt: skip
    above, below = side_logs(up, down)
    v_above, v_below = side_logs(v_up, v_down)
    rest = math.sqrt(1 - rho * rho)
    states = np.empty((8, rule.shape[1]))
    z, other = rule[0], rule[1]
    x, m, m_up, m_down = states[0], states[1], states[2], states[3]
    y_up, y_down, y_rho = states[4], states[5], states[6]
    for j in range(z.size):
        y, y_up[j], y_down[j], slope = laplace_at_score(
            rho * z[j] + rest * other[j], v_up, v_down, v_above, v_below
        )
        y_rho[j] = slope * (z[j] - rho / rest * other[j])
        x[j] = exp(-0.5 * max(v_mode + y, -100.0))
    for j in range(z.size):
        drift, m_up[j], m_down[j], _ = laplace_at_score(z[j], up, down, above, below)
        m[j] = (mode + drift) * x[j]
    ever = states[7]
    for j in range(z.size):
        ever[j] = ever_hitting(x[j], m[j])
    return states


@kernel
def mv_curve(theta: Array, times: Array, rule: Array) -> tuple[Array, Array]:
    """Default probabilities and their Jacobian, on the nodes of a `score_rule`."""
    states, weights = _states(theta, rule), rule[2]
    x, m, ever = states[0], states[1], states[7]
    value, jacobian = np.empty(times.size), np.empty((times.size, 7))
    for i in range(times.size):
        root_t = math.sqrt(times[i])
        total = d0 = d1 = d2 = d3 = d4 = d5 = d6 = 0.0
        for j in range(x.size):
            h, h_x, h_m = hitting_by(x[j], m[j], root_t, ever[j])
            by_drift = weights[j] * h_m * x[j]
            by_logvar = -0.5 * weights[j] * (h_x * x[j] + h_m * m[j])
            total += weights[j] * h
            d0 += by_drift
            d1 += by_drift * states[2, j]
            d2 += by_drift * states[3, j]
            d3 += by_logvar
            d4 += by_logvar * states[4, j]
            d5 += by_logvar * states[5, j]
            d6 += by_logvar * states[6, j]
        value[i] = total
        for k, slope in enumerate((d0, d1, d2, d3, d4, d5, d6)):
            jacobian[i, k] = slope
    return value, jacobian


@kernel
def mv_curve_values(thetas: Array, times: Array, rule: Array) -> Array:
    """`mv_curve`'s values alone, for a theta in each row."""
    values, weights = np.empty((len(thetas), times.size)), rule[2]
    for row in range(len(thetas)):
        states = _states(thetas[row], rule)
        x, m, ever = states[0], states[1], states[7]
        for i in range(times.size):
            root_t, total = math.sqrt(times[i]), 0.0
            for j in range(x.size):
                total += weights[j] * hitting_by(x[j], m[j], root_t, ever[j])[0]
            values[row, i] = total
    return values


@kernel
def mv_conditional(theta: Array, times: Array, rule: Array) -> tuple[Array, Array]:
    """Default probabilities by time and node, then the nodes' weights; and the Jacobian."""
    states, count = _states(theta, rule), rule.shape[1]
    x, m, ever = states[0], states[1], states[7]
    value, jacobian = np.empty((times.size + 1) * count), np.zeros(((times.size + 1) * count, 7))
    by_x, by_m = np.empty(count), np.empty(count)
    for i in range(times.size):
        root_t, row = math.sqrt(times[i]), value[i * count : (i + 1) * count]
        for j in range(count):
            row[j], by_x[j], by_m[j] = hitting_by(x[j], m[j], root_t, ever[j])
        for j in range(count):
            slopes = jacobian[i * count + j]
            slopes[0], slopes[3] = by_m[j] * x[j], -0.5 * (by_x[j] * x[j] + by_m[j] * m[j])
            slopes[1], slopes[2] = slopes[0] * states[2, j], slopes[0] * states[3, j]
            for k in range(4, 7):
                slopes[k] = slopes[3] * states[k, j]
    for j in range(count):
        value[times.size * count + j] = rule[2, j]
    return value, jacobian
