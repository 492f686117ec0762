"""Factor models whose prices are means over paths, with errors from their number and from their steps."""

from abc import ABC, abstractmethod
from itertools import cycle
from typing import Any

import numpy as np

from bayescred.common.draws import Values, each_draw, thinned, threaded
from bayescred.models.base import Ability
from bayescred.models.factor import FactorModel
from bayescred.ops.bound_kernel import BoundKernel
from bayescred.pricing.tranches import Payoffs

_DRAWS, _PARTS = 8, 4
# Each scramble of the Sobol points gives an independent set of paths. Errors have sets of their own.
FITTING_SCRAMBLE, RESULT_SCRAMBLE, _SCRAMBLES = 0, 1, 4 + np.arange(32)


class SimulatedModel(FactorModel, ABC):
    """Too dear for NUTS, so it is sampled through a surrogate. A `likelihood` here is of tranche quotes."""

    abilities = Ability.POOL_LOSSES
    sampler = "surrogate"
    simulated = True
    fixed_states = False
    fitting_paths: int
    result_paths: int

    @abstractmethod
    def payoffs_on_paths(self, contracts: Payoffs, paths: int, scramble: int, parts: int = 1) -> BoundKernel:
        """The mean of `contracts.payoffs` over one set of paths, with each usual step cut into `parts`."""

    @abstractmethod
    def surrogate_inputs(self, p: Values, xp: Any) -> list[Any]:
        """The parameters on scales along which quotes are smooth."""

    def expected_payoffs(self, contracts: Payoffs) -> BoundKernel:
        return self.payoffs_on_paths(contracts, self.fitting_paths, FITTING_SCRAMBLE)

    def priced(
        self, likelihood: Any, p: Values, paths: int, scramble: int = FITTING_SCRAMBLE, parts: int = 1
    ) -> np.ndarray:
        """The quotes on the noise's scale, by draw and row."""
        kernel = self.payoffs_on_paths(likelihood.payoffs, paths, scramble, parts)
        return likelihood.mean_from(kernel.values(self.theta(p, np)), np)

    def monte_carlo_error(self, likelihood: Any, p: Values, paths: int) -> np.ndarray:
        """Each quote's standard error over a few draws: relative, but for quotes below the noise's floor."""

        def variance(job: tuple[Values, np.ndarray]) -> np.ndarray:
            return np.var([self.priced(likelihood, job[0], paths, k)[0] for k in job[1]], axis=0, ddof=1)

        draws = list(each_draw(thinned(p, _DRAWS)))
        jobs = zip(draws, np.array_split(_SCRAMBLES, len(draws)), strict=True)
        return np.sqrt(np.mean(threaded(variance, jobs), axis=0))

    def step_error(self, likelihood: Any, p: Values) -> np.ndarray:
        """How far each quote is from its limit in ever shorter steps, on average over a few draws.

        The error is taken to be in proportion to the step.
        """

        def change(job: tuple[Values, int]) -> np.ndarray:
            paths = self.fitting_paths
            usual, finer = (self.priced(likelihood, job[0], paths, job[1], n) for n in (1, _PARTS))
            return (finer[0] - usual[0]) * _PARTS / (_PARTS - 1)

        jobs = zip(cycle(each_draw(thinned(p, _DRAWS))), _SCRAMBLES[:_DRAWS])
        return abs(np.mean(threaded(change, jobs), axis=0))

    def price_caveats(self, likelihood: Any, p: Values) -> list[str]:
        of_paths = self.monte_carlo_error(likelihood, p, self.result_paths)
        of_steps = self.step_error(likelihood, p)
        return [
            f"These prices are means over {self.result_paths:,} quasi-random paths. The Monte Carlo error "
            f"of a quote is at most {of_paths.max():.2%} of it (or of 2 bp or 10 points, if more), and the "
            f"error of the time steps about {of_steps.max():.1%}. Neither is in the bands."
        ]
