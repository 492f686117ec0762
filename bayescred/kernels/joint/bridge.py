"""Simulated first passages of correlated Brownian motions, with the Brownian-bridge correction."""

import math

import numpy as np

from bayescred.kernels.compilation import inlined, kernel
from bayescred.kernels.numerics.special import Array

# A bridge is not tested for a crossing whose chance is below exp(-_NEGLIGIBLE).
_NEGLIGIBLE = 18.0


@inlined
def _draw_correlated(loadings: Array, own: float, rng: np.random.Generator, out: Array) -> None:
    for i in range(out.size):
        out[i] = own * rng.standard_normal()
    for k in range(len(loadings)):
        factor = rng.standard_normal()
        for i in range(out.size):
            out[i] += loadings[k, i] * factor


@kernel
def _crossing_time(before: float, after: float, rng: np.random.Generator) -> float:
    """When a bridge over unit time that does reach zero first does so. Its odds are inverse Gaussian."""
    pull, chi = before * abs(after), rng.standard_normal() ** 2
    root = pull + chi / 2 + math.sqrt(chi * (pull + chi / 4))
    if rng.random() * (root + pull) <= root:
        return before**2 / (before**2 + root)
    return root / (root + after**2)


@kernel
def passage_times(
    distances: Array,
    loadings: Array,
    own: float,
    end: float,
    steps: int,
    paths: int,
    rng: np.random.Generator,
) -> Array:
    """When each distance + W(t) first reaches zero, by path and name; infinite if not by `end`.

    The motions' correlation matrix is loadings' loadings + own² I. Each name's time is exact on any grid.
    Crossings inside one step are joined by a Gaussian copula with that matrix, which is approximate.
    """
    count, step = distances.size, end / steps
    times = np.full((paths, count), np.inf)
    level, move, dip = np.empty(count), np.empty(count), np.empty(count)
    for path in range(paths):
        for i in range(count):
            level[i] = distances[i] / math.sqrt(step)
        for n in range(steps):
            _draw_correlated(loadings, own, rng, move)
            dipped = False
            for i in range(count):
                before, after = level[i], level[i] + move[i]
                level[i] = after
                if 2 * before * after > _NEGLIGIBLE:
                    continue
                if after > 0 and not dipped:
                    _draw_correlated(loadings, own, rng, dip)
                    dipped = True
                if after <= 0 or math.erfc(dip[i] / math.sqrt(2)) < 2 * math.exp(-2 * before * after):
                    times[path, i], level[i] = (n + _crossing_time(before, after, rng)) * step, np.inf
    return times
