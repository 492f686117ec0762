"""A factor model's default probabilities by class of obligor and state of the factor."""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, logit, ndtr

from bayescred.common.draws import Values
from bayescred.errors import InputError
from bayescred.models.factor import FactorModel
from bayescred.models.priors import Parameter

States = tuple[np.ndarray, np.ndarray]
_LOGIT_TOLERANCE = 1e-5
_FARTHEST = 32.0
# The chance of an economy at least as bad, at which states are cut when grades are fitted apart.
_CUTS = np.r_[0.0, ndtr(np.arange(-7.5, 5, 0.01)), 1.0]


def pd_parameter(model: FactorModel) -> Parameter:
    """The public parameter that sets an obligor's PD, and leaves the factor alone."""
    for parameter in model.parameters:
        if parameter.name in model.ordering:
            return parameter
    raise InputError(f"{model.name} cannot give each obligor a PD of its own. Use another model.")


def within(support: tuple[float, float], u: float) -> float:
    """The point of `support` for any real number, rising with it."""
    low, high = support
    if np.isfinite(high):
        return low + (high - low) * expit(u)
    return low + np.exp(u) if np.isfinite(low) else u


def states_at_pds(model: FactorModel, p: Values, horizon: float, pds: np.ndarray) -> States:
    """Each class has the parameters `p`, but for the one that is solved for its PD."""
    parameter, times = pd_parameter(model), np.array([horizon])
    sign = -model.ordering[parameter.name]
    found: dict[float, float] = {}

    @cache
    def states(u: float) -> States:
        q, weights = model.scenarios({**p, parameter.name: within(parameter.support, sign * u)}, times)
        found[u] = float(logit(np.clip(q[0] @ weights, 1e-300, 1 - 1e-16)))
        return q[0], weights

    rows = []
    for pd in pds:
        u = _solve(states, found, logit(pd))
        if u is None:
            raise InputError(
                f"No {parameter.name} gives {model.name} a PD of {pd:.4g} over {horizon:g} years: with these "
                f"parameters its PDs lie between {expit(min(found.values())):.4g} and "
                f"{expit(max(found.values())):.4g}. Use other parameters, or another model."
            )
        q, weights = states(u)
        rows.append(np.minimum(q * pd / (q @ weights), 1))
    return np.array(rows), weights


def _solve(evaluate: Callable[[float], object], found: dict[float, float], target: float) -> float | None:
    """Where a rising function meets `target`. `evaluate` adds to `found`, which later targets start from."""

    def gap(u: float) -> float:
        evaluate(u)
        return 0.0 if abs(found[u] - target) < _LOGIT_TOLERANCE else found[u] - target

    evaluate(0.0)
    while gap(low := min(found)) > 0 and low > -_FARTHEST:
        evaluate(min(2 * low, -1.0))
    while gap(high := max(found)) < 0 and high < _FARTHEST:
        evaluate(max(2 * high, 1.0))
    above = min((u for u in found if gap(u) >= 0), default=None)
    if above is None or gap(above) == 0:
        return above
    below = max((u for u in found if u < above), default=None)
    return None if below is None else float(brentq(gap, below, above))


def states_of_grades(model: FactorModel, grades: Sequence[Values], horizon: float, shared: bool) -> States:
    """Grades of a `shared` fit have the same states. Others are joined, worst state with worst state."""
    times, rows = np.array([horizon]), []
    if shared or len(grades) == 1:
        return next(model.joint_scenarios(grades, times))
    for q, weights in (model.scenarios(p, times) for p in grades):
        order = np.argsort(-q[0])
        chance, defaults = (np.r_[0.0, np.cumsum(x[order])] for x in (weights, weights * q[0]))
        rows.append(np.diff(np.interp(_CUTS, chance, defaults)) / np.diff(_CUTS))
    return np.clip(rows, 0, 1), np.diff(_CUTS)
