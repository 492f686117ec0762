"""Whether any model free of arbitrage can meet a set of quotes.

Cut the default fraction into layers at the strikes. Every leg is linear in the layers' expected losses, and
these come from some rising path of defaults exactly when they lie from 0 to 1, rise with time and fall with
seniority. So the question is a linear programme.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from bayescred.pricing.tranches import Contracts

_MOST_CONFLICTS, _MOST_NARROWED, _MOST_COEFFICIENTS = 5, 40, 1_000_000
_NEGLIGIBLE_BP = 1e-4
# A law on the very edge of arbitrage is flat in places, and no smooth adjustment reaches it.
_ROOM = 0.15


def _steps(ratios: np.ndarray) -> sparse.spmatrix:
    """Each entry less the one before times its ratio."""
    return sparse.diags([-ratios, np.ones(ratios.size)], [0, 1], (ratios.size, ratios.size + 1), format="csr")


class _Programme:
    """The least total change in value, in bp of notional, that brings some quotes within their limits.

    With `room`, expected losses must rise with time and fall with seniority by at least so much.
    """

    def __init__(self, contracts: Contracts, low: np.ndarray, high: np.ndarray, room: float = 0.0) -> None:
        layers, times = contracts.strikes.size, contracts.times.size
        widths = np.diff(contracts.strikes, append=contracts.ceiling)
        by_layer = contracts.shares.cumsum(axis=1) * widths
        legs = by_layer[:, :, None] * contracts.weights[:, None, :]
        self.legs = legs.reshape(2 * len(low), -1)
        protection, lost = legs.reshape(2, len(low), -1)
        limits, sign = np.array([high, low]), np.array([[1e4], [-1e4]])
        running = np.where(contracts.upfront, contracts.coupon, limits / 1e4)
        fee = np.where(contracts.upfront, limits / 100, 0.0)
        # The buyer gains nothing at the high limit, and the seller nothing at the low one.
        self._values = sign[..., None] * (protection + running[..., None] * lost)
        self._prices = sign * (fee + running * contracts.riskless_annuity)
        rises = _steps((contracts.times[1:] / contracts.times[:-1]) ** room)
        falls = _steps(1 - room * np.diff(contracts.strikes + widths / 2))
        self._order = sparse.vstack(
            [sparse.kron(sparse.eye(layers), -rises), sparse.kron(falls, sparse.eye(times))]
        )

    def solved(self, rows: list[int], costs: np.ndarray) -> Any:
        """For the layers' expected losses, and the changes at each limit, which have `costs` by row."""
        count, size = 2 * len(rows), self._order.shape[1]
        values = sparse.csr_matrix(self._values[:, rows].reshape(count, size))
        return linprog(
            np.r_[np.zeros(size), costs, costs],
            A_ub=sparse.bmat([[values, -sparse.eye(count)], [self._order, None]]),
            b_ub=np.r_[self._prices[:, rows].ravel(), np.zeros(self._order.shape[0])],
            bounds=[(0, 1)] * size + [(0, None)] * count,
        )

    def binding(self, rows: list[int]) -> list[int]:
        """Those of the rows that prove that they cannot all be met; none if they can."""
        if not rows:
            return []
        result = self.solved(rows, np.ones(len(rows)))
        if not result.success or result.fun <= _NEGLIGIBLE_BP:
            return []
        duals = abs(result.ineqlin.marginals[: 2 * len(rows)]).reshape(2, -1).sum(axis=0)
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


def nearest_quotes(contracts: Contracts, low: np.ndarray, high: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Quotes free of arbitrage whose distances from these limits, each over its size, have the least sum."""
    programme = _Programme(contracts, low, high, _ROOM)
    bp_a_unit = np.where(contracts.upfront, 100, contracts.riskless_annuity)
    result = programme.solved(list(range(len(low))), 1 / (bp_a_unit * sizes))
    return np.asarray(contracts.quotes(programme.legs @ result.x[: programme.legs.shape[1]]))
