"""A problem as a plain PyMC model."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from bayescred.common.draws import Values
from bayescred.kinds.common.likelihood import NoisyLikelihood
from bayescred.models.priors import Prior
from bayescred.posterior.constraints import constrain, in_order, unconstrain
from bayescred.posterior.problem import Problem

Pairs = Sequence[tuple[Any, Values]]


def pymc_model(problem: Problem) -> Any:
    """The whole table as one PyMC model. What differs between grades has that dimension."""
    separate = len(problem.likelihoods) > 1
    dims = problem.group if separate or problem.graded else None
    with pm.Model(coords={problem.group: problem.grades} if dims else None) as built:
        sampled = {
            name: _variable(problem, name, separate or name in problem.graded)
            for name in problem.priors.sampled
        }
        values = problem.values(sampled, pt)
        for name, value in values.items():
            if name not in sampled:
                pm.Deterministic(name, value, dims=dims)
        apart = ({name: value[i] for name, value in values.items()} for i in range(len(problem.grades)))
        _observe(list(zip(problem.likelihoods.values(), apart if separate else [values], strict=True)))
    return built


def _variable(problem: Problem, name: str, by_grade: bool) -> Any:
    prior = problem.priors.sampled[name]
    options: dict[str, Any] = (
        {"dims": problem.group} if by_grade else {"shape": problem.priors.sizes.get(name)}
    )
    if name == problem.ordered:
        options |= _in_order(prior, len(problem.grades), problem.model.ordering[name])
    return getattr(pm, prior.family)(name, **prior.arguments, **options)


class _Ordered(Transform):
    name = "ordered"
    ndim_supp = 1

    def __init__(self, support: tuple[float, ...], sign: int) -> None:
        self.support, self.ordering = support, sign

    def _mapped(self, value: Any) -> tuple[Any, Any]:
        free, log_gaps = in_order(value, self.ordering, pt)
        variable, log_slope = constrain(free, self.support, pt)
        return variable, log_gaps + (log_slope * pt.ones_like(free)).sum(axis=-1)

    def backward(self, value: Any, *inputs: Any) -> Any:
        return self._mapped(value)[0]

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return self._mapped(value)[1]

    def forward(self, value: Any, *inputs: Any) -> Any:
        return in_order(unconstrain(value, self.support, pt), self.ordering, pt, inverse=True)[0]


def _in_order(prior: Prior, count: int, sign: int) -> dict[str, Any]:
    """The keywords that make a PyMC variable with this prior run from the best grade to the worst."""
    return {
        "default_transform": _Ordered(prior.support, sign),
        "initval": prior.law.ppf(np.linspace(0.2, 0.8, count))[::-sign].copy(),
    }


def _observe(pairs: Pairs) -> None:
    """Add each likelihood's observations, at its parameters, to the PyMC model in context."""
    first, weights = pairs[0][0], np.concatenate([likelihood.weights for likelihood, _ in pairs])
    if first.integrates_error or first.ties_terms:
        _observe_jointly(pairs)
    elif isinstance(first, NoisyLikelihood):
        used = slice(None) if weights.all() else np.flatnonzero(weights)
        means = pt.concatenate([likelihood.mean(p, likelihood.data, pt) for likelihood, p in pairs])
        sds = pt.concatenate([likelihood.sd(p["noise"], likelihood.data) for likelihood, p in pairs])
        targets = np.concatenate([likelihood.data["target"] for likelihood, _ in pairs])
        first.law.observe("observed", means[used], sds[used], targets[used])
    else:
        terms = pt.concatenate([likelihood.pointwise(p, likelihood.data, pt) for likelihood, p in pairs])
        pm.Potential("observed", weights * terms)


def _observe_jointly(pairs: Pairs) -> None:
    """With the model's error or a cycle integrated out, the whole table is one observation."""
    total = sum(likelihood.log_likelihood(p, likelihood.weighted(), pt) for likelihood, p in pairs)
    if not isinstance(pairs[0][0], NoisyLikelihood):
        pm.Potential("observed", total)
        return
    names, targets = list(pairs[0][1]), np.concatenate([likelihood.data["target"] for likelihood, _ in pairs])
    values = pt.stack([pt.concatenate([pt.atleast_1d(p[name]) for _, p in pairs]) for name in names])

    def log_density(value: Any, values: Any, total: Any, targets: Any) -> Any:
        # The density is expanded about this table, and is no other's.
        return pt.switch(pt.all(pt.eq(value, targets)), total, np.nan)

    def another_table(values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        parts = []
        for place, (likelihood, _) in enumerate(pairs):
            own = values[:, None] if likelihood.whole_scale else values[:, [place]]
            p = dict(zip(names, own, strict=True))
            p |= likelihood.draw_curves(p, [int(rng.integers(2**62))], prior=True)
            parts.append(likelihood.scaled(likelihood.fitted(p, rng)[1][0]))
        return np.concatenate(parts)

    def draw(values: np.ndarray, total: Any, targets: np.ndarray, rng: Any, size: Any) -> np.ndarray:
        shape = values.shape[:-2] if size is None else tuple(size)
        each = np.broadcast_to(values, (*shape, *values.shape[-2:])).reshape(-1, *values.shape[-2:])
        return np.reshape([another_table(one, rng) for one in each], (*shape, -1))

    options = {"logp": log_density, "random": draw, "signature": "(a,b),(),(n)->(n)"}
    pm.CustomDist("observed", values, total, targets, observed=targets, **options)
