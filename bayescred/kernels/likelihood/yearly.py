"""The likelihood of a year's defaults in every grade, summed over the states of that year's factor.

`states` is by grade, order and state: the logit of the default probability, and then its derivatives in
that grade's theta. A last grade holds the weights. Given a state, the log-likelihood is linear in each
grade's `statistics`: those of counts if the grades have no parameters of their `own`, or else of rates.
"""

import math

import numpy as np

from bayescred.kernels.compilation import inlined, kernel
from bayescred.kernels.numerics.special import Array, digamma, dot, exp

# States this far below the best one's log-likelihood are left out.
_NEGLIGIBLE = 25.0


@kernel
def store_grade(states: Array, grade: int, value: Array, jacobian: Array) -> None:
    """Fill in one grade from a model's conditional kernel at one time. The first also gives the weights."""
    count = states.shape[2]
    for j in range(count):
        chance = min(max(value[j], 1e-100), 1 - 1e-15)
        slope = 1 / (chance * (1 - chance)) if chance == value[j] else 0.0
        states[grade, 0, j] = math.log(chance / (1 - chance))
        for i in range(jacobian.shape[1]):
            states[grade, i + 1, j] = slope * jacobian[j, i]
        if grade == 0:
            states[-1, 0, j] = max(value[count + j], 1e-300)
            for i in range(jacobian.shape[1]):
                states[-1, i + 1, j] = jacobian[count + j, i] if value[count + j] > 1e-300 else 0.0


@kernel
def scale_states(theta: Array, values: Array, jacobians: Array) -> tuple[Array, Array]:
    """`states` and `own`, from each grade's conditional kernel. In theta each grade ends in its `own`."""
    grades, shared = len(values), jacobians.shape[2]
    states = np.empty((grades + 1, shared + 1, values.shape[1] // 2))
    for grade in range(grades):
        store_grade(states, grade, values[grade], jacobians[grade])
    return states, theta.reshape(grades, -1)[:, shared:].copy()


@inlined
def _count_coefficients(logit: float, out: Array, grade: int, j: int) -> None:
    """Binomial, for the statistics (defaults, obligors)."""
    odds = math.exp(logit)
    out[0, grade, 0, j], out[0, grade, 1, j] = logit, -math.log1p(odds)
    out[1, grade, 0, j], out[1, grade, 1, j] = 1.0, -odds / (1 + odds)


@inlined
def _rate_coefficients(logit: float, size: float, dispersion: float, out: Array, grade: int, j: int) -> None:
    """Zero as often as a Poisson count is, and otherwise Gamma; for (r = 0, r > 0, ln r, r)."""
    chance = 1 / (1 + math.exp(-logit))
    expected = size * chance
    some = -math.expm1(-expected)
    second_moment = some * (1 + 1 / expected) * (1 + dispersion**2)
    shape = 1 / (second_moment - 1 + 1e-6)
    rate = shape * some / chance
    log_rate = math.log(rate)
    out[0, grade, 0, j], out[0, grade, 2, j], out[0, grade, 3, j] = -expected, shape, -rate
    out[0, grade, 1, j] = math.log(some) + shape * log_rate - math.lgamma(shape)
    by_shape, elasticity = log_rate + 1 - digamma(shape), expected * (1 - some) / some
    # What the logit, the size and the dispersion do to the logs of chance, expected and second_moment.
    changes = (
        (1 - chance, 1 - chance, 0.0),
        (0.0, 1 / size, 0.0),
        (0.0, 0.0, 2 * dispersion / (1 + dispersion**2)),
    )
    for i in range(3):
        d_chance, d_expected, d_moment = changes[i]
        d_some = elasticity * d_expected
        d_shape = -(shape**2) * second_moment * (d_some - d_expected / (1 + expected) + d_moment)
        out[i + 1, grade, 0, j], out[i + 1, grade, 2, j] = -expected * d_expected, d_shape
        out[i + 1, grade, 1, j] = d_some + by_shape * d_shape + shape * (d_some - d_chance)
        out[i + 1, grade, 3, j] = -rate * (d_shape / shape + d_some - d_chance)


@kernel
def state_coefficients(states: Array, own: Array) -> tuple[Array, Array]:
    """By order (value, slopes in the logit and in `own`), grade, statistic and state; and log weights."""
    grades, count, size = len(own), states.shape[2], 2 + own.shape[1]
    out, log_weights = np.empty((size, grades, size, count)), np.empty(count)
    for j in range(count):
        log_weights[j] = math.log(states[-1, 0, j])
        for grade in range(grades):
            if own.shape[1]:
                _rate_coefficients(states[grade, 0, j], own[grade, 0], own[grade, 1], out, grade, j)
            else:
                _count_coefficients(states[grade, 0, j], out, grade, j)
    return out, log_weights


@kernel
def _log_joint(statistics: Array, coefficients: Array, log_weights: Array) -> tuple[Array, int, int, int]:
    """The log of weight times likelihood; the best state; and the range of the states that matter."""
    logs = log_weights.copy()
    for grade in range(statistics.shape[0]):
        for k in range(statistics.shape[1]):
            statistic, row = statistics[grade, k], coefficients[0, grade, k]
            for j in range(logs.size if statistic else 0):
                logs[j] += statistic * row[j]
    best, first, last = 0, 0, logs.size - 1
    for j in range(logs.size):
        if logs[j] > logs[best]:
            best = j
    while logs[first] < logs[best] - _NEGLIGIBLE:
        first += 1
    while logs[last] < logs[best] - _NEGLIGIBLE:
        last -= 1
    return logs, best, first, last + 1


@kernel
def is_in_line(states: Array) -> bool:
    """Whether the states run from good to bad or back, as those of a factor with one dimension do."""
    rises = falls = False
    for j in range(1, states.shape[2]):
        before, now = states[-2, 0, j - 1], states[-2, 0, j]
        if abs(now) < 20 and abs(now - before) > 1e-3:
            rises, falls = rises or now > before, falls or now < before
    return not (rises and falls)


@kernel
def _subdivided(states: Array, first: int, last: int, pieces: int) -> Array:
    out = np.empty((states.shape[0], states.shape[1], (last - first) * pieces))
    for grade in range(states.shape[0]):
        scale = 1 / pieces if grade == states.shape[0] - 1 else 1.0
        for i in range(states.shape[1]):
            for j in range(first, last):
                start, rise = states[grade, i, j], states[grade, i, j + 1] - states[grade, i, j]
                for k in range(pieces):
                    out[grade, i, (j - first) * pieces + k] = scale * (start + rise * (k + 0.5) / pieces)
    return out


@kernel
def year_posterior(
    statistics: Array, states: Array, own: Array, coefficients: Array, log_weights: Array, in_line: bool
) -> tuple[float, Array, int, Array, Array, int]:
    """One year's log-likelihood; its factor's posterior, from some first state on; and the states used.

    A large cohort fixes the factor more sharply than the states are spaced. They are then interpolated, from
    the middle of the given state that is the last result; which is otherwise -1.
    """
    logs, best, first, stop = _log_joint(statistics, coefficients, log_weights)
    refined = -1
    # The state at either end may be an atom, which must not be spread.
    if in_line and first >= 2 and stop <= logs.size - 2:
        # From 1 to 2 times the squared step, in standard deviations of the posterior.
        fall = logs[best] - max(logs[best - 2], logs[best + 2])
        if fall > 2:
            pieces = int(min(math.sqrt(fall), 2000.0)) + 1
            states, refined = _subdivided(states, first - 1, stop, pieces), first - 1
            coefficients, log_weights = state_coefficients(states, own)
            logs, best, first, stop = _log_joint(statistics, coefficients, log_weights)
    chances, relevant, peak, total = np.empty(stop - first), logs[first:stop], logs[best], 0.0
    for j in range(chances.size):
        chances[j] = exp(max(relevant[j] - peak, -60.0))
        total += chances[j]
    for j in range(chances.size):
        chances[j] /= total
    return peak + math.log(total), chances, first, states, coefficients, refined


@kernel
def add_gradient(
    statistics: Array, chances: Array, first: int, states: Array, coefficients: Array, out: Array
) -> None:
    """Add one year's derivatives to `out`, by grade and entry of theta."""
    shared, pull = states.shape[1] - 1, np.empty(chances.size)
    for grade in range(statistics.shape[0]):
        pull.fill(0.0)
        for k in range(statistics.shape[1]):
            statistic, slope = statistics[grade, k], coefficients[1, grade, k][first:]
            if statistic:
                for j in range(chances.size):
                    pull[j] += statistic * slope[j] * chances[j]
                for i in range(2, len(coefficients)):
                    out[grade, shared + i - 2] += statistic * dot(chances, coefficients[i, grade, k][first:])
        for i in range(shared):
            out[grade, i] += dot(pull, states[grade, i + 1][first:])
    weights = states[-1, 0][first:]
    for j in range(chances.size):
        pull[j] = chances[j] / weights[j]
    for i in range(shared):
        out[0, i] += dot(pull, states[-1, i + 1][first:])


@kernel
def year_terms(states: Array, own: Array, statistics: Array) -> tuple[Array, Array]:
    """Each year's log-likelihood, less its constant, and the Jacobian."""
    (coefficients, log_weights), in_line = state_coefficients(states, own), is_in_line(states)
    terms = np.empty(len(statistics))
    jacobian = np.zeros((len(statistics), len(own), states.shape[1] - 1 + own.shape[1]))
    for year in range(len(statistics)):
        terms[year], chances, first, used, slopes, _ = year_posterior(
            statistics[year], states, own, coefficients, log_weights, in_line
        )
        add_gradient(statistics[year], chances, first, used, slopes, jacobian[year])
    return terms, jacobian.reshape(len(statistics), jacobian[0].size)


@kernel
def year_draws(states: Array, own: Array, statistics: Array, uniforms: Array) -> Array:
    """By year and grade, the default probability at a quantile of the factor's posterior."""
    (coefficients, log_weights), in_line = state_coefficients(states, own), is_in_line(states)
    out = np.empty((len(statistics), len(own)))
    for year in range(len(statistics)):
        _, chances, first, used, _, _ = year_posterior(
            statistics[year], states, own, coefficients, log_weights, in_line
        )
        j, below = 0, chances[0]
        while below < uniforms[year] and j < chances.size - 1:
            j += 1
            below += chances[j]
        for grade in range(len(own)):
            out[year, grade] = 1 / (1 + math.exp(-used[grade, 0, first + j]))
    return out
