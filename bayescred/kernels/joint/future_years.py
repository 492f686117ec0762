"""Default probabilities in future years, whose factors are jointly normal.

A year's law is the probit of its default probability at each of `SCORES`. A shift of all those probits gives
it any long-run mean. The factors form a Markov chain, which is followed at Gauss-Hermite nodes: by Mehler's
formula, a correlation r between two years multiplies the nth Hermite coefficient by r to the n.
"""

import numpy as np
from numpy.polynomial.hermite_e import hermegauss, hermevander
from scipy.special import factorial

from bayescred.kernels.compilation import inlined, kernel
from bayescred.kernels.likelihood.ranking import REACH, SCORES, STEP, WEIGHTS
from bayescred.kernels.numerics.special import Array, exp, tail_ratio

SHIFTS = 4 * np.sinh(np.linspace(-2.8, 2.8, 113))
_NODES, _MASSES = hermegauss(24)
_MASSES /= _MASSES.sum()
# By degree and node, orthonormal.
_HERMITE = np.ascontiguousarray((hermevander(_NODES, 23) / np.sqrt(factorial(np.arange(24)))).T)


@inlined
def _normal_cdf(x: float) -> float:
    tail = exp(-0.5 * x * x) * tail_ratio(abs(x))
    return tail if x < 0 else 1 - tail


@kernel
def _probits_at(probits: Array, mean: float, sd: float, nodes: Array) -> Array:
    """At the factors mean + sd nodes, along straight lines between the scores and beyond them."""
    out = np.empty(nodes.size)
    for j in range(nodes.size):
        place = (mean + sd * nodes[j] + REACH) / STEP
        below = min(max(int(place), 0), SCORES.size - 2)
        out[j] = probits[below] + (place - below) * (probits[below + 1] - probits[below])
    return out


@kernel
def _mean(probits: Array, shift: float) -> float:
    total = 0.0
    for j in range(SCORES.size):
        total += WEIGHTS[j] * _normal_cdf(probits[j] + shift)
    return total


@kernel
def shifted_means(probits: Array) -> Array:
    """By draw and each of `SHIFTS`, the long-run default probability."""
    out = np.empty((len(probits), SHIFTS.size))
    for draw in range(len(probits)):
        for i in range(SHIFTS.size):
            out[draw, i] = _mean(probits[draw], SHIFTS[i])
    return out


@kernel
def shifts_for(reached: Array, wanted: Array) -> Array:
    """By draw, the shift at which the rising values `reached` at `SHIFTS` are each of those `wanted`."""
    out = np.empty(wanted.shape)
    for draw in range(len(wanted)):
        row, i = reached[draw], SHIFTS.size // 2
        for j, level in enumerate(wanted[draw]):
            while i > 0 and row[i] > level:
                i -= 1
            while i < SHIFTS.size - 2 and row[i + 1] < level:
                i += 1
            share = (level - row[i]) / max(row[i + 1] - row[i], 1e-300)
            out[draw, j] = SHIFTS[i] + min(max(share, 0.0), 1.0) * (SHIFTS[i + 1] - SHIFTS[i])
    return out


@kernel
def _multiply(matrix: Array, columns: Array, out: Array) -> None:
    """Four rows of `columns` at a time, so that each result is stored seldom."""
    out.fill(0.0)
    for i in range(len(matrix)):
        row = out[i]
        for j in range(0, len(columns), 4):
            a, b, c, d = matrix[i, j], matrix[i, j + 1], matrix[i, j + 2], matrix[i, j + 3]
            first, second, third, fourth = columns[j], columns[j + 1], columns[j + 2], columns[j + 3]
            for k in range(row.size):
                row[k] += a * first[k] + b * second[k] + c * third[k] + d * fourth[k]


@kernel
def _meet_year(probits: Array, shifts: Array, alive: Array, rough: Array, among_survivors: Array) -> None:
    """Take a year's defaults from `alive`, by node and curve. Give their mean for all, and for survivors."""
    rough.fill(1e-300)
    among_survivors.fill(0.0)
    for j in range(_NODES.size):
        probit, mass, row = probits[j], _MASSES[j], alive[j]
        for curve in range(shifts.size):
            chance = _normal_cdf(probit + shifts[curve])
            rough[curve] += mass * chance
            among_survivors[curve] += row[curve] * chance
            row[curve] *= 1 - chance
    for j in range(_NODES.size):
        for curve in range(shifts.size):
            left = 1 - among_survivors[curve]
            alive[j, curve] = alive[j, curve] / left if left > 1e-9 else _MASSES[j]


@kernel
def forward_pds(probits: Array, shifts: Array, chain: Array) -> tuple[Array, Array]:
    """By draw, curve and year: the default probability of a survivor, and that of a newcomer.

    `shifts` has those axes too. `chain` is by draw, then the factor's mean, sd and correlation with the year
    before, then year. Survivors have met the better years.
    """
    draws, curves, years = shifts.shape
    survivor, newcomer = np.empty(shifts.shape), np.empty(shifts.shape)
    alive, coefficients = np.empty((_NODES.size, curves)), np.zeros((_NODES.size, curves))
    shift, rough, among_survivors = np.empty(curves), np.empty(curves), np.empty(curves)
    to_nodes = np.empty(_HERMITE.shape)
    for draw in range(draws):
        for year in range(years):
            mean, sd = chain[draw, 0, year], chain[draw, 1, year]
            link, power = chain[draw, 2, year] if year else 0.0, 1.0
            for degree in range(_NODES.size):
                for j in range(_NODES.size):
                    to_nodes[j, degree] = power * _MASSES[j] * _HERMITE[degree, j]
                power = power * link if abs(power) > 1e-30 else 0.0
            if link:
                _multiply(_HERMITE, alive, coefficients)
            for curve in range(curves):
                coefficients[0, curve], shift[curve] = 1.0, shifts[draw, curve, year]
            _multiply(to_nodes, coefficients, alive)
            _meet_year(_probits_at(probits[draw], mean, sd, _NODES), shift, alive, rough, among_survivors)
            at_scores, steep = _probits_at(probits[draw], mean, sd, SCORES), sd > 0
            for curve in range(curves):
                # The nodes are few for a steep law, and then only say how far survival tilts its mean.
                expected = _mean(at_scores, shift[curve]) if steep else rough[curve]
                steep = abs(expected - rough[curve]) > 1e-8 * rough[curve]
                newcomer[draw, curve, year] = expected
                survivor[draw, curve, year] = min(
                    expected * max(among_survivors[curve] / rough[curve], 0.0), 1.0
                )
    return survivor, newcomer
