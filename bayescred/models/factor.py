"""Models in which firms default independently, given a common factor."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import ndtri

from bayescred.common.draws import Values, each_draw, threaded
from bayescred.errors import InputError
from bayescred.kernels.joint.tranche import expected_legs
from bayescred.kernels.likelihood.collapse import collapsed
from bayescred.kernels.likelihood.ranking import SCORES
from bayescred.kernels.numerics.rules import normal_rule
from bayescred.models.base import Ability, Model, time_of_reaching
from bayescred.ops.bound_kernel import BoundKernel
from bayescred.ops.formula import Formula
from bayescred.portfolio.loans import LoanDraws, LoanModel, Loans
from bayescred.pricing.tranches import Payoffs

# Some models' states multiply with the times asked for.
_TIMES_AT_ONCE = 10


_SAMPLING_RULE, _FINE_RULE = normal_rule(7.0, 141), normal_rule(8.0, 1601)


class FactorModel(Model):
    """Firms default independently, given a common factor. Subclass it and write `conditional_curve`.

    Tranches, yearly histories, dependence and portfolios follow. A model with kernels of its own may have
    any finite set of states with weights. These may depend on the times asked for, but not on the parameter
    in `ordering`: a state is the same economy for every grade of a scale.

    Attributes
    ----------
    fixed_states : bool
        Whether the states are the same whatever times are asked for.
    factor_dimensions : int
        Above 1, a cycle ranks each grade's states apart, as one order for all would not be smooth.
    gaussian_factor : bool
        Whether it is a Gaussian copula with the parameter `correlation`, whatever the names' curves.
    state_curves : callable or None
        Where theta is the chances of states that never move: their default probabilities by time and state.
    clock_ratio : float
        Over times in this ratio, expected tranche losses are smooth enough to be interpolated.
    copulas : tuple of str
        For a model with a `loan_model` of its own: the names under which users ask for the usual one.

    Examples
    --------
    >>> class Frailty(bc.FactorModel):
    ...     name = "frailty"
    ...     parameters = (
    ...         bc.Parameter("hazard", "median hazard a year", "LogNormal(-4.5, 1.5)", bc.POSITIVE),
    ...         bc.Parameter("spread", "of its log over the factor", "LogNormal(0, 0.5)", bc.POSITIVE),
    ...     )
    ...
    ...     def conditional_curve(self, p, times, factor, xp):
    ...         return -xp.expm1(-p["hazard"] * xp.exp(p["spread"] * factor) * times)
    >>> bc.check_model(Frailty)
    """

    abilities = Model.abilities | Ability.YEARLY_FACTOR | Ability.POOL_LOSSES
    fixed_states = True
    factor_dimensions = 1
    gaussian_factor = False
    clock_ratio = 1.3
    state_curves: Any = None
    copulas: tuple[str, ...] = ()

    def conditional_curve(self, p: Values, times: Any, factor: Any, xp: Any) -> Any:
        """The chance of default by each time, given the factor.

        Parameters
        ----------
        p : mapping
            Each parameter's values by name. They broadcast against the other arguments.
        times : array or tensor
            Years, above 0. Each must be worked out on its own.
        factor : array or tensor
            Standard normal, and the same at all times; positive is bad. Transform it for another law, with
            `normal_cdf` if need be. The curve should be smooth in it.
        xp : module
            `pytensor.tensor` while sampling and `numpy` otherwise. Take functions such as `exp` from it.

        Returns
        -------
        array or tensor
            Fractions that do not fall with time.

        Examples
        --------
        >>> def conditional_curve(self, p, times, factor, xp):
        ...     return -xp.expm1(-p["hazard"] * xp.exp(p["spread"] * factor) * times)
        """
        raise InputError(
            f"{self.name} has no curve given its factor. Give it the method "
            "conditional_curve(self, p, times, factor, xp)."
        )

    def default_curve(self, p: Values, times: Any, xp: Any) -> Any:
        """The mean of `conditional_curve` over the factor. A closed form in its place is quicker."""
        scores, weights = _SAMPLING_RULE
        by_state = {name: value[..., None] for name, value in p.items()}
        return (self.conditional_curve(by_state, times[..., None], scores, xp) * weights).sum(axis=-1)

    def conditional(self, times: np.ndarray) -> BoundKernel:
        """What NUTS differentiates for default probabilities given the factor.

        Its values, reshaped to (len(times) + 1, states), hold a row for each time and then the weights.
        """
        return self._on_rule(times, _SAMPLING_RULE)

    def fine_conditional(self, times: np.ndarray) -> BoundKernel:
        """`conditional` on a rule that is fine enough for results."""
        return self._on_rule(times, _FINE_RULE)

    def _on_rule(self, times: np.ndarray, rule: np.ndarray) -> Formula:
        # The row of weights is worked out too, at any time, and then replaced.
        at, scores = np.meshgrid(np.r_[times, 1.0], rule[0], indexing="ij")
        weights = np.r_[np.zeros(at[1:].size), rule[1]]

        def formula(theta: list[Any], xp: Any, at: Any, scores: Any) -> Any:
            chances = self.conditional_curve(self.named(theta), at, scores, xp) + 0 * theta[0]
            return xp.where(weights > 0, weights, chances)

        return Formula(formula, (at.ravel(), scores.ravel()))

    def scenarios(self, p: Values, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For one draw, for results: default probabilities by time and state, and the states' weights."""
        rows = self.fine_conditional(np.array(times, dtype=float)).values(self.theta(p, np))
        rows = rows.reshape(len(times) + 1, -1)
        return np.clip(rows[:-1], 0, 1), rows[-1]

    def year_probits(self, p: Values) -> np.ndarray:
        """By draw and each of `SCORES`: Φ⁻¹ of the one-year default probability in a year that is so bad."""
        rows = self.conditional(np.ones(1)).values(self.theta(p, np))
        chances = [collapsed(row, np.empty((row.size, 0)))[0][: SCORES.size] for row in rows]
        return ndtri(np.clip(chances, 1e-100, 1 - 1e-15))

    def joint_scenarios(
        self, grades: Sequence[Values], times: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For one draw of grades that share the factor, at each time: `scenarios` by grade and state."""
        for start in range(0, times.size, _TIMES_AT_ONCE):
            rules = [self.scenarios(p, times[start : start + _TIMES_AT_ONCE]) for p in grades]
            for given in np.stack([rule[0] for rule in rules], axis=1):
                yield given, rules[0][1]

    def joint_defaults(self, grades: Sequence[Values], times: np.ndarray) -> list[np.ndarray]:
        """For grades that share the factor: default by draw, grade and time; and with two axes of grades."""

        def of_draw(draw: Sequence[Values]) -> tuple[np.ndarray, np.ndarray]:
            single, joint = [], []
            for given, weights in self.joint_scenarios(draw, times):
                single.append(given @ weights)
                joint.append((given * weights) @ given.T)
            return np.stack(single, axis=-1), np.stack(joint, axis=-1)

        results = threaded(of_draw, zip(*map(each_draw, grades), strict=True))
        return [np.array(part) for part in zip(*results, strict=True)]

    def simulate_together(self, p: Values, pools: int, names: int, rng: np.random.Generator) -> np.ndarray:
        """Default times by pool and name, from the model's own dynamics. A pool shares one factor.

        Each parameter is a number, or an array with an entry for each name.
        """
        factor, levels = rng.standard_normal((pools, 1)), rng.random((pools, names))
        return time_of_reaching(lambda times: self.conditional_curve(p, times, factor, np), levels)

    def simulate(self, p: Values, size: int, rng: np.random.Generator) -> np.ndarray:
        return self.simulate_together(p, size, 1, rng)[:, 0]

    def expected_payoffs(self, contracts: Payoffs) -> BoundKernel:
        """What NUTS differentiates for the expectation of `contracts.payoffs`."""
        return self.conditional(contracts.times).then(expected_legs, *contracts.constants)

    def price_caveats(self, likelihood: Any, p: Values) -> list[str]:
        """What the prices of a likelihood's tranches should warn of."""
        return []

    def loan_model(
        self, loans: Loans, parameters: Mapping[str, float], draws: LoanDraws | None
    ) -> LoanModel | None:
        """A way of its own to a book's loss, at the user's `parameters` or from a fit's `draws`."""
        return None

    def parameters_in(self, loans: Loans) -> dict[str, float]:
        """The parameters that a loan table implies, for a user who gives none."""
        return {}
