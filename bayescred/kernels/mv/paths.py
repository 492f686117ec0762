"""Paths of mean-reverting M and V whose stationary laws are the linear model's.

theta is as in `mv_curve`, then the roots of the two speeds: a path is smooth in those, down to zero. A path
is held by date, slot and lane. Slot 0 is the value, and any further slots its derivatives in theta.
A diffusion with drift speed × (mean - x) has squared volatility 2 × speed × spread(x), where spread(x) is
the integral of (mean - y) f(y) up to x, over f(x).
"""

import math

import numpy as np

from bayescred.kernels.compilation import inlined, kernel
from bayescred.kernels.mv.curve import laplace_at_score, side_logs
from bayescred.kernels.numerics.special import Array, exp

_MODE, _UP, _DOWN, _V_MODE, _V_UP, _V_DOWN, _RHO, _SPEED, _V_SPEED = range(1, 10)
_LEAST_VARIANCE = 1e-10


@kernel
def _decay(root_speed: float, step: float) -> tuple[float, float, float, float]:
    """k = exp(-speed × step) and √(1 - k²), then their derivatives in the root of the speed."""
    x = max(root_speed**2 * step, 1e-300)
    kept, ratio = math.exp(-x), math.sqrt(-math.expm1(-2 * x) / x * step)
    return kept, root_speed * ratio, -2 * root_speed * step * kept, 2 * step * kept**2 / ratio


@inlined
def _drift_step(m: float, z: float, up: float, down: float, kept: float, shock: float) -> tuple[float, ...]:
    """M less its mode, one step on; and the derivatives in m, up, down, kept and shock."""
    above, below = max(m, 0.0), max(-m, 0.0)
    root = math.sqrt(up * down + up * above + down * below)
    by_spread = shock * z / (2 * root)
    return (
        kept * m + (1 - kept) * (up - down) + shock * root * z,
        kept + by_spread * (up if m > 0 else -down),
        1 - kept + by_spread * (down + above),
        kept - 1 + by_spread * (up + below),
        m - up + down,
        root * z,
    )


@inlined
def _variance_step(
    w: float, z: float, up: float, down: float, kept: float, shock: float
) -> tuple[float, ...]:
    """V over exp(logvar_mode), one step on; and the derivatives in w, up, down, kept, shock and z.

    The step is a squared normal with the exact mean, so V stays positive.
    """
    high, low = 1 / (1 - up), 1 / (1 + down)
    level = high * low
    # spread(w) = w × side × gap
    side, gap = (up, w * high - level) if w > 1 else (down, level - w * low)
    gap_w = high if w > 1 else -low
    gap_up = high * gap if w > 1 else level * high
    gap_down = level * low if w > 1 else -low * gap
    mean = kept * w + (1 - kept) * level
    relative = math.sqrt(w * side * gap) / (2 * mean)
    s = shock * relative
    root = (1 + s * z) / (1 + s * s)
    by_s = 2 * mean * root * (z - s * root)
    by_mean, by_log = root * (1 + s * z) - by_s * s / mean, by_s * s / 2
    return (
        mean * root * (1 + s * z) + 1e-100,
        by_mean * kept + by_log * (1 / w + gap_w / gap),
        by_mean * (1 - kept) * level * high + by_log * (gap_up / gap + (1 / up if w > 1 else 0.0)),
        -by_mean * (1 - kept) * level * low + by_log * (gap_down / gap + (0.0 if w > 1 else 1 / down)),
        by_mean * (w - level),
        by_s * relative,
        2 * mean * root * s,
    )


@kernel
def drift_paths(theta: Array, steps: Array, scores: Array, slots: int) -> Array:
    """M. scores[0] holds normal scores by date and lane: for the start, and then for each step."""
    up, down, lanes = theta[1], theta[2], scores.shape[2]
    above, below = side_logs(up, down)
    m = np.zeros((steps.size + 1, slots, lanes))
    for i in range(lanes):
        m[0, 0, i] = laplace_at_score(scores[0, 0, i], up, down, above, below)[0]
    for i in range(lanes if slots > 1 else 0):
        m[0, _UP, i], m[0, _DOWN, i] = laplace_at_score(scores[0, 0, i], up, down, above, below)[1:3]
    for n in range(steps.size):
        kept, shock, kept_slope, shock_slope = _decay(theta[7], steps[n])
        now, later, z = m[n, 0], m[n + 1, 0], scores[0, n + 1]
        for i in range(lanes):
            later[i] = _drift_step(now[i], z[i], up, down, kept, shock)[0]
        for i in range(lanes if slots > 1 else 0):
            _, by_m, by_up, by_down, by_kept, by_shock = _drift_step(now[i], z[i], up, down, kept, shock)
            m[n + 1, _UP, i] = by_m * m[n, _UP, i] + by_up
            m[n + 1, _DOWN, i] = by_m * m[n, _DOWN, i] + by_down
            m[n + 1, _SPEED, i] = by_m * m[n, _SPEED, i] + by_kept * kept_slope + by_shock * shock_slope
    for n in range(steps.size + 1):
        for i in range(lanes):
            m[n, 0, i] += theta[0]
        for i in range(lanes if slots > 1 else 0):
            m[n, _MODE, i] = 1.0
    return m


@kernel
def variance_paths(theta: Array, steps: Array, scores: Array, slots: int) -> Array:
    """V, driven by scores[0] and the independent scores[1] in the proportion that rho sets."""
    up, down, rho, lanes = theta[4], theta[5], theta[6], scores.shape[2]
    above, below = side_logs(up, down)
    rest = math.sqrt(1 - rho * rho)
    v = np.zeros((steps.size + 1, slots, lanes))
    for i in range(lanes):
        start = rho * scores[0, 0, i] + rest * scores[1, 0, i]
        v[0, 0, i] = exp(max(laplace_at_score(start, up, down, above, below)[0], -200.0))
    for i in range(lanes if slots > 1 else 0):
        start = rho * scores[0, 0, i] + rest * scores[1, 0, i]
        _, y_up, y_down, y_z = laplace_at_score(start, up, down, above, below)
        v[0, _V_UP, i], v[0, _V_DOWN, i] = v[0, 0, i] * y_up, v[0, 0, i] * y_down
        v[0, _RHO, i] = v[0, 0, i] * y_z * (scores[0, 0, i] - rho / rest * scores[1, 0, i])
    for n in range(steps.size):
        kept, shock, kept_slope, shock_slope = _decay(theta[8], steps[n])
        now, later, z, other = v[n, 0], v[n + 1, 0], scores[0, n + 1], scores[1, n + 1]
        for i in range(lanes):
            later[i] = _variance_step(now[i], rho * z[i] + rest * other[i], up, down, kept, shock)[0]
        for i in range(lanes if slots > 1 else 0):
            _, by_w, by_up, by_down, by_kept, by_shock, by_z = _variance_step(
                now[i], rho * z[i] + rest * other[i], up, down, kept, shock
            )
            v[n + 1, _V_UP, i] = by_w * v[n, _V_UP, i] + by_up
            v[n + 1, _V_DOWN, i] = by_w * v[n, _V_DOWN, i] + by_down
            v[n + 1, _RHO, i] = by_w * v[n, _RHO, i] + by_z * (z[i] - rho / rest * other[i])
            v[n + 1, _V_SPEED, i] = by_w * v[n, _V_SPEED, i] + by_kept * kept_slope + by_shock * shock_slope
    scale = math.exp(theta[3])
    for n in range(steps.size + 1):
        for k in range(slots):
            for i in range(lanes):
                v[n, k, i] *= scale
        for i in range(lanes if slots > 1 else 0):
            v[n, _V_MODE, i] = v[n, 0, i]
        for i in range(lanes):
            v[n, 0, i] += _LEAST_VARIANCE
    return v
