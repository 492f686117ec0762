"""The normal density of residuals that hold a discrepancy and noise, by a Kalman filter along the grades.

Each grade's discrepancy has one covariance over the cells, and is an AR(1) process from grade to grade. Its
noise has an independent part of variance `white`, and a part of standard deviation `linked` whose cells have
a given correlation. The cost grows with the number of grades, where a Cholesky factor's grows with its cube.
The gradient comes from the disturbance smoother (Durbin and Koopman 2012, sections 4.5 and 7.3).
"""

import math

import numpy as np

from bayescred.kernels.compilation import inlined, kernel
from bayescred.kernels.numerics.special import Array, dot


@inlined
def _multiply(left: Array, right: Array, out: Array) -> None:
    """`left` transposed, times `right`."""
    out.fill(0.0)
    for k in range(len(left)):
        for i in range(len(left)):
            factor = left[k, i]
            for j in range(len(left)):
                out[i, j] += factor * right[k, j]


@inlined
def _invert(matrix: Array) -> float:
    """Invert a positive definite matrix in place by the sweep operator, and give its log determinant."""
    size, log_determinant = len(matrix), 0.0
    row = np.empty(size)
    for k in range(size):
        pivot = matrix[k, k]
        log_determinant += math.log(pivot)
        for j in range(size):
            row[j] = matrix[k, j] / pivot
        row[k] = 1 / pivot
        for i in range(size):
            factor = matrix[i, k]
            matrix[i, k] = 0.0
            for j in range(size):
                matrix[i, j] -= factor * row[j]
        for j in range(size):
            matrix[k, j] = row[j]
    return log_determinant


@kernel
def _filter(
    cells: Array, covariance: Array, correlation: Array, rho: float
) -> tuple[float, Array, Array, Array, Array, Array]:
    """The log density; and by grade the innovation's precision and score, the gain, and the filtered law."""
    residual, white, linked = cells[0], cells[1], cells[2]
    grades, size = residual.shape
    precisions, gains = np.empty((grades, size, size)), np.empty((grades, size, size))
    scores, means, spreads = np.empty((grades, size)), np.empty((grades, size)), np.empty_like(gains)
    ahead, predicted, innovation = np.zeros(size), covariance.copy(), np.empty(size)
    log_density = -0.5 * grades * size * math.log(2 * math.pi)
    for g in range(grades):
        precision = precisions[g]
        for i in range(size):
            innovation[i] = residual[g, i] - ahead[i]
            for j in range(size):
                precision[i, j] = predicted[i, j] + linked[g, i] * correlation[i, j] * linked[g, j]
            precision[i, i] += white[g, i]
        log_density -= 0.5 * _invert(precision)
        for i in range(size):
            scores[g, i] = dot(precision[i], innovation)
        log_density -= 0.5 * dot(scores[g], innovation)
        if g == grades - 1:
            break
        _multiply(predicted, precision, gains[g])
        _multiply(precision, predicted, spreads[g + 1])
        _multiply(spreads[g + 1], predicted, spreads[g])
        for i in range(size):
            means[g, i] = ahead[i] + dot(predicted[i], scores[g])
        for i in range(size):
            ahead[i] = rho * means[g, i]
            for j in range(i + 1):
                filtered = predicted[i, j] - 0.5 * (spreads[g, i, j] + spreads[g, j, i])
                spreads[g, i, j] = spreads[g, j, i] = filtered
                predicted[i, j] = predicted[j, i] = rho**2 * filtered + (1 - rho**2) * covariance[i, j]
    return log_density, precisions, scores, gains, means, spreads


@kernel
def discrepancy_density(
    cells: Array, shape: Array, variance: float, rho: float, correlation: Array
) -> tuple[float, Array, float, float]:
    """The log density, and its slopes in `cells`, in `variance` and in `rho`.

    The rows of `cells` are the residuals, `white` and `linked`, each running grade by grade. A grade's
    discrepancy has the covariance `variance` × `shape`, and neighbouring grades' the correlation `rho`.
    """
    size, covariance = len(shape), variance * shape
    grades = cells.shape[1] // size
    by_grade = cells.reshape(len(cells), grades, size)
    log_density, precisions, scores, gains, means, spreads = _filter(by_grade, covariance, correlation, rho)

    by_cell, by_covariance, by_rho = np.empty((3, grades, size)), np.zeros((size, size)), 0.0
    # What the later grades say of the next one's discrepancy: its score and its information.
    pull, information = np.zeros(size), np.zeros((size, size))
    carried, curvature = np.zeros((size, size)), np.zeros((size, size))
    for g in range(grades - 1, -1, -1):
        score = scores[g]
        if g < grades - 1:
            by_rho += dot(pull, means[g])
            for i in range(size):
                for j in range(size):
                    outer = pull[i] * pull[j] - information[i, j]
                    by_rho += rho * outer * (spreads[g, i, j] - covariance[i, j])
            for i in range(size):
                for j in range(size):
                    by_covariance[i, j] += 0.5 * (1 - rho**2) * (pull[i] * pull[j] - information[i, j])
                    information[i, j] *= rho**2
            for i in range(size):
                pull[i] *= rho
                for j in range(size):
                    score[j] -= gains[g, i, j] * pull[i]
            _multiply(information, gains[g], carried)
            _multiply(gains[g], carried, curvature)
        for i in range(size):
            pull[i] += score[i]
            for j in range(size):
                curvature[i, j] += precisions[g, i, j]
                information[i, j] += curvature[i, j] - carried[i, j] - carried[j, i]
        for i in range(size):
            total = 0.0
            for j in range(size):
                total += (score[i] * score[j] - curvature[i, j]) * correlation[i, j] * by_grade[2, g, j]
            by_cell[0, g, i], by_cell[2, g, i] = -score[i], total
            by_cell[1, g, i] = 0.5 * (score[i] ** 2 - curvature[i, i])
    for i in range(size):
        for j in range(size):
            by_covariance[i, j] += 0.5 * (pull[i] * pull[j] - information[i, j])
    return log_density, by_cell.reshape(3, grades * size), dot(by_covariance.ravel(), shape.ravel()), by_rho
