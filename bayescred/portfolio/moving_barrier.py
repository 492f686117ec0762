"""A standard Brownian motion with the barrier that gives it a chosen default curve, and two such names.

Hull and White (2001) watch the barrier at dates alone, and Avellaneda and Zhu (2001) all the time.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from bayescred.kernels.passage.barrier import OUT_OF_REACH, default_steps, solve_barrier, starting_distance

_MOST_TILTS = 8


def dates(horizons: np.ndarray, step: float) -> np.ndarray:
    """The horizons, with the gaps between them cut into equal steps no longer than `step`."""
    starts = np.r_[0.0, horizons[:-1]]
    counts = np.maximum(np.ceil((horizons - starts) / step - 1e-6), 1).astype(int)
    spans = zip(starts, horizons, counts, strict=True)
    return np.concatenate([np.linspace(start, end, n + 1)[1:] for start, end, n in spans])


@dataclass(frozen=True, eq=False)
class Barrier:
    """`levels` at time zero and at each of `times`, and the `curve` that they give at those times.

    A level is not `pinned` where the curve has not risen, so that any lower one would do as well.
    If `watched`, the barrier runs straight from date to date, and touching it anywhere is a default.
    """

    times: np.ndarray
    levels: np.ndarray
    curve: np.ndarray
    pinned: np.ndarray
    watched: bool

    @staticmethod
    def matching(times: np.ndarray, curve: np.ndarray, halfway: float, watched: bool) -> "Barrier":
        """`halfway` is the curve at half the first date, which tells a watched barrier where to start."""
        start = -starting_distance(times[0], halfway, curve[0])
        levels, given, pinned = solve_barrier(times, np.ascontiguousarray(curve), start, watched)
        return Barrier(times, levels, given, pinned, watched)

    @staticmethod
    def on_dates(times: np.ndarray, curve: np.ndarray) -> "Barrier":
        """Hull and White's."""
        return Barrier.matching(times, curve, curve[0] / 2, watched=False)

    @property
    def drift(self) -> np.ndarray:
        """The drift of the distance to default, in the step up to each date."""
        return -np.diff(self.levels) / np.diff(self.times, prepend=0.0)


def draw_shocks(paths: int, steps: int, rng: np.random.Generator) -> np.ndarray:
    return rng.standard_normal((paths, steps, 2, 2), dtype=np.float32)


class Pair:
    """Joint default by the dates numbered `at`, on the same paths for any correlation.

    The safer name is pushed towards its barrier until it defaults, and weighted back. The simulation then
    only has to find the share of its defaults that the other name joins.
    """

    def __init__(self, first: Barrier, second: Barrier, at: np.ndarray, shocks: np.ndarray) -> None:
        safer, self._other = sorted((first, second), key=lambda barrier: barrier.curve[at[-1]])
        self._at, self._shocks, self._single = at, shocks, safer.curve[at]
        self._most = np.minimum(first.curve[at], second.curve[at])
        self._least = np.maximum(first.curve[at] + second.curve[at] - 1, 0)
        times, paths = safer.times, len(shocks)

        # Equal shares of the paths head for the barrier at each of a few dates, and one goes its own way.
        aims = at[np.unique(np.geomspace(1, at.size, _MOST_TILTS).round().astype(int)) - 1]
        steepest = -OUT_OF_REACH / np.sqrt(times[aims])
        tilts = np.r_[0.0, np.clip(safer.levels[aims + 1] / times[aims], steepest, 0)]
        self._drifts = tilts[np.arange(paths) % tilts.size]
        last = np.full(paths, times.size)
        self._ends, levels = default_steps(
            times, safer.levels, safer.watched, shocks, 1.0, self._drifts, last
        )
        self._fallen = fallen = self._ends <= at[-1]
        exponents = tilts * levels[fallen, None] - tilts**2 / 2 * times[self._ends[fallen], None]
        self._weights = 1 / np.exp(exponents).mean(axis=1)

    def _by_date(self, ends: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return np.bincount(ends, weights, self._other.times.size + 1).cumsum()[self._at]

    def joint(self, rho: float) -> tuple[np.ndarray, np.ndarray]:
        """The joint default probabilities and their standard errors."""
        other, fallen, weights = self._other, self._fallen, self._weights
        until = np.where(fallen, self._ends, -1)
        drifts = rho * self._drifts
        ends, _ = default_steps(
            other.times, other.levels, other.watched, self._shocks, float(rho), drifts, until
        )
        own, both = self._ends[fallen], np.maximum(ends, self._ends)[fallen]
        total = np.maximum(self._by_date(own, weights), 1e-150)
        share = self._by_date(both, weights) / total
        squares, joint_squares = self._by_date(own, weights**2), self._by_date(both, weights**2)
        variance = (joint_squares * (1 - share) ** 2 + (squares - joint_squares) * share**2) / total**2
        # If the sample holds no joint default, or nothing else, the error is the size of one path.
        unseen = np.where(squares > 0, squares / total**2, 1.0)
        error = self._single * np.where((share > 0) & (share < 1), np.sqrt(abs(variance)), unseen)
        return np.clip(self._single * share, self._least, self._most), np.minimum(error, self._most)

    def correlation_for(self, target: float) -> tuple[float, float, float, float]:
        """The correlation that gives `target` at the last date, its standard error, and the attainable range.

        Outside that range the correlation is -1 or 1.
        """
        from scipy.optimize import brentq

        @cache
        def joint(rho: float) -> float:
            return float(self.joint(rho)[0][-1])

        least, most = joint(-1.0), joint(1.0)
        if not least < target < most:
            return (1.0 if target >= most else -1.0), np.nan, least, most
        # Square roots straighten the steep rise of a rare event, which saves simulations.
        rho = brentq(lambda rho: joint(rho) ** 0.5 - target**0.5, -1, 1, xtol=2e-4)
        low, high = max(rho - 0.05, -1.0), min(rho + 0.05, 1.0)
        slope = max((joint(high) - joint(low)) / (high - low), 1e-300)
        return rho, min(float(self.joint(rho)[1][-1]) / slope, 1.0), least, most
