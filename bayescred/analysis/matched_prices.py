"""Tranches priced from draws that were each adjusted to reprice the fitted quotes."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from bayescred.analysis.pool_choice import fitted_tranches, priced_tranches
from bayescred.common.draws import Values, each_draw, thinned, threaded
from bayescred.errors import InputError, caution
from bayescred.kinds.tranche_quotes.likelihood import TrancheQuotes
from bayescred.kinds.tranche_quotes.unequal import Pools
from bayescred.posterior.record import Posterior
from bayescred.pricing.arbitrage import nearest_quotes
from bayescred.pricing.layers import Law
from bayescred.pricing.market import Market
from bayescred.pricing.matching import Matcher, Quoted
from bayescred.pricing.tranches import Contracts, is_index

_DRAWS = 200
# On the noise's scale: how closely a quote is met; and a miss that is named.
_TOLERANCE, _NAMED_MISS = 0.002, 0.01
# Targets keep this share of a bid-ask gap from its ends.
_INSIDE = 0.1
# The index trades apart from its tranches. Held exactly, it would pin down a lone unquoted tranche.
_INDEX_SCATTER = 0.01
# The tolerance of a row that no adjustment can move.
_IGNORED = 1e3
# So many draws measure how a pool's exact prices differ from its table's; and so many check the result.
_PILOT_DRAWS, _CHECKED_DRAWS = 8, 50


def _fitted_quotes(fit: Posterior, market: Market, pools: Pools | None) -> TrancheQuotes:
    """The quotes to meet, on the index's own names."""
    frame = fitted_tranches(fit)
    if frame is None:
        raise InputError(
            "--match-quotes reprices the tranche quotes of a fit. Give a fit of some, or leave it out."
        )
    kept = frame[~(is_index(frame) & market.hold_out_index)].reset_index(drop=True)
    return priced_tranches(fit, kept, market, pools and pools._replace(priced=pools.index))


def _limits(quotes: TrancheQuotes) -> Quoted:
    target, bid, ask = map(quotes.scaled, (quotes.observed, quotes.bid, quotes.ask))
    margin = _INSIDE * (ask - bid)
    low, high = np.where(np.isnan(margin), target, [bid + margin, ask - margin])
    tolerance = np.where(margin > 0, np.minimum(margin / 2, _TOLERANCE), _TOLERANCE)
    scatter = _INDEX_SCATTER * (is_index(quotes.frame).to_numpy() & np.isnan(margin))
    tolerance = np.maximum(tolerance, scatter / 2)
    if quotes.meets_index:
        tolerance[is_index(quotes.frame)] = _IGNORED
    return Quoted(quotes.floor, low, high, tolerance, scatter)


def _without_arbitrage(quotes: TrancheQuotes, limits: Quoted) -> Quoted:
    """The limits, moved as little as lets some law meet them all."""
    low, high = (quotes.floor * np.sinh(ends) for ends in (limits.low, limits.high))
    nearest = quotes.scaled(
        nearest_quotes(quotes.contracts, low, high, np.hypot(quotes.observed, quotes.floor))
    )
    return limits._replace(low=nearest, high=nearest)


class MatchedTranches(TrancheQuotes):
    """A table of tranches, under a `fit` whose draws meet its own quotes."""

    direct_draws = _DRAWS
    prices_by_kernel = False

    def __init__(
        self, fit: Posterior, frame: pd.DataFrame, market: Market, pools: Pools | None = None
    ) -> None:
        self.quoted, self.seed = _fitted_quotes(fit, market, pools), fit.settings["seed"]
        self.priced = priced_tranches(fit, frame, market, pools)
        super().__init__(fit.model, frame, market)
        self.limits, self.conflicting = _limits(self.quoted), bool(self.quoted.conflicts())
        self._targets = _without_arbitrage(self.quoted, self.limits) if self.conflicting else self.limits
        curve = pools.index.mean_curve if pools else None
        self.matcher = Matcher(self.quoted.contracts, self._targets, self.contracts.times[-1], curve)

    def _contracts(self) -> Contracts:
        return self.priced.contracts

    def _matched(self, p: Values) -> list[Law]:
        def of_draw(numbered: tuple[int, Values]) -> Law:
            own = self.quoted.fraction_law(numbered[1], self.matcher.times, self.matcher.levels)
            return self.matcher.matched(own, np.random.default_rng([self.seed, numbered[0]]))

        with threadpool_limits(1):
            return threaded(of_draw, enumerate(each_draw(p)))

    def _quotes_under(self, laws: list[Law], excess: Callable[[Law], np.ndarray]) -> np.ndarray:
        contracts = self.quoted.contracts
        return np.asarray(contracts.quotes(contracts.expected(np.array(threaded(excess, laws)))))

    def _allow_for_the_table(self, p: Values) -> None:
        """The matcher prices unequal names from a table, so it aims off by that table's error."""
        self.matcher.quoted = targets = self._targets
        laws = self._matched(thinned(p, _PILOT_DRAWS))
        exact = self._quotes_under(laws, self.quoted.excess_under)
        tabled = self._quotes_under(laws, lambda law: law.excess(self.quoted.contracts))
        error = np.mean(self.quoted.scaled(exact) - self.quoted.scaled(tabled), axis=0)
        self.matcher.quoted = targets._replace(low=targets.low - error, high=targets.high - error)

    def laws(self, p: Values) -> list[Law]:
        """By draw. A draw is adjusted in the same way whatever is priced from it."""
        if self.quoted.meets_index:
            self._allow_for_the_table(p)
        laws = self._matched(p)
        checked = laws[:: max(len(laws) // _CHECKED_DRAWS, 1)]
        self._warn_of_misses(self._quotes_under(checked, self.quoted.excess_under))
        return laws

    def excess(self, p: Values) -> np.ndarray:
        return np.array(threaded(self.priced.excess_under, self.laws(p)))

    def _warn_of_misses(self, quotes: np.ndarray) -> None:
        limits, medians = self.limits, np.median(quotes, axis=0)
        scaled = self.quoted.scaled(medians)
        missed = np.flatnonzero(abs(scaled - np.clip(scaled, limits.low, limits.high)) > _NAMED_MISS)
        if missed.size:
            named = self.quoted.in_words()
            cause = "admit an arbitrage" if self.conflicting else "are hard to reach"
            listed = "; ".join(f"{named[row]} is priced at {medians[row]:.4g}" for row in missed)
            caution(f"Not every quote is matched, as some {cause}: {listed}.")
