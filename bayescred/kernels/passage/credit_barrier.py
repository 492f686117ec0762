"""The credit barrier model, in the radius r = √state, which has unit volatility.

With ω = √(2 decay) and w(z) = mix I(z) + K(z), the radius drifts at 1/(2r) + ω w'(ωr)/w(ωr), and zero is
default. Every probability is the flux through a level, integrated up to the Gamma clock's reading.
theta begins (order, decay, ln mix, jump variance).
"""

import math

import numpy as np

from bayescred.kernels.compilation import inlined, kernel
from bayescred.kernels.numerics.modified_bessel import bessel_i, bessel_k, scaled_i
from bayescred.kernels.numerics.special import Array, digamma, exp
from bayescred.kernels.passage.gamma_clock import empty_rule, fill_rule

Harmonic = tuple[float, float, float, float, float, float, float]
# A flux is left out where it is below exp(-this) of its peak.
_DEPTH = 27.0


@kernel
def log_bessel_ratio(theta: Array) -> tuple[Array, Array]:
    """ln(I(z) / K(z)) and its Jacobian; theta is (order, z)."""
    i, k = bessel_i(theta[0], theta[1]), bessel_k(theta[0], theta[1])
    value, jacobian = np.empty(1), np.empty((1, 2))
    value[0], jacobian[0, 0], jacobian[0, 1] = i[0] - k[0], i[2] - k[2], (i[1] - k[1]) / theta[1]
    return value, jacobian


@kernel
def _harmonic(theta: Array, radius: float) -> Harmonic:
    """ln w and its slopes in the order, ln mix and ln z; then the last of these slopes' own three."""
    order, z = theta[0], math.sqrt(2 * theta[1]) * radius
    i, k = bessel_i(order, z), bessel_k(order, z)
    odds = theta[2] + i[0] - k[0]
    safe, doomed = 1 / (1 + math.exp(-odds)), 1 / (1 + math.exp(odds))
    slope, mixing = safe * i[1] + doomed * k[1], safe * doomed * (i[1] - k[1])
    return (
        k[0] + max(odds, 0.0) + math.log1p(math.exp(-abs(odds))),
        safe * i[2] + doomed * k[2],
        safe,
        slope,
        safe * i[3] + doomed * k[3] + mixing * (i[2] - k[2]),
        mixing,
        z * z + order * order - slope * slope,
    )


@inlined
def _window(theta: Array, distance: float, time: float) -> tuple[float, float]:
    """When s^-order exp(-decay s - distance²/(2s)) matters, for an integral that reaches `time`."""
    order, decay, squared = theta[0], theta[1], distance * distance
    mode = squared / (order + math.sqrt(order * order + 2 * decay * squared))
    peak = min(mode, time)
    earliest = 1 / (1 / peak + 2 * (_DEPTH + decay * peak + 4 * order) / squared)
    return earliest, mode + (_DEPTH + squared / (2 * mode)) / decay


@kernel
def _defaulted(theta: Array, radius: float, w: Harmonic, rule: Array, count: int) -> tuple[float, ...]:
    """The default probability, and its slopes in theta's first four and in the radius."""
    order, decay = theta[0], theta[1]
    log_scale = math.log(radius / math.sqrt(2 * decay))
    front = order * log_scale - w[0] - math.log(2)
    total = log_moment = moment = inverse_moment = by_variance = 0.0
    for k in range(count):
        s = exp(rule[0, k])
        flux = exp(front - order * rule[0, k] - decay * s - radius * radius / (2 * s))
        part = rule[1, k] * flux
        total += part
        log_moment += part * rule[0, k]
        moment += part * s
        inverse_moment += part / s
        by_variance += rule[2, k] * flux
    return (
        total,
        total * (log_scale - w[1]) - log_moment,
        -total * (order + w[3]) / (2 * decay) - moment,
        -total * w[2],
        by_variance,
        total * (order - w[3]) / radius - radius * inverse_moment,
    )


@kernel
def credit_barrier_curve(theta: Array, times: Array) -> tuple[Array, Array]:
    """Default probabilities and their Jacobian; theta ends with the starting radius."""
    w, rule = _harmonic(theta, theta[4]), empty_rule()
    value, jacobian = np.empty(times.size), np.empty((times.size, 5))
    for i in range(times.size):
        earliest, latest = _window(theta, theta[4], times[i])
        found = _defaulted(theta, theta[4], w, rule, fill_rule(rule, times[i], theta[3], earliest, latest))
        value[i] = min(found[0], 1.0)
        for j in range(5):
            jacobian[i, j] = found[j + 1]
    return value, jacobian


@kernel
def _crossed(
    theta: Array, start: float, level: float, w0: Harmonic, w1: Harmonic, time: float, rule: Array, count: int
) -> tuple[float, ...]:
    """The net flow up through `level`, and its slopes in theta's first four, the start and the level.

    With u = start level / s and Ĩ = exp(-u) I, the flux in ln s is
    ½ exp(-decay s - (level - start)²/(2s)) w(level)/w(start) [Ĩ (z w'/w + level (level - start)/s) - u Ĩ'].
    """
    order, decay, gap = theta[0], theta[1], level - start
    earliest, log_product = _window(theta, gap, time)[0], math.log(start * level)
    log_gamma, psi = math.lgamma(order + 1), digamma(order + 1)
    total = plain = by_order = by_decay = by_variance = by_start = by_level = 0.0
    for k in range(count):
        s = rule[3, k]
        if s < earliest:
            continue
        u, pace = start * level / s, gap / s
        log_i, slope, i_by_order, slope_by_order = scaled_i(
            order, u, log_product - rule[0, k], log_gamma, psi
        )
        density = math.exp(w1[0] - w0[0] + log_i - decay * s - gap * pace / 2) / 2
        speed, mass = w1[3] + level * pace - slope, rule[1, k] * density
        # Bessel's equation gives the second derivative, which rounding would swamp for large u.
        bend = order * order - slope * slope - u * (2 * slope + 1) if u < 1e5 else 0.0
        by_u = speed * slope - bend
        total += mass * speed
        plain += mass
        by_order += mass * (speed * i_by_order - slope_by_order)
        by_decay -= mass * speed * s
        by_variance += rule[2, k] * density * speed
        by_start += mass * (by_u / start + speed * pace - level / s)
        by_level += mass * (by_u / level - speed * pace + pace + level / s)
    by_z = total * w1[3] + plain * w1[6]
    return (
        total,
        by_order + total * (w1[1] - w0[1]) + plain * w1[4],
        by_decay + (by_z - total * w0[3]) / (2 * decay),
        total * (w1[2] - w0[2]) + plain * w1[5],
        by_variance,
        by_start - total * w0[3] / start,
        by_level + by_z / level,
    )


@inlined
def _transfer(
    value: Array, jacobian: Array, cell: int, found: tuple[float, ...], start: int, sign: float
) -> None:
    value[cell] += sign * found[0]
    for j in range(4):
        jacobian[cell, j] += sign * found[j + 1]
    jacobian[cell, start] += sign * found[5]


@kernel
def credit_barrier_migration(theta: Array, times: Array) -> tuple[Array, Array]:
    """Probabilities by time, starting grade and final grade or default, and their Jacobian.

    theta ends with each grade's starting radius, best first, and then the levels between the grades' bands.
    """
    grades = (theta.size - 3) // 2
    radii, rule = theta[4:], empty_rule()
    w = [_harmonic(theta, radius) for radius in radii]
    nearest = radii[grades - 1]
    for j in range(grades - 1):
        nearest = min(nearest, radii[j] - radii[grades + j], radii[grades + j] - radii[j + 1])
    value = np.zeros(times.size * grades * (grades + 1))
    jacobian = np.zeros((value.size, theta.size))
    for t, time in enumerate(times):
        count = fill_rule(rule, time, theta[3], _window(theta, nearest, time)[0], math.inf)
        for k in range(count):
            rule[3, k] = math.exp(rule[0, k])
        for i in range(grades):
            row = (t * grades + i) * (grades + 1)
            lost = _defaulted(theta, radii[i], w[i], rule, count)
            _transfer(value, jacobian, row + grades, lost, 4 + i, 1.0)
            _transfer(value, jacobian, row + grades - 1, lost, 4 + i, -1.0)
            for j in range(grades - 1):
                at = grades + j
                flow = _crossed(theta, radii[i], radii[at], w[i], w[at], time, rule, count)
                for cell, sign in ((row + j, 1.0), (row + j + 1, -1.0)):
                    _transfer(value, jacobian, cell, flow, 4 + i, sign)
                    jacobian[cell, 4 + at] += sign * flow[6]
            value[row + i] += 1
    return value, jacobian


@kernel
def local_volatilities(theta: Array, logits: Array) -> Array:
    """The volatility of the martingale y = mix I / w, where logit(y) takes these values.

    It is y (1 - y) / (r I K). logit(y) is convex in ln z, so Newton's method finds the radius.
    """
    out, log_z = np.empty(logits.size), 0.0
    for j, logit in enumerate(logits):
        for _ in range(200):
            i, k = bessel_i(theta[0], math.exp(log_z)), bessel_k(theta[0], math.exp(log_z))
            step = min((logit - theta[2] - i[0] + k[0]) / (i[1] - k[1]), 1 + abs(min(log_z, 0.0)))
            log_z = max(log_z + step, -300.0)
            if abs(step) < 1e-10 or log_z == -300:
                break
        out[j] = math.sqrt(2 * theta[1]) * math.exp(-log_z - i[0] - k[0]) / (2 + 2 * math.cosh(logit))
    return out
