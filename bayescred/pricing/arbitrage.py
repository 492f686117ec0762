"""Whether any model free of arbitrage can meet a set of quotes.

Cut the default fraction into layers at the strikes. Every leg is linear in the layers' expected losses, and
these come from some rising path of defaults exactly when they lie from 0 to 1, rise with time and fall with
seniority. So the question is a linear programme.
"""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from bayescred.pricing.tranches import Contracts

_MOST_CONFLICTS, _MOST_NARROWED, _MOST_COEFFICIENTS = 5, 40, 1_000_000
_NEGLIGIBLE_BP = 1e-4


def _steps(size: int) -> sparse.spmatrix:
    return sparse.eye(size, format="csr")[1:] - sparse.eye(size, format="csr")[:-1]


class _Programme:
    """The least total change in value, in bp of notional, that brings some quotes within their limits."""

    def __init__(self, contracts: Contracts, low: np.ndarray, high: np.ndarray) -> None:
        layers, times = contracts.strikes.size, contracts.times.size
        by_layer = contracts.shares.cumsum(axis=1) * np.diff(contracts.strikes, append=1.0)
        legs = by_layer[:, :, None] * contracts.weights[:, None, :]
        protection, lost = legs.reshape(2, len(low), -1)
        limits, sign = np.array([high, low]), np.array([[1e4], [-1e4]])
        running = np.where(contracts.upfront, contracts.coupon, limits / 1e4)
        fee = np.where(contracts.upfront, limits / 100, 0.0)
        # The buyer gains nothing at the high limit, and the seller nothing at the low one.
        self._values = sign[..., None] * (protection + running[..., None] * lost)
        self._prices = sign * (fee + running * contracts.riskless_annuity)
        self._order = sparse.vstack(
            [sparse.kron(sparse.eye(layers), -_steps(times)), sparse.kron(_steps(layers), sparse.eye(times))]
        )

    def binding(self, rows: list[int]) -> list[int]:
        """Those of the rows that prove that they cannot all be met; none if they can."""
        count, size = 2 * len(rows), self._order.shape[1]
        if not count:
            return []
        values = sparse.csr_matrix(self._values[:, rows].reshape(count, size))
        result = linprog(
            np.r_[np.zeros(size), np.ones(count)],
            A_ub=sparse.bmat([[values, -sparse.eye(count)], [self._order, None]]),
            b_ub=np.r_[self._prices[:, rows].ravel(), np.zeros(self._order.shape[0])],
            bounds=[(0, 1)] * size + [(0, None)] * count,
        )
        if not result.success or result.fun <= _NEGLIGIBLE_BP:
            return []
        duals = abs(result.ineqlin.marginals[:count]).reshape(2, -1).sum(axis=0)
        return [row for row, dual in zip(rows, duals, strict=True) if dual > 1e-9]


def conflicts(contracts: Contracts, low: np.ndarray, high: np.ndarray, rows: list[int]) -> list[list[int]]:
    """Separate sets of these rows that cannot lie between their limits together, each with no row to spare.

    A table far beyond any market's size is not checked.
    """
    if len(low) * contracts.strikes.size * contracts.times.size > _MOST_COEFFICIENTS:
        return []
    programme = _Programme(contracts, low, high)
    found: list[list[int]] = []
    while len(found) < _MOST_CONFLICTS and (conflict := programme.binding(rows)):
        for row in conflict[::-1] if len(conflict) <= _MOST_NARROWED else []:
            if row in conflict:
                conflict = programme.binding([other for other in conflict if other != row]) or conflict
        found.append(conflict)
        rows = [row for row in rows if row not in conflict]
    return found
