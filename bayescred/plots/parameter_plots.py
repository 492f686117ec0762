"""Plots of the priors, and of what the data made of them."""

import numpy as np

from bayescred.common.canvas import Axes, Canvas
from bayescred.common.draws import thinned
from bayescred.common.marks import POSTERIOR, PRIOR, band, log_axis, log_if_wide
from bayescred.posterior.record import Posterior
from bayescred.validation import prior_checks

_HORIZONS = np.array([0.5, 1, 2, 3, 5, 7, 10, 15, 20, 30])
_LOWEST_PCT, _MOST_CURVES, _MEDIAN_DRAWS = 1e-4, 25, 50
_QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)


def prior_posterior(fit: Posterior, canvas: Canvas) -> None:
    """Prior and posterior intervals: a panel per parameter, a row per grade."""
    grades = fit.draws()
    priors = [fit.prior_draws(rating) for rating in grades]
    rows = np.arange(len(grades))
    axes = canvas.panels(list(fit.reported), height=0.9 + 0.3 * len(grades))
    for panel, name in zip(axes, fit.reported, strict=True):
        prior = np.array([np.nanquantile(p[name], _QUANTILES) for p in priors])
        posterior = np.array([np.nanquantile(p[name], _QUANTILES) for p in grades.values()])
        _intervals(panel, rows - 0.17, prior, PRIOR, "Prior")
        _intervals(panel, rows + 0.17, posterior, POSTERIOR, "Posterior")
        log_if_wide(panel, "x", np.concatenate([prior, posterior]))
        panel.set_yticks(rows[: len(fit.ratings)], fit.ratings, parse_math=False)
        panel.set_ylim(len(grades) - 0.4, -0.6)
    canvas.legend()


def _intervals(panel: Axes, rows: np.ndarray, quantiles: np.ndarray, colour: str, label: str) -> None:
    low, lower_quartile, median, upper_quartile, high = quantiles.T
    panel.hlines(rows, low, high, color=colour, linewidth=1.2)
    panel.hlines(rows, lower_quartile, upper_quartile, color=colour, linewidth=4, label=label)
    panel.plot(median, rows, "o", color=colour, markerfacecolor="white", markersize=4)


def _spread(items: list, count: int) -> list:
    """At most `count` evenly spaced items, the first and last among them."""
    return list(thinned({"items": np.array(items, dtype=object)}, count)["items"])


def prior_curves(fit: Posterior, canvas: Canvas) -> None:
    """One panel where all grades have one prior; for a shared fit, the best, a middle and the worst grade."""
    draws = fit.draws()
    if fit.pooling == "shared":
        shown = {grade: [grade] for grade in _spread(fit.ratings, 3)}
    else:
        shown = {"": _spread(list(draws), _MOST_CURVES)}
    axes = canvas.panels(list(shown), height=2.8, sharey=True)
    table = prior_checks.prior_curves(fit, _HORIZONS, [grades[0] for grades in shown.values() if grades[0]])
    priors = np.maximum(table[["lower", "median", "upper"]].to_numpy(), _LOWEST_PCT / 10)
    for panel, grades, prior in zip(axes, shown.values(), np.split(priors, len(axes)), strict=True):
        low, median, high = prior.T
        band(panel, _HORIZONS, low, high, 0.3, "90% prior", PRIOR)
        panel.plot(_HORIZONS, median, color=PRIOR, label="Prior median")
        for grade in grades:
            curves = fit.model.default_probability(thinned(draws[grade], _MEDIAN_DRAWS), _HORIZONS)
            fitted = np.maximum(100 * np.median(curves, axis=0), _LOWEST_PCT / 10)
            label = "Posterior median" if grade == grades[0] else None
            panel.plot(_HORIZONS, fitted, color=POSTERIOR, linewidth=1.3, label=label)
        log_axis(panel, "y")
        panel.set(ylim=(_LOWEST_PCT, 130), xlim=(0, _HORIZONS[-1]))
    canvas.label("Horizon (years)", "Cumulative default probability (%)")
    canvas.legend()
