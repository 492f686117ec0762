"""The report's prior checks: a plot, and the findings in words."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from bayescred.models.base import thinned
from bayescred.report.canvas import POSTERIOR, PRIOR, add_legend, panels
from bayescred.report.plot import Plot, drawn
from bayescred.validation import prior_checks

if TYPE_CHECKING:
    from bayescred.inference.fit import Fit

_HORIZONS = np.array([0.5, 1, 2, 3, 5, 7, 10, 15, 20, 30])
_LOWEST_PCT, _MOST_CURVES, _MOST_NAMED, _MEDIAN_DRAWS = 1e-4, 25, 8, 50
_WORDS = {
    prior_checks.NOT_IDENTIFIED: "The data do not identify these; what is shown for them is mostly the prior",
    prior_checks.CONFLICT: "The data pull these into a far tail of the prior, which holds them back",
    prior_checks.PRIOR_MATTERS: "The data say something about these, but other priors would move them",
}


def prior_plot(fit: Fit) -> Plot:
    return drawn(
        "prior-curves",
        "Prior-predictive curves",
        "The default curves that the priors allow before any data, and the fitted ones. "
        "A fitted curve far outside the band is one that the priors did not expect.",
        partial(prior_curves, fit),
    )


def _spread(items: list, count: int) -> list:
    """At most `count` evenly spaced items, the first and last among them."""
    return list(thinned({"items": np.array(items, dtype=object)}, count)["items"])


def prior_curves(fit: Fit) -> Figure:
    """One panel where all grades have one prior; for a shared fit, the best, a middle and the worst grade."""
    draws = fit.draws()
    if fit.pooling == "shared":
        shown = {grade: [grade] for grade in _spread(fit.ratings, 3)}
    else:
        shown = {"": _spread(list(draws), _MOST_CURVES)}
    figure, axes = panels(list(shown), height=2.8, sharey=True)
    table = prior_checks.prior_curves(fit, _HORIZONS, [grades[0] for grades in shown.values() if grades[0]])
    priors = np.maximum(table[["lower", "median", "upper"]].to_numpy(), _LOWEST_PCT / 10)
    for panel, grades, prior in zip(axes, shown.values(), np.split(priors, len(axes)), strict=True):
        low, median, high = prior.T
        panel.fill_between(_HORIZONS, low, high, color=PRIOR, alpha=0.3, linewidth=0, label="90% prior")
        panel.plot(_HORIZONS, median, color=PRIOR, label="Prior median")
        for grade in grades:
            curves = fit.model.default_probability(thinned(draws[grade], _MEDIAN_DRAWS), _HORIZONS)
            fitted = np.maximum(100 * np.median(curves, axis=0), _LOWEST_PCT / 10)
            label = "Posterior median" if grade == grades[0] else None
            panel.plot(_HORIZONS, fitted, color=POSTERIOR, linewidth=1.3, label=label)
        panel.set(yscale="log", ylim=(_LOWEST_PCT, 130), xlim=(0, _HORIZONS[-1]))
        panel.yaxis.set_major_formatter("{x:g}")
        panel.yaxis.set_minor_locator(NullLocator())
    figure.supxlabel("Horizon (years)", fontsize=10)
    figure.supylabel("Cumulative default probability (%)", fontsize=10)
    add_legend(figure)
    return figure


def findings(fit: Fit, sensitivity: pd.DataFrame) -> dict[str, list[str]]:
    """Under each finding's sentence, the quantities that it holds for, and in which grades."""
    meanings = {p.name: f"{p.name} ({p.meaning})" for p in fit.problem.priors.parameters}

    def where(rows: pd.DataFrame) -> str:
        grades = list(rows[fit.group].dropna()) if len(fit.ratings) > 1 else []
        if len(grades) == len(fit.ratings) > 1:
            return f", for every {fit.group}"
        if len(grades) > _MOST_NAMED:
            return f", for {len(grades)} of {len(fit.ratings)} {fit.group}s"
        return f", for {', '.join(grades)}" if grades else ""

    groups = {words: sensitivity[sensitivity["finding"] == finding] for finding, words in _WORDS.items()}
    return {
        words: [
            meanings.get(name, name) + where(rows) for name, rows in group.groupby("quantity", sort=False)
        ]
        for words, group in groups.items()
        if len(group)
    }
