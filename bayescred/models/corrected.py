"""A model whose default curve is each draw's corrected one: the model's own, with its error added.

A draw holds that curve as cumulative hazards at fixed knots. Between knots the hazard's log is linear in
the log of time, which keeps rising curves rising and ordered curves in order.

A factor model keeps its dependence by a change of clock. A name has defaulted by t if the model's own name
has by the time at which the model's curve reaches the corrected one's value at t. That leaves the copula of
default times as it was. Where the model's curve levels off too low, the rest of the defaults are independent.
"""

from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any

import numpy as np

from bayescred.common.checks import LONGEST_HORIZON
from bayescred.common.draws import Values, with_curves
from bayescred.kernels.likelihood.error_cells import LEAST_HAZARD
from bayescred.models.base import Model
from bayescred.models.factor import FactorModel

KNOTS, HAZARDS = "knot_years", "knot_hazard"
_CLOCK = np.geomspace(0.01, LONGEST_HORIZON, 120)
_TINY = 1e-300


def _interpolate(x: np.ndarray, known_x: np.ndarray, known_y: np.ndarray) -> np.ndarray:
    """A power law between known points along `known_y`'s last axis, and in proportion outside them."""
    inside = np.clip(x, known_x[0], known_x[-1])
    place = np.interp(np.log(inside), np.log(known_x), np.arange(known_x.size))
    below = np.minimum(place.astype(int), known_x.size - 2)
    logs, share = np.log(known_y), place - below
    return np.asarray(np.exp((1 - share) * logs[..., below] + share * logs[..., below + 1]) * x / inside)


def as_draws(knots: np.ndarray, hazards: np.ndarray, whole_scale: bool) -> dict[str, np.ndarray]:
    """Cumulative hazards by draw, grade and knot, put in order across the grades and shaped as parameters."""
    hazards = np.clip(np.sort(hazards, axis=1), LEAST_HAZARD, 1e6).astype(np.float32)
    hazards = np.moveaxis(hazards, 1, -1) if whole_scale else hazards[:, 0]
    return {KNOTS: np.broadcast_to(knots[:, None] if whole_scale else knots, hazards.shape), HAZARDS: hazards}


def corrected_hazard(p: Values, times: np.ndarray) -> np.ndarray:
    """The cumulative hazard by draw and time."""
    knots, hazards = np.atleast_2d(p[KNOTS])[0], np.atleast_2d(p[HAZARDS]).astype(float)
    return _interpolate(np.asarray(times, dtype=float), knots, hazards)


def _time_of(p: Values, hazard: np.ndarray) -> np.ndarray:
    """For one draw, when the corrected curve reaches each cumulative hazard."""
    return _interpolate(hazard, np.ravel(p[HAZARDS]).astype(float), np.ravel(p[KNOTS]))


def _meeting(given: np.ndarray, weights: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Default probabilities by time and state, moved so that their mean is `target` exactly."""
    mean, target = (given @ weights)[:, None], target[:, None]
    fewer = given * target / np.maximum(mean, _TINY)
    more = given + (1 - given) * (target - mean) / np.maximum(1 - mean, _TINY)
    return np.where(target < mean, fewer, np.minimum(more, 1))


class _Corrected(Model):
    """Results follow the corrected curve. The kernels that NUTS differentiates stay the model's own.

    Parameters with no curve among them have only the model's own probabilities.
    """

    _own: Any

    @property
    def uncorrected(self) -> Any:
        return self._own

    def default_probability(self, p: Values, times: np.ndarray) -> np.ndarray:
        if HAZARDS not in with_curves(p):
            return np.asarray(self._own.default_probability(p, times))
        return -np.expm1(-corrected_hazard(p, times))

    def simulate(self, p: Values, size: int, rng: np.random.Generator) -> np.ndarray:
        return _time_of(p, rng.standard_exponential(size))

    def own_hazard(self, p: Values, times: np.ndarray) -> np.ndarray:
        """For one draw, the model's own cumulative hazard at ascending times."""
        curve = np.clip(self.own_curve(p, times).ravel(), _TINY, 1 - 1e-15)
        return np.maximum.accumulate(-np.log1p(-curve))

    def clock(self, p: Values, times: np.ndarray) -> np.ndarray:
        own, wanted = self.own_hazard(p, _CLOCK), corrected_hazard(p, times)[0]
        return np.exp(np.interp(np.log(wanted), np.log(own), np.log(_CLOCK)))


class _CorrectedFactor(_Corrected, FactorModel):
    def scenarios(self, p: Values, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if HAZARDS not in with_curves(p):
            return tuple(self._own.scenarios(p, times))
        # Times that are one but for rounding would leave a period with no room for a state.
        own_times, place = np.unique(self.clock(p, times).round(7), return_inverse=True)
        given, weights = self._own.scenarios(p, own_times)
        return _meeting(given[place], weights, self.default_probability(p, times)[0]), weights

    def joint_scenarios(
        self, grades: Sequence[Values], times: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        if self.fixed_states or len(grades) == 1:
            yield from FactorModel.joint_scenarios(self, grades, times)
            return
        # Each grade has its own clock, and they share states only if all are asked for the same times.
        clocks = np.array([self.clock(p, times) for p in grades]).round(7)
        targets = np.vstack([self.default_probability(p, times) for p in grades])
        for clock, target in zip(clocks.T, targets.T, strict=True):
            own_times, places = np.unique(clock, return_inverse=True)
            rules = [self._own.scenarios(p, own_times) for p in grades]
            given = np.array([rule[0][place] for rule, place in zip(rules, places, strict=True)])
            yield _meeting(given, rules[0][1], target), rules[0][1]

    def simulate_together(self, p: Values, pools: int, names: int, rng: np.random.Generator) -> np.ndarray:
        own_times, curves = self._own.simulate_together(p, pools, names, rng), np.atleast_2d(p[HAZARDS])
        if len(curves) == 1:
            return self._retimed(p, own_times, rng)
        _, firsts, grade = np.unique(curves, axis=0, return_index=True, return_inverse=True)
        for number, first in enumerate(firsts):
            one = {k: v[first] if np.ndim(v) > (k in (KNOTS, HAZARDS)) else v for k, v in p.items()}
            own_times[:, grade == number] = self._retimed(one, own_times[:, grade == number], rng)
        return np.asarray(own_times)

    def _retimed(self, p: Values, own_times: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The model's own default times, on the corrected curve's clock."""
        distinct, place = np.unique(np.clip(own_times, 1e-9, LONGEST_HORIZON), return_inverse=True)
        hazard = self.own_hazard(p, distinct)[place].reshape(own_times.shape)
        return _time_of(p, hazard + (own_times > LONGEST_HORIZON) * rng.standard_exponential(hazard.shape))


@cache
def corrected(model: Model) -> Model:
    """`model` for draws that hold a corrected curve. It remains an instance of the model's class."""
    overrides = _CorrectedFactor if isinstance(model, FactorModel) else _Corrected
    kind = type(f"Corrected{type(model).__name__}", (overrides, type(model)), {"_own": model})
    copy: Any = object.__new__(kind)
    vars(copy).update(vars(model))
    return copy
