"""Plots of what the data say about the parameters."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from xarray import DataTree

from bayescred.report.canvas import POSTERIOR, PRIOR, add_legend, log_if_wide, panels
from bayescred.report.plot import Plot, drawn

if TYPE_CHECKING:
    from bayescred.inference.fit import Fit

_QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
_LAW_DRAWS = 1000


def prior_posterior(fit: Fit) -> Figure:
    """Prior and posterior intervals: a panel per parameter, a row per grade."""
    grades = [fit.grade(rating) for rating in fit.ratings] or [fit.grade(None)]
    rows = np.arange(len(grades))
    figure, axes = panels(list(fit.reported), height=0.9 + 0.3 * len(grades))
    for panel, name in zip(axes, fit.reported, strict=True):
        prior = np.array([np.nanquantile(grade["prior"][name], _QUANTILES) for grade in grades])
        posterior = np.array([np.nanquantile(grade["posterior"][name], _QUANTILES) for grade in grades])
        _intervals(panel, rows - 0.17, prior, PRIOR, "Prior")
        _intervals(panel, rows + 0.17, posterior, POSTERIOR, "Posterior")
        log_if_wide(panel, "x", np.concatenate([prior, posterior]))
        panel.set_yticks(rows[: len(fit.ratings)], fit.ratings, parse_math=False)
        panel.set_ylim(len(grades) - 0.4, -0.6)
    add_legend(figure)
    return figure


def linear_mv_gallery(fit: Fit) -> list[Plot]:
    # Files are numbered because a grade's name need not be a valid file name.
    laws: list[tuple[str, str, str | None]] = [
        (f"-{number}", f": {rating}", rating) for number, rating in enumerate(fit.ratings, start=1)
    ]
    if fit.pooling == "shared" or not laws:
        laws = [("", "", next(iter(fit.ratings), None))]
    return [
        drawn(
            f"implied-laws{suffix}",
            f"Implied laws of M and ln V{subtitle}",
            "The asymmetric Laplace densities of the drift and the log variance, with pointwise bands.",
            partial(implied_laws, fit.grade(rating)),
        )
        for suffix, subtitle, rating in laws
    ]


def implied_laws(grade: DataTree) -> Figure:
    """The densities of the drift M and the log variance ln V that a `linear-mv` posterior implies."""
    figure, axes = panels(["Drift M", "Log variance ln V"], height=2.8)
    for panel, factor in zip(axes, ("drift", "logvar"), strict=True):
        draws = np.array(
            [grade["posterior"][f"{factor}_{part}"].values.ravel() for part in ("mode", "up", "down")]
        )
        mode, up, down = draws[:, :: max(1, draws.shape[1] // _LAW_DRAWS), None]
        start = min(np.median(mode - 4 * down), np.quantile(mode - down, 0.05))
        stop = max(np.median(mode + 4 * up), np.quantile(mode + up, 0.95))
        grid = np.linspace(start, stop, 400)
        density = asymmetric_laplace_density(grid, mode, up, down)
        low, lower_quartile, median, upper_quartile, high = np.quantile(density, _QUANTILES, axis=0)
        panel.fill_between(grid, low, high, color=POSTERIOR, alpha=0.16, linewidth=0, label="90%")
        panel.fill_between(
            grid, lower_quartile, upper_quartile, color=POSTERIOR, alpha=0.35, linewidth=0, label="50%"
        )
        panel.plot(grid, median, color=POSTERIOR, linewidth=1.3, label="Median")
        panel.set_ylim(bottom=0)
        panel.set_ylabel("Density")
    add_legend(figure)
    return figure


def asymmetric_laplace_density(
    x: np.ndarray, mode: np.ndarray, up: np.ndarray, down: np.ndarray
) -> np.ndarray:
    """The density that decays on the scale `up` above its mode and `down` below it."""
    return np.exp(-np.abs(x - mode) / np.where(x > mode, up, down)) / (up + down)


def _intervals(panel: Axes, rows: np.ndarray, quantiles: np.ndarray, colour: str, label: str) -> None:
    low, lower_quartile, median, upper_quartile, high = quantiles.T
    panel.hlines(rows, low, high, color=colour, linewidth=1.2)
    panel.hlines(rows, lower_quartile, upper_quartile, color=colour, linewidth=4, label=label)
    panel.plot(median, rows, "o", color=colour, markerfacecolor="white", markersize=4)
