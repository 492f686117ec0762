"""Par spreads of kth-to-default swaps. Curves are default probabilities by name and payment date."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from bayescred.kernels.numerics.rules import normal_weights
from bayescred.portfolio import time_change
from bayescred.portfolio.moving_barrier import Barrier
from bayescred.pricing.schedule import Schedule

# Draws this many paths of each name's default time τ, as F(τ).
Copula = Callable[[int], np.ndarray]

_CELLS_AT_ONCE = 500_000
# Barriers go on for at most this many times the basket's life.
_MOST_BEYOND = 3


def _correlated(matrix: np.ndarray, rng: np.random.Generator) -> Callable[[int], np.ndarray]:
    """Draws so many rows of standard normals with this correlation matrix."""
    eigenvalues, vectors = np.linalg.eigh(matrix)
    root = (vectors * np.sqrt(np.maximum(eigenvalues, 0))).T
    return lambda paths: rng.standard_normal((paths, len(root))) @ root


def gaussian_copula(matrix: np.ndarray, rng: np.random.Generator) -> Copula:
    normals = _correlated(matrix, rng)
    return lambda paths: ndtr(normals(paths))


def barrier_copula(
    matrix: np.ndarray, dates: np.ndarray, draws: np.ndarray, rng: np.random.Generator
) -> Copula:
    """Hull and White's, on the barriers of the median curves. `draws` is by draw, name and date.

    A default that is seen on a date falls anywhere in the period before. For the draws above the median, the
    barriers go on at the mean hazard.
    """
    curves = np.median(draws, axis=0)
    spent, needed = (
        -np.log1p(-np.clip(x, 1e-12, 1 - 1e-9)) for x in (curves[:, -1], draws[..., -1].max(axis=0))
    )
    later = (
        np.arange(1, math.ceil(dates.size * min((needed / spent).max() - 1, _MOST_BEYOND)) + 1) / dates.size
    )
    dates = np.r_[dates, dates[-1] * (1 + later)]
    curves = np.hstack([curves, -np.expm1(-np.outer(spent, 1 + later))])
    barriers = np.array([Barrier.on_dates(dates, curve).levels[1:] for curve in curves])
    ends, normals = np.pad(curves, ((0, 0), (1, 1)), constant_values=(0, 1)), _correlated(matrix, rng)

    def draw(paths: int) -> np.ndarray:
        index, period = np.zeros((paths, len(ends))), np.full((paths, len(ends)), dates.size)
        for n, step in enumerate(np.diff(dates, prepend=0.0)):
            index += math.sqrt(step) * normals(paths)
            period[(index < barriers[:, n]) & (period > n)] = n
        names = np.arange(len(ends))
        return np.asarray(rng.uniform(ends[names, period], ends[names, period + 1]))

    return draw


def time_change_copula(matrix: np.ndarray, at_maturity: np.ndarray, rng: np.random.Generator) -> Copula:
    """`at_maturity` is by draw and name. The draws share the median's barriers, on their own clocks."""
    barriers = time_change.barrier(np.maximum(np.median(at_maturity, axis=0), 1e-300), 1.0)
    end = max(time_change.clock(barriers, at_maturity).max(), 1.0)

    def draw(paths: int) -> np.ndarray:
        times = time_change.simulate_passages(barriers, matrix, 1, end, paths, rng)
        return 2 * ndtr(barriers / np.sqrt(times))

    return draw


def _with_name(counts: np.ndarray, p: np.ndarray) -> np.ndarray:
    """The law of a count of defaults, along the first axis, after adding a name."""
    more = np.concatenate([counts * (1 - p), np.zeros_like(counts[:1])])
    more[1:] += counts * p
    return more


@dataclass(frozen=True)
class Basket:
    """One contract's schedule, and each name's loss given default."""

    schedule: Schedule
    severities: np.ndarray

    def one_factor_spreads(self, curves: np.ndarray, correlation: float) -> np.ndarray:
        """Spreads in bp by k under a one-factor Gaussian copula, by quadrature."""
        # The chance of a kth default rises over about this range of the factor.
        width = math.sqrt((1 - correlation) / max(correlation * len(curves), 1e-12))
        scores = np.arange(-8, 8, min(0.25, 0.7 * width))
        weights, thresholds = normal_weights(scores), ndtri(curves)[..., None]
        given = ndtr((thresholds + math.sqrt(correlation) * scores) / math.sqrt(1 - correlation))
        counts = np.ones_like(given[:1])
        for p in given:
            counts = _with_name(counts, p)
        triggered = np.cumsum((counts @ weights)[:0:-1], axis=0)[::-1]
        lost = np.cumsum(np.diff(triggered, prepend=0.0) * self._severity(given, weights), axis=1)
        annuity = self.schedule.riskless_annuity - triggered @ self.schedule.lost_annuity[0]
        return np.asarray(1e4 * lost @ self.schedule.protection[0] / annuity)

    def _severity(self, given: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The mean loss of a kth default, by k and period.

        A name counts by its chance of defaulting in the period while k - 1 others are down at its middle.
        """
        if not np.ptp(self.severities):
            return self.severities[:1]
        rises = np.diff(given, axis=1, prepend=0.0)
        counts, rates = np.ones_like(given[:1]), np.zeros((0, 2, *given.shape[1:]))
        for middle, rise, severity in zip(given - rises / 2, rises, self.severities, strict=True):
            earlier = _with_name(rates, middle) if rates.size else 0.0
            rates = earlier + counts[:, None] * np.array([rise, severity * rise])
            counts = _with_name(counts, middle)
        rate, loss_rate = np.moveaxis(rates @ weights, 1, 0)
        return np.asarray(loss_rate / np.maximum(rate, 1e-300))

    def simulated_spreads(
        self, draws: np.ndarray, copula: Copula, paths: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """By draw of the curves and by k: spreads in bp, their standard errors, and the paths that paid.

        Every draw uses the same paths, so that simulation noise does not widen a band.
        """
        names = self.severities.size
        sums, batch = np.zeros((len(draws), 6, names)), max(_CELLS_AT_ONCE // names, 1)
        for start in range(0, paths, batch):
            levels = copula(min(batch, paths - start))
            levels = levels[(levels <= draws[..., -1].max(axis=0)).any(axis=1)]
            for total, curves in zip(sums, draws, strict=True):
                paid, lost = self._legs(curves, levels)
                total += [x.sum(axis=0) for x in (paid, lost, paid**2, paid * lost, lost**2, paid > 0)]
        paid, lost, paid2, both, lost2, share = sums.swapaxes(0, 1) / paths
        annuity = self.schedule.riskless_annuity - lost
        spread = paid / annuity
        # The delta method for a ratio of means.
        variance = paid2 + 2 * spread * both + spread**2 * lost2 - (paid + spread * lost) ** 2
        return 1e4 * spread, 1e4 * np.sqrt(np.maximum(variance, 0) / paths) / annuity, share * paths

    def _legs(self, curves: np.ndarray, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The protection paid and the annuity lost, by path and k."""
        dates, pairs = np.arange(curves.shape[1] + 1.0), zip(levels.T, curves, strict=True)
        places = np.column_stack([np.interp(level, np.r_[0.0, curve], dates) for level, curve in pairs])
        order = np.argsort(places, axis=1)
        period = np.take_along_axis(places, order, axis=1).astype(int)
        protection, lost = (
            np.append(np.cumsum(leg[0, ::-1])[::-1], 0.0)
            for leg in (self.schedule.protection, self.schedule.lost_annuity)
        )
        return self.severities[order] * protection[period], lost[period]
