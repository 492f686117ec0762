"""The loss of independent names, by recursion on a lattice, state by state.

In a state, name i defaults with chance defaulted[i] and loses terms[0, i] + terms[1, i] × `fallen`. The mean
of those amounts is `points` steps of the lattice. One that lies between two points is split between them,
which keeps its mean. Like amounts need one point, and the recursion is then exact.
"""

import math

import numpy as np
from numba import uint64

from bayescred.kernels.compilation import inlined, kernel
from bayescred.kernels.numerics.special import Array

# A strike is out of reach beyond so many standard deviations, and so many of the largest amount.
_DEVIATIONS, _AMOUNTS = 6.5, 5.0
_NEGLIGIBLE, _ROUNDING = 1e-13, 1e-9


@inlined
def _on_lattice(terms: Array, fallen: float, points: float, amounts: Array) -> float:
    """Fill in the amounts in steps of the lattice, and return the step."""
    for i in range(amounts.size):
        amounts[i] = terms[0, i] + terms[1, i] * fallen
    unit = amounts.mean() / points
    for i in range(amounts.size):
        amounts[i] /= unit
    return unit


@inlined
def _reach(chances: Array, amounts: Array) -> tuple[float, float, float]:
    """The mean loss, and the least and the most that it may be, even with one name's fate changed."""
    mean = variance = largest = 0.0
    for i in range(amounts.size):
        mean += chances[i] * amounts[i]
        variance += chances[i] * (1 - chances[i]) * amounts[i] ** 2
        largest = max(largest, amounts[i])
    width = _DEVIATIONS * math.sqrt(variance) + _AMOUNTS * largest
    return mean, mean - width, mean + width


@inlined
def _split(amount: float) -> tuple[int, float]:
    """The point below an amount, and the share that goes to the next."""
    whole = int(amount + _ROUNDING)
    return whole, amount - whole if amount - whole > _ROUNDING else 0.0


@inlined
def _add_names(chances: Array, amounts: Array, laws: Array, origin: int, points: int) -> None:
    """Fill in the law of the first i names' loss, below `points`, in row i modulo the rows of `laws`.

    A loss of zero is in the column `origin`. Only the run of columns that hold any chance is worked on.
    """
    rows, end = len(laws), origin + points
    laws[:, :end] = 0.0
    laws[0, origin], low, high, old = 1.0, origin, origin + 1, 0
    for i in range(amounts.size):
        new = old + 1 if old + 1 < rows else 0
        whole, part = _split(amounts[i])
        stay, near, far = 1 - chances[i], chances[i] * (1 - part), chances[i] * part
        reached = min(high + whole + 1, end)
        # Unsigned indices need no check for negative ones, which lets the loop vectorise.
        for j in range(uint64(low), uint64(reached)):
            below = j - uint64(whole)
            laws[new, j] = stay * laws[old, j] + near * laws[old, below] + far * laws[old, below - uint64(1)]
        while reached > high and laws[new, reached - 1] < _NEGLIGIBLE:
            reached -= 1
            laws[new, reached] = 0.0
        while low + 1 < reached and laws[new, low] < _NEGLIGIBLE and laws[old, low] < _NEGLIGIBLE:
            laws[new, low] = laws[old, low] = 0.0
            low += 1
        high, old = reached, new


@inlined
def _workspace(terms: Array, strikes: Array, points: float, rows: int) -> tuple[Array, int]:
    """Rows for laws up to the highest strike, with room for the largest amount at each end; and that room."""
    least_unit = terms[0].mean() / points
    room = int((terms[0] + terms[1]).max() / least_unit) + 2
    return np.empty((rows, int(strikes.max() / least_unit) + 2 * room + 2)), room


@inlined
def _points_needed(strikes: Array, least: float, most: float) -> int:
    """How many points lie below the highest strike that is in reach; none if there is no such strike."""
    count = 0
    for strike in strikes:
        if max(least, 0.0) < strike < most:
            count = max(count, int(strike) + 1)
    return count


@kernel
def pool_excess(defaulted: Array, fallen: Array, terms: Array, strikes: Array, points: float) -> Array:
    """E[(loss - strike)⁺] by strike and state. `defaulted` is by name and state."""
    names = len(defaulted)
    out, chances, amounts = np.empty((strikes.size, fallen.size)), np.empty(names), np.empty(names)
    laws, origin = _workspace(terms, strikes, points, 2)
    for u in range(fallen.size):
        for i in range(names):
            chances[i] = defaulted[i, u]
        unit = _on_lattice(terms, fallen[u], points, amounts)
        mean, least, most = _reach(chances, amounts)
        scaled = strikes / unit
        count = _points_needed(scaled, least, most)
        if count > 0:
            _add_names(chances, amounts, laws, origin, count)
        for k, strike in enumerate(scaled):
            # The excess is the mean less the strike, and what a put at the strike pays.
            excess = mean - strike
            for j in range(_points_needed(scaled[k : k + 1], least, most)):
                excess += (strike - j) * laws[names % 2, origin + j]
            out[k, u] = unit * max(excess, 0.0)
    return out


@inlined
def _shifted_sum(law: Array, puts: Array, amount: float) -> float:
    """The mean of `puts` at a loss with this law, and the amount more."""
    whole, part = _split(amount)
    total = 0.0
    for j in range(uint64(law.size)):
        at = j + uint64(whole)
        total += law[j] * ((1 - part) * puts[at] + part * puts[at + uint64(1)])
    return total


@kernel
def name_effects(
    defaulted: Array, rises: Array, weights: Array, fallen: Array, terms: Array, strikes: Array, points: float
) -> Array:
    """What each name alone adds to the mean excess: by the `rises` in its chances, and by default for sure.

    The result is by those two, strike and name. A sure default loses terms[0]. Names are added forwards to
    the law of the loss, and backwards to the value of a put; where the two meet, one name is left out.
    """
    names = len(defaulted)
    out, chances, amounts = np.zeros((2, strikes.size, names)), np.empty(names), np.empty(names)
    laws, origin = _workspace(terms, strikes, points, names + 1)
    puts = np.empty((2, laws.shape[1]))
    for u in range(fallen.size):
        for i in range(names):
            chances[i] = defaulted[i, u]
        unit = _on_lattice(terms, fallen[u], points, amounts)
        _, least, most = _reach(chances, amounts)
        scaled, worth = strikes / unit, weights[u] * unit
        count = _points_needed(scaled, least, most)
        if count > 0:
            _add_names(chances, amounts, laws, origin, count)
        for k, strike in enumerate(scaled):
            if strike >= most:
                continue
            for i in range(names):
                out[0, k, i] += worth * rises[i, u] * amounts[i]
                out[1, k, i] += worth * (terms[0, i] / unit - chances[i] * amounts[i])
            if strike <= max(least, 0.0):
                continue
            size = int(strike) + 1
            for j in range(size + origin + 1):
                puts[0, j] = puts[1, j] = max(strike - j, 0.0)
            for i in range(names - 1, -1, -1):
                law, later, sooner = laws[i, origin : origin + size], puts[i % 2], puts[1 - i % 2]
                whole, part = _split(amounts[i])
                alive = dead = 0.0
                for j in range(uint64(size)):
                    at = j + uint64(whole)
                    struck = (1 - part) * later[at] + part * later[at + uint64(1)]
                    sooner[j] = later[j] + chances[i] * (struck - later[j])
                    alive += law[j] * later[j]
                    dead += law[j] * struck
                at_once = _shifted_sum(law, later, terms[0, i] / unit) if terms[1, i] else dead
                out[0, k, i] += worth * rises[i, u] * (dead - alive)
                out[1, k, i] += worth * (at_once - alive - chances[i] * (dead - alive))
    return out
