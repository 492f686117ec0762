"""Tranches priced from draws that were each adjusted to reprice the fitted quotes."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from bayescred.analysis.pool_choice import fitted_tranches, priced_tranches
from bayescred.common.draws import Values, each_draw, thinned, threaded
from bayescred.errors import InputError, caution
from bayescred.kinds.tranche_quotes.likelihood import TrancheQuotes
from bayescred.kinds.tranche_quotes.unequal import NO_BASIS, Pools
from bayescred.posterior.record import Posterior
from bayescred.pricing.arbitrage import nearest_quotes
from bayescred.pricing.layers import Law
from bayescred.pricing.market import Market
from bayescred.pricing.matching import Matcher, Quoted
from bayescred.pricing.schedule import Schedule
from bayescred.pricing.tranches import Contracts, is_index

_DRAWS, _POOL_DRAWS = 200, 100
# On the noise's scale: how closely a quote is met; and a miss that is named.
_TOLERANCE, _NAMED_MISS = 0.002, 0.01
# Targets keep this share of a bid-ask gap from its ends.
_INSIDE = 0.1
# The index trades apart from its tranches. Held exactly, it would pin down a lone unquoted tranche.
_INDEX_SCATTER = 0.01
# The tolerance of a row that no adjustment can move.
_IGNORED = 1e3
# So many draws prepare the matching of unequal names; and so many check the result.
_PILOT_DRAWS, _CHECKED_DRAWS = 8, 25


def _fitted_quotes(fit: Posterior, market: Market, pools: Pools | None) -> TrancheQuotes:
    """The quotes to meet, on the index's own names."""
    frame = fitted_tranches(fit)
    if frame is None:
        raise InputError(
            "--match-quotes reprices the tranche quotes of a fit. Give a fit of some, or leave it out."
        )
    kept = frame[~(is_index(frame) & market.hold_out_index)].reset_index(drop=True)
    return priced_tranches(fit, kept, market, pools and pools.of_index)


def _limits(quotes: TrancheQuotes) -> Quoted:
    target, bid, ask = map(quotes.scaled, (quotes.observed, quotes.bid, quotes.ask))
    margin = _INSIDE * (ask - bid)
    low, high = np.where(np.isnan(margin), target, [bid + margin, ask - margin])
    tolerance = np.where(margin > 0, np.minimum(margin / 2, _TOLERANCE), _TOLERANCE)
    scatter = _INDEX_SCATTER * (is_index(quotes.frame).to_numpy() & np.isnan(margin))
    return Quoted(quotes.floor, low, high, np.maximum(tolerance, scatter / 2), scatter)


def _without_arbitrage(quotes: TrancheQuotes, limits: Quoted) -> Quoted:
    """The limits, moved as little as lets some law meet them all."""
    low, high = (quotes.floor * np.sinh(ends) for ends in (limits.low, limits.high))
    nearest = quotes.scaled(
        nearest_quotes(quotes.contracts, low, high, np.hypot(quotes.observed, quotes.floor))
    )
    return limits._replace(low=nearest, high=nearest)


class Matching:
    """A fit's own quotes, and the laws that meet them up to a `horizon`."""

    def __init__(self, fit: Posterior, market: Market, pools: Pools | None, horizon: float) -> None:
        self.fit, self.market, self.pools, self.horizon = fit, market, pools, horizon
        self.quoted = quoted = _fitted_quotes(fit, market, pools)
        self.limits, self.conflicting = _limits(quoted), bool(quoted.conflicts())
        targets = _without_arbitrage(quoted, self.limits) if self.conflicting else self.limits
        self.matcher = Matcher(quoted.contracts, targets, horizon)

    def _matched(self, p: Values, exact: Callable[[Law], np.ndarray] | None) -> list[Law]:
        def of_draw(numbered: tuple[int, Values]) -> Law:
            own = self.quoted.fraction_law(numbered[1], self.matcher.times, self.matcher.levels)
            rng = np.random.default_rng([self.fit.settings["seed"], numbered[0]])
            return self.matcher.matched(own, rng, exact)

        with threadpool_limits(1):
            return threaded(of_draw, enumerate(each_draw(p)))

    def _expected(self, law: Law) -> np.ndarray:
        return self.quoted.contracts.expected(self.quoted.excess_under(law))

    def _quotes(self, law: Law) -> np.ndarray:
        return np.asarray(self.quoted.contracts.quotes(self._expected(law)))

    def _quick_quotes(self, law: Law) -> np.ndarray:
        contracts = self.quoted.contracts
        return np.asarray(contracts.quotes(contracts.expected(self.quoted.quick_excess_under(law))))

    def _tabulated_quotes(self, laws: list[Law]) -> np.ndarray:
        """By law. With unequal names they are quick, and approximate."""
        contracts = self.quoted.contracts
        excess = np.array([law.excess(contracts) for law in laws])
        return np.asarray(contracts.quotes(contracts.expected(excess)))

    def _index_beside_tranches(self, pilot: Values) -> np.ndarray:
        """Quotes in which the index gives way, where no path of losses meets it beside its tranches."""
        quoted = self.quoted
        implied = np.median(self._tabulated_quotes(self._matched(pilot, None)), axis=0)
        met = abs(quoted.scaled(implied) - quoted.scaled(quoted.observed)) < _INDEX_SCATTER / 2
        return np.where(met, quoted.observed, implied)

    def _index_as_sum(self, expected: np.ndarray) -> np.ndarray:
        """Quotes in which the index makes up what its tranches lack, at tenors where they fill the pool."""
        quoted, contracts, targets = self.quoted, self.quoted.contracts, self.matcher.quoted
        priced, annuity = contracts.quotes(expected), contracts.legs(expected)[1]
        wanted = np.clip(priced, *(quoted.floor * np.sinh(ends) for ends in (targets.low, targets.high)))
        unit_value = np.where(contracts.upfront, 1e-2, 1e-4 * annuity)
        frame = quoted.frame
        widths = (frame["detach_pct"] - frame["attach_pct"]) / 100 * ~is_index(frame)
        lacking = widths * (wanted - priced) * unit_value
        filled, lacking = (x.groupby(frame["tenor_years"]).transform("sum") for x in (widths, lacking))
        return np.asarray(priced + np.isclose(filled, 1) * lacking / unit_value)

    def _rebase(self, pools: Pools, quotes: np.ndarray) -> None:
        """Give the names the basis that meets the index rows of these quotes."""
        frame = self.quoted.frame
        running = np.where(self.quoted.contracts.upfront, frame["running_bp"], quotes)
        index = frame.assign(upfront_pct=quotes, running_bp=running)[is_index(frame)]
        self.pools = replace(pools, basis=pools.quoted_index.basis(index, self.market))
        self.quoted = _fitted_quotes(self.fit, self.market, self.pools)

    def hold_to_names(self, pools: Pools, p: Values) -> None:
        """From now on, keep the expected loss of the index's names, in place of meeting its quotes."""
        index, pilot = is_index(self.quoted.frame).to_numpy(), thinned(p, _PILOT_DRAWS)
        self.matcher.quoted = targets = self.matcher.quoted._replace(scatter=np.zeros(index.size))
        targets = targets._replace(tolerance=np.where(index, _IGNORED, targets.tolerance))

        def hold(bias: np.ndarray | float) -> None:
            curve = (self.pools or pools).index.mean_curve
            self.matcher = Matcher(self.quoted.contracts, targets, self.horizon, curve, bias)

        has_basis = index.any() and pools.basis is not NO_BASIS
        if has_basis:
            self._rebase(pools, self._index_beside_tranches(pilot))
        hold(0.0)
        laws, quoted = self._matched(pilot, self._quick_quotes), self.quoted
        expected = np.array(threaded(self._expected, laws))
        biases = quoted.scaled(self._tabulated_quotes(laws)) - quoted.scaled(
            quoted.contracts.quotes(expected)
        )
        # The names also fix when losses come, which can leave the tranches a little short of their quotes.
        if has_basis:
            self._rebase(pools, self._index_as_sum(np.median(expected, axis=0)))
        hold(np.median(biases, axis=0))

    def laws(self, p: Values) -> list[Law]:
        """By draw. A draw is adjusted in the same way whatever is priced from it."""
        laws, limits = self._matched(p, self._quick_quotes if self.pools else None), self.limits
        medians = np.median(threaded(self._quotes, laws[:: max(len(laws) // _CHECKED_DRAWS, 1)]), axis=0)
        scaled = self.quoted.scaled(medians)
        missed = np.flatnonzero(abs(scaled - np.clip(scaled, limits.low, limits.high)) > _NAMED_MISS)
        if missed.size:
            named = self.quoted.in_words()
            cause = "admit an arbitrage" if self.conflicting else "are hard to reach beside the rest"
            listed = "; ".join(f"{named[row]} is priced at {medians[row]:.4g}" for row in missed)
            caution(f"Not every quote is matched, as some {cause}: {listed}.")
        return laws


class MatchedTranches(TrancheQuotes):
    """A table of tranches, under a `fit` whose draws meet its own quotes."""

    prices_by_kernel = False

    def __init__(
        self, fit: Posterior, frame: pd.DataFrame, market: Market, pools: Pools | None = None
    ) -> None:
        self.matching = Matching(fit, market, pools, Schedule(frame, market).times[-1])
        if pools:
            self.matching.hold_to_names(pools, fit.draws()[None])
        self.priced = priced_tranches(fit, frame, market, self.matching.pools)
        self.pools, self.direct_draws = self.priced.pools, _POOL_DRAWS if pools else _DRAWS
        super().__init__(fit.model, frame, market)

    def _contracts(self) -> Contracts:
        return self.priced.contracts

    def notes(self) -> list[str]:
        return self.priced.notes()

    def warn_of_data(self) -> None:
        self.priced.warn_of_data()

    def excess(self, p: Values) -> np.ndarray:
        return np.array(threaded(self.priced.excess_under, self.matching.laws(p)))
