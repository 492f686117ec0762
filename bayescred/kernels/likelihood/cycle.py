"""The likelihood of yearly defaults whose factor persists, by the forward-backward recursion.

Year t's factor is mean_t + sd_t u_t, where u is a stationary AR(1) of variance 1. A `path` holds the years'
means, then their sds, and last the persistence. `states` are as in `yearly`.

The recursion runs on `SCORES`. A year's posterior over the model's states is shared out among the scores
around each state, so that what the other years say of a state is interpolated in its rank.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from bayescred.kernels.compilation import inlined, kernel
from bayescred.kernels.likelihood.ranking import (
    IN_STATE,
    IN_STEP,
    RANKS,
    SCORE,
    SCORES,
    SHARE,
    STATE,
    STEP,
    WEIGHTS,
    best_first,
    borders_of,
    overlaps,
)
from bayescred.kernels.likelihood.yearly import (
    add_gradient,
    is_in_line,
    scale_states,
    state_coefficients,
    year_posterior,
)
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


class _Year(NamedTuple):
    """A year alone: its `year_posterior`, and its states' `borders` and `overlaps`.

    `shares` is that posterior by score, from the score at the place `lowest` on.
    """

    term: float
    chances: Array
    first: int
    states: Array
    coefficients: Array
    borders: Array
    overlaps: Array
    lowest: int
    shares: Array


@kernel
def _years_alone(unranked: Array, own: Array, statistics: Array) -> list[_Year]:
    in_line = is_in_line(unranked)
    states, years = best_first(unranked, in_line), []
    coefficients, log_weights = state_coefficients(states, own)
    whole = borders_of(states[-1], np.zeros(states.shape[1]))
    for seen in statistics:
        term, chances, first, used, slopes, refined = year_posterior(
            seen, states, own, coefficients, log_weights, in_line
        )
        borders = (
            whole if refined < 0 else borders_of(used[-1], whole[:, refined] + states[-1, :, refined] / 2)
        )
        rows = overlaps(borders[0][first : first + chances.size + 1])
        lowest = int(rows[0, SCORE])
        shares = np.zeros(int(rows[-1, SCORE]) + 2 - lowest)
        for k in range(len(rows)):
            place, chance = int(rows[k, SCORE]) - lowest, chances[int(rows[k, STATE])] * rows[k, SHARE]
            shares[place] += chance * (1 - rows[k, IN_STEP])
            shares[place + 1] += chance * rows[k, IN_STEP]
        years.append(_Year(term, chances, first, used, slopes, borders, rows, lowest, shares))
    return years


@kernel
def _forward(alone: list[_Year], years: Array, path: Array) -> Any:
    """Each year's log-likelihood given the earlier ones; and lists with an entry for each year.

    Those are, by score: its likelihood, as a share of the year's; what the earlier years multiply its chance
    by; the score itself; and its chance given the years so far. The last two start with a year before the
    first, which has one score.
    """
    terms, likelihoods, ratios = np.empty(years.size), [], []
    scores, filtered = [np.zeros(1)], [np.ones(1)]
    for now, year in enumerate(alone):
        places = slice(year.lowest, year.lowest + year.shares.size)
        score, prior = SCORES[places].copy(), WEIGHTS[places] / STEP
        ratio = _carried(filtered[now], scores[now], score, years, path, now - 1, now) / prior
        total = dot(ratio, year.shares)
        terms[now] = year.term + math.log(total)
        likelihoods.append(year.shares / (prior * total))
        ratios.append(ratio / total)
        scores.append(score)
        filtered.append(ratios[now] * year.shares)
    return terms, likelihoods, ratios, scores, filtered


@kernel
def _weighed(year: _Year, ratio: Array) -> Array:
    """The chance of each of a year's `overlaps`, if other years multiply the scores' chances by `ratio`."""
    rows, out = year.overlaps, np.empty(len(year.overlaps))
    for k in range(len(rows)):
        place = int(rows[k, SCORE]) - year.lowest
        between = ratio[place] + rows[k, IN_STEP] * (ratio[place + 1] - ratio[place])
        out[k] = year.chances[int(rows[k, STATE])] * rows[k, SHARE] * between
    return out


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
def _add_year(year: _Year, seen: Array, ratio: Array, out: Array) -> None:
    """One year's part of the gradient, by grade and entry of theta."""
    rows, weighed = year.overlaps, _weighed(year, ratio)
    smoothed, by_border = np.zeros(year.chances.size), np.zeros(year.chances.size + 1)
    for k in range(len(rows)):
        state, score = int(rows[k, STATE]), int(rows[k, SCORE])
        smoothed[state] += weighed[k]
        # The weights also move each state along the ranks.
        slope = (ratio[score - year.lowest + 1] - ratio[score - year.lowest]) / (
            RANKS[score + 1] - RANKS[score]
        )
        pull = year.chances[state] * rows[k, SHARE] * slope
        by_border[state] += pull * (1 - rows[k, IN_STATE])
        by_border[state + 1] += pull * rows[k, IN_STATE]
    add_gradient(seen, smoothed, year.first, year.states, year.coefficients, out)
    for i in range(len(year.borders) - 1):
        out[0, i] += dot(by_border, year.borders[i + 1][year.first :])


@kernel
def cycle_likelihood(
    theta: Array, values: Array, jacobians: Array, statistics: Array, years: Array
) -> tuple[Array, Array]:
    """The whole history's log-likelihood, less its constant, and its gradient. theta ends in the path."""
    cut = theta.size - 2 * years.size - 1
    (states, own), path = scale_states(theta[:cut], values, jacobians), theta[cut:]
    alone = _years_alone(states, own, statistics)
    terms, likelihoods, ratios, scores, filtered = _forward(alone, years, path)
    later, slopes = _backward(likelihoods, scores, filtered, years, path)
    gradient = np.zeros(theta.size)
    for now, year in enumerate(alone):
        ratio = ratios[now] * later[years.size - 1 - now]
        _add_year(year, statistics[now], ratio, gradient[:cut].reshape(len(values), -1))
    for i in range(path.size):
        gradient[cut + i] = slopes[i]
    return np.full(1, terms.sum()), gradient.reshape(1, -1)


@kernel
def terms_given_earlier(states: Array, own: Array, statistics: Array, years: Array, path: Array) -> Array:
    """Each year's log-likelihood given the years before it, less its constant."""
    return _forward(_years_alone(states, own, statistics), years, path)[0]


@kernel
def terms_given_others(states: Array, own: Array, statistics: Array, years: Array, path: Array) -> Array:
    """Each year's log-likelihood given all the other years, less its constant."""
    terms, likelihoods, _, scores, filtered = _forward(_years_alone(states, own, statistics), years, path)
    later, _ = _backward(likelihoods, scores, filtered, years, path)
    for year in range(years.size - 1):
        skipping = _carried(filtered[year], scores[year], scores[year + 2], years, path, year - 1, year + 1)
        terms[year] -= math.log(dot(skipping, likelihoods[year + 1] * later[years.size - 2 - year]))
    return terms


@kernel
def _quantile(year: _Year, ratio: Array, level: float) -> tuple[int, float]:
    """A state, and a rank within it."""
    chances, k, left = _weighed(year, ratio), 0, level
    while left > chances[k] and k < chances.size - 1:
        left -= chances[k]
        k += 1
    row, state = year.overlaps[k], year.first + int(year.overlaps[k, STATE])
    within = row[IN_STATE] + row[SHARE] * (min(left / max(chances[k], 1e-300), 1.0) - 0.5)
    return state, year.borders[0, state] + within * year.states[-1, 0, state]


@kernel
def factor_draws(
    states: Array, own: Array, statistics: Array, years: Array, path: Array, uniforms: Array
) -> Array:
    """By year, quantiles of the rank given the years so far; then of the rank and logits given all."""
    alone = _years_alone(states, own, statistics)
    _, likelihoods, ratios, scores, filtered = _forward(alone, years, path)
    later, _ = _backward(likelihoods, scores, filtered, years, path)
    out = np.empty((2 + len(own), years.size))
    for now, year in enumerate(alone):
        out[0, now] = _quantile(year, ratios[now], uniforms[now])[1]
        state, out[1, now] = _quantile(year, ratios[now] * later[years.size - 1 - now], uniforms[now])
        for grade in range(len(own)):
            out[2 + grade, now] = year.states[grade, 0, state]
    return out
