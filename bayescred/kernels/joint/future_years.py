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
from bayescred.kernels.numerics.special import Array, dot, exp, tail_ratio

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
def _transition(link: float) -> Array:
    """Takes chances at one year's nodes to the next year's, by earlier node and later."""
    out, power = np.zeros((_NODES.size, _NODES.size)), 1.0
    for degree in range(_NODES.size):
        for j in range(_NODES.size):
            height = power * _HERMITE[degree, j]
            for k in range(_NODES.size):
                out[j, k] += height * _MASSES[k] * _HERMITE[degree, k]
        power *= link
        if abs(power) < 1e-12:
            break
    return out


@inlined
def _carry(alive: Array, transition: Array, out: Array) -> None:
    out[:] = 0.0
    for j in range(_NODES.size):
        for k in range(_NODES.size):
            out[k] += alive[j] * transition[j, k]


@kernel
def forward_pds(probits: Array, shifts: Array, chain: Array, years: Array) -> tuple[Array, Array]:
    """By draw, curve and year: the default probability of a survivor, and that of a newcomer.

    `shifts` has those axes too. `chain` is by draw, then the factor's mean, sd and correlation with the year
    before, then year. Each curve is followed for so many `years`. Survivors have met the better years.
    """
    draws, curves, longest = shifts.shape
    survivor, newcomer = np.zeros(shifts.shape), np.zeros(shifts.shape)
    alive, carried, chances = np.empty((curves, _NODES.size)), np.empty(_NODES.size), np.empty(_NODES.size)
    for draw in range(draws):
        for curve in range(curves):
            for j in range(_NODES.size):
                alive[curve, j] = _MASSES[j]
        for year in range(longest):
            mean, sd, link = chain[draw, 0, year], chain[draw, 1, year], chain[draw, 2, year]
            at_scores = _probits_at(probits[draw], mean, sd, SCORES)
            at_nodes = _probits_at(probits[draw], mean, sd, _NODES)
            transition, steep = _transition(link), sd > 0
            for curve in range(curves):
                if year >= years[curve]:
                    continue
                shift = shifts[draw, curve, year]
                for j in range(_NODES.size):
                    chances[j] = _normal_cdf(at_nodes[j] + shift)
                _carry(alive[curve], transition, carried)
                rough, among_survivors = max(dot(_MASSES, chances), 1e-300), dot(carried, chances)
                # The nodes are few for a steep law, and then only say how far survival tilts its mean.
                expected = _mean(at_scores, shift) if steep else rough
                steep = abs(expected - rough) > 1e-9 * rough
                newcomer[draw, curve, year] = expected
                survivor[draw, curve, year] = min(expected * max(among_survivors / rough, 0.0), 1.0)
                if among_survivors < 1 - 1e-9:
                    for j in range(_NODES.size):
                        alive[curve, j] = carried[j] * (1 - chances[j]) / (1 - among_survivors)
    return survivor, newcomer
