"""The states of the factor under which a pool's names are priced."""

import math
from functools import lru_cache

import numpy as np
from scipy.special import ndtr, ndtri

from bayescred.kernels.joint.names import share_out
from bayescred.kernels.numerics.rules import normal_weights
from bayescred.pricing.layers import Law
from bayescred.pricing.pool import Pool
from bayescred.pricing.pool_contracts import States

_BEST_SCORE, _WORST_SCORE = -5.5, 7.0
_COARSEST_STEP, _FINEST_STEP = 0.25, 0.004
# A law is cut into slices between these normal scores; a large pool's kinks need thin ones.
_BEST_SLICE, _WORST_SLICE, _SLICE, _THIN_SLICE = -3.5, 5.2, 0.06, 0.004
_GROUPS, _LEAST_FRACTION, _MOST_FRACTION = 6, 1e-9, 1 - 1e-6
_HALVINGS = 32


def gaussian_states(correlation: float, names: float, curve: np.ndarray, fall: float) -> States:
    """For a pool of so many `names`, beside an index of like names whose expected loss follows the `curve`.

    When all of those default, each loses 1 + `fall` times as much as when none does.
    """
    slope = math.sqrt(correlation / max(1 - correlation, 1e-6))
    # Chance blurs a strike over about 1.25 / √names in the probit.
    step = float(np.clip(1.6 / math.sqrt(names) / max(slope, 1e-9), _FINEST_STEP, _COARSEST_STEP))
    scores = np.arange(_BEST_SCORE, _WORST_SCORE, step)
    weights, probits = normal_weights(scores), np.tile(slope * scores, (curve.size, 1))
    shifts = ndtri(np.clip(curve, 1e-12, 1 - 1e-12))[:, None] * math.hypot(1, slope)
    # Lower recoveries need fewer defaults for the same expected loss.
    for halving in range(_HALVINGS if fall else 0):
        fractions = ndtr(probits + shifts)
        too_high = (fractions * (1 + fall * fractions)) @ weights > curve
        shifts += np.where(too_high, -2.0, 2.0)[:, None] * math.hypot(1, slope) / 2**halving
    return States(probits + shifts, weights, ndtr(probits + shifts))


def like_states(law: Law, large: bool = False) -> States:
    """Those of like names that have this law."""
    edges = np.arange(_BEST_SLICE, _WORST_SLICE, _THIN_SLICE if large else _SLICE)
    tails = np.r_[1.0, ndtr(-edges), 0.0]
    paths = law.quantiles((tails[1:] + tails[:-1]) / 2) if large else law.paths(tails)
    fractions = np.clip(paths, _LEAST_FRACTION, _MOST_FRACTION)
    return States(ndtri(fractions), -np.diff(tails), fractions)


@lru_cache(maxsize=4)
def _groups(pool: Pool, times: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
    """By time, the sizes and default probabilities of a few groups: Gauss's rule for the names' probits."""
    probits = ndtri(np.clip(pool.curves(np.array(times)), _LEAST_FRACTION, _MOST_FRACTION))
    centred = probits - probits.mean(axis=1, keepdims=True)
    powers = centred[..., None] ** np.arange(min(_GROUPS, pool.names.size))
    basis = np.linalg.qr(powers * np.sqrt(pool.amounts)[:, None])[0]
    nodes, vectors = np.linalg.eigh(basis.mT @ (probits[..., None] * basis))
    return np.ascontiguousarray(vectors[:, 0] ** 2), ndtr(nodes)


def index_states(law: Law, index: Pool) -> States:
    """Those in which the names of the `index` add up to a default fraction that has this law."""
    states = like_states(law)
    sizes, curves = _groups(index, tuple(law.times))
    curves = curves * (states.fractions @ states.weights / (sizes * curves).sum(axis=1))[:, None]
    share_out(states.fractions, states.weights, sizes, np.minimum(curves, _MOST_FRACTION), states.probits)
    return states
