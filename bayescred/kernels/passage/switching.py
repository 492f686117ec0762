"""First passage of a Brownian motion whose drift and volatility change at an exponential time.

theta is (x, a, r, b, rate, shock). The distance x and the drift a are in units of the volatility before the
switch. At the switch a firm defaults with chance `shock`; otherwise its distance is multiplied by r, which
puts it in units of the new volatility, and its drift becomes b.
"""

import math

import numpy as np
from scipy.special import bdtrc

from bayescred.kernels.compilation import inlined, kernel
from bayescred.kernels.numerics.complex_math import complex_exp, complex_sqrt, reciprocal, squared_modulus
from bayescred.kernels.numerics.special import NORMAL_PEAK, Array, exp
from bayescred.kernels.passage.brownian import hitting_time_cdf

Six = tuple[float, float, float, float, float, float]

# Abate and Whitt's Euler inversion: F(t) = Σ Re(weight × E exp(-node τ / t)), plus exp(-24) F(3t). Its nodes
# stay right of the imaginary axis, where a transform is bounded however steep the curve is.
_SHIFT, _TERMS, _AVERAGED = 12.0, 40, 24
_K = np.arange(_TERMS)
_FREQUENCY = math.pi * _K
_TAPER = np.r_[0.5, np.ones(_TERMS - _AVERAGED - 1), bdtrc(np.arange(_AVERAGED), _AVERAGED, 0.5)]
_WEIGHT = (-1.0) ** _K * _TAPER * math.exp(_SHIFT) / (_SHIFT + 1j * _FREQUENCY)
_WEIGHT_REAL, _WEIGHT_IMAG = _WEIGHT.real.copy(), _WEIGHT.imag.copy()


@inlined
def _divided_difference(x: float, gap: complex, first: complex, second: complex) -> tuple[complex, complex]:
    """(second - first) / gap and its slope in α, for first = exp(-α x) and second = exp(-(α - gap) x)."""
    w, inverse = gap * x, reciprocal(gap)
    direct = (second - first) * inverse
    series = 1 / 2 + w * (1 / 6 + w * (1 / 24 + w * (1 / 120 + w * (1 / 720))))
    close = squared_modulus(w) < 4e-4
    value = x * first * (1 + w * series) if close else direct
    slope = -x * x * first * series if close else (x * first - direct) * inverse
    return value, slope


@inlined
def _transform(q: complex, theta: Six) -> tuple[complex, ...]:
    """E exp(-q τ) and its derivatives. Before the switch it decays as exp(-α x), and after as exp(-β x)."""
    x, a, r, b, rate, shock = theta
    root_before, root_after = complex_sqrt(a * a + 2 * (q + rate)), complex_sqrt(b * b + 2 * q)
    alpha, beta = a + root_before, r * (b + root_after)
    early = complex_exp(-alpha * x)
    late, late_by_alpha = _divided_difference(x, alpha - beta, early, complex_exp(-beta * x))
    wait, pole, per_root = reciprocal(q + rate), reciprocal(beta - a + root_before), reciprocal(root_before)
    struck, carried = wait * (1 - early), 2 * rate * (1 - shock) * pole
    unstruck, by_pole = early * (1 - shock * rate * wait), -carried * late * pole
    by_alpha = carried * late_by_alpha - x * unstruck
    by_beta = by_pole - carried * (x * late + late_by_alpha)
    return (
        early + shock * rate * struck + carried * late,
        carried * (early - beta * late) - alpha * unstruck,
        by_alpha - by_pole + (by_alpha + by_pole) * a * per_root,
        by_beta * (b + root_after),
        by_beta * beta * reciprocal(root_after),
        (by_alpha + by_pole) * per_root + shock * struck * q * wait + 2 * (1 - shock) * late * pole,
        rate * (struck - 2 * late * pole),
    )


@kernel
def regime_switch_curve(theta: Array, times: Array) -> tuple[Array, Array]:
    """Default probabilities and their Jacobian, by inverting the Laplace transform."""
    scalars = theta[0], theta[1], theta[2], theta[3], theta[4], theta[5]
    value, jacobian = np.empty(times.size), np.empty((times.size, 6))
    for i in range(times.size):
        per_year = 1 / times[i]
        total = d_x = d_a = d_r = d_b = d_rate = d_shock = 0.0
        for k in range(_TERMS):
            u = _transform(complex(_SHIFT * per_year, _FREQUENCY[k] * per_year), scalars)
            weight = complex(_WEIGHT_REAL[k], _WEIGHT_IMAG[k])
            total += (weight * u[0]).real
            d_x += (weight * u[1]).real
            d_a += (weight * u[2]).real
            d_r += (weight * u[3]).real
            d_b += (weight * u[4]).real
            d_rate += (weight * u[5]).real
            d_shock += (weight * u[6]).real
        value[i] = min(max(total, 0.0), 1.0)
        for j, slope in enumerate((d_x, d_a, d_r, d_b, d_rate, d_shock)):
            jacobian[i, j] = slope
    return value, jacobian


_NODE, _STEP = (np.array(np.polynomial.legendre.leggauss(32)) + [[1], [0]]) / 2
_REACH = 6.5


@inlined
def _after_switch(theta: Array, switch: float, since: float) -> tuple[float, float, float, float, float]:
    """The chance of surviving to the switch and hitting zero within `since` of it, and its first four slopes.

    It is the hitting-time law from y, integrated against the density of y killed at the barrier.
    """
    x, a, r, b = theta[0], theta[1], theta[2], theta[3]
    centre, spread, root = x + a * switch, math.sqrt(switch), math.sqrt(since)
    in_danger = _REACH * root - b * since if b * root < _REACH / 2 else _REACH**2 / (4 * b)
    low = max(centre - _REACH * spread, 0.0)
    width = max(min(centre + _REACH * spread, in_danger / r) - low, 0.0)
    total = d_x = d_a = d_r = d_b = 0.0
    for j in range(_NODE.size):
        y = low + width * _NODE[j]
        score = (y - centre) / switch
        free = _STEP[j] * exp(max(-0.5 * score * (y - centre), -100.0))
        touched = exp(max(-2 * x * y / switch, -100.0))
        killed = free * (1 - touched)
        h, h_y, h_b = hitting_time_cdf(r * y, b, root)
        total += killed * h
        d_x += (killed * score + free * touched * 2 * y / switch) * h
        d_a += killed * (y - centre) * h
        d_r += killed * h_y * y
        d_b += killed * h_b
    scale = NORMAL_PEAK * width / spread
    return scale * total, scale * d_x, scale * d_a, scale * d_r, scale * d_b


@kernel
def _given_switch(theta: Array, time: float, switch: float, slopes: Array) -> float:
    """The default probability given the switch time. Its derivatives are written to zeroed `slopes`."""
    before, slopes[0], slopes[1] = hitting_time_cdf(theta[0], theta[1], math.sqrt(min(time, switch)))
    if switch >= time:
        return before
    after, spared = _after_switch(theta, switch, time - switch), 1 - theta[5]
    for k in range(4):
        slopes[k] = spared * (slopes[k] + after[k + 1])
    slopes[5] = max(1 - before - after[0], 0.0)
    return min(theta[5] + spared * (before + after[0]), 1.0)


@kernel
def switch_weights(rate: float, switches: Array, steps: Array, edges: Array) -> tuple[Array, Array]:
    """Each state's probability and its slope in the rate, scaled to be exact between `edges`."""
    weights, slopes = np.empty(switches.size), np.empty(switches.size)
    stop = 0
    for i in range(1, edges.size):
        start, total, moment = stop, 0.0, 0.0
        while switches[stop] < edges[i]:
            weights[stop] = steps[stop] * math.exp(-rate * (switches[stop] - switches[start]))
            total, moment, stop = total + weights[stop], moment + weights[stop] * switches[stop], stop + 1
        opening, width = math.exp(-rate * edges[i - 1]), edges[i] - edges[i - 1]
        mass = -opening * math.expm1(-rate * width)
        mass_slope = width * opening - edges[i] * mass
        for j in range(start, stop):
            share = weights[j] / total
            weights[j], slopes[j] = mass * share, share * (mass_slope + mass * (moment / total - switches[j]))
    weights[-1] = math.exp(-rate * edges[-1])
    slopes[-1] = -edges[-1] * weights[-1]
    return weights, slopes


@kernel
def regime_switch_conditional(
    theta: Array, times: Array, switches: Array, steps: Array, edges: Array
) -> tuple[Array, Array]:
    """Default probabilities by time and switch time, then the weights; and their Jacobian."""
    states = switches.size
    value, jacobian = np.empty((times.size + 1) * states), np.zeros(((times.size + 1) * states, 6))
    for i in range(times.size):
        for j in range(states):
            at = i * states + j
            if j and switches[j - 1] >= times[i]:
                value[at] = value[at - 1]
                jacobian[at, 0], jacobian[at, 1] = jacobian[at - 1, 0], jacobian[at - 1, 1]
            else:
                value[at] = _given_switch(theta, times[i], switches[j], jacobian[at])
    weights, slopes = switch_weights(theta[4], switches, steps, edges)
    for j in range(states):
        value[times.size * states + j], jacobian[times.size * states + j, 4] = weights[j], slopes[j]
    return value, jacobian


@kernel
def regime_switch_grid(theta: Array, times: Array, switches: Array) -> Array:
    """Default probabilities by time and switch time."""
    out, unused = np.empty((times.size, switches.size)), np.zeros(6)
    for i in range(times.size):
        for j in range(switches.size):
            same = j and switches[j - 1] >= times[i]
            out[i, j] = out[i, j - 1] if same else _given_switch(theta, times[i], switches[j], unused)
    return out
