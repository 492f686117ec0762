"""The diffusion M/V model on fixed paths, with pathwise derivatives. theta is as in `paths`."""

import math

import numpy as np

from bayescred.kernels.compilation import kernel
from bayescred.kernels.joint.tranche import mean_excess
from bayescred.kernels.mv.grazing import default_fraction
from bayescred.kernels.mv.paths import drift_paths, variance_paths
from bayescred.kernels.numerics.special import Array

_NUDGE = 1e-7


@kernel
def diffusion_conditional(
    theta: Array, dates: Array, times: Array, scores: Array, weights: Array, wanted: Array
) -> tuple[Array, Array]:
    """Default fractions by time and path, then the paths' weights; and the Jacobian.

    `scores` holds blocks of paths. Unless wanted[0] is set, the Jacobian has no columns.
    """
    steps, slots, lanes = dates[1:] - dates[:-1], 1 + theta.size if wanted[0] else 1, scores.shape[3]
    value = np.empty((times.size + 1) * weights.size)
    by_theta = np.zeros((slots - 1, value.size))
    for block in range(len(scores)):
        drift = drift_paths(theta, steps, scores[block], slots)
        variance = variance_paths(theta, steps, scores[block], slots)
        defaulted = default_fraction(drift, variance, dates, times)
        for t in range(times.size):
            first = t * weights.size + block * lanes
            for k in range(slots):
                row = value[first:] if k == 0 else by_theta[k - 1, first:]
                for i in range(lanes):
                    row[i] = defaulted[t, k, i]
    for i in range(weights.size):
        value[times.size * weights.size + i] = weights[i]
    return value, by_theta.T


@kernel
def mean_over_paths(values: Array, jacobian: Array, weights: Array) -> tuple[Array, Array]:
    """The default curve and its Jacobian, from what `diffusion_conditional` returns."""
    times = values.size // weights.size - 1
    curve, slopes = np.empty(times), np.empty((times, jacobian.shape[1]))
    for t in range(times):
        at = slice(t * weights.size, (t + 1) * weights.size)
        curve[t] = (values[at] * weights).sum()
        for k in range(jacobian.shape[1]):
            slopes[t, k] = (jacobian[at, k] * weights).sum()
    return curve, slopes


@kernel
def _legs(values: Array, strikes: Array, table: Array, shares: Array, weights: Array) -> Array:
    rows = values.reshape(weights.shape[1] + 1, -1)
    excess, legs = mean_excess(rows[:-1], rows[-1], strikes, table), np.zeros(len(shares))
    for leg in range(legs.size):
        for k in range(strikes.size):
            for t in range(weights.shape[1]):
                legs[leg] += shares[leg, k] * weights[leg, t] * excess[k, t]
    return legs


@kernel
def legs_over_paths(
    values: Array, jacobian: Array, strikes: Array, table: Array, shares: Array, weights: Array
) -> tuple[Array, Array]:
    """Expected payoffs and their Jacobian, from what `diffusion_conditional` returns.

    Paths come in no order, so their kinks cannot be rounded as in `expected_legs`. Payoffs are piecewise
    linear in a large pool, and a nudge along each column of the Jacobian finds their slope.
    """
    legs, slopes = _legs(values, strikes, table, shares, weights), np.empty((len(shares), jacobian.shape[1]))
    for k in range(jacobian.shape[1]):
        nudged = _legs(values + _NUDGE * jacobian[:, k], strikes, table, shares, weights)
        for leg in range(legs.size):
            slopes[leg, k] = (nudged[leg] - legs[leg]) / _NUDGE
    return legs, slopes


@kernel
def first_passages(drift: Array, variance: Array, step: float, names: int, rng: np.random.Generator) -> Array:
    """Simulated default times by lane and name, on even steps; infinite for names that outlast the paths."""
    times = np.full((drift.shape[2], names), np.inf)
    for lane in range(len(times)):
        rise = step * (drift[:-1, 0, lane] + drift[1:, 0, lane]) / 2
        spread = step * (variance[:-1, 0, lane] + variance[1:, 0, lane]) / 2
        for name in range(names):
            quality = 1.0
            for n in range(rise.size):
                later = quality + rise[n] + math.sqrt(spread[n]) * rng.standard_normal()
                # A Brownian bridge touches zero with probability exp(-depth).
                depth = 2 * quality * later / spread[n]
                if depth < 40 and rng.standard_exponential() > depth:
                    times[lane, name] = (n + rng.random()) * step
                    break
                quality = later
    return times
