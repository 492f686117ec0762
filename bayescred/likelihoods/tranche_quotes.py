"""Tranche and index quotes.

The noise is normal in arcsinh(quote / floor): a learnt relative error for large quotes, an absolute one
below the floor, and defined for zero and negative upfronts. Half of a bid-ask gap adds in quadrature.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayescred.errors import InputError
from bayescred.likelihoods.base import NormalLikelihood
from bayescred.models.base import POSITIVE, REAL, Model, Parameter, Values
from bayescred.models.priors import check_value
from bayescred.ops import Bound
from bayescred.pricing.market import Market
from bayescred.pricing.tranches import KEYS, Contracts

_UPFRONT_FLOOR_PCT = 10.0
_SPREAD_FLOOR_BP = 2.0
_CHECKED_DRAWS, _FAST_TOLERANCE = 40, 0.003


class TrancheQuotes(NormalLikelihood):
    parameters = (Parameter("noise", "relative error of a quote", "LogNormal(-3, 1)", POSITIVE),)
    measure = "risk-neutral"
    model: Any
    keys = KEYS

    def __init__(self, model: Model, frame: pd.DataFrame, market: Market) -> None:
        super().__init__(model, frame, market)
        self.contracts = Contracts(frame, market)
        self.units = self.contracts.units
        self.observed = np.where(self.contracts.upfront, frame["upfront_pct"], frame["running_bp"]).astype(
            float
        )
        self.floor = np.where(self.contracts.upfront, _UPFRONT_FLOOR_PCT, _SPREAD_FLOOR_BP)
        bid, ask = np.arcsinh(frame.reindex(columns=["bid", "ask"]).to_numpy(float).T / self.floor)
        self.data = {
            "target": np.arcsinh(self.observed / self.floor),
            "known_sd": np.nan_to_num(ask - bid) / 2,
        }

    @cached_property
    def _payoffs(self) -> Bound:
        return self.model.expected_payoffs(self.contracts)

    def mean(self, p: Values, data: Values, xp: Any, run: Callable[..., Any]) -> Any:
        return xp.arcsinh(self.contracts.quotes(run(self._payoffs, self.model.theta(p, xp))) / self.floor)

    def _direct(self, p: Values, draws: np.ndarray) -> np.ndarray:
        """These draws' quotes, scenario by scenario: slow, and accurate whatever the parameters."""
        expected = []
        for i in draws:
            defaulted, weights = self.model.scenarios({k: v[i] for k, v in p.items()}, self.contracts.times)
            expected.append(self.contracts.payoffs(defaulted) @ weights)
        return self.contracts.quotes(np.array(expected))

    def numerical_error(self, p: Values) -> float:
        exact = np.arcsinh(self._direct(p, np.arange(len(p["noise"]))) / self.floor)
        return self.distance_from(exact, p)

    def quotes(self, p: Values) -> np.ndarray:
        """The quotes by draw and row. Many draws use the fast kernel if a sample of them confirms it."""
        every = np.arange(len(next(iter(p.values()))))
        if every.size > _CHECKED_DRAWS:
            checked = every[:: every.size // _CHECKED_DRAWS]
            fast = self.contracts.quotes(self._payoffs.values(self.model.theta(p, np)))
            exact = self._direct(p, checked)
            if (
                np.mean(abs(fast[checked] - exact) / np.hypot(exact, self.floor), axis=0) <= _FAST_TOLERANCE
            ).all():
                return fast
        return self._direct(p, every)

    def fitted(self, p: Values, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        quotes = self.quotes(p)
        noise = self.sd(p["noise"], self.data) * rng.standard_normal(quotes.shape)
        replicated = self.floor * np.sinh(np.arcsinh(quotes / self.floor) + noise)
        return quotes, np.where(self.contracts.upfront, replicated, np.maximum(replicated, 0))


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
