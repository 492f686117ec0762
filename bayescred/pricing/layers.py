"""The law of a pool's default fraction given the factor, held in layers between fixed levels."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from bayescred.pricing.tranches import Contracts

_LEVELS = ndtr(np.arange(-3.5, 2.6, 0.035))


def levels_for(contracts: Contracts) -> np.ndarray:
    """From 0 to 1, with the strikes among them."""
    return np.unique(np.r_[0.0, _LEVELS, np.minimum(contracts.strikes, 1.0), 1.0])


def hats(points: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """By point and knot, the weights of linear interpolation, which is flat beyond the ends."""
    places = np.interp(points, knots, np.arange(knots.size))
    return np.asarray(np.maximum(1 - abs(places[:, None] - np.arange(knots.size)), 0))


def excess_by_layer(contracts: Contracts, levels: np.ndarray) -> np.ndarray:
    """By strike, what filling each layer adds to the excess."""
    return np.diff(contracts.excess(levels[:, None], np.ones(1)))


class Law(NamedTuple):
    """By time and layer, the `chances` that defaults have filled it."""

    levels: np.ndarray
    times: np.ndarray
    chances: np.ndarray

    def at(self, times: np.ndarray) -> "Law":
        """Linear between its own times."""
        return Law(self.levels, times, hats(times, np.r_[0.0, self.times])[:, 1:] @ self.chances)

    def excess(self, contracts: Contracts) -> np.ndarray:
        """By strike and the contracts' times."""
        return np.asarray(excess_by_layer(contracts, self.levels) @ self.at(contracts.times).chances.T)

    def paths(self, tails: np.ndarray) -> np.ndarray:
        """By time, the mean default fraction in each slice of the law, between chances that fall from 1 to 0.

        A slice keeps its rank through time, so its fraction never falls.
        """
        rising = np.pad(self.chances[:, ::-1], ((0, 0), (1, 0)))
        widths, bottoms = np.r_[0.0, np.diff(self.levels)[::-1]], self.levels[::-1]
        # The worst states, of total chance c, hold Σ width × min(c, layer's chance).
        held = np.cumsum(widths * rising, axis=1) + bottoms * rising
        beyond = [np.interp(tails, *date) for date in zip(rising, held, strict=True)]
        return np.asarray(np.diff(beyond) / np.diff(tails))

    def quantiles(self, tails: np.ndarray) -> np.ndarray:
        """By time, the default fractions that are passed with these chances, smooth between the levels."""
        middles = np.r_[1.0, (self.levels[:0:-1] + self.levels[-2::-1]) / 2, 0.0]
        return np.array(
            [np.interp(tails, np.r_[0.0, chances[::-1], 1.0], middles) for chances in self.chances]
        )
