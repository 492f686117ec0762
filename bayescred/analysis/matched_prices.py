"""Tranches priced from draws that were each adjusted to reprice the fitted quotes."""

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from bayescred.common.draws import Values, each_draw, thinned, threaded
from bayescred.errors import InputError, caution
from bayescred.kernels.joint.layers import filled_layers
from bayescred.kinds.tranche_quotes.likelihood import TrancheQuotes
from bayescred.posterior.record import Posterior
from bayescred.pricing.arbitrage import nearest_quotes
from bayescred.pricing.market import Market
from bayescred.pricing.matching import Matcher, Quoted, excess_by_layer, hats
from bayescred.pricing.tranches import is_index

_DRAWS = 200
# On the noise's scale: how closely a quote is met; and a miss that is named.
_TOLERANCE, _NAMED_MISS = 0.002, 0.01
# Targets keep this share of a bid-ask gap from its ends.
_INSIDE = 0.1
# The index trades apart from its tranches. Held exactly, it would pin down a lone unquoted tranche.
_INDEX_SCATTER = 0.01


def _fitted_quotes(fit: Posterior, market: Market) -> TrancheQuotes:
    if not fit.is_fitted or "attach_pct" not in fit.table.frame:
        raise InputError(
            "--match-quotes reprices the tranche quotes of a fit. Give a fit of some, or leave it out."
        )
    frame = fit.table.frame
    return TrancheQuotes(
        fit.model, frame[~(is_index(frame) & market.hold_out_index)].reset_index(drop=True), market
    )


def _limits(quotes: TrancheQuotes) -> Quoted:
    target, bid, ask = quotes.data["target"], quotes.scaled(quotes.bid), quotes.scaled(quotes.ask)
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


class MatchedTranches(TrancheQuotes):
    """A table of tranches, under a `fit` whose draws meet its own quotes."""

    def __init__(self, fit: Posterior, frame: pd.DataFrame, market: Market) -> None:
        self.quoted, self.seed = _fitted_quotes(fit, market), fit.settings["seed"]
        super().__init__(fit.model, frame, market)
        self.limits, self.conflicting = _limits(self.quoted), bool(self.quoted.conflicts())
        targets = _without_arbitrage(self.quoted, self.limits) if self.conflicting else self.limits
        self.matcher = Matcher(self.quoted.contracts, targets, self.contracts.times[-1])

    def _excess(self, p: Values) -> np.ndarray:
        """By draw, strike and time. A draw is adjusted in the same way whatever is priced from it."""
        matcher, both = self.matcher, (self.contracts, self.quoted.contracts)
        places = [
            (excess_by_layer(one, matcher.levels), hats(one.times, np.r_[0.0, matcher.times]).T[1:])
            for one in both
        ]

        def of_draw(numbered: tuple[int, Values]) -> list[np.ndarray]:
            defaulted, weights = map(np.ascontiguousarray, self.model.scenarios(numbered[1], matcher.times))
            own = filled_layers(defaulted, weights, matcher.levels)
            chances = matcher.matched(own, np.random.default_rng([self.seed, numbered[0]]))
            return [by_layer @ chances.T @ by_time for by_layer, by_time in places]

        with threadpool_limits(1):
            asked, quoted = map(np.array, zip(*threaded(of_draw, enumerate(each_draw(p))), strict=True))
        self._warn_of_misses(both[1].quotes(both[1].expected(quoted)))
        return asked

    def _warn_of_misses(self, quotes: np.ndarray) -> None:
        limits, medians = self.limits, np.median(quotes, axis=0)
        scaled = self.quoted.scaled(medians)
        missed = np.flatnonzero(abs(scaled - np.clip(scaled, limits.low, limits.high)) > _NAMED_MISS)
        if missed.size:
            named = self.quoted.in_words()
            cause = "admit an arbitrage" if self.conflicting else "are hard to reach"
            listed = "; ".join(f"{named[row]} is priced at {medians[row]:.4g}" for row in missed)
            caution(f"Not every quote is matched, as some {cause}: {listed}.")

    def legs(self, p: Values) -> tuple[Values, np.ndarray, np.ndarray]:
        p = thinned(p, _DRAWS)
        return p, *self.contracts.legs(self.contracts.expected(self._excess(p)))

    def losses(self, p: Values) -> np.ndarray:
        return np.asarray(self.contracts.loss_shares @ self._excess(thinned(p, _DRAWS)))
