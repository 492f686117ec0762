"""A model's law of defaults, adjusted until it reprices a table of tranches.

The law is held in layers: by time, the chance that the default probability given the factor has passed each
level. Every leg is linear in those chances. They follow from the speed at which defaults pass each level at
each time, and are free of arbitrage whatever that speed is. Its log gains an error that is smooth in the
level and the time, drawn from a Gaussian process given the quotes.
"""

from collections import deque
from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.special import ndtri

from bayescred.kernels.joint.layers import held_passing, passed_layers, passing_slopes
from bayescred.pricing.layers import Law, excess_by_layer, hats, levels_for
from bayescred.pricing.tranches import Contracts

# The error is interpolated between these probits of the level, and these logs of the time.
_LEVEL_KNOTS = np.r_[np.arange(-3.0, 0.1, 0.125), np.arange(0.25, 2.6, 0.25)]
_TIME_KNOTS = np.log(np.geomspace(0.5, 16, 11))
# Equally likely before the quotes: the error's size, and its reach in level and in log time.
_SIZES = np.exp(-1.0 + 0.8 * ndtri((np.arange(12) + 0.5) / 12))
_LEVEL_REACHES, _TIME_REACHES = (0.15, 0.3, 0.6, 1.2), (0.35, 0.7, 1.4, 2.8)
# The quotes were fitted before they are matched, so the misses understate the error where there is no quote.
_OPTIMISM = 1.5
_BLUR, _BLURRED_LAYERS, _TINY = 0.05, 9, 1e-12
# The error's size is judged on misses beyond this, so that it is not set by the rounding of the quotes.
_ROUGH = 0.01
_MOST_STEPS, _LONGEST_STEP, _FIRST_DAMPING, _MOST_DAMPING = 60, 3.0, 0.02, 1e3
_SMALL_GAP, _STALLED = 6.0, 0.98
# A held loss can put the targets out of reach. The search ends if so many steps gain under one tolerance.
_PATIENCE = 4
# An aim is corrected so many times at most; after a small correction it is not checked again.
_CORRECTIONS, _SMALL_BIAS = 4, 0.04


def _matern(knots: np.ndarray, reach: float) -> np.ndarray:
    gaps = np.sqrt(3) * abs(knots[:, None] - knots) / reach
    return np.asarray((1 + gaps) * np.exp(-gaps))


class Quoted(NamedTuple):
    """On the scale arcsinh(quote / floor): each row's `low` and `high` limit, and how closely to meet them.

    Each draw's target has its own `scatter`, a standard deviation.
    """

    floor: np.ndarray
    low: np.ndarray
    high: np.ndarray
    tolerance: np.ndarray
    scatter: np.ndarray


def _speeds(chances: np.ndarray) -> np.ndarray:
    """By time and layer, the odds of the `passing` shares: the rise in a period over the gap to below."""
    rises, gaps = np.diff(chances, axis=0, prepend=0.0), -np.diff(chances, prepend=1.0)
    # With few states most cells hold none, and no factor would move their speed from 0 or infinity.
    rises, gaps = (
        np.maximum(x, 0) + _BLUR * uniform_filter1d(abs(x), _BLURRED_LAYERS) + _TINY for x in (rises, gaps)
    )
    return np.asarray(rises / gaps)


class _Trial(NamedTuple):
    """Under one error: the `passing` shares, the chances, the expected payoffs, and the scaled quotes."""

    passing: np.ndarray
    chances: np.ndarray
    expected: np.ndarray
    scaled: np.ndarray


class Matcher:
    """For the `quoted` `contracts`. Laws come at `times`, which are theirs and reach the `horizon`.

    With a `curve`, the pool's expected loss follows it, as a default fraction, whatever the error. The first
    aim is off by `bias`, which is what the contracts' table usually adds to the exact scaled quotes.
    """

    def __init__(
        self,
        contracts: Contracts,
        quoted: Quoted,
        horizon: float,
        curve: Callable[[np.ndarray], np.ndarray] | None = None,
        bias: np.ndarray | float = 0.0,
    ) -> None:
        self.contracts, self.quoted, self.levels = contracts, quoted, levels_for(contracts)
        self._bias = bias
        # Laws are followed over the contracts' times, and then by quarters.
        self.times = np.r_[contracts.times, np.arange(contracts.times[-1], horizon - 1e-9, 0.25) + 0.25]
        self._own = slice(contracts.times.size)
        self._by_level = hats(ndtri((self.levels[1:] + self.levels[:-1]) / 2), _LEVEL_KNOTS)
        self._by_time = hats(np.log(self.times), _TIME_KNOTS)
        by_layer = excess_by_layer(contracts, self.levels)
        self._shares = contracts.shares @ by_layer
        self._held: np.ndarray = by_layer[0] if curve else np.empty(0)
        self._losses = curve(self.times) if curve else None
        self._shapes = [
            (_matern(_TIME_KNOTS, time), _matern(_LEVEL_KNOTS, level))
            for time, level in product(_TIME_REACHES, _LEVEL_REACHES)
        ]

    def _passing(self, speeds: np.ndarray, error: np.ndarray, by_time: np.ndarray) -> np.ndarray:
        odds = speeds * np.exp(by_time @ error @ self._by_level.T)
        return np.asarray(
            odds / (1 + odds) if self._losses is None else held_passing(odds, self._held, self._losses)
        )

    def _trial(self, speeds: np.ndarray, error: np.ndarray) -> _Trial:
        """At the contracts' times."""
        passing = self._passing(speeds, error, self._by_time[self._own])
        chances = passed_layers(passing)
        expected = ((self.contracts.weights @ chances) * self._shares).sum(axis=1)
        return _Trial(
            passing, chances, expected, np.arcsinh(self.contracts.quotes(expected) / self.quoted.floor)
        )

    def _slopes(self, trial: _Trial) -> np.ndarray:
        """Of the scaled quotes in the error: by row, time knot and level knot."""
        contracts, count = self.contracts, len(trial.scaled)
        protection, annuity = contracts.legs(trial.expected)
        by_protection = np.where(contracts.upfront, 100, 1e4 / annuity)
        by_lost = by_protection * np.where(contracts.upfront, contracts.coupon, protection / annuity)
        by_leg = np.array([by_protection, by_lost]) / (self.quoted.floor * np.cosh(trial.scaled))
        factors = (
            by_leg[..., None] * contracts.weights.reshape(2, count, -1),
            self._shares.reshape(2, count, -1),
        )
        by_time, by_layer = (x.swapaxes(1, 2).copy() for x in factors)
        slopes = passing_slopes(trial.passing, trial.chances, by_time, by_layer, self._held)
        by_time_knot = np.tensordot(self._by_time[self._own], slopes, (0, 0))
        return np.ascontiguousarray(by_time_knot.transpose(2, 0, 1)) @ self._by_level

    def _covariance(self, speeds: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """The error's, by time and by level, drawn by how well it explains the model's own misses."""
        own = self._trial(speeds, np.zeros((_TIME_KNOTS.size, _LEVEL_KNOTS.size)))
        low, high = self.quoted.low, self.quoted.high
        misses, noise = (low + high) / 2 - own.scaled, np.hypot(_ROUGH, (high - low) / 2)
        slopes = self._slopes(own) / noise[:, None, None]
        evidence = np.empty((len(self._shapes), _SIZES.size))
        for k, (by_time, by_level) in enumerate(self._shapes):
            variances, axes = np.linalg.eigh(
                np.tensordot(slopes, by_time @ slopes @ by_level, ([1, 2], [1, 2]))
            )
            whole = 1 + _SIZES[:, None] ** 2 * np.maximum(variances, 0)
            evidence[k] = -(((misses / noise) @ axes) ** 2 / whole + np.log(whole)).sum(axis=1) / 2
        shape, size = divmod(int(np.argmax(evidence + rng.gumbel(size=evidence.shape))), _SIZES.size)
        return (_OPTIMISM * _SIZES[size]) ** 2 * self._shapes[shape][0], self._shapes[shape][1]

    def _moved(
        self,
        speeds: np.ndarray,
        error: np.ndarray,
        covariance: tuple[np.ndarray, np.ndarray],
        targets: np.ndarray,
    ) -> np.ndarray:
        """The error, moved onto the targets by steps that are each as short as can be."""
        (by_time, by_level), tolerance = covariance, self.quoted.tolerance
        trial, damping, left = self._trial(speeds, error), _FIRST_DAMPING, np.inf
        lately = deque([left], maxlen=_PATIENCE)
        for _ in range(_MOST_STEPS):
            misses = (targets - trial.scaled) / tolerance
            worst, before, left = abs(misses).max(), left, float(np.linalg.norm(misses))
            # An index beside all its tranches is all but their sum, and a small gap may never close.
            if worst < 1 or (worst < _SMALL_GAP and left > _STALLED * before):
                break
            if self._losses is not None and lately[0] - left < 1:
                break
            lately.append(left)
            slopes = self._slopes(trial) / tolerance[:, None, None]
            spread = by_time @ slopes @ by_level
            system = np.tensordot(slopes, spread, ([1, 2], [1, 2]))
            # Levenberg and Marquardt's damping, in proportion to what is left.
            while damping < _MOST_DAMPING:
                forces = np.linalg.solve(system + damping * left**2 * np.eye(misses.size), misses)
                step = np.clip(np.tensordot(forces, spread, 1), -_LONGEST_STEP, _LONGEST_STEP)
                tried = self._trial(speeds, error + step)
                if np.linalg.norm((targets - tried.scaled) / tolerance) < left:
                    error, trial, damping = error + step, tried, damping / 3
                    break
                damping *= 6
            else:
                break
        return error

    def _corrected(
        self,
        speeds: np.ndarray,
        error: np.ndarray,
        covariance: tuple[np.ndarray, np.ndarray],
        targets: np.ndarray,
        exact: Callable[[Law], np.ndarray],
    ) -> np.ndarray:
        """The error, aimed off by the table's own, for as long as that brings the exact quotes nearer."""
        best, least, bias = error, np.inf, self._bias
        for _ in range(_CORRECTIONS):
            trial, earlier = self._trial(speeds, error), bias
            scaled = np.arcsinh(
                exact(Law(self.levels, self.contracts.times, trial.chances)) / self.quoted.floor
            )
            left, bias = (
                float(np.linalg.norm((targets - scaled) / self.quoted.tolerance)),
                trial.scaled - scaled,
            )
            if left > least:
                break
            best, least, error = error, left, self._moved(speeds, error, covariance, targets + bias)
            if abs(bias - earlier).max() < _SMALL_BIAS:
                return error
        return best

    def matched(
        self, law: Law, rng: np.random.Generator, exact: Callable[[Law], np.ndarray] | None = None
    ) -> Law:
        """One draw's law, adjusted by an error from its prior. Later times do not move earlier ones.

        Where the contracts' table is approximate, the aim is corrected by a law's `exact` quotes.
        """
        speeds, quoted = _speeds(law.chances), self.quoted
        own = speeds[self._own]
        covariance = by_time, by_level = self._covariance(own, rng)
        shocks = rng.standard_normal((len(by_time), len(by_level)))
        error = np.linalg.cholesky(by_time) @ shocks @ np.linalg.cholesky(by_level).T
        targets = np.clip(self._trial(own, error).scaled, quoted.low, quoted.high)
        targets = targets + quoted.scatter * rng.standard_normal(targets.size)
        error = self._moved(own, error, covariance, targets + self._bias)
        if exact:
            error = self._corrected(own, error, covariance, targets, exact)
        return law._replace(chances=passed_layers(self._passing(speeds, error, self._by_time)))
