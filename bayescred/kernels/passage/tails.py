"""ln F, ln f and ln(1 - F) of the laws for which all three can be had in logs, however far into a tail.

theta is that of the law's curve, and then the time.
"""

import math

import numpy as np

from bayescred.kernels.compilation import inlined, kernel
from bayescred.kernels.numerics.special import NORMAL_PEAK, Array, digamma, tail_ratio
from bayescred.kernels.passage.bessel import log_gamma_tails
from bayescred.kernels.passage.brownian import gamma_drift_curve

_CDF, _DENSITY, _SURVIVAL = range(3)
_LOG_PEAK, _UNDERFLOW = math.log(NORMAL_PEAK), 1e-200
# Trapezoid rule in z, where the log of the drift is linear in z - exp(-z)/4.
_Z = -8.5 + 0.25 * np.arange(70)
_LOG_NODE, _LOG_STEP = _Z - np.exp(-_Z) / 4, np.log(0.25 * (1 + np.exp(-_Z) / 4))


@inlined
def _log_normal_cdf(z: float) -> float:
    log_tail = math.log(tail_ratio(abs(z))) - z * z / 2
    return log_tail if z < 0 else math.log1p(-math.exp(log_tail))


@inlined
def _log_density(x: float, m: float, t: float) -> tuple[float, float, float, float]:
    """Of the time at which x + m t + W(t) first reaches zero; and its slopes in x, m and t."""
    reach = x + m * t
    value = math.log(x) - 1.5 * math.log(t) - reach * reach / (2 * t) + _LOG_PEAK
    return value, 1 / x - reach / t, -reach, (x * x / t - 3) / (2 * t) - m * m / 2


@kernel
def black_cox_logs(theta: Array) -> tuple[Array, Array]:
    x, m, t = theta[0], theta[1], theta[2]
    logs, slopes = np.empty(3), np.empty((3, 3))
    logs[_DENSITY], slopes[_DENSITY, 0], slopes[_DENSITY, 1], slopes[_DENSITY, 2] = _log_density(x, m, t)
    a, b = (x + m * t) / math.sqrt(t), (m * t - x) / math.sqrt(t)
    # exp(-2 m x) φ(b) = φ(a).
    reflected = math.log(tail_ratio(-b)) - a * a / 2 if b < 0 else _log_normal_cdf(b) - 2 * m * x
    logs[_CDF] = min(np.logaddexp(_log_normal_cdf(-a), reflected), 0.0)
    if a < 0:
        logs[_SURVIVAL] = math.log(max(tail_ratio(-a) - tail_ratio(-b), 1e-300)) - a * a / 2
        logs[_CDF] = math.log1p(-math.exp(logs[_SURVIVAL]))
    else:
        small = logs[_CDF] < -1
        logs[_SURVIVAL] = math.log1p(-math.exp(logs[_CDF])) if small else math.log(-math.expm1(logs[_CDF]))
    for row, sign in ((_CDF, 1.0), (_SURVIVAL, -1.0)):
        bell, mirror = math.exp(_LOG_PEAK - a * a / 2 - logs[row]), math.exp(reflected - logs[row])
        slopes[row, 0] = -2 * sign * (bell / math.sqrt(t) + m * mirror)
        slopes[row, 1], slopes[row, 2] = -2 * sign * x * mirror, sign * math.exp(logs[_DENSITY] - logs[row])
    return logs, slopes


@kernel
def inverse_gamma_logs(theta: Array) -> tuple[Array, Array]:
    shape, start, t = theta[0], theta[1], theta[2]
    y, logs, slopes = start / (2 * t), np.empty(3), np.empty((3, 3))
    logs[_DENSITY] = shape * math.log(y) - y - math.lgamma(shape) - math.log(t)
    slopes[_DENSITY, 0] = math.log(y) - digamma(shape)
    slopes[_DENSITY, 1], slopes[_DENSITY, 2] = (shape - y) / start, (y - shape - 1) / t
    logs[_SURVIVAL], slopes[_SURVIVAL, 0], logs[_CDF], slopes[_CDF, 0] = log_gamma_tails(shape, y)
    for row, sign in ((_CDF, 1.0), (_SURVIVAL, -1.0)):
        slopes[row, 2] = sign * math.exp(logs[_DENSITY] - logs[row])
        slopes[row, 1] = -slopes[row, 2] * t / start
    return logs, slopes


@kernel
def gamma_drift_logs(theta: Array) -> tuple[Array, Array]:
    """The density is summed over drifts around the one that is likeliest to default at this very time."""
    x, shift, shape, scale, t = theta[0], theta[1], theta[2], theta[3], theta[4]
    logs, slopes = np.empty(3), np.zeros((3, 5))
    # In ln G the integrand is exp(shape ln G - rate G - t G² / 2); 1 more in the shape avoids its flat side.
    rate, power = 1 / scale + x + shift * t, shape + 1
    root = math.sqrt(rate * rate + 4 * t * power)
    peak = 2 * power / (rate + root) if rate > 0 else (root - rate) / (2 * t)
    width = 1 / math.sqrt(power + t * peak * peak)
    terms, by_term, score = np.empty(_Z.size), np.empty((_Z.size, 5)), digamma(shape)
    for j in range(_Z.size):
        log_y = math.log(peak / scale) + width * _LOG_NODE[j]
        y = math.exp(log_y)
        terms[j], by_term[j, 0], by_term[j, 1], by_term[j, 4] = _log_density(x, y * scale + shift, t)
        terms[j] += shape * log_y - y + _LOG_STEP[j]
        by_term[j, 2], by_term[j, 3] = log_y - score, (y - shape) / scale
    largest, total = terms.max(), 0.0
    for j in range(_Z.size):
        weight = math.exp(terms[j] - largest)
        total += weight
        for k in range(5):
            slopes[_DENSITY, k] += weight * by_term[j, k]
    logs[_DENSITY] = largest + math.log(total * width) - math.lgamma(shape)
    value, jacobian = gamma_drift_curve(theta[:4], theta[4:])
    cdf = min(value[0], 1 - 1e-16)
    for k in range(5):
        slopes[_DENSITY, k] /= total
        by_cdf = jacobian[0, k] if k < 4 else math.exp(logs[_DENSITY])
        slopes[_CDF, k] = by_cdf / cdf if cdf > _UNDERFLOW else slopes[_DENSITY, k]
        slopes[_SURVIVAL, k] = -by_cdf / (1 - cdf)
    logs[_SURVIVAL] = math.log1p(-cdf)
    if cdf > _UNDERFLOW:
        logs[_CDF] = math.log(cdf)
    else:
        # So early, F is f over the slope of its log, which is x² / 2t².
        logs[_CDF] = logs[_DENSITY] + math.log(2 * t * t / (x * x))
        slopes[_CDF, 0] -= 2 / x
        slopes[_CDF, 4] += 2 / t
    return logs, slopes
