"""Tranches on a pool of unequal names, each of which reprices its own CDS."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayescred.common.draws import Values, threaded
from bayescred.errors import InputError, caution
from bayescred.kernels.joint.clock import FLOOR
from bayescred.kernels.numerics.chebyshev import correlation_series
from bayescred.kinds.common.likelihood import twice_apart
from bayescred.kinds.tranche_quotes.clocked import ClockedQuotes
from bayescred.models.base import Model
from bayescred.ops.bound_kernel import BoundKernel
from bayescred.pricing.bootstrap import HazardCurve
from bayescred.pricing.layers import Law, hats
from bayescred.pricing.market import Market
from bayescred.pricing.pool import Pool
from bayescred.pricing.pool_contracts import PoolContracts, States
from bayescred.pricing.pool_states import gaussian_states, index_states
from bayescred.pricing.tranches import is_index

NO_BASIS = HazardCurve(np.ones(1), np.ones(1))
# The clock could undo any change of the model's own pace. Its curve is held to the pool's, within about this.
_CURVE_ERROR = 0.1
_SEARCH_REACH, _SERIES_TERMS = 2.5, 48


def fitted_basis(pool: Pool, frame: pd.DataFrame, market: Market) -> HazardCurve:
    """Between these names and a fitted table's index quotes, if it has any and they are to be met."""
    index = frame[is_index(frame)]
    return (
        NO_BASIS
        if index.empty or market.basis is False or market.hold_out_index
        else pool.basis(index, market)
    )


def _in_words(basis: HazardCurve) -> str:
    pairs = zip(basis.hazards, basis.knots, strict=True)
    return ", ".join(f"{factor:.3g} up to {years:.3g} years" for factor, years in pairs)


@dataclass(frozen=True, eq=False)
class Pools:
    """The names that the model describes, and those that are priced, on the curves of their quotes.

    The `basis` scales the hazards of all the first, and of those of the second that are `adjusted`.
    """

    quoted_index: Pool
    quoted: Pool
    basis: HazardCurve
    adjusted: np.ndarray | bool

    @cached_property
    def index(self) -> Pool:
        return self.quoted_index.scaled(self.basis)

    @cached_property
    def priced(self) -> Pool:
        return self.quoted.scaled(self.basis, self.adjusted)

    @property
    def of_index(self) -> "Pools":
        """With the index as the priced pool."""
        return replace(self, quoted=self.quoted_index, adjusted=True)

    def notes(self) -> list[str]:
        names = self.quoted.names
        weighted = "weighted as in their table" if np.ptp(self.quoted.weights) else "equally weighted"
        notes = [f"The pool has {names.size:,} names, {weighted}, each on a curve from its own quotes."]
        adjusted = np.broadcast_to(self.adjusted, names.shape) & (self.basis is not NO_BASIS)
        if adjusted.any():
            which = (
                "their hazards" if adjusted.all() else f"the hazards of the {adjusted.sum():,} in the index"
            )
            notes.append(
                f"For the index's basis, {which} are multiplied by {_in_words(self.basis)}. --no-basis "
                "leaves them as quoted."
            )
        return notes


class PoolQuotes(ClockedQuotes):
    """The model gives the law of the index's default fraction, which its names share out in each state.

    The index rows are met by the names. In their place, a further term for each maturity holds the model's
    own curve near the pool's.
    """

    contracts: PoolContracts
    pools: Pools
    direct_draws = 200

    def __init__(self, model: Model, frame: pd.DataFrame, market: Market, pools: Pools | None = None) -> None:
        if pools is None:
            names = Pool.of(market)
            pools = Pools(names, names, fitted_basis(names, frame, market), True)
        self.pools = pools
        super().__init__(model, frame, market)
        self._maturities, self._first_rows = np.unique(self.contracts.schedule.maturities, return_index=True)
        self.data = {
            "target": np.r_[self.data["target"], np.log(pools.index.mean_curve(self._maturities) + FLOOR)],
            "known_sd": np.r_[self.data["known_sd"], np.full(self._maturities.size, _CURVE_ERROR)],
        }

    def _contracts(self) -> PoolContracts:
        return PoolContracts(self.frame, self.market, self.pools.priced)

    @property
    def weights(self) -> np.ndarray:
        if is_index(self.frame).all():
            raise InputError(
                "The constituents give the index, so no quote is left to fit. Add some tranches."
            )
        return np.r_[1.0 - is_index(self.frame), np.ones(self._maturities.size)]

    @property
    def points(self) -> pd.DataFrame:
        curve = self.frame.iloc[self._first_rows].assign(attach_pct=0.0, detach_pct=100.0, quote_type="names")
        return pd.concat([self.frame, curve], ignore_index=True)[self.keys]

    def notes(self) -> list[str]:
        return [*self.pools.notes(), *super().notes()]

    def warn_of_data(self) -> None:
        super().warn_of_data()
        factors = self.pools.basis.hazards
        if np.any(self.pools.adjusted) and twice_apart(factors, 1.0).any():
            caution(
                "To meet the index, the constituents' hazards are multiplied by "
                f"{_in_words(self.pools.basis)}. That is far more than a basis: check that these are "
                "the index's names, on the same day."
            )

    def _given_curve(self, times: np.ndarray) -> np.ndarray:
        return self.pools.index.mean_curve(times)

    def _search_times(self, times: np.ndarray) -> np.ndarray:
        return self._searched_below(_SEARCH_REACH * max(times[-1], 10))

    def _terms(self, expected: Any, log_curve: Any, xp: Any) -> Any:
        return xp.concatenate([super()._terms(expected, log_curve, xp), log_curve], axis=-1)

    def states_under(self, law: Law) -> States:
        return index_states(law.at(self.contracts.times), self.pools.index)

    def states(self, p: Values) -> States:
        """One draw's."""
        return self.states_under(self._own_law(p))

    def excess_under(self, law: Law) -> np.ndarray:
        return self.contracts.excess_in(self.states_under(law), self.contracts.curves)

    def quick_excess_under(self, law: Law) -> np.ndarray:
        """In full at every other date. Between them, the error of the contracts' table is interpolated."""
        contracts, times = self.contracts, self.contracts.times
        few = slice((times.size - 1) % 2, None, 2)
        states, tabulated = index_states(law.at(times[few]), self.pools.index), law.excess(contracts)
        errors = contracts.excess_in(states, contracts.curves[few]) - tabulated[:, few]
        return np.asarray(tabulated + errors @ hats(times, np.r_[0.0, times[few]])[:, 1:].T)

    def _excess_of_draw(self, p: Values) -> np.ndarray:
        return self.contracts.excess_in(self.states(p), self.contracts.curves)

    def residuals(self, p: Values, rng: np.random.Generator) -> np.ndarray:
        return super().residuals(p, rng)[: len(self.frame)]


class GaussianPoolQuotes(PoolQuotes):
    """The model gives the names' asset correlation, and prices depend on nothing else of it."""

    approximation = 0.001

    def states(self, p: Values) -> States:
        curve, amounts = self.pools.index.mean_curve(self.contracts.times), self.pools.priced.amounts
        fall = self.market.falling_recovery * self.pools.index.recovery / (1 - self.pools.index.recovery)
        return gaussian_states(p["correlation"], 1 / (amounts @ amounts), curve, fall)

    @cached_property
    def _series(self) -> BoundKernel:
        """The expected payoffs, which are even in the factor loading."""
        nodes = np.polynomial.chebyshev.chebpts1(_SERIES_TERMS)
        half = [{"correlation": np.sin(np.pi / 2 * x) ** 2} for x in nodes[_SERIES_TERMS // 2 :]]
        values = self.contracts.expected(np.array(threaded(self._excess_of_draw, half)))
        terms = np.polynomial.chebyshev.chebfit(nodes, np.vstack([values[::-1], values]), _SERIES_TERMS - 1)
        return BoundKernel(correlation_series, (np.ascontiguousarray(terms.T),))

    def mean(self, p: Values, data: Values, xp: Any) -> Any:
        expected = self._series.evaluate([xp.sqrt(p["correlation"])], xp)
        return self._terms(expected, xp.log(self.model.own_curve(p, self._maturities, xp) + FLOOR), xp)
