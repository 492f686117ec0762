"""Tranches under a model that is read on a clock, so that the pool's expected loss is a given one.

Where recovery falls as defaults rise, the clock runs slow, and keeps the expected loss of a fixed recovery.
"""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayescred.common.draws import Values, each_draw, threaded
from bayescred.kernels.joint.clock import FLOOR, SCALE, clocked_legs, clocked_legs_pullback
from bayescred.kernels.joint.clocked_states import clocked_states, clocked_states_pullback
from bayescred.kinds.tranche_quotes.likelihood import TrancheQuotes
from bayescred.models.base import Model
from bayescred.ops.bound_kernel import ReversedKernel
from bayescred.pricing.layers import Law, excess_by_layer, hats, levels_for
from bayescred.pricing.market import Market
from bayescred.pricing.tranches import Payoffs, cubics_through

# The sampler's knots start here, and reach this multiple of the last date.
_FIRST_KNOT, _KNOTS_REACH = 0.25, 1.5
# For results, a first search for the clock looks at years between these, in steps of this ratio at most.
_FIRST_SEARCHED, _LAST_SEARCHED, _SEARCH_RATIO = 0.125, 256.0, 1.26


class ClockedQuotes(TrancheQuotes):
    """The sampler reads its prices from tables, and their error, the `approximation`, joins the noise."""

    prices_by_kernel = False
    approximation = 0.015

    def __init__(self, model: Model, frame: pd.DataFrame, market: Market) -> None:
        super().__init__(model, frame, market)
        self.data["known_sd"] = np.hypot(self.data["known_sd"], self.approximation)

    def distance_from(self, target: np.ndarray, p: Values) -> float:
        """Beyond two standard deviations of the `approximation`."""
        rows = len(self.frame)
        errors = abs(target - self.mean(p, self.data, np)[:, :rows]) - 2 * self.approximation
        return float((errors.clip(0) / self.sd(p["noise"], self.data)[:, :rows]).max(axis=1).mean())

    def notes(self) -> list[str]:
        note = "Recovery falls in line with the pool's default rate, to nothing. Expected losses are kept."
        return [note] * self.market.falling_recovery

    def _given_curve(self, times: np.ndarray) -> np.ndarray | None:
        """The expected loss by these times, as a default fraction, unless it is the model's own."""
        return None

    def _search_times(self, times: np.ndarray) -> np.ndarray:
        """Where to look for the clock."""
        return np.union1d(self._searched_below(times[0]), times)

    def _searched_below(self, years: float) -> np.ndarray:
        step = np.log(min(_SEARCH_RATIO, self.model.clock_ratio))
        return np.exp(np.arange(np.log(_FIRST_SEARCHED), np.log(min(years, _LAST_SEARCHED)), step))

    def fraction_law(self, p: Values, times: np.ndarray, levels: np.ndarray) -> Law:
        """The clock is found roughly, and a mixture of neighbouring times then makes the loss exact."""
        own_law, by_layer = super().fraction_law, excess_by_layer(self.contracts, levels)[0]

        def losses(law: Law) -> np.ndarray:
            return np.asarray(np.maximum.accumulate(law.chances @ by_layer) + 1e-15 * law.times)

        searched = own_law(p, self._search_times(times), levels)
        given = self._given_curve(times)
        wanted = np.maximum(searched.at(times).chances @ np.diff(levels) if given is None else given, 1e-300)
        clock = np.exp(np.interp(np.log(wanted), np.log(losses(searched)), np.log(searched.times)))
        near = own_law(p, np.unique(np.r_[clock, 1.02 * clock[-1]]), levels)
        return Law(levels, times, hats(wanted, np.r_[0.0, losses(near)])[:, 1:] @ near.chances)

    def excess(self, p: Values) -> np.ndarray:
        return np.array(threaded(self._excess_of_draw, each_draw(p)))

    def _own_law(self, p: Values) -> Law:
        return self.fraction_law(p, self.contracts.times, levels_for(self.contracts))

    def _excess_of_draw(self, p: Values) -> np.ndarray:
        return self.excess_under(self._own_law(p))

    @cached_property
    def _knots(self) -> np.ndarray:
        ratio, last = self.model.clock_ratio, _KNOTS_REACH * self.contracts.times[-1]
        count = max(int(np.log(last / _FIRST_KNOT) / np.log(ratio)) + 2, 4)
        return np.asarray(_FIRST_KNOT * ratio ** np.arange(count))

    def _places(self, times: np.ndarray) -> np.ndarray:
        return np.interp(np.log(times), np.log(self._knots), np.arange(self._knots.size))

    @cached_property
    def payoffs(self) -> Payoffs:
        """The excess over each strike, and then the default probability, at each knot."""
        table = self.contracts.table
        own = cubics_through(np.linspace(0, 1, table.shape[1] + 1)[None] ** 2)
        rows, knots = len(table) + 1, self._knots.size
        shares, weights = SCALE * np.eye(rows).repeat(knots, axis=0), np.tile(np.eye(knots), (rows, 1))
        return Payoffs(
            self._knots, np.r_[self.contracts.strikes, 0.0], np.vstack([table, own]), shares, weights
        )

    def _dates(self) -> np.ndarray:
        """What `clocked_legs` is to meet at each payment date."""
        times = self.contracts.times
        if (given := self._given_curve(times)) is not None:
            return np.array([np.log(given + FLOOR), 0 * times, 0 * times])
        return np.array(
            [np.log(np.minimum(times / _FIRST_KNOT, 1)), np.ones(times.size), self._places(times)]
        )

    @cached_property
    def _clock(self) -> ReversedKernel:
        contracts = self.contracts
        own = self._places(np.unique(contracts.schedule.maturities))
        constants = self._dates(), contracts.shares, contracts.weights, own
        return ReversedKernel(clocked_legs, constants, pullback=clocked_legs_pullback)

    @cached_property
    def _clock_of_states(self) -> ReversedKernel:
        contracts, defaulted = self.contracts, self.model.state_curves
        by_state = [contracts.excess(path[:, None], np.ones(1)) for path in defaulted(self._knots).T]
        table = np.pad(np.transpose(by_state), ((1, 0), (0, 0), (0, 0)))
        wanted = np.pad(defaulted(contracts.times), ((0, 0), (0, 1)))
        if (given := self._given_curve(contracts.times)) is not None:
            wanted[:, :-1], wanted[:, -1] = 0, given
        own = defaulted(np.unique(contracts.schedule.maturities))
        constants = map(np.ascontiguousarray, (table, wanted, contracts.shares, contracts.weights, own))
        return ReversedKernel(clocked_states, tuple(constants), pullback=clocked_states_pullback)

    def mean(self, p: Values, data: Values, xp: Any) -> Any:
        if self.model.state_curves is None:
            return super().mean(p, data, xp)
        return self._split(self._clock_of_states.evaluate(self.model.theta(p, xp), xp), xp)

    def mean_from(self, expected: Any, xp: Any) -> Any:
        return self._split(self._clock.evaluate(expected.T if xp is np else expected, xp), xp)

    def _split(self, values: Any, xp: Any) -> Any:
        legs = len(self.contracts.shares)
        return self._terms(values[..., :legs], values[..., legs:], xp)

    def _terms(self, expected: Any, log_curve: Any, xp: Any) -> Any:
        """`mean`, from the contracts' expected payoffs and the model's own curve at their maturities."""
        return super().mean_from(expected, xp)
