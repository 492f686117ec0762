"""Expectations under the linear M/V model of payoffs tabulated on a grid of (ln v, m).

A table holds, for each level of ln v, cubic B-spline coefficients of the payoffs averaged over cells of
m. Cell probabilities given ln V are exact, so kinks and steps in a payoff leave the gradient smooth.
theta is as in `mv_curve`.
"""

import math

import numpy as np

from bayescred.kernels.compilation import inlined, kernel
from bayescred.kernels.mv_curve import laplace_at_score, side_logs
from bayescred.kernels.special import NORMAL_PEAK, Array, exp, normal_tail_point, tail_ratio

_NEGLIGIBLE_SCORE = 7.0


@kernel
def _edge_scores(mode: float, up: float, down: float, edges: Array) -> Array:
    """The normal scores of the cell edges under M's law, and their derivatives in mode, up and down."""
    log_above, log_below = side_logs(up, down)
    scores = np.empty((4, edges.size))
    for i in range(edges.size):
        gap = edges[i] - mode
        if gap < 0:
            side, log_mass = -1.0, log_below + gap / down
            slopes = (-1 / down, -1 / (up + down), 1 / down - 1 / (up + down) - gap / down**2)
        else:
            side, log_mass = 1.0, log_above - gap / up
            slopes = (1 / up, 1 / up - 1 / (up + down) + gap / up**2, -1 / (up + down))
        if log_mass < -math.log(2):
            point = normal_tail_point(log_mass)
            factor = tail_ratio(point) / NORMAL_PEAK
        else:
            point = -normal_tail_point(math.log(-math.expm1(log_mass)))
            factor = math.exp(log_mass + point * point / 2) / NORMAL_PEAK
        scores[0, i] = side * point
        for k in range(3):
            scores[k + 1, i] = -side * factor * slopes[k]
    return scores


@inlined
def _spline_basis(s: float) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """The four cubic B-splines at s in [0, 1], and their slopes."""
    r = 1 - s
    return (
        (r**3 / 6, 2 / 3 - s * s + s**3 / 2, 2 / 3 - r * r + r**3 / 2, s**3 / 6),
        (-r * r / 2, s * (1.5 * s - 2), r * (2 - 1.5 * r), s * s / 2),
    )


@kernel
def _below_edges(scores: Array, z: float, rho: float, first: int, last: int, out: Array) -> None:
    """Fill `out` with P(M below the edge | ln V's score z), and its derivatives in mode, up, down and rho."""
    rest = math.sqrt(1 - rho * rho)
    score, mass, density = scores[0, first:last], out[0, first:last], out[4, first:last]
    for i in range(score.size):
        u = (score[i] - rho * z) / rest
        bell = exp(-0.5 * u * u)
        tail = bell * tail_ratio(abs(u))
        mass[i] = tail if u < 0 else 1 - tail
        density[i] = NORMAL_PEAK * bell / rest
    for k in range(1, 4):
        row, slope = out[k, first:last], scores[k, first:last]
        for i in range(score.size):
            row[i] = density[i] * slope[i]
    for i in range(score.size):
        density[i] *= (rho * score[i] - z) / (rest * rest)


@kernel
def mv_expectation(
    theta: Array, table: Array, edges: Array, levels: Array, rule: Array
) -> tuple[Array, Array]:
    """Each payoff's expectation, and the Jacobian.

    table[level, payoff, i] is the payoff's fall across edge i, and its last entry the payoff in the top
    cell; so the payoff in a cell is the sum from there up. The outer cells reach to infinity, and ln V
    is clamped to the levels. rule holds normal scores for ln V, and their weights.
    """
    v_mode, v_up, v_down, rho = theta[3], theta[4], theta[5], theta[6]
    scores = _edge_scores(theta[0], theta[1], theta[2], edges)
    above, below = side_logs(v_up, v_down)
    reach, step = _NEGLIGIBLE_SCORE * math.sqrt(1 - rho * rho), levels[1] - levels[0]
    value, jacobian = np.zeros(table.shape[1]), np.zeros((table.shape[1], 7))
    mass = np.empty((5, edges.size + 1))
    for j in range(rule.shape[1]):
        z, weight = rule[0, j], rule[1, j]
        y, y_up, y_down, _ = laplace_at_score(z, v_up, v_down, above, below)
        position = (v_mode + y - levels[0]) / step
        inside = 1 < position < levels.size - 3
        if not inside:
            position = 1.0 if position <= 1 else levels.size - 3.0
        level = int(position)
        b, db = _spline_basis(position - level)
        first = np.searchsorted(scores[0], rho * z - reach) // 8 * 8
        last = max(np.searchsorted(scores[0], rho * z + reach), first)
        mass[0, last:], mass[1:, last:] = 1.0, 0.0
        _below_edges(scores, z, rho, first, last, mass)
        p, p_mode, p_up = mass[0, first:], mass[1, first:], mass[2, first:]
        p_down, p_rho = mass[3, first:], mass[4, first:]
        for k in range(table.shape[1]):
            t0, t1 = table[level - 1, k, first:], table[level, k, first:]
            t2, t3 = table[level + 1, k, first:], table[level + 2, k, first:]
            total = d_mode = d_up = d_down = d_rho = d_level = 0.0
            for i in range(p.size):
                fall = b[0] * t0[i] + b[1] * t1[i] + b[2] * t2[i] + b[3] * t3[i]
                total += fall * p[i]
                d_mode += fall * p_mode[i]
                d_up += fall * p_up[i]
                d_down += fall * p_down[i]
                d_rho += fall * p_rho[i]
                d_level += (db[0] * t0[i] + db[1] * t1[i] + db[2] * t2[i] + db[3] * t3[i]) * p[i]
            d_y = d_level / step if inside else 0.0
            value[k] += weight * total
            for n, slope in enumerate((d_mode, d_up, d_down, d_y, d_y * y_up, d_y * y_down, d_rho)):
                jacobian[k, n] += weight * slope
    return value, jacobian
