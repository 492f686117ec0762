"""Expectations under the linear M/V model of payoffs tabulated on a grid of (ln v, m).

A table holds, for each level of ln v, cubic B-spline coefficients of the payoffs averaged over cells of
m. Cell probabilities given ln V are exact, so kinks and steps in a payoff leave the gradient smooth.
theta is as in `mv_curve`.

The table has each payoff's fall across each edge. The last edge is far beyond any M, and the whole payoff
falls there; so the payoff in a cell is the sum from there up. It is cut into tiles, in each of which a few
patterns make up all the payoffs: tile n has the rows starts[n] to starts[n + 1] of `patterns`, a multiple of
four, and the same rows of `mixes` say how much of each goes into each payoff.
"""

import math

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from scipy.special import ndtri_exp

from bayescred.kernels.compilation import inlined, kernel
from bayescred.kernels.mv.curve import laplace_at_score, side_logs
from bayescred.kernels.numerics.special import NORMAL_PEAK, Array, dot, exp, polynomial, tail_ratio

TILE_LEVELS, TILE_EDGES = 8, 32
# Beyond this radius in the two normal scores, M is taken to be on its usual side of an edge: good to 1e-10.
_RADIUS = 6.0
# The columns of what is saved of each node.
_LEVEL, _PLACE, _BY_MODE, _BY_UP, _BY_DOWN, _LOW, _HIGH = range(7)
# The x with ln Φ(-x) = -r²/2 is r times a polynomial in 1/√r; this is good to 1e-10 for x in [0, 37].
_SPAN = (37.5**-0.5, 1.17**-0.5)
_TAIL_POINT = tuple(
    Chebyshev.interpolate(lambda t: -ndtri_exp(-0.5 / t**4) * t**2, 20, _SPAN)
    .convert(kind=Polynomial, domain=_SPAN)
    .coef[::-1]
)


@inlined
def _edge_scores(mode: float, up: float, down: float, edges: Array, scores: Array) -> None:
    """Fill in the edges' normal scores under M's law, and their derivatives in mode, up and down."""
    log_above, log_below = side_logs(up, down)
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
        point = r * polynomial(_TAIL_POINT, (2 / math.sqrt(r) - _SPAN[0] - _SPAN[1]) / (_SPAN[1] - _SPAN[0]))
        side = -1.0 if (gap < 0) == (slope[i] > 0) else 1.0
        factor = -side * slope[i] * tail_ratio(abs(point)) / NORMAL_PEAK
        near = down if gap < 0 else up
        own = 1 / near + abs(gap) / near**2
        score[i] = side * point
        by_mode[i] = factor * (-1.0 if gap < 0 else 1.0) / near
        by_up[i] = factor * ((0.0 if gap < 0 else own) - 1 / (up + down))
        by_down[i] = factor * ((own if gap < 0 else 0.0) - 1 / (up + down))


@inlined
def _spline_basis(s: float) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """The four cubic B-splines at s in [0, 1], and their slopes."""
    r = 1 - s
    return (
        (r**3 / 6, 2 / 3 - s * s + s**3 / 2, 2 / 3 - r * r + r**3 / 2, s**3 / 6),
        (-r * r / 2, s * (1.5 * s - 2), r * (2 - 1.5 * r), s * s / 2),
    )


@inlined
def _place_nodes(theta: Array, levels: Array, z: Array, score: Array, nodes: Array) -> None:
    """Fill in a row for ln V at each score z, which is clamped to the levels.

    A row has the first of its four levels, its place between the middle two, that place's slopes, and the
    run of edges that M may be on either side of, widened for vector loops.
    """
    (above, below), rho = side_logs(theta[4], theta[5]), theta[6]
    for j in range(z.size):
        y, y_up, y_down, _ = laplace_at_score(z[j], theta[4], theta[5], above, below)
        node, slope = nodes[j], 1 / (levels[1] - levels[0])
        position = (theta[3] + y - levels[0]) * slope
        if not 1 < position < levels.size - 3:
            position, slope = 1.0 if position <= 1 else levels.size - 3.0, 0.0
        node[_LEVEL], node[_PLACE] = int(position) - 1, position - int(position)
        node[_BY_MODE], node[_BY_UP], node[_BY_DOWN] = slope, slope * y_up, slope * y_down
        reach, low, high = math.sqrt((_RADIUS**2 - z[j] ** 2) * (1 - rho * rho)), 0, score.size
        while low + 16 < high and score[low + 15] < rho * z[j] - reach:
            low += 16
        while high - 16 > low and score[high - 16] > rho * z[j] + reach:
            high -= 16
        node[_LOW], node[_HIGH] = low, high


@inlined
def _below_edges(score: Array, z: float, rho: float, mass: Array, density: Array) -> None:
    """Fill in P(M below the edge | ln V's score z), and its derivative in the edge's score."""
    rest = math.sqrt(1 - rho * rho)
    for i in range(score.size):
        u = (score[i] - rho * z) / rest
        bell = exp(-0.5 * u * u)
        tail = bell * tail_ratio(abs(u))
        mass[i] = tail if u < 0 else 1 - tail
        density[i] = NORMAL_PEAK * bell / rest


@inlined
def _first_columns(nodes: Array, levels: int, columns: int) -> Array:
    """For each row of tiles, the first in which some node has a chance; `columns` if there is none."""
    firsts = np.empty(levels // TILE_LEVELS, np.int64)
    firsts.fill(columns)
    for node in nodes:
        for down in (int(node[_LEVEL]) // TILE_LEVELS, int(node[_LEVEL] + 3) // TILE_LEVELS):
            firsts[down] = min(firsts[down], int(node[_LOW]) // TILE_EDGES)
    return firsts


@inlined
def _node_rows(rule: Array, edges: Array) -> int:
    return 7 * rule.shape[1] // edges.size + 1


@inlined
def _nodes_in(saved: Array, count: int) -> Array:
    return saved[4 + 2 * count :].ravel()[: 7 * count].reshape(count, 7)


@inlined
def _add_tiles(chances: Array, patterns: Array, mixes: Array, starts: Array, left: int, value: Array) -> None:
    """Add what one row of tiles gives, for these chances by level and edge."""
    flat, tile = patterns.reshape(len(patterns), patterns[0].size), np.empty(patterns[0].size)
    for across in range(left, chances.shape[1] // TILE_EDGES):
        for n in range(TILE_LEVELS):
            row, part = chances[n, across * TILE_EDGES :], tile[n * TILE_EDGES :]
            for i in range(patterns.shape[2]):
                part[i] = row[i]
        for r in range(int(starts[across]), int(starts[across + 1]), 4):
            p0, p1, p2, p3 = flat[r], flat[r + 1], flat[r + 2], flat[r + 3]
            s0 = s1 = s2 = s3 = 0.0
            for i in range(tile.size):
                s0 += p0[i] * tile[i]
                s1 += p1[i] * tile[i]
                s2 += p2[i] * tile[i]
                s3 += p3[i] * tile[i]
            m0, m1, m2, m3 = mixes[r], mixes[r + 1], mixes[r + 2], mixes[r + 3]
            for k in range(value.size):
                value[k] += s0 * m0[k] + s1 * m1[k] + s2 * m2[k] + s3 * m3[k]


@kernel
def mv_expectation(
    theta: Array, patterns: Array, mixes: Array, starts: Array, edges: Array, levels: Array, rule: Array
) -> tuple[Array, Array]:
    """Each payoff's expectation; and for the pullback, the edges' scores, and each node's row and chances.

    rule holds normal scores for ln V, and their weights.
    """
    count, columns = rule.shape[1], edges.size // TILE_EDGES
    value, saved = np.zeros(mixes.shape[1]), np.empty((4 + 2 * count + _node_rows(rule, edges), edges.size))
    _edge_scores(theta[0], theta[1], theta[2], edges, saved)
    nodes = _nodes_in(saved, count)
    _place_nodes(theta, levels, rule[0], saved[0], nodes)
    for j in range(count):
        low, high, mass = int(nodes[j, _LOW]), int(nodes[j, _HIGH]), saved[4 + 2 * j]
        _below_edges(saved[0, low:high], rule[0, j], theta[6], mass[low:high], saved[5 + 2 * j, low:high])
        mass[high:].fill(1.0)
    chances = np.empty((TILE_LEVELS, edges.size))
    for down, left in enumerate(_first_columns(nodes, levels.size, columns)):
        if left == columns:
            continue
        chances.fill(0.0)
        for j in range(count):
            level, low = int(nodes[j, _LEVEL]) - down * TILE_LEVELS, int(nodes[j, _LOW])
            for n in range(max(-level, 0), min(TILE_LEVELS - level, 4)):
                row, mass = chances[level + n, low:], saved[4 + 2 * j, low:]
                weight = rule[1, j] * _spline_basis(nodes[j, _PLACE])[0][n]
                for i in range(row.size):
                    row[i] += weight * mass[i]
        _add_tiles(chances, patterns, mixes, starts[down * columns :], left, value)
    return value, saved


@inlined
def _weighted_falls(
    by_value: Array, patterns: Array, mixes: Array, starts: Array, left: int, falls: Array
) -> None:
    """Fill in one row of tiles: by level and edge, the payoffs' falls summed with these weights."""
    flat, tile = patterns.reshape(len(patterns), patterns[0].size), np.empty(patterns[0].size)
    for across in range(left, falls.shape[1] // TILE_EDGES):
        tile.fill(0.0)
        for r in range(int(starts[across]), int(starts[across + 1]), 4):
            m0, m1, m2, m3 = mixes[r], mixes[r + 1], mixes[r + 2], mixes[r + 3]
            s0 = s1 = s2 = s3 = 0.0
            for k in range(by_value.size):
                s0 += m0[k] * by_value[k]
                s1 += m1[k] * by_value[k]
                s2 += m2[k] * by_value[k]
                s3 += m3[k] * by_value[k]

            p0, p1, p2, p3 = flat[r], flat[r + 1], flat[r + 2], flat[r + 3]
            for i in range(tile.size):
                tile[i] += s0 * p0[i] + s1 * p1[i] + s2 * p2[i] + s3 * p3[i]
        for n in range(TILE_LEVELS):
            row, part = falls[n, across * TILE_EDGES :], tile[n * TILE_EDGES :]
            for i in range(patterns.shape[2]):
                row[i] = part[i]


@kernel
def mv_expectation_pullback(
    by_value: Array,
    saved: Array,
    theta: Array,
    patterns: Array,
    mixes: Array,
    starts: Array,
    edges: Array,
    levels: Array,
    rule: Array,
) -> tuple[Array, Array]:
    gradient, by_score, by_edge, rho = np.zeros(7), np.zeros(edges.size), np.empty(edges.size), theta[6]
    nodes, columns = _nodes_in(saved, rule.shape[1]), edges.size // TILE_EDGES
    falls = np.empty((levels.size, edges.size))
    for down, left in enumerate(_first_columns(nodes, levels.size, columns)):
        if left < columns:
            _weighted_falls(
                by_value, patterns, mixes, starts[down * columns :], left, falls[down * TILE_LEVELS :]
            )
    for j, node in enumerate(nodes):
        at, low, high, weight = int(node[_LEVEL]), int(node[_LOW]), int(node[_HIGH]), rule[1, j]
        (b0, b1, b2, b3), (d0, d1, d2, d3) = _spline_basis(node[_PLACE])
        f0, f1, f2, f3 = falls[at, low:], falls[at + 1, low:], falls[at + 2, low:], falls[at + 3, low:]
        mass, density, sums = saved[4 + 2 * j, low:], saved[5 + 2 * j, low:high], by_score[low:high]
        by_place = 0.0
        for i in range(mass.size):
            by_place += weight * (d0 * f0[i] + d1 * f1[i] + d2 * f2[i] + d3 * f3[i]) * mass[i]
        # Apart from its sum: a loop that also stores is vectorised or not, and so rounded, by its addresses.
        for i in range(density.size):
            by_edge[i] = weight * (b0 * f0[i] + b1 * f1[i] + b2 * f2[i] + b3 * f3[i])
        for i in range(density.size):
            sums[i] += by_edge[i] * density[i]
        gradient[6] -= dot(density, by_edge) * rule[0, j] / (1 - rho * rho)
        for k in range(3):
            gradient[3 + k] += by_place * node[_BY_MODE + k]
    for k in range(3):
        gradient[k] = dot(by_score, saved[k + 1])
    gradient[6] += dot(by_score, saved[0]) * rho / (1 - rho * rho)
    return gradient, np.empty((0, 0))
