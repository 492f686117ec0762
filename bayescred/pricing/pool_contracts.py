"""Tranches on a pool of unequal names, which default independently in each state of the factor."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from bayescred.kernels.joint.names import advance_names
from bayescred.kernels.joint.pool import name_effects, pool_excess
from bayescred.pricing.market import Market
from bayescred.pricing.pool import Pool
from bayescred.pricing.tranches import Contracts, cubics_through

# Unequal amounts are put on a lattice with about so many points for the whole pool, and two or more a name.
_LATTICE = 750
# The table by default fraction spreads the names as a Gaussian copula of this correlation does.
_TABLE_CELLS, _TABLE_CORRELATION = 256, 0.3


class States(NamedTuple):
    """The factor. By time and state, from best to worst: `probits`, and the index's default fraction."""

    probits: np.ndarray
    weights: np.ndarray
    fractions: np.ndarray


class PoolContracts(Contracts):
    """Here the default fraction counts each name by what it would lose."""

    has_names = True

    def __init__(self, frame: pd.DataFrame, market: Market, pool: Pool) -> None:
        super().__init__(frame, replace(market, recovery=pool.recovery))
        self.pool, self.curves = pool, pool.curves(self.times)
        falls = pool.amounts * pool.recoveries / (1 - pool.recoveries) * market.falling_recovery
        self._terms = np.array([pool.amounts, falls])
        alike = np.allclose(self._terms, self._terms[:, :1], rtol=1e-10, atol=0)
        self._points = 1.0 if alike else float(max(math.ceil(_LATTICE / pool.names.size), 2))
        self.riskless_annuity = self.riskless_annuity - self.annuity_beyond_losses(self.curves).sum(axis=1)

    def annuity_beyond_losses(self, curves: np.ndarray) -> np.ndarray:
        """By row and name, the annuity lost where a name's share of the notional passes that of the loss."""
        beyond = curves * (self.pool.weights - self.pool.amounts)
        return np.asarray(self.top_shares[:, None] * (self.schedule.lost_annuity @ beyond))

    def _tabulated(self) -> np.ndarray:
        """The excess given the pool's own default fraction. How that is shared out matters little to it."""
        shifts = ndtri(np.clip(self.curves[-1], 1e-12, 1 - 1e-12)) / math.sqrt(1 - _TABLE_CORRELATION)
        trial = np.linspace(-shifts.max() - 8, 8 - shifts.min(), 2000)
        fractions = np.linspace(0, 1, _TABLE_CELLS + 1) ** 2
        probits = np.interp(fractions, self.pool.amounts @ ndtr(shifts[:, None] + trial), trial)
        return cubics_through(self._by_state(ndtr(shifts[:, None] + probits), fractions))

    def _by_state(self, defaulted: np.ndarray, fractions: np.ndarray) -> np.ndarray:
        return np.asarray(pool_excess(defaulted, fractions, self._terms, self.strikes, self._points))

    def _paths(self, states: States, curves: np.ndarray) -> Iterator[np.ndarray]:
        """At each time in turn, the chances by name and state that give each name its expected loss."""
        defaulted, shifts = np.zeros((curves.shape[1], states.weights.size)), np.zeros(curves.shape[1])
        for probits, fractions, curve in zip(states.probits, states.fractions, curves, strict=True):
            losses = curve * self.pool.amounts
            advance_names(probits, states.weights, fractions, self._terms, losses, shifts, defaulted)
            yield defaulted

    def excess_in(self, states: States, curves: np.ndarray) -> np.ndarray:
        """By strike and time, for names on these `curves`, which are by time and name."""
        dates = zip(self._paths(states, curves), states.fractions, strict=True)
        return np.column_stack([self._by_state(*date) @ states.weights for date in dates])

    def effects_in(self, states: States, curves: np.ndarray, raised: np.ndarray) -> np.ndarray:
        """What one name adds to the excess, by moving to its `raised` curve and by a sure default.

        The result is by those two, name, strike and time.
        """
        lattice = self._terms, self.strikes, self._points
        dates = zip(self._paths(states, curves), self._paths(states, raised), states.fractions, strict=True)
        effects = [name_effects(now, up - now, states.weights, fallen, *lattice) for now, up, fallen in dates]
        return np.transpose(effects, (1, 3, 2, 0))


class LargePoolContracts(PoolContracts):
    """Each name stands for infinitely many like it."""

    has_names = False

    def _by_state(self, defaulted: np.ndarray, fractions: np.ndarray) -> np.ndarray:
        at_first, added = self._terms @ defaulted
        return np.asarray(np.maximum(at_first + added * fractions - self.strikes[:, None], 0))
