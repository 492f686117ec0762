"""CreditRisk+: Poisson defaults whose intensities follow independent or compound Gamma sectors.

With P_k(z) the polynomial of sector k, A = Σ ln(1 - β_k P_k) / β_k and the specific part P_0, the loss has
the generating function exp(P_0) (1 + β A)^(-1/β) (Klaas 2009, section 5.3). The FFT inverts it.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.fft import irfft, rfft
from scipy.special import log1p

from bayescred.portfolio.book import LOG_ODDS_OF_WRAPPING, Book, BookLoss, round_amount, transform_length
from bayescred.portfolio.loss_law import LossLaw

_MOST_POINTS = 2**24
_PILOT_BANDS = 256


@dataclass(frozen=True)
class Sectors:
    """Gamma factors of mean 1: each one's own variance β_k, and the variance β that they have in common."""

    own: np.ndarray
    common: float

    def covariance(self) -> np.ndarray:
        """Of the specific part, which is constant, and the sectors."""
        return np.pad(np.diag(self.own) + self.common, (1, 0))

    def log_generating(self, polynomials: Iterable[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """ln E[z^L] and A, from the values of P_0 and then of each P_k."""
        values = iter(polynomials)
        specific = next(values)
        depth = sum((_scaled_log(-p, own) for p, own in zip(values, self.own, strict=True)), 0 * specific)
        return specific - _scaled_log(depth, self.common), depth

    def reach(self, rates: np.ndarray) -> float:
        """A number of units that the loss next to never exceeds, by Chernoff's bound."""
        sizes = np.flatnonzero(rates.any(axis=0))
        rates, largest = rates[:, sizes], sizes[-1]
        least = 1e-4 / (rates.sum(axis=0) @ sizes + largest)
        tilts = np.geomspace(least, LOG_ODDS_OF_WRAPPING / largest, 120)
        with np.errstate(invalid="ignore"):
            logs = self.log_generating(np.array([rates @ np.expm1(t * sizes) for t in tilts]).T)[0]
        # Past the generating function's pole there is no bound.
        return float(np.nanmin((logs + LOG_ODDS_OF_WRAPPING) / tilts, initial=np.inf))

    def probabilities(self, rates: np.ndarray, length: int) -> np.ndarray:
        """Of each number of units, for default intensities by sector and number of units."""
        logs = self.log_generating(_polynomial(row, length) for row in rates)[0]
        # Rounding leaves errors of about 1e-17, of either sign.
        return np.maximum(irfft(np.exp(logs), length), 0)


def _scaled_log(x: np.ndarray, variance: float) -> np.ndarray:
    return log1p(variance * x) / variance if variance else x


def _polynomial(rates: np.ndarray, length: int) -> np.ndarray:
    values = rfft(rates, length)
    return values - values[0]


class SectorBook:
    """A book with `weights` by obligor: its specific part, and then each sector."""

    def __init__(self, book: Book, weights: np.ndarray) -> None:
        self.book, self.weights = book, weights
        self.exposures = np.array([(book.losses * column) @ book.shares for column in weights.T])
        self.squares = book.losses**2 @ book.shares
        self._lattices: dict[float, tuple[list[sparse.csr_array], np.ndarray]] = {}

    def bands(self, unit: float) -> sparse.csr_array:
        return self.book.bands(unit, round_up=unit == self.book.unit)

    def rates(self, unit: float, pds: np.ndarray) -> tuple[np.ndarray, float]:
        """Default intensities by sector and number of units, and the variance that banding adds."""
        if unit not in self._lattices:
            self.book.check_length(self.book.losses.max() / unit, unit, _MOST_POINTS)
            bands = self.bands(unit)
            tables = [(self.book.shares * column[:, None]).T.tocsr() @ bands for column in self.weights.T]
            self._lattices[unit] = tables, self.book.rounding_variance(bands, unit)
        tables, rounding = self._lattices[unit]
        return np.array([pds @ table for table in tables]), float(rounding @ pds)

    @cached_property
    def pilot_unit(self) -> float:
        """A unit that is good enough to see how far the losses reach."""
        return self.book.unit or float(self.book.losses.max()) / _PILOT_BANDS


class SectorLoss(BookLoss):
    def __init__(self, loans: SectorBook, pds: np.ndarray, sectors: Sectors) -> None:
        self.loans, self.book, self.pds, self.sectors = loans, loans.book, pds, sectors
        self.unit = self.book.unit_for(
            loans.pilot_unit * sectors.reach(loans.rates(loans.pilot_unit, pds)[0])
        )
        self.rates, self.rounding_variance = loans.rates(self.unit, pds)
        reach = sectors.reach(self.rates)
        self.book.check_length(reach, self.unit, _MOST_POINTS)
        self.length = transform_length(reach)
        self.law = LossLaw(self.unit * np.arange(self.length), sectors.probabilities(self.rates, self.length))
        self.means = loans.exposures @ pds
        self.variance = float(loans.squares @ pds + self.means @ sectors.covariance() @ self.means)

    def limit(self) -> LossLaw:
        """Σ EL_k γ_k, as the loss of a book in which every obligor is one tiny unit."""
        systematic = np.where(np.diag(self.sectors.covariance()) > 0, self.means, 0.0)
        constant = self.means.sum() - systematic.sum()
        if not systematic.any():
            return LossLaw(np.array([constant]), np.ones(1))
        rates, pilot = np.outer(systematic, [0, 1]), systematic.sum() / 1000
        unit = round_amount(pilot * self.sectors.reach(rates / pilot) / (2 * self.book.points))
        length = transform_length(self.sectors.reach(rates / unit))
        probabilities = self.sectors.probabilities(rates / unit, length)
        return LossLaw(constant + unit * np.arange(probabilities.size), probabilities)

    def covariances(self) -> np.ndarray:
        systematic = self.loans.weights @ (self.sectors.covariance() @ self.means)
        return self.expected_losses() * (self.book.losses + systematic)

    def shortfall_contributions(self, levels: Sequence[float]) -> np.ndarray:
        """E[N_i g(L)] = pd_i Σ_k w_ik E[γ_k g(L + loss_i)], and γ_k tilts the generating function."""
        logs, depth = self.sectors.log_generating(_polynomial(row, self.length) for row in self.rates)
        transform, sizes = np.exp(logs), np.arange(self.rates.shape[1])
        tails = rfft([self.law.tail_weights(level, self.law.losses) for level in levels])
        bands, total = self.loans.bands(self.unit), np.zeros((len(levels), self.book.losses.size))
        for k, row in enumerate(self.rates):
            tilted = transform
            if k:
                own = 1 - self.sectors.own[k - 1] * _polynomial(row, self.length)
                tilted = transform / (own * (1 + self.sectors.common * depth))
            shifted = irfft(tilted.conj() * tails, self.length)[:, : sizes.size]
            total += self.loans.weights[:, k] * (bands @ (self.unit * sizes * shifted).T).T
        return total * (self.book.shares @ self.pds)
