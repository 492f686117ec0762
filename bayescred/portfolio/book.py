"""A loan book on a lattice of whole loss units, and what every model of its loss provides."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.fft import next_fast_len

from bayescred.errors import InputError
from bayescred.portfolio.loss_law import LossLaw

# A lattice reaches so far that less than exp(-30) of the probability lies beyond it, and wraps around.
LOG_ODDS_OF_WRAPPING = 30.0


@dataclass(frozen=True, eq=False)
class Book:
    """Obligors that may or may not default, with positive `losses` if they do.

    `shares`, by obligor and class, turns the classes' default probabilities into the obligors'. Without a
    `unit` of the user's, each distribution gets one that gives it about `points` points.
    """

    losses: np.ndarray
    shares: sparse.csr_array
    unit: float | None
    points: int

    @cached_property
    def _common_unit(self) -> float:
        """The largest amount of which every loss is a multiple, to 12 digits."""
        digits = 11 - math.floor(math.log10(self.losses.max()))
        return int(np.gcd.reduce(np.rint(self.losses * 10.0**digits).astype(np.int64))) / 10.0**digits

    def unit_for(self, reach: float) -> float:
        """The loss unit for a distribution that reaches this far: an exact one if possible."""
        wanted = reach / self.points
        return self.unit or (self._common_unit if self._common_unit >= wanted / 2 else round_amount(wanted))

    def check_length(self, length: float, unit: float, most: int) -> None:
        if length > most:
            raise InputError(
                f"A loss unit of {unit:g} needs at least {length:,.0f} points here, and the limit is "
                f"{most:,}. Raise --loss-unit, or leave it out."
            )

    def bands(self, unit: float, round_up: bool = False) -> sparse.csr_array:
        """By obligor and number of units, weights that keep each obligor's expected loss.

        A loss is shared between the whole numbers on either side of it. With `round_up`, as in CSFP's
        manual, it is shared between the one above and zero.
        """
        size = self.losses / unit
        size = np.where(np.isclose(size, np.rint(size), rtol=1e-10, atol=0), np.rint(size), size)
        high = np.ceil(size)
        low = np.zeros_like(high) if round_up else high - 1
        weight = (size - low) / (high - low)
        return two_a_row(low.astype(int), high.astype(int), weight)

    def rounding_variance(self, bands: sparse.csr_array, unit: float) -> np.ndarray:
        """What banding adds to the variance of the loss, per unit of each class's default probability."""
        added = bands @ (unit * np.arange(bands.shape[1])) ** 2 - self.losses**2
        return np.where(added > 1e-9 * self.losses**2, added, 0.0) @ self.shares


class BookLoss(ABC):
    """A book's loss under one set of parameters. `pds` holds each class's default probability."""

    book: Book
    pds: np.ndarray
    law: LossLaw
    unit: float
    # The variance without banding, and what banding adds to it.
    variance: float
    rounding_variance: float

    @abstractmethod
    def limit(self) -> LossLaw:
        """The loss if each obligor were split into ever more, smaller ones."""

    @abstractmethod
    def covariances(self) -> np.ndarray:
        """Of each obligor's loss with the book's."""

    @abstractmethod
    def shortfall_contributions(self, levels: Sequence[float]) -> np.ndarray:
        """By level and obligor, the expected loss within the tail. They add up to the expected shortfall."""

    def expected_losses(self) -> np.ndarray:
        return self.book.losses * (self.book.shares @ self.pds)

    def quadrature_error(self, level: float) -> float:
        """How far the spacing of the factor's states may move the VaR."""
        return 0.0


def two_a_row(low: np.ndarray, high: np.ndarray, weight: np.ndarray) -> sparse.csr_array:
    """Rows with 1 - weight in the column `low`, and `weight` in the column `high`."""
    entries, columns = np.column_stack([1 - weight, weight]), np.column_stack([low, high])
    return sparse.csr_array((entries.ravel(), columns.ravel(), 2 * np.arange(low.size + 1)))


def round_amount(amount: float) -> float:
    """The nearest of 1, 2 and 5 times a power of ten."""
    power = 10.0 ** math.floor(math.log10(amount))
    return min((step * power for step in (1, 2, 5, 10)), key=lambda near: abs(math.log(near / amount)))


def transform_length(least: float) -> int:
    """A quick length for the FFT, from few enough choices that draws can share their tables."""
    step = 2 ** max(math.floor(math.log2(least + 1)) - 2, 0)
    return next_fast_len(step * (math.floor((least + 1) / step) + 1), real=True)
