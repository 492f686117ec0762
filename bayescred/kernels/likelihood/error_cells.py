"""A table's likelihood under the model's own error δ, with its gradient, in one call.

Each kind of table becomes `cells`: by cell, a residual that observes δ, the variance of its independent
noise, the standard deviation of its linked noise, and what the log-likelihood has beyond their density.

theta holds the model's curves by grade and time, then each grade's noise, and then the `SCALARS`. A column of
`rows` is one step of one curve: its places in theta (opening, closing, and where the mean hazard is read),
whether it has an opening, what a unit of sudden and of late hazard adds to it, its cell, its exposure, and
what those two units add over the years of the mean.
"""

import math

import numpy as np

from bayescred.kernels.compilation import inlined, kernel
from bayescred.kernels.likelihood.discrepancy import discrepancy_density
from bayescred.kernels.numerics.special import Array

SCALARS = ("sudden_default", "late_default", "error_size", "error_reach", "overlap", "attrition")
_SUDDEN, _LATE, _SIZE, _REACH, _OVERLAP, _ATTRITION = range(-len(SCALARS), 0)
LEAST_HAZARD = 1e-30
# The expected count of a cell that is missing or left out.
_NO_COUNT = 1e-8
# The number of defaults at which a cell's own rate and the model's have equal weight in its expansion.
_CREDIBILITY = 10.0


@inlined
def _hazard(probability: float) -> tuple[float, float]:
    """The cumulative hazard, and its slope."""
    inside = min(max(probability, 0.0), 1 - 1e-15)
    return -math.log1p(-inside), 1 / (1 - inside) if inside == probability else 0.0


@kernel
def hazard_steps(theta: Array, rows: Array) -> tuple[Array, Array]:
    """Each row's hazard before δ; and its slopes at the three places, and in the two added hazards."""
    steps, slopes = np.empty(rows.shape[1]), np.empty((5, rows.shape[1]))
    for i in range(steps.size):
        opening, by_opening = _hazard(theta[int(rows[0, i])])
        closing, by_closing = _hazard(theta[int(rows[1, i])])
        mean, by_mean = _hazard(theta[int(rows[2, i])])
        own, root = closing - rows[3, i] * opening, math.sqrt(mean + LEAST_HAZARD)
        rising, sudden, late = own > LEAST_HAZARD, mean * rows[4, i], root * rows[5, i]
        # The added hazards change the curve's shape, and leave the mean hazard the model's.
        scale = 1 / (1 + theta[_SUDDEN] * rows[8, i] + theta[_LATE] * rows[9, i] / root)
        steps[i] = scale * ((own if rising else LEAST_HAZARD) + theta[_SUDDEN] * sudden + theta[_LATE] * late)
        by_root = theta[_LATE] * (rows[5, i] + steps[i] * rows[9, i] / root**2)
        slopes[0, i], slopes[1, i] = -scale * by_opening * rows[3, i] * rising, scale * by_closing * rising
        slopes[2, i] = scale * by_mean * (theta[_SUDDEN] * rows[4, i] + by_root / (2 * root))
        slopes[3, i] = scale * (sudden - steps[i] * rows[8, i])
        slopes[4, i] = scale * (late - steps[i] * rows[9, i] / root)
    return steps, slopes


@kernel
def _add_steps_gradient(by_step: Array, slopes: Array, rows: Array, gradient: Array) -> None:
    for i in range(by_step.size):
        for place in range(3):
            gradient[int(rows[place, i])] += by_step[i] * slopes[place, i]
        gradient[_SUDDEN] += by_step[i] * slopes[3, i]
        gradient[_LATE] += by_step[i] * slopes[4, i]


@kernel
def cells_density(theta: Array, cells: Array, shape: Array, correlation: Array) -> tuple[float, Array, Array]:
    """The log-likelihood; its slopes in the first three rows of `cells`; and those in δ's size and reach."""
    grades = cells.shape[1] // len(shape)
    gap = 1 / ((grades - 1) * theta[_REACH]) if grades > 1 else 0.0
    likeness, gradient = math.exp(-gap), np.zeros(theta.size)
    value, by_cell, by_variance, by_likeness = discrepancy_density(
        cells, shape, theta[_SIZE] ** 2, likeness, correlation
    )
    for j in range(cells.shape[1]):
        value += cells[3, j]
    gradient[_SIZE] = 2 * theta[_SIZE] * by_variance
    gradient[_REACH] = by_likeness * likeness * gap**2 * (grades - 1)
    return value, by_cell, gradient


@inlined
def expansion(defaults: float, expected: float) -> tuple[float, float, float, float]:
    """For a Poisson count: the ratio and the mean about which it is expanded, a variance and a Newton step.

    That mean is a credibility estimate: the count where that is large, and the model's where it is small. The
    curvature is Bernstein's, with which the expansion never rises above the likelihood's own peak.
    """
    ratio = (defaults + _CREDIBILITY) / (expected + _CREDIBILITY)
    mean = expected * ratio
    variance = 3 / (2 * mean + defaults)
    return ratio, mean, variance, (defaults - mean) * variance


@inlined
def _exposure(theta: Array, table: Array, j: int) -> tuple[float, float, float]:
    """What turns a cell's rates into counts; the sampling variance behind that; and its linked part."""
    noise, counted, at_risk, age = theta[int(table[0, j])], table[1, j], table[2, j], table[3, j]
    sampling = (4 * noise**2 + counted) * math.exp(theta[_ATTRITION] * age) / at_risk
    overlap = theta[_OVERLAP] * table[9, j]
    linked = overlap * table[4, j] * sampling
    return 1 / ((1 - overlap) * sampling + linked + table[5, j]), sampling, linked


@kernel
def count_cells(theta: Array, rows: Array, table: Array) -> tuple[Array, Array, Array]:
    """`cells` for counts of defaults; each cell's expected rate; and the steps' slopes.

    By cell, `table` has the place of its noise in theta, one over its
    stated obligors, the share of them at risk, its age, how often overlapping cohorts count one default, the
    variance of its rounding, its observed rate, its weight, whether its count is a rate's stand-in, and its
    share of the overlap.
    """
    steps, slopes = hazard_steps(theta, rows)
    cells, rates = np.empty((4, table.shape[1])), np.zeros(table.shape[1])
    for i in range(steps.size):
        rates[int(rows[6, i])] += rows[7, i] * steps[i]
    for j in range(rates.size):
        exposure, _, linked = _exposure(theta, table, j)
        weight, share = table[7, j], table[7, j] * linked * exposure
        defaults = weight * exposure * table[6, j]
        ratio, mean, variance, step = expansion(defaults, weight * exposure * rates[j] + _NO_COUNT)
        cells[0, j] = math.log(ratio) + step
        cells[1, j], cells[2, j] = variance * (1 - share), math.sqrt(variance * share)
        cells[3, j] = (defaults - mean) * (1 + step / 2) + math.log(2 * math.pi * variance) / 2
        if defaults > 0:
            # Stirling's form of the Poisson law, as a density of the rate, so that a cohort's size is learnt.
            density = math.log(exposure**2 / (2 * math.pi * (defaults + 1 / 6))) / 2
            cells[3, j] += defaults * math.log(mean / defaults) + table[8, j] * density
    return cells, rates, slopes


@kernel
def count_likelihood(
    theta: Array, rows: Array, table: Array, shape: Array, correlation: Array
) -> tuple[Array, Array]:
    cells, rates, slopes = count_cells(theta, rows, table)
    value, by_cell, gradient = cells_density(theta, cells, shape, correlation)
    by_rate, by_step, overlap = np.empty(rates.size), np.empty(rows.shape[1]), theta[_OVERLAP]
    for j in range(rates.size):
        exposure, sampling, linked = _exposure(theta, table, j)
        weight, share = table[7, j], table[7, j] * linked * exposure
        defaults, expected = weight * exposure * table[6, j], weight * exposure * rates[j]
        ratio, mean, variance, step = expansion(defaults, expected + _NO_COUNT)
        # Backwards through `count_cells`. A name that starts with "log" is a slope in that quantity's log.
        log_share = by_cell[2, j] * cells[2, j] / 2 - by_cell[1, j] * variance * share
        by_newton = by_cell[0, j] + (defaults - mean) / 2
        log_variance = by_cell[1, j] * cells[1, j] + by_cell[2, j] * cells[2, j] / 2 + by_newton * step + 0.5
        by_gap, by_curvature = 1 + step / 2 + by_newton * variance, -log_variance * variance
        log_mean = defaults + mean * (2 * by_curvature / 3 - by_gap)
        log_ratio = by_cell[0, j] + log_mean
        by_expected = log_mean / (expected + _NO_COUNT) - log_ratio / (expected + _NO_COUNT + _CREDIBILITY)
        by_defaults = by_gap + by_curvature / 3 + log_ratio / (defaults + _CREDIBILITY)
        log_exposure = log_share + by_expected * expected
        if defaults > 0:
            by_defaults += math.log(mean / defaults) - 1 - table[8, j] / (2 * defaults + 1 / 3)
            log_exposure += by_defaults * defaults + table[8, j]
        by_rate[j] = by_expected * weight * exposure
        log_sampling = log_share - log_exposure * (1 - exposure * table[5, j])
        noise = theta[int(table[0, j])]
        gradient[int(table[0, j])] += log_sampling * 8 * noise / (4 * noise**2 + table[1, j] + 1e-300)
        gradient[_ATTRITION] += log_sampling * table[3, j]
        gradient[_OVERLAP] -= log_exposure * exposure * sampling * (table[4, j] - 1) * table[9, j]
        gradient[_OVERLAP] += log_share / overlap if overlap > 0 else 0.0
    for i in range(by_step.size):
        by_step[i] = by_rate[int(rows[6, i])] * rows[7, i]
    _add_steps_gradient(by_step, slopes, rows, gradient)
    return np.full(1, value), gradient.reshape(1, theta.size)


@kernel
def quote_cells(
    theta: Array, rows: Array, table: Array, legs: Array, periods: Array
) -> tuple[Array, Array, Array]:
    """`cells` for one name's CDS quotes; their residuals' slopes in the steps; and the steps' own slopes.

    The steps are stretched to the hazards in the first row of `periods`, where the quotes are expanded; its
    other rows are each quote's slopes in the logs of those. `legs` takes the curve to protection and to lost
    annuity. By quote, `table` has the riskless annuity, the coupon, whether it is an upfront, the shift and
    floor of the noise's scale, the quote on that scale, and its known variance.
    """
    steps, slopes = hazard_steps(theta, rows)
    count, totals, curve = table.shape[1], np.zeros(periods.shape[1]), np.empty(steps.size)
    for i in range(steps.size):
        totals[int(rows[6, i])] += steps[i]
    factors, hazard = periods[0] / totals, 0.0
    for i in range(steps.size):
        hazard += steps[i] * factors[int(rows[6, i])]
        curve[i] = -math.expm1(-hazard)
    cells, by_step = np.zeros((4, count)), np.empty((count, steps.size))
    for j in range(count):
        protection, annuity = 0.0, table[0, j]
        for i in range(steps.size):
            protection += legs[0, j, i] * curve[i]
            annuity -= legs[1, j, i] * curve[i]
        scale, coupon = (100.0, table[1, j]) if table[2, j] else (1e4 / annuity, protection / annuity)
        quote = scale * (protection - table[2, j] * coupon * annuity)
        level = (quote + table[3, j]) / table[4, j]
        cells[0, j], cells[1, j] = table[5, j] - math.asinh(level), theta[_SUDDEN - 1] ** 2 + table[6, j]
        for k in range(totals.size):
            cells[0, j] += periods[j + 1, k] * math.log(factors[k])
        pull, by_log_factor = 0.0, periods[j + 1].copy()
        for i in range(steps.size - 1, -1, -1):
            by_curve = scale * (legs[0, j, i] + coupon * legs[1, j, i]) / table[4, j] / math.hypot(1, level)
            pull -= by_curve * (1 - curve[i])
            by_step[j, i] = pull * factors[int(rows[6, i])]
            by_log_factor[int(rows[6, i])] += by_step[j, i] * steps[i]
        for i in range(steps.size):
            by_step[j, i] -= by_log_factor[int(rows[6, i])] / totals[int(rows[6, i])]
    return cells, by_step, slopes


@kernel
def quote_likelihood(
    theta: Array, rows: Array, table: Array, legs: Array, periods: Array, shape: Array, correlation: Array
) -> tuple[Array, Array]:
    cells, residual_slopes, slopes = quote_cells(theta, rows, table, legs, periods)
    value, by_cell, gradient = cells_density(theta, cells, shape, correlation)
    by_step = np.zeros(rows.shape[1])
    for j in range(cells.shape[1]):
        gradient[_SUDDEN - 1] += 2 * theta[_SUDDEN - 1] * by_cell[1, j]
        for i in range(by_step.size):
            by_step[i] += by_cell[0, j] * residual_slopes[j, i]
    _add_steps_gradient(by_step, slopes, rows, gradient)
    return np.full(1, value), gradient.reshape(1, theta.size)
