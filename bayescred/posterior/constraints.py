"""The real line mapped onto a prior's support, and onto values that stay in order."""

import math
from typing import Any

import numpy as np

from bayescred.models.priors import Prior

_GAP = 0.05


def constrain(u: Any, support: tuple[float, ...], xp: Any) -> tuple[Any, Any]:
    """The real line mapped onto the support, rising, and the log of the slope."""
    lower, upper = support
    if math.isfinite(lower) and math.isfinite(upper):
        share = 1 / (1 + xp.exp(-u))
        return lower + (upper - lower) * share, xp.log((upper - lower) * share * (1 - share))
    if math.isfinite(lower):
        return lower + xp.exp(u), u
    return (upper - xp.exp(-u), -u) if math.isfinite(upper) else (u, 0.0 * u)


def unconstrain(x: Any, support: tuple[float, ...], xp: Any) -> Any:
    lower, upper = support
    if math.isfinite(lower):
        return xp.log(x - lower) - (xp.log(upper - x) if math.isfinite(upper) else 0)
    return -xp.log(upper - x) if math.isfinite(upper) else x


def in_order(v: Any, sign: int, xp: Any, inverse: bool = False) -> tuple[Any, Any]:
    """Grades' values, best first, from the gaps between them and then the worst one's; and the log slope.

    A gap is logarithmic only near zero, so that what data say about each value stays linear.
    """
    if inverse:
        gaps = sign * (v[..., :-1] - v[..., 1:]) / _GAP
        return xp.concatenate([gaps + xp.log(-xp.expm1(-gaps)), v[..., -1:]], axis=-1), None
    steps = xp.concatenate([sign * _GAP * xp.logaddexp(0.0, v[..., :-1]), v[..., -1:]], axis=-1)
    return xp.cumsum(steps[..., ::-1], axis=-1)[..., ::-1], -xp.logaddexp(0.0, -v[..., :-1]).sum(axis=-1)


def over_the_bulk(u: Any, prior: Prior, xp: Any) -> tuple[Any, Any]:
    """`constrain`, shifted and scaled so that the central 68% of the prior lies within about 1 of zero."""
    below, centre, above = unconstrain(prior.law.ppf([0.16, 0.5, 0.84]), prior.support, np)
    return constrain(centre + (above - below) / 2 * u, prior.support, xp)
