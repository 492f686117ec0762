"""First passage of x + m t + W(t) to zero, with a fixed drift or a Gamma one."""

import math

import numpy as np

from bayescred.kernels.compilation import inlined, kernel
from bayescred.kernels.numerics.special import NORMAL_PEAK, Array, digamma, exp, tail_ratio


@inlined
def ever_hitting(x: float, m: float) -> float:
    return exp(-2 * max(m, 0.0) * x)


@inlined
def hitting_time_cdf(x: float, m: float, root_t: float) -> tuple[float, float, float]:
    """The chance of reaching zero by t = root_t², and its derivatives in x and m."""
    return hitting_by(x, m, root_t, ever_hitting(x, m))


@inlined
def hitting_by(x: float, m: float, root_t: float, ever: float) -> tuple[float, float, float]:
    """`hitting_time_cdf`, where `ever_hitting` is known from another time."""
    a = -x / root_t - m * root_t
    b = -x / root_t + m * root_t
    # exp(-2 m x) φ(b) = φ(a), which keeps the reflected term finite for any negative drift.
    bell = exp(-0.5 * a * a)
    tail_a, tail_b = bell * tail_ratio(abs(a)), bell * tail_ratio(abs(b))
    direct = tail_a if a < 0 else 1 - tail_a
    reflected = tail_b if b < 0 else ever - tail_b
    return direct + reflected, -2 * (NORMAL_PEAK * bell / root_t + m * reflected), -2 * x * reflected


@kernel
def hitting_time_grid(x: Array, m: Array, times: Array) -> Array:
    """The hitting-time distribution for each pair (x, m), by time and pair."""
    out = np.empty((times.size, x.size))
    for i in range(times.size):
        root_t = math.sqrt(times[i])
        for j in range(x.size):
            out[i, j] = hitting_time_cdf(x[j], m[j], root_t)[0]
    return out


@kernel
def black_cox_curve(theta: Array, times: Array) -> tuple[Array, Array]:
    """Default probabilities and their Jacobian; theta is (x, m)."""
    value, jacobian = np.empty(times.size), np.empty((times.size, 2))
    for i in range(times.size):
        value[i], jacobian[i, 0], jacobian[i, 1] = hitting_time_cdf(theta[0], theta[1], math.sqrt(times[i]))
    return value, jacobian


# Trapezoid rule in z, where the log of the drift is proportional to z - exp(-z)/4.
_Z = -4.5 + 0.25 * np.arange(55)
_LOG_NODE = _Z - np.exp(-_Z) / 4
_STEP = 0.25 * (1 + np.exp(-_Z) / 4)


@kernel
def _gamma_rule(x: float, shape: float, scale: float) -> tuple[Array, Array, Array, Array]:
    """Nodes and weights for E[h(G)], G ~ Gamma, with the weights' derivatives in shape and scale.

    h falls like exp(-x G) to exp(-2 x G), so the nodes centre on the law tilted by that. The last node
    sits at zero and makes the rule exact for exp(-2 x G); it carries the density's singularity.
    """
    width = 1 / math.sqrt(1 + shape)
    centre = math.log((1 + shape) / (1 / scale + 1.5 * x))
    constant, score = -math.lgamma(shape), -digamma(shape)
    nodes, weights = np.zeros(_Z.size + 1), np.empty(_Z.size + 1)
    by_shape, by_scale = np.empty(_Z.size + 1), np.empty(_Z.size + 1)
    log_tilt = math.log1p(2 * x * scale)
    rest = math.exp(-shape * log_tilt)
    rest_by_shape, rest_by_scale = -log_tilt * rest, -2 * x * shape * rest / (1 + 2 * x * scale)
    for j in range(_Z.size):
        log_y = centre + width * _LOG_NODE[j] - math.log(scale)
        y = exp(log_y)
        nodes[j] = y * scale
        weights[j] = exp(constant + shape * log_y - y) * width * _STEP[j]
        by_shape[j], by_scale[j] = weights[j] * (score + log_y), weights[j] * (y - shape) / scale
        tilt = exp(-2 * x * nodes[j])
        rest -= weights[j] * tilt
        rest_by_shape -= by_shape[j] * tilt
        rest_by_scale -= by_scale[j] * tilt
    weights[-1], by_shape[-1], by_scale[-1] = rest, rest_by_shape, rest_by_scale
    return nodes, weights, by_shape, by_scale


@kernel
def gamma_drift_curve(theta: Array, times: Array) -> tuple[Array, Array]:
    """Default probabilities and their Jacobian for m = G + shift; theta is (x, shift, shape, scale)."""
    x, shift = theta[0], theta[1]
    nodes, weights, by_shape, by_scale = _gamma_rule(x, theta[2], theta[3])
    value, jacobian = np.empty(times.size), np.empty((times.size, 4))
    for i in range(times.size):
        root_t = math.sqrt(times[i])
        total = d_x = d_shift = d_shape = d_scale = 0.0
        for j in range(nodes.size):
            h, h_x, h_m = hitting_time_cdf(x, nodes[j] + shift, root_t)
            total += weights[j] * h
            d_x += weights[j] * h_x
            d_shift += weights[j] * h_m
            d_shape += by_shape[j] * h
            d_scale += by_scale[j] * h
        value[i] = total
        jacobian[i, 0], jacobian[i, 1], jacobian[i, 2], jacobian[i, 3] = d_x, d_shift, d_shape, d_scale
    return value, jacobian
