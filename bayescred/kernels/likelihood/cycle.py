"""The likelihood of yearly defaults whose factor persists, by the forward-backward recursion.

Year t's factor is mean_t + sd_t u_t, where u is a stationary AR(1) of variance 1. A `path` holds the years'
means, then their sds, and last the persistence. `states` are ranked, and otherwise as in `yearly`.
"""

import math
from typing import Any

import numpy as np

from bayescred.kernels.compilation import inlined, kernel
from bayescred.kernels.likelihood.ranking import REACH, STEP, ranked_states
from bayescred.kernels.likelihood.yearly import add_gradient, state_coefficients, year_posterior
from bayescred.kernels.numerics.special import NORMAL_PEAK, Array, dot, exp

# A year's shock that is much narrower than the scores' step could not be summed over them.
_LEAST_VARIANCE = (0.65 * STEP) ** 2


@inlined
def _bell(gap: float, variance: float) -> float:
    return exp(max(-0.5 * gap * gap / variance, -200.0))


@inlined
def _link(years: Array, path: Array, before: int, now: int) -> tuple[float, float, float]:
    """The correlation of two years' u; the later factor's variance given the earlier; its floor's slope."""
    link = path[-1] ** int(years[now] - years[before]) if before >= 0 else 0.0
    free = path[years.size + now] ** 2 * (1 - link * link)
    variance = (free**4 + _LEAST_VARIANCE**4) ** 0.25
    return link, variance, (free / variance) ** 3


@inlined
def _standard(path: Array, year: int, score: float) -> float:
    """u, for a year's factor."""
    return (score - path[year]) / path[path.size // 2 + year] if year >= 0 else 0.0


@kernel
def _carried(
    chances: Array, scores: Array, later: Array, years: Array, path: Array, before: int, now: int
) -> Array:
    """The density of year `now`'s factor at the `later` scores, from its chances in the year `before`."""
    link, variance, _ = _link(years, path, before, now)
    density = np.zeros(later.size)
    for k in range(scores.size):
        centre = path[now] + path[years.size + now] * link * _standard(path, before, scores[k])
        height = chances[k] * NORMAL_PEAK / math.sqrt(variance)
        for j in range(later.size):
            density[j] += height * _bell(later[j] - centre, variance)
    return density


@kernel
def _forward(states: Array, own: Array, statistics: Array, years: Array, path: Array) -> Any:
    """Each year's log-likelihood given the earlier ones; and lists with an entry for each year.

    Those are its `year_posterior`; its scores; their likelihoods, as shares of that year's; and their chances
    given the years so far. The last two start with a year before the first, which has one state.
    """
    coefficients, log_weights = state_coefficients(states, own)
    terms, alone, likelihoods = np.empty(years.size), [], []
    scores, filtered = [np.zeros(1)], [np.ones(1)]
    for year in range(years.size):
        alone.append(year_posterior(statistics[year], states, own, coefficients, log_weights, True))
        term, chances, first, used, _, origin, step = alone[year]
        score, likelihood = np.empty(chances.size), np.empty(chances.size)
        for j in range(chances.size):
            score[j] = STEP * (origin + step * (first + j)) - REACH
            likelihood[j] = STEP * step * chances[j] / used[-1, 0, first + j]
        density = _carried(filtered[year], scores[year], score, years, path, year - 1, year)
        total = dot(density, likelihood)
        for j in range(chances.size):
            likelihood[j] /= total
            density[j] *= likelihood[j]
        terms[year] = term + math.log(total)
        likelihoods.append(likelihood)
        scores.append(score)
        filtered.append(density)
    return terms, alone, likelihoods, scores, filtered


@kernel
def _step_back(
    evidence: Array,
    later: Array,
    chances: Array,
    scores: Array,
    years: Array,
    path: Array,
    now: int,
    out: Array,
) -> Array:
    """The likelihood of the years from `now` on, by the score before. Adds this step's slopes in the path."""
    link, variance, floor_slope = _link(years, path, now - 1, now)
    sd, height, earlier = path[years.size + now], NORMAL_PEAK / math.sqrt(variance), np.empty(scores.size)
    # Posterior means of the year's shock, of its square, and of its product with last year's u.
    shock = square = product = 0.0
    for k in range(scores.size):
        u = _standard(path, now - 1, scores[k])
        centre, total, first, second = path[now] + sd * link * u, 0.0, 0.0, 0.0
        for j in range(later.size):
            gap = later[j] - centre
            part = evidence[j] * _bell(gap, variance)
            total += part
            first += part * gap
            second += part * gap * gap
        earlier[k] = height * total
        shock += height * chances[k] * first
        square += height * chances[k] * second
        product += height * chances[k] * first * u
    by_variance = floor_slope * (square / variance - 1) / (2 * variance)
    out[now] += shock / variance
    out[years.size + now] += link * product / variance + 2 * by_variance * sd * (1 - link * link)
    if now:
        pull, gap_years = (
            sd * link / (variance * path[years.size + now - 1]),
            int(years[now] - years[now - 1]),
        )
        out[now - 1] -= pull * shock
        out[years.size + now - 1] -= pull * product
        by_link = sd * product / variance - 2 * by_variance * sd * sd * link
        out[-1] += by_link * gap_years * path[-1] ** (gap_years - 1)
    return earlier


@kernel
def _backward(likelihoods: Any, scores: Any, filtered: Any, years: Array, path: Array) -> Any:
    """By year and score, the likelihood of the later years, the last first; and slopes in the path."""
    slopes, later = np.zeros(path.size), [np.ones(scores[-1].size)]
    for year in range(years.size - 1, -1, -1):
        evidence = likelihoods[year] * later[-1]
        later.append(
            _step_back(evidence, scores[year + 1], filtered[year], scores[year], years, path, year, slopes)
        )
    return later, slopes


@kernel
def cycle_likelihood(
    theta: Array, values: Array, jacobians: Array, statistics: Array, years: Array
) -> tuple[Array, Array]:
    """The whole history's log-likelihood, less its constant, and its gradient. theta ends in the path."""
    cut = theta.size - 2 * years.size - 1
    (states, own), path = ranked_states(theta[:cut], values, jacobians), theta[cut:]
    terms, alone, likelihoods, scores, filtered = _forward(states, own, statistics, years, path)
    later, slopes = _backward(likelihoods, scores, filtered, years, path)
    gradient = np.zeros(theta.size)
    by_grade = gradient[:cut].reshape(len(values), -1)
    for year in range(years.size):
        _, _, first, used, coefficients, _, _ = alone[year]
        smoothed = filtered[year + 1] * later[years.size - 1 - year]
        add_gradient(statistics[year], smoothed, first, used, coefficients, by_grade)
    for i in range(path.size):
        gradient[cut + i] = slopes[i]
    return np.full(1, terms.sum()), gradient.reshape(1, -1)


@kernel
def terms_given_earlier(states: Array, own: Array, statistics: Array, years: Array, path: Array) -> Array:
    """Each year's log-likelihood given the years before it, less its constant."""
    return _forward(states, own, statistics, years, path)[0]


@kernel
def terms_given_others(states: Array, own: Array, statistics: Array, years: Array, path: Array) -> Array:
    """Each year's log-likelihood given all the other years, less its constant."""
    terms, _, likelihoods, scores, filtered = _forward(states, own, statistics, years, path)
    later, _ = _backward(likelihoods, scores, filtered, years, path)
    for year in range(years.size - 1):
        skipping = _carried(filtered[year], scores[year], scores[year + 2], years, path, year - 1, year + 1)
        terms[year] -= math.log(dot(skipping, likelihoods[year + 1] * later[years.size - 2 - year]))
    return terms


@kernel
def _quantile(chances: Array, scores: Array, level: float) -> float:
    """Each score's chance is spread over its step."""
    j, left = 0, level * chances.sum()
    while left > chances[j] and j < chances.size - 1:
        left -= chances[j]
        j += 1
    step = scores[1] - scores[0] if scores.size > 1 else 0.0
    return scores[j] + step * (min(left / max(chances[j], 1e-300), 1.0) - 0.5)


@kernel
def factor_draws(
    states: Array, own: Array, statistics: Array, years: Array, path: Array, uniforms: Array
) -> Array:
    """By year, the factor: each drawn given the years up to it; and then a path drawn given them all."""
    _, _, _, scores, filtered = _forward(states, own, statistics, years, path)
    out = np.empty((2, years.size))
    for year in range(years.size - 1, -1, -1):
        chances, score = filtered[year + 1], scores[year + 1]
        out[0, year] = _quantile(chances, score, uniforms[year])
        if year < years.size - 1:
            link, variance, _ = _link(years, path, year, year + 1)
            gap, slope = out[1, year + 1] - path[year + 1], path[years.size + year + 1] * link
            for j in range(score.size):
                chances[j] *= _bell(gap - slope * _standard(path, year, score[j]), variance)
        out[1, year] = _quantile(chances, score, uniforms[year])
    return out
