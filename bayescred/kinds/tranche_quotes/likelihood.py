"""Tranche and index quotes."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayescred.common.draws import Values, each_draw, thinned, threaded
from bayescred.errors import InputError
from bayescred.kernels.joint.layers import filled_layers
from bayescred.kinds.common.quotes import SPREAD_FLOOR_BP, Quotes
from bayescred.models.base import Model
from bayescred.models.factor import FactorModel
from bayescred.models.priors import Parameter
from bayescred.ops.bound_kernel import BoundKernel
from bayescred.pricing.layers import Law
from bayescred.pricing.market import Market
from bayescred.pricing.schedule import dated
from bayescred.pricing.tranches import KEYS, Contracts, Payoffs, is_index

_UPFRONT_FLOOR_PCT = 10.0
_CHECKED_DRAWS, _FAST_TOLERANCE = 40, 0.003
DIRECT_DRAWS = 500


def expected_excess(model: FactorModel, contracts: Contracts, p: Values) -> np.ndarray:
    """`contracts.excess` by draw, state by state: slow, and accurate whatever the parameters."""
    return np.array(
        threaded(lambda draw: contracts.excess(*model.scenarios(draw, contracts.times)), each_draw(p))
    )


class TrancheQuotes(Quotes):
    """Of like names at a fixed recovery.

    Attributes
    ----------
    direct_draws
        The most draws that are priced state by state.
    prices_by_kernel
        Whether the sampler's kernel may price them instead.
    pools
        The names, where they are unequal.
    """

    model: Any
    contracts: Contracts
    held_out: np.ndarray
    shows_dependence = True
    direct_draws = DIRECT_DRAWS
    prices_by_kernel = True
    pools: Any = None

    def __init__(self, model: Model, frame: pd.DataFrame, market: Market) -> None:
        super().__init__(model, dated(frame, market), market)
        self.keys = [*KEYS, "maturity_date"] if market.trade_date else KEYS
        self.contracts = self._contracts()
        self.held_out = is_index(frame).to_numpy() & market.hold_out_index
        upfront = self.contracts.upfront
        observed = np.where(upfront, frame["upfront_pct"], frame["running_bp"]).astype(float)
        self._observe(observed, upfront, np.where(upfront, _UPFRONT_FLOOR_PCT, SPREAD_FLOOR_BP), 0.0)

    def _contracts(self) -> Contracts:
        return Contracts(self.frame, self.market)

    @classmethod
    def parameters_for(cls, frame: pd.DataFrame, model: Model) -> tuple[Parameter, ...]:
        """Quotes that a model can match exactly say nothing of its error, so the prior has to."""
        if len(frame) > sum(isinstance(p.default, str) for p in model.parameters):
            return cls.parameters
        return (replace(cls.parameters[0], default="LogNormal(-2.7, 0.4)"),)

    @property
    def weights(self) -> np.ndarray:
        if self.held_out.all():
            raise InputError("With the index held out, no quote is left to fit. Leave out --hold-out-index.")
        return 1.0 - self.held_out

    @property
    def payoffs(self) -> Payoffs:
        """What the sampler needs the model's expectation of."""
        return self.contracts

    @cached_property
    def _payoffs(self) -> BoundKernel:
        return self.model.expected_payoffs(self.payoffs)

    def mean_from(self, expected: Any, xp: Any) -> Any:
        """`mean`, from that expectation."""
        return xp.arcsinh(self.contracts.quotes(expected) / self.floor)

    def mean(self, p: Values, data: Values, xp: Any) -> Any:
        return self.mean_from(self._payoffs.evaluate(self.model.theta(p, xp), xp), xp)

    def fraction_law(self, p: Values, times: np.ndarray, levels: np.ndarray) -> Law:
        """One draw's law of the default fraction."""
        defaulted, weights = map(np.ascontiguousarray, self.model.scenarios(p, times))
        return Law(levels, times, filled_layers(defaulted, weights, levels))

    def excess_under(self, law: Law) -> np.ndarray:
        """By strike and time."""
        return law.excess(self.contracts)

    def quick_excess_under(self, law: Law) -> np.ndarray:
        """The same, or very near it where that is much quicker."""
        return self.excess_under(law)

    def excess(self, p: Values) -> np.ndarray:
        """By draw, strike and time."""
        return expected_excess(self.model, self.contracts, p)

    def _direct(self, p: Values) -> np.ndarray:
        return self.contracts.expected(self.excess(p))

    def numerical_error(self, p: Values) -> float:
        return self.distance_from(self.scaled(self.contracts.quotes(self._direct(p))), p)

    def _expected(self, p: Values, most: int) -> tuple[Values, np.ndarray]:
        """The draws that were priced, and their expected payoffs.

        Many draws use the fast kernel if a sample of them confirms it. Otherwise `most` are priced directly,
        which for a simulated model is on fresh paths.
        """
        if len(next(iter(p.values()))) > DIRECT_DRAWS and self.prices_by_kernel and not self.model.simulated:
            sample = thinned(p, _CHECKED_DRAWS)
            exact = self.contracts.quotes(self._direct(sample))
            fast = self.contracts.quotes(self._payoffs.values(self.model.theta(sample, np)))
            if (np.mean(abs(fast - exact) / np.hypot(exact, self.floor), axis=0) <= _FAST_TOLERANCE).all():
                return p, self._payoffs.values(self.model.theta(p, np))
        p = thinned(p, most)
        return p, self._direct(p)

    def quotes(self, p: Values) -> np.ndarray:
        """The quotes by draw and row, for every draw."""
        return self.contracts.quotes(self._expected(p, len(next(iter(p.values()))))[1])

    def legs(self, p: Values) -> tuple[Values, np.ndarray, np.ndarray]:
        p, expected = self._expected(p, self.direct_draws)
        return p, *self.contracts.legs(expected)

    def losses(self, p: Values) -> np.ndarray:
        excess = self.excess(thinned(p, self.direct_draws))
        return np.clip(self.contracts.loss_shares @ excess, 0, 1)

    def _as_tranches(self) -> tuple[Contracts, list[str]]:
        return self.contracts, [
            f"{tenor:g}y index" if (attach, detach) == (0, 100) else f"{tenor:g}y {attach:g}-{detach:g}%"
            for tenor, attach, detach, _ in self.frame[KEYS].to_numpy()
        ]
