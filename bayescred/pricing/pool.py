"""A pool of unequal names, each on the curve that reprices its own CDS."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from bayescred.errors import InputError
from bayescred.pricing.bootstrap import HazardCurve, bootstrap_names, rising_roots
from bayescred.pricing.market import Market
from bayescred.pricing.schedule import Schedule, dated, quote

_MOST_BASIS = 1e4


@dataclass(frozen=True, eq=False)
class Pool:
    """`weights` add up to 1. The `curves` have a column for each name."""

    names: np.ndarray
    weights: np.ndarray
    recoveries: np.ndarray
    curves: HazardCurve

    @staticmethod
    def of(market: Market, rise_bp: float = 0.0) -> "Pool":
        """The market's constituents, with every par spread raised by so much."""
        quotes = pd.DataFrame(market.constituents)
        quotes["recovery"] = quotes.get("recovery", market.recovery)
        each = quotes.drop_duplicates("name")
        weights = each["weight"].to_numpy(float) if "weight" in each else np.ones(len(each))
        curves = bootstrap_names(quotes, market, market.constituents_source, rise_bp)
        return Pool(
            each["name"].to_numpy(), weights / weights.sum(), each["recovery"].to_numpy(float), curves
        )

    @property
    def amounts(self) -> np.ndarray:
        """What each name's default costs the pool, as a share of what all of them would."""
        losses = self.weights * (1 - self.recoveries)
        return np.asarray(losses / losses.sum())

    @property
    def recovery(self) -> float:
        return float(self.weights @ self.recoveries)

    def mean_curve(self, times: np.ndarray) -> np.ndarray:
        """The expected loss by these times, as a share of the most that the pool can lose."""
        return np.asarray(self.curves(times) @ self.amounts)

    def scaled(self, basis: HazardCurve, chosen: np.ndarray | bool = True) -> "Pool":
        """With the `chosen` names' hazards multiplied by those of `basis`."""
        knots = np.union1d(self.curves.knots, basis.knots)
        factors = np.where(chosen, basis.hazard_up_to(knots)[:, None], 1.0)
        return replace(self, curves=HazardCurve(knots, self.curves.hazard_up_to(knots) * factors))

    def index_legs(self, schedule: Schedule) -> tuple[np.ndarray, np.ndarray]:
        """The protection leg and the annuity of the index of these names, at each of the schedule's terms."""
        defaulted = self.curves(schedule.times)
        protection = schedule.protection @ defaulted @ (self.weights * (1 - self.recoveries))
        return protection, schedule.riskless_annuity - schedule.lost_annuity @ defaulted @ self.weights

    def basis(self, index: pd.DataFrame, market: Market) -> HazardCurve:
        """The factors on every hazard, one up to each tenor, with which the names meet these index quotes."""
        index = dated(index, market)
        schedule, upfront = Schedule(index, market), (index["quote_type"] == "upfront").to_numpy()
        running, fee = index[["running_bp", "upfront_pct"]].to_numpy(float).T
        knots, rows = np.unique(schedule.maturities, return_index=True)
        basis = HazardCurve(knots, np.ones(knots.size))

        def miss(place: int, factor: np.ndarray) -> np.ndarray:
            basis.hazards[place] = factor[0]
            quotes = quote(*self.scaled(basis).index_legs(schedule), running / 1e4, upfront)
            return np.asarray((quotes - np.where(upfront, fee, running))[rows[[place]]])

        for place in range(knots.size):
            factor = rising_roots(partial(miss, place), np.ones(1), _MOST_BASIS)[0]
            if not np.isfinite(factor):
                raise InputError(
                    f"No multiple of the constituents' hazards gives the {knots[place]:.3g}-year index "
                    "quote. Check it and the shorter ones, or give --no-basis."
                )
            basis.hazards[place] = factor
        return basis
