"""Paths of the diffusion M/V model."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure

from bayescred.models.base import each_draw, thinned
from bayescred.models.diffusion_mv import DiffusionMV
from bayescred.report.canvas import ALERT, POSTERIOR, panels
from bayescred.report.parameter_plots import linear_mv_gallery
from bayescred.report.plot import Plot, drawn

if TYPE_CHECKING:
    from bayescred.inference.fit import Fit

_DRAWS, _PATHS_A_DRAW = 15, 3
# Where a table has no tranche above the equity.
_USUAL_SENIOR_PCT = 15.0


def gallery(fit: Fit) -> list[Plot]:
    rows = fit.problem.part(None)
    attach = rows.frame["attach_pct"].max() or _USUAL_SENIOR_PCT
    horizon, loss_pct = rows.longest_horizon, 100 * (1 - fit.market.recovery)
    model, rng, chances = DiffusionMV(), fit.rng(), []
    every: list[Any] = []
    senior: list[Any] = []
    for p in each_draw(thinned(fit.draws()[None], _DRAWS)):
        dates, drift, variance = model.factor_paths(p, horizon)
        defaulted, weights = model.scenarios(p, np.minimum(dates[1:], horizon))
        paths = np.array([drift, np.sqrt(variance), 100 * np.vstack([0 * weights, defaulted])])
        reaching = weights * (loss_pct * defaulted[-1] > attach)
        chances.append(reaching.sum())
        for kept, chance in ((every, weights), (senior, reaching)):
            if chance.any():
                kept.extend(
                    paths[..., i] for i in rng.choice(chance.size, _PATHS_A_DRAW, p=chance / chance.sum())
                )
    return [
        drawn(
            "sample-paths",
            "Sample paths",
            f"Paths of the economy, and the default fraction on each, from {_DRAWS} posterior draws.",
            partial(sample_paths, dates, every, POSTERIOR),
        ),
        drawn(
            "senior-paths",
            "Paths that reach the senior tranche",
            f"Paths on which losses pass {attach:g}% by year {horizon:g}. Their chance is about "
            f"{100 * np.mean(chances):.2g}%.",
            partial(sample_paths, dates, senior, ALERT),
        ),
        *linear_mv_gallery(fit),
    ]


def sample_paths(dates: np.ndarray, paths: list[np.ndarray], colour: str) -> Figure:
    """M, √V and the default fraction against time, a line for each path."""
    figure, axes = panels(["Drift M", "Volatility √V", "Default fraction (%)"], height=3.0)
    for path in paths:
        for panel, values in zip(axes, path, strict=True):
            panel.plot(dates, values, color=colour, linewidth=0.7, alpha=0.5)
    axes[0].axhline(0, color="black", linewidth=0.6)
    for panel in axes[1:]:
        panel.set_ylim(bottom=0)
    figure.supxlabel("Years", fontsize=10)
    return figure
