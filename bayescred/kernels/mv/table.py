"""Expectations under the linear M/V model of payoffs tabulated on a grid of (ln v, m).

A table holds, for each level of ln v, cubic B-spline coefficients of the payoffs averaged over cells of
m. Cell probabilities given ln V are exact, so kinks and steps in a payoff leave the gradient smooth.
theta is as in `mv_curve`.
"""

import math

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from scipy.special import ndtri_exp

from bayescred.kernels.compilation import inlined, kernel
from bayescred.kernels.mv.curve import laplace_at_score, side_logs
from bayescred.kernels.numerics.special import NORMAL_PEAK, Array, exp, horner, tail_ratio

# The x with ln Φ(-x) = -r²/2 is r times a polynomial in 1/√r; this is good to 1e-10 for x in [0, 37].
_SPAN = (37.5**-0.5, 1.17**-0.5)
_TAIL_POINT = tuple(
    Chebyshev.interpolate(lambda t: -ndtri_exp(-0.5 / t**4) * t**2, 20, _SPAN)
    .convert(kind=Polynomial, domain=_SPAN)
    .coef[::-1]
)


@kernel
def _edge_scores(mode: float, up: float, down: float, edges: Array) -> Array:
    """The normal scores of the cell edges under M's law, and their derivatives in mode, up and down."""
    log_above, log_below = side_logs(up, down)
    scores = np.empty((4, edges.size))
    score, by_mode, by_up, by_down = scores[0], scores[1], scores[2], scores[3]
    # First the log of the smaller tail at each edge, and that tail's slope in the log of the mass beyond it.
    log_tail, slope = np.empty(edges.size), np.ones(edges.size)
    for i in range(edges.size):
        gap = edges[i] - mode
        log_tail[i] = log_below + gap / down if gap < 0 else log_above - gap / up
        if log_tail[i] > -math.log(2):
            rest = -math.expm1(log_tail[i])
            log_tail[i], slope[i] = math.log(rest), 1 - 1 / rest
    for i in range(edges.size):
        gap, r = edges[i] - mode, math.sqrt(min(-2 * log_tail[i], 1400.0))
        point = r * horner(_TAIL_POINT, (2 / math.sqrt(r) - _SPAN[0] - _SPAN[1]) / (_SPAN[1] - _SPAN[0]))
        side = -1.0 if (gap < 0) == (slope[i] > 0) else 1.0
        factor = -side * slope[i] * tail_ratio(abs(point)) / NORMAL_PEAK
        near = down if gap < 0 else up
        own = 1 / near + abs(gap) / near**2
        score[i] = side * point
        by_mode[i] = factor * (-1.0 if gap < 0 else 1.0) / near
        by_up[i] = factor * ((0.0 if gap < 0 else own) - 1 / (up + down))
        by_down[i] = factor * ((own if gap < 0 else 0.0) - 1 / (up + down))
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
def _below_edges(scores: Array, z: float, rho: float, out: Array) -> None:
    """Fill `out` with P(M below the edge | ln V's score z), and its derivatives in mode, up, down and rho."""
    rest = math.sqrt(1 - rho * rho)
    score, mass, density = scores[0], out[0], out[4]
    for i in range(score.size):
        u = (score[i] - rho * z) / rest
        bell = exp(-0.5 * u * u)
        tail = bell * tail_ratio(abs(u))
        mass[i] = tail if u < 0 else 1 - tail
        density[i] = NORMAL_PEAK * bell / rest
    for k in range(1, 4):
        row, slope = out[k], scores[k]
        for i in range(score.size):
            row[i] = density[i] * slope[i]
    for i in range(score.size):
        density[i] *= (rho * score[i] - z) / (rest * rest)


@kernel
def mv_expectation(
    theta: Array, table: Array, edges: Array, levels: Array, rule: Array
) -> tuple[Array, Array]:
    """Each payoff's expectation, and the Jacobian.

    table[level, payoff, i] is the payoff's fall across edge i. The last edge is far beyond any M, and the
    whole payoff falls there; so the payoff in a cell is the sum from there up. ln V is clamped to the levels.
    rule holds normal scores for ln V, and their weights. Loops run fastest with a multiple of 32 edges.
    """
    v_mode, v_up, v_down, rho = theta[3], theta[4], theta[5], theta[6]
    scores = _edge_scores(theta[0], theta[1], theta[2], edges)
    above, below = side_logs(v_up, v_down)
    step = levels[1] - levels[0]
    value, jacobian = np.zeros(table.shape[1]), np.zeros((table.shape[1], 7))
    mass = np.empty((5, edges.size))
    p, p_mode, p_up, p_down, p_rho = mass[0], mass[1], mass[2], mass[3], mass[4]
    for j in range(rule.shape[1]):
        z, weight = rule[0, j], rule[1, j]
        y, y_up, y_down, _ = laplace_at_score(z, v_up, v_down, above, below)
        position = (v_mode + y - levels[0]) / step
        inside = 1 < position < levels.size - 3
        if not inside:
            position = 1.0 if position <= 1 else levels.size - 3.0
        level = int(position)
        b, db = _spline_basis(position - level)
        _below_edges(scores, z, rho, mass)
        for k in range(table.shape[1]):
            t0, t1, t2, t3 = table[level - 1, k], table[level, k], table[level + 1, k], table[level + 2, k]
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
