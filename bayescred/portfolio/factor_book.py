"""The loss of a book whose obligors default at most once, and independently given a factor.

In each state the transform of the loss is Π (1 + q_i (z^loss_i - 1)). The obligors that matter most enter
that product as they are. For the rest the logarithm is expanded in q, which keeps their first `_TERMS`
cumulants and makes the work a matrix product over classes, however many obligors there are. Where q is
above a half, the expansion is in 1 - q, and counts down from the loss of the whole class.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.fft import fft, irfft, rfft

from bayescred.kernels.joint.book import add_obligors, add_others
from bayescred.portfolio.book import LOG_ODDS_OF_WRAPPING, Book, BookLoss, transform_length
from bayescred.portfolio.loss_law import LossLaw
from bayescred.portfolio.pool import pool_law

_TERMS = 4
_POWERS = np.arange(1, _TERMS + 1)
# ln(1 + q (y - 1)) is about Σ_j a_j (y^j - 1), with a = _SERIES @ q^_POWERS.
_SERIES = np.array([[(-1) ** (j + 1) * math.comb(k, j) / k for k in _POWERS] for j in _POWERS])
_MOST_POINTS = 2**18
_CELLS_AT_ONCE = 2**20
# Counting down, the expansion spills below zero by at most this many of its largest losses.
_SPILL = 24


@dataclass(frozen=True)
class _Spectra:
    """A book's tables for one unit and length of the FFT."""

    # The sum over a class's small obligors of z^(j loss) - 1, by class and power j together.
    real: np.ndarray
    imag: np.ndarray
    gaps: np.ndarray


class FactorBook:
    """A book, split into the `large` obligors and the rest. `pds` are typical of its classes.

    States whose mean losses differ by less than the fraction `spacing` are merged. The worst states, of
    total weight `remote`, stay off the lattice and count with their mean loss.
    """

    def __init__(self, book: Book, pds: np.ndarray, large: int, spacing: float, remote: float) -> None:
        self.book, self.spacing, self.remote = book, spacing, remote
        self.exposures, self.squares = book.losses @ book.shares, book.losses**2 @ book.shares
        self.is_large = np.full(book.losses.size, book.losses.size <= 2 * large)
        self.is_large[np.argsort(-(book.losses**2) * (book.shares @ pds), kind="stable")[:large]] = True
        self.is_large[np.argsort(-book.losses, kind="stable")[: large // 2]] = True
        self.large_shares = book.shares[self.is_large].toarray()
        self.small_shares = (book.shares * ~self.is_large[:, None]).tocsc()
        self.largest_small = book.losses[~self.is_large].max(initial=0.0)
        self.lattice = lru_cache(16)(self._lattice)
        self.spectra = lru_cache(16)(self._spectra)

    def _lattice(self, unit: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """By number of units: each large obligor's weights, and each class's count of small obligors. Last,
        the variance that banding adds."""
        self.book.check_length(self.book.losses.max() / unit, unit, _MOST_POINTS)
        bands = self.book.bands(unit)
        counts = (self.small_shares.T @ bands).toarray()
        return bands[self.is_large].toarray(), counts, self.book.rounding_variance(bands, unit)

    def _spectra(self, unit: float, length: int) -> _Spectra:
        large, counts, _ = self.lattice(unit)
        whole = fft(counts, length)
        powers = whole[:, np.outer(_POWERS, np.arange(length // 2 + 1)) % length] - whole[:, :1, None]
        powers = powers.reshape(-1, length // 2 + 1)
        # The last is one unit more, for the fraction by which a class's whole loss exceeds a whole number.
        gaps = np.vstack([rfft(large, length), rfft([0.0, 1.0], length)]) - 1
        return _Spectra(powers.real.copy(), powers.imag.copy(), np.array([gaps.real, gaps.imag]))


class FactorLoss(BookLoss):
    """`q` holds default probabilities by class and state."""

    def __init__(self, loans: FactorBook, q: np.ndarray, weights: np.ndarray) -> None:
        self.loans, self.book, self.pds = loans, loans.book, q @ weights
        means = loans.exposures @ q
        mean = weights @ means
        self._limit = means, weights
        self._own_variances = (q * (1 - q)) @ weights
        self._factor_covariances = q @ (weights * (means - mean))
        common = loans.exposures @ self._factor_covariances
        self.variance = float(loans.squares @ self._own_variances + common)

        q, weights = _merged(q, weights, np.arcsinh(4 * means / max(mean, 1e-300)) // loans.spacing)
        near = np.cumsum(weights[::-1])[::-1] > loans.remote
        self.q, self.weights = q[:, near], weights[near]
        self._remote_pds, remote_weight = q[:, ~near] @ weights[~near], weights[~near].sum()
        self._remote_loss = loans.exposures @ self._remote_pds / max(remote_weight, 1e-300)

        self._choose_lattice()
        transform = sum(w @ real + 1j * (w @ imag) for w, _, _, real, imag in self._transforms())
        probabilities = np.bincount(self._sizes, irfft(transform, self.length))
        # The expansion and rounding leave errors of either sign. Taking them from the tail's sums adds none.
        at_least = np.maximum.accumulate(np.maximum(np.cumsum(probabilities[::-1]), 0))
        probabilities = np.diff(np.minimum(at_least, self.weights.sum()), prepend=0.0)[::-1]
        losses = self.unit * np.arange(probabilities.size)
        self.law = LossLaw.of(np.append(losses, self._remote_loss), np.append(probabilities, remote_weight))

    def _reach(self, unit: float, rounding: np.ndarray) -> float:
        """A loss that is next to never exceeded, by Bernstein's inequality in each state."""
        loans, losses = self.loans, self.book.losses
        odds = np.maximum(LOG_ODDS_OF_WRAPPING + np.log(self.weights * self.weights.size), 0)
        jump = odds * (losses.max() + unit) / 3
        spread = jump + np.sqrt(jump**2 + 2 * odds * self._state_variances(rounding))
        whole = loans.exposures.sum() + losses.size * unit
        return min(float((loans.exposures @ self.q + spread).max()), whole)

    def _state_variances(self, rounding: np.ndarray) -> np.ndarray:
        return self.loans.squares @ (self.q * (1 - self.q)) + rounding @ self.q

    def _choose_lattice(self) -> None:
        self.unit = self.book.unit_for(self._reach(0.0, np.zeros_like(self.pds)))
        self._rounding = self.loans.lattice(self.unit)[2]
        self.rounding_variance = float(self._rounding @ self.pds)
        reach = self._reach(self.unit, self._rounding) / self.unit + 1
        spill = min(_SPILL * math.ceil(self.loans.largest_small / self.unit), reach) * (self.q.max() > 0.5)
        self.book.check_length(reach + spill, self.unit, _MOST_POINTS)
        self.length = transform_length(reach + spill)
        # What wraps around from below zero counts as no loss.
        self._sizes = np.arange(self.length) * (np.arange(self.length) <= reach)

    def _transforms(self) -> Iterator[tuple[np.ndarray, ...]]:
        """For a few states at a time: weights, q by state and class, q by state and large obligor, and the
        real and imaginary parts of the transform."""
        spectra, counts = self.loans.spectra(self.unit, self.length), self.loans.lattice(self.unit)[1]
        totals = counts @ np.arange(counts.shape[1])
        angles = -2 * np.pi * np.arange(self.length // 2 + 1) / self.length
        step = max(_CELLS_AT_ONCE // angles.size, 8)
        for start in range(0, self.weights.size, step):
            q = self.q[:, start : start + step].T
            series, down = _series(q), q > 0.5
            whole, fraction = np.divmod((down @ totals).round(7), 1)
            real = series.reshape(len(q), -1) @ spectra.real
            imag = np.where(down[..., None], -series, series).reshape(len(q), -1) @ spectra.imag
            if whole.any():
                imag += np.outer(whole, angles)
            # Just off q, no factor of the product is exactly zero, so that each can be divided out again.
            large = np.column_stack([q @ self.loans.large_shares.T, fraction]) * (1 - 1e-11)
            add_obligors(real, imag, large, spectra.gaps)
            yield self.weights[start : start + step], q, large, real, imag

    def limit(self) -> LossLaw:
        return pool_law(*self._limit, names=None, severity=1.0)

    def quadrature_error(self, level: float) -> float:
        means = self.loans.exposures @ self.q
        at = min(int(np.searchsorted(np.cumsum(self.weights), level)), means.size - 1)
        gap = np.diff(means[max(at - 1, 0) : at + 2]).max(initial=0.0)
        # The spread of the loss within a state fills the gaps between states.
        return (
            float(gap / 2 * np.exp(-20 * self._state_variances(self._rounding)[at] / gap**2)) if gap else 0.0
        )

    def covariances(self) -> np.ndarray:
        losses, shares = self.book.losses, self.book.shares
        return losses * (losses * (shares @ self._own_variances) + shares @ self._factor_covariances)

    def shortfall_contributions(self, levels: Sequence[float]) -> np.ndarray:
        loans, book, length = self.loans, self.book, self.length
        others, up, down, whole = self._given_a_default()
        large, bands = loans.lattice(self.unit)[0], book.bands(self.unit)
        sizes = np.arange(bands.shape[1])
        shifts = np.outer(_POWERS, sizes) % length
        own = irfft(others * rfft(self.unit * sizes * large, length), length)
        contributions = np.zeros((len(levels), book.losses.size))
        for row, level in zip(contributions, levels, strict=True):
            weights = self.law.tail_weights(level, self.unit * self._sizes)
            tail = rfft(weights)
            row[loans.is_large] = own @ weights
            for c in np.flatnonzero(loans.small_shares.sum(axis=0)):
                by_size = irfft(whole[c], length) @ weights
                by_size += np.take_along_axis(irfft(up[c].conj() * tail, length), shifts, 1).sum(axis=0)
                by_size -= np.take_along_axis(irfft(down[c].conj() * tail, length), -shifts, 1).sum(axis=0)
                row += loans.small_shares[:, [c]].toarray()[:, 0] * (bands @ (self.unit * sizes * by_size))
            remote = self.law.tail_weights(level, np.array(self._remote_loss))
            row += remote * book.losses * (book.shares @ self._remote_pds)
        return contributions

    def _given_a_default(self) -> tuple[np.ndarray, ...]:
        """Transforms, summed over states. For each large obligor, of the others' loss where it defaults.

        For each class, the terms of the expansion of q y / (1 + q (y - 1)): in the powers of y, in those of
        1 / y, and the constant.
        """
        gaps, classes = self.loans.spectra(self.unit, self.length).gaps, self.pds.size
        others = np.zeros_like(gaps)
        terms = np.zeros((classes * (2 * _TERMS + 1), gaps.shape[-1]), dtype=complex)
        for weights, q, large, real, imag in self._transforms():
            add_others(others, real, imag, weights, large, gaps)
            slopes, down = _series(q) * _POWERS, q[..., None] > 0.5
            factors = np.concatenate([slopes * ~down, slopes * down, down], axis=-1).reshape(len(q), -1)
            terms.real += (weights * factors.T) @ real
            terms.imag += (weights * factors.T) @ imag
        parts = terms.reshape(classes, 2 * _TERMS + 1, -1)
        return others[0, :-1] + 1j * others[1, :-1], parts[:, :_TERMS], parts[:, _TERMS:-1], parts[:, -1]


def _series(q: np.ndarray) -> np.ndarray:
    return np.minimum(q, 1 - q)[..., None] ** _POWERS @ _SERIES.T


def _merged(q: np.ndarray, weights: np.ndarray, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One state for each key, in the keys' order, keeping every class's default probability."""
    keys = keys.astype(int)
    merged = np.bincount(keys, weights)
    used = merged > 1e-30
    sums = np.array([np.bincount(keys, weights * row)[used] for row in q])
    return np.minimum(sums / merged[used], 1), merged[used]
