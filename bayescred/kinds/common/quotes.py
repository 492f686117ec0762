"""What tranche and CDS quotes share.

The noise is added to arcsinh((quote + shift) / floor): a learnt relative error for large quotes, an absolute
one below the floor, and defined for zero and negative upfronts. Half of a bid-ask gap adds in quadrature.
"""

from abc import abstractmethod
from typing import Any

import numpy as np
import pandas as pd

from bayescred.common.checks import POSITIVE
from bayescred.common.draws import Values
from bayescred.errors import caution
from bayescred.kinds.base import Kind, Posteriors
from bayescred.kinds.common.likelihood import NoisyLikelihood, twice_apart
from bayescred.kinds.common.noise import NOISES
from bayescred.models.priors import Parameter
from bayescred.pricing.cds import Swaps
from bayescred.pricing.schedule import quote, require_trade_date
from bayescred.pricing.tranches import Contracts

SPREAD_FLOOR_BP = 2.0
# On the noise's scale: how far a quote may move, for rounding and conventions, before it is an arbitrage.
_ROUNDING = 0.005
_LOOSE_NOISE = 0.35
# For plots: the prefix of each band's columns, its shade and its label.
BANDS = (("predictive_", 0.16, "90% predictive"), ("", 0.35, "90% model quote"))
BANDS_CAPTION = (
    "The dark band is the uncertainty of the model's quote; the light band adds the pricing error."
)


class Quotes(NoisyLikelihood):
    parameters = (Parameter("noise", "relative error of a quote", "LogNormal(-3, 1)", POSITIVE),)
    measure = "risk-neutral"
    contracts: Contracts | Swaps
    held_out: np.ndarray | bool = False

    def _observe(self, observed: np.ndarray, upfront: np.ndarray, floor: np.ndarray, shift: Any) -> None:
        self.observed, self.units = observed, np.where(upfront, "pct", "bp")
        self.floor, self.shift = floor, shift
        self.law = NOISES[self.market.noise_law or self.model.noise_law]
        self.bid, self.ask = self.frame.reindex(columns=["bid", "ask"]).to_numpy(float).T
        self.half_gap = np.nan_to_num(self.scaled(self.ask) - self.scaled(self.bid)) / 2
        self.data = {"target": self.scaled(observed), "known_sd": self.half_gap}

    @property
    def longest_horizon(self) -> float:
        """A seasoned contract has less left than its tenor."""
        return float(np.minimum(self.frame["tenor_years"], self.contracts.schedule.maturities + 0.25).max())

    def scaled(self, quotes: np.ndarray) -> np.ndarray:
        return np.arcsinh((quotes + self.shift) / self.floor)

    def _unscaled(self, values: np.ndarray) -> np.ndarray:
        return self.floor * np.sinh(values) - self.shift

    @abstractmethod
    def legs(self, p: Values) -> tuple[Values, np.ndarray, np.ndarray]:
        """The draws that were priced, which may be fewer; and their protection legs and annuities by row."""

    @abstractmethod
    def losses(self, p: Values) -> np.ndarray:
        """The expected share of notional paid out, by draw, row and time. The draws may be fewer."""

    @abstractmethod
    def _as_tranches(self) -> tuple[Contracts, list[str]]:
        """The rows as tranches, and what to call each."""

    def fitted(self, p: Values, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        p, protection, annuity = self.legs(p)
        quotes = quote(protection, annuity, self.contracts.coupon, self.contracts.upfront)
        return quotes, self.with_noise(quotes, p, rng)

    def misses(self, p: Values, fitted: np.ndarray) -> pd.DataFrame:
        """An upfront has no ratio of its own, so a CDS's is judged by the price of its protection."""
        low, high = np.fmin(self.observed, self.bid), np.fmax(self.observed, self.ask)
        nearest = np.clip(fitted, low - self.floor / 4, high + self.floor / 4)
        judged = ((self.units == "bp") | (self.shift > 0)) & (self.weights[: fitted.size] > 0)
        return self.beside(fitted)[judged & twice_apart(nearest + self.shift, fitted + self.shift)]

    def conflicts(self) -> list[list[int]]:
        """Sets of rows that no model free of arbitrage can meet, anywhere between their bids and asks."""
        from bayescred.pricing.arbitrage import conflicts

        quoted = np.flatnonzero(~(np.isnan(self.observed) | self.held_out)).tolist()
        if not quoted:
            return []
        low, high = (self._unscaled(self.scaled(self.observed) + step) for step in (-_ROUNDING, _ROUNDING))
        return conflicts(self._as_tranches()[0], np.fmin(low, self.bid), np.fmax(high, self.ask), quoted)

    def in_words(self) -> list[str]:
        """Each row's contract and quote."""
        return [
            f"{label} at {value:g}{'% upfront' if unit == 'pct' else ' bp'}"
            for label, value, unit in zip(self._as_tranches()[1], self.observed, self.units, strict=True)
        ]

    def warn_of_data(self) -> None:
        require_trade_date(self.frame, self.market)
        if found := self.conflicts():
            named, market = self.in_words(), self._as_tranches()[0].market
            recovery = "a recovery that falls from" if market.falling_recovery else "a fixed recovery of"
            listed = "; nor ".join(" with ".join(named[row] for row in rows) for rows in found)
            caution(
                f"At {recovery} {100 * market.recovery:.4g}%, no arbitrage-free model can meet "
                f"{listed}. Check the quotes and the pricing options. A fit takes the gap for noise."
            )

    def with_noise(self, quotes: np.ndarray, p: Values, rng: np.random.Generator) -> np.ndarray:
        """What the market might quote, by draw and row."""
        noise = np.hypot(p["noise"][..., None], self.half_gap) * self.law.draw(rng, quotes.shape)
        replicated = self._unscaled(self.scaled(quotes) + noise)
        return np.where(self.units == "pct", replicated, np.maximum(replicated, 0))


class QuotesKind(Kind):
    time_column = "tenor_years"
    has_noise_law = is_traded = True

    def caveats(self, posteriors: Posteriors, values: list[np.ndarray]) -> list[str]:
        worst = max(np.median(p["noise"]) for _, p in posteriors)
        text = (
            f"The model misses quotes by as much as {worst:.0%} (its noise), "
            "and the bands of its own curves and prices do not include that. Try another model."
        )
        return [text] if worst > _LOOSE_NOISE else []


def quote_axis(rows: pd.DataFrame) -> str:
    return "Upfront (%)" if rows["unit"].iloc[0] == "pct" else "Spread (bp)"
