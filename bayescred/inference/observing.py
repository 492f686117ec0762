"""A table's observations, as part of a plain PyMC model."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayescred.likelihoods.base import NoisyLikelihood
from bayescred.models.base import Values
from bayescred.ops import Bound

Pairs = Sequence[tuple[Any, Values]]


def observe(pairs: Pairs) -> None:
    """Add each likelihood's observations, at its parameters, to the PyMC model in context."""
    first, weights = pairs[0][0], np.concatenate([rows.weights for rows, _ in pairs])
    if first.integrates_error:
        _observe_jointly(pairs)
    elif isinstance(first, NoisyLikelihood):
        used = slice(None) if weights.all() else np.flatnonzero(weights)
        means = pt.concatenate([rows.mean(p, rows.data, pt, Bound.graph) for rows, p in pairs])
        sds = pt.concatenate([rows.sd(p["noise"], rows.data) for rows, p in pairs])
        targets = np.concatenate([rows.data["target"] for rows, _ in pairs])
        first.law.observe("observed", means[used], sds[used], targets[used])
    else:
        terms = pt.concatenate([rows.pointwise(p, rows.data, pt, Bound.graph) for rows, p in pairs])
        pm.Potential("observed", weights * terms)


def _observe_jointly(pairs: Pairs) -> None:
    """With the model's error integrated out, the whole table is one observation."""
    total = sum(rows.log_likelihood(p, rows.weighted(), pt, Bound.graph) for rows, p in pairs)
    if not isinstance(pairs[0][0], NoisyLikelihood):
        pm.Potential("observed", total)
        return
    names, targets = list(pairs[0][1]), np.concatenate([rows.data["target"] for rows, _ in pairs])
    values = pt.stack([pt.concatenate([pt.atleast_1d(p[name]) for _, p in pairs]) for name in names])

    def log_density(value: Any, values: Any, total: Any, targets: Any) -> Any:
        # The density is expanded about this table, and is no other's.
        return pt.switch(pt.all(pt.eq(value, targets)), total, np.nan)

    def another_table(values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        parts = []
        for place, (rows, _) in enumerate(pairs):
            p = dict(zip(names, values[:, None] if rows.whole_scale else values[:, [place]], strict=True))
            p |= rows.draw_curves(p, [int(rng.integers(2**62))], prior=True)
            parts.append(rows.scaled(rows.fitted(p, rng)[1][0]))
        return np.concatenate(parts)

    def draw(values: np.ndarray, total: Any, targets: np.ndarray, rng: Any, size: Any) -> np.ndarray:
        shape = values.shape[:-2] if size is None else tuple(size)
        each = np.broadcast_to(values, (*shape, *values.shape[-2:])).reshape(-1, *values.shape[-2:])
        return np.reshape([another_table(one, rng) for one in each], (*shape, -1))

    options = {"logp": log_density, "random": draw, "signature": "(a,b),(),(n)->(n)"}
    pm.CustomDist("observed", values, total, targets, observed=targets, **options)
