"""Fitting the triangular map to draws."""

from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from bayescred.kernels.numerics.transport import REACH

_DRAWS_A_TERM = 8
_MEAN_PENALTY, _SCALE_PENALTY, _GENTLE_SCALE_PENALTY = 0.01, 0.2, 3.0


class TransportMap(NamedTuple):
    """As `kernels.numerics.transport` takes it."""

    coefficients: np.ndarray
    terms: np.ndarray
    layout: np.ndarray


def linear_map(centre: np.ndarray, spread: np.ndarray) -> TransportMap:
    layout = np.column_stack([np.arange(centre.size), centre, spread])
    return TransportMap(np.zeros((centre.size, 3, centre.size)), np.zeros((0, 5)), layout)


NO_MAP = linear_map(np.zeros(0), np.zeros(0))


def _softened(s: np.ndarray) -> np.ndarray:
    """The factors of the nonlinear terms, and then a one, along the last axis."""
    return np.concatenate([s / np.sqrt(1 + (s / REACH) ** 2), np.ones_like(s[..., :1])], axis=-1)


def inverse(mapping: TransportMap, u: np.ndarray) -> np.ndarray:
    """The z that the map takes to `u`."""
    place, centre, spread = mapping.layout.T
    s = (u[place.astype(int)] - centre) / spread
    soft, (linear, first, second) = _softened(s), mapping.coefficients.transpose(1, 0, 2)
    owner, factors = mapping.terms[:, 0].astype(int), mapping.terms[:, 1:4].astype(int)
    products = np.bincount(owner, mapping.terms[:, 4] * soft[factors].prod(axis=1), s.size)
    mean = np.diag(linear) + np.tril(linear, -1) @ s + products
    log_scale = np.diag(first) + np.tril(first, -1) @ soft[:-1] + np.tril(second, -1) @ soft[:-1] ** 2
    return np.asarray((s - mean) * np.exp(-log_scale))


def fit_map(
    draws: np.ndarray, prior_spread: np.ndarray, stage: np.ndarray, curved: np.ndarray, gentle: bool
) -> TransportMap:
    """The mapping under which the draws look most like independent normals.

    Coordinates come in order of `stage`. Only the `curved` ones act on later ones nonlinearly. A `gentle`
    map has no cubes and steadier scales. It fits a thin ridge less well, but overshoots less in a tail.
    """
    centre, spread = draws.mean(axis=0), draws.std(axis=0)
    order = _loosest_first(draws / prior_spread, stage)
    s = ((draws - centre) / spread)[:, order]
    soft = _softened(s)
    coefficients, terms = np.zeros((order.size, 3, order.size)), [np.zeros((0, 5))]
    for i in range(order.size):
        bent = np.flatnonzero(curved[order[:i]])
        products = _products(bent, len(s) // _DRAWS_A_TERM - i, 2 if gentle else 3)
        mean, scale = _regress(
            s[:, i],
            np.column_stack([soft[:, -1], s[:, :i], soft[:, products].prod(axis=-1)]),
            np.column_stack([soft[:, -1], soft[:, :i], soft[:, bent] ** 2]),
            _GENTLE_SCALE_PENALTY if gentle else _SCALE_PENALTY,
        )
        coefficients[i, :2, : i + 1] = np.roll([mean[: i + 1], scale[: i + 1]], -1, axis=1)
        coefficients[i, 2, bent] = scale[i + 1 :]
        terms.append(np.column_stack([np.full(len(products), i), products % (order.size + 1), mean[i + 1 :]]))
    layout = np.column_stack([order, centre[order], spread[order]])
    return TransportMap(coefficients, np.vstack(terms), layout)


def _loosest_first(draws: np.ndarray, stage: np.ndarray) -> np.ndarray:
    """Within each stage, what the others pin down most comes last, so that a thin ridge is a function."""
    covariance = np.atleast_2d(np.cov(draws.T)) + 1e-12 * np.eye(stage.size)
    left, order = list(range(stage.size)), []
    while left:
        precision = np.diag(np.linalg.inv(covariance[np.ix_(left, left)]))
        order.append(left.pop(np.lexsort([precision, stage[left]])[-1]))
    return np.array(order[::-1])


def _products(factors: np.ndarray, most: int, highest: int) -> np.ndarray:
    """All products of each degree from 2 to `highest`, as far as there are draws to fit them."""
    chosen: list[tuple[int, ...]] = []
    for degree in range(2, highest + 1):
        more = [product + (-1,) * (3 - degree) for product in combinations_with_replacement(factors, degree)]
        if len(chosen) + len(more) <= most:
            chosen += more
    return np.array(chosen, dtype=int).reshape(-1, 3)


def _regress(
    target: np.ndarray, for_mean: np.ndarray, for_scale: np.ndarray, scale_weight: float
) -> tuple[np.ndarray, np.ndarray]:
    """Penalised maximum likelihood for a normal whose mean and log scale are linear in their regressors."""
    mean_penalty, scale_penalty = (
        weight * len(target) * np.diag(np.arange(x.shape[1]) > 0)
        for weight, x in ((_MEAN_PENALTY, for_mean), (scale_weight, for_scale))
    )
    information, scale = 2 * for_scale.T @ for_scale + scale_penalty, np.zeros(for_scale.shape[1])
    for _ in range(4):
        weighted = for_mean.T * np.exp(-2 * for_scale @ scale)
        mean = np.linalg.solve(weighted @ for_mean + mean_penalty, weighted @ target)
        squares = (target - for_mean @ mean) ** 2 + 1e-12
        scale[0] += np.log(np.mean(squares * np.exp(-2 * for_scale @ scale))) / 2
        for _ in range(6):
            score = for_scale.T @ (squares * np.exp(-2 * for_scale @ scale) - 1) - scale_penalty @ scale
            step = np.linalg.solve(information, score)
            scale += 0.6 * step / max(1.0, 4 * abs(step).max())
    return mean, scale
