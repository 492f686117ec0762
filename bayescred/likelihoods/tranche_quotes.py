"""Tranche and index quotes."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayescred.errors import InputError
from bayescred.kernels.tranche import expected_legs
from bayescred.likelihoods.quotes import SPREAD_FLOOR_BP, Quotes
from bayescred.models.base import REAL, FactorModel, Model, Values, each_draw, thinned
from bayescred.models.priors import check_value
from bayescred.ops import Bound
from bayescred.pricing.market import Market
from bayescred.pricing.schedule import dated
from bayescred.pricing.tranches import KEYS, Contracts

_UPFRONT_FLOOR_PCT = 10.0
_CHECKED_DRAWS, _FAST_TOLERANCE = 40, 0.003
DIRECT_DRAWS = 500


def payoff_kernel(model: FactorModel, contracts: Contracts) -> Bound:
    """The kernel that NUTS differentiates for the expectation of `contracts.payoffs`."""
    own = model.expected_payoffs(contracts)
    return own or model.conditional(contracts.times).then(expected_legs, *contracts.constants)


def expected_excess(model: FactorModel, contracts: Contracts, p: Values) -> np.ndarray:
    """`contracts.excess` by draw, state by state: slow, and accurate whatever the parameters."""
    return np.array([contracts.excess(*model.scenarios(draw, contracts.times)) for draw in each_draw(p)])


class TrancheQuotes(Quotes):
    model: Any

    def __init__(self, model: Model, frame: pd.DataFrame, market: Market) -> None:
        super().__init__(model, dated(frame, market), market)
        self.keys = [*KEYS, "maturity_date"] if market.trade_date else KEYS
        self.contracts = Contracts(self.frame, market)
        upfront = self.contracts.upfront
        observed = np.where(upfront, frame["upfront_pct"], frame["running_bp"]).astype(float)
        self._observe(observed, upfront, np.where(upfront, _UPFRONT_FLOOR_PCT, SPREAD_FLOOR_BP), 0.0)

    @property
    def weights(self) -> np.ndarray:
        held_out = (self.frame["quote_type"] == "index").to_numpy() & self.market.hold_out_index
        if held_out.all():
            raise InputError("With the index held out, no quote is left to fit. Leave out --hold-out-index.")
        return 1.0 - held_out

    @cached_property
    def _payoffs(self) -> Bound:
        return payoff_kernel(self.model, self.contracts)

    def mean(self, p: Values, data: Values, xp: Any, run: Callable[..., Any]) -> Any:
        return xp.arcsinh(self.contracts.quotes(run(self._payoffs, self.model.theta(p, xp))) / self.floor)

    def _direct(self, p: Values) -> np.ndarray:
        return self.contracts.expected(expected_excess(self.model, self.contracts, p))

    def numerical_error(self, p: Values) -> float:
        return self.distance_from(self.scaled(self.contracts.quotes(self._direct(p))), p)

    def expected(self, p: Values, most: int = DIRECT_DRAWS) -> tuple[Values, np.ndarray]:
        """The draws that were priced, and their expected payoffs.

        Many draws use the fast kernel if a sample of them confirms it. Otherwise `most` are priced directly.
        """
        if len(next(iter(p.values()))) > DIRECT_DRAWS:
            sample = thinned(p, _CHECKED_DRAWS)
            exact = self.contracts.quotes(self._direct(sample))
            fast = self.contracts.quotes(self._payoffs.values(self.model.theta(sample, np)))
            if (np.mean(abs(fast - exact) / np.hypot(exact, self.floor), axis=0) <= _FAST_TOLERANCE).all():
                return p, self._payoffs.values(self.model.theta(p, np))
        p = thinned(p, most)
        return p, self._direct(p)

    def quotes(self, p: Values) -> np.ndarray:
        """The quotes by draw and row, for every draw."""
        return self.contracts.quotes(self.expected(p, len(next(iter(p.values()))))[1])

    def fitted(self, p: Values, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Of more than `DIRECT_DRAWS` draws, only that many may be used."""
        p, expected = self.expected(p)
        quotes = self.contracts.quotes(expected)
        return quotes, self.with_noise(quotes, p, rng)


def one_contract(
    tranche: tuple[float, float] | None, tenor: float | None, running_bp: float | None, index: bool
) -> pd.DataFrame:
    """A tranche table of one row, with no market quote."""
    if tenor is None or (tranche is not None) == index:
        raise InputError("One contract needs --tenor, and either --tranche ATTACH:DETACH or --index.")
    if index and running_bp is not None:
        raise InputError("The index is quoted as a par spread. Leave out the running coupon.")
    attach, detach = (check_value("A strike", strike, REAL) for strike in tranche or (0, 100))
    if not 0 <= attach < detach <= 100:
        raise InputError(
            f"The tranche is {attach:g}:{detach:g}; give percentages with 0 <= attach < detach <= 100."
        )
    kind = "index" if index else "spread" if running_bp is None else "upfront"
    coupon = np.nan if running_bp is None else check_value("running_bp", running_bp, REAL)
    row = [check_value("tenor", tenor, (0.0, 100.0)), attach, detach, kind, np.nan, coupon]
    return pd.DataFrame([row], columns=[*KEYS, "upfront_pct", "running_bp"])
