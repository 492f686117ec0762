"""A distribution of losses, and its risk measures."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass(frozen=True, eq=False)
class LossLaw:
    """Probabilities of distinct, ascending losses. If `smooth`, they are a quadrature of a continuous law."""

    losses: np.ndarray
    probabilities: np.ndarray
    smooth: bool = False

    @staticmethod
    def of(losses: np.ndarray, probabilities: np.ndarray, smooth: bool = False) -> "LossLaw":
        """The law of losses that come in any order, and may repeat."""
        distinct, place = np.unique(losses, return_inverse=True)
        return LossLaw(distinct, np.bincount(place, probabilities), smooth)

    @staticmethod
    def mixture(laws: Sequence["LossLaw"]) -> "LossLaw":
        """The law of a loss from one of `laws`, picked at random."""
        probabilities = np.concatenate([law.probabilities for law in laws]) / len(laws)
        return LossLaw.of(np.concatenate([law.losses for law in laws]), probabilities, laws[0].smooth)

    @cached_property
    def exceedance(self) -> np.ndarray:
        """The probability of a loss above each one, summed from the top to keep its digits."""
        return np.append(np.cumsum(self.probabilities[:0:-1])[::-1], 0.0)

    def above(self, amounts: np.ndarray) -> np.ndarray:
        """The probability of a loss above each amount."""
        return np.r_[1.0, self.exceedance][np.searchsorted(self.losses, amounts, side="right")]

    def _quantile_place(self, level: float) -> int:
        # Rounding error must not break a tie, such as a lone obligor's PD of 1% at the level 99%.
        return int(np.argmax(self.exceedance <= (1 - level) * (1 + 1e-8)))

    def value_at_risk(self, level: float) -> float:
        """The least loss that is exceeded with probability at most 1 - level."""
        if self.smooth:
            middles = self.exceedance + self.probabilities / 2
            return float(np.interp(1 - level, middles[::-1], self.losses[::-1]))
        return float(self.losses[self._quantile_place(level)])

    def tail_weights(self, level: float, losses: np.ndarray) -> np.ndarray:
        """The g(losses) for which expected shortfall is E[L g(L)]. The atom at the VaR counts in part."""
        at = self._quantile_place(level)
        part = (1 - level - self.exceedance[at]) / max(self.probabilities[at], 1e-300)
        return ((losses > self.losses[at]) + part * (losses == self.losses[at])) / (1 - level)

    def expected_shortfall(self, level: float) -> float:
        """The mean of the quantiles above `level`."""
        return float((self.losses * self.probabilities) @ self.tail_weights(level, self.losses))
