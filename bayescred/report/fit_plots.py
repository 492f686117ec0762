"""Plots of the data against the model."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bayescred.report.canvas import ALERT, OBSERVED, POSTERIOR, add_legend, panels

if TYPE_CHECKING:
    from bayescred.inference.fit import Fit

_CURVE_POINTS = 18


def default_curves(fit: Fit, fitted: pd.DataFrame) -> Figure:
    """Observed default rates in their predictive fans, each grade on its own scale."""
    longest = fitted["horizon_years"].max()
    # Denser at the short end, where the curves of low grades bend sharply.
    curves = fit.predict(longest * np.linspace(0.05, 1, _CURVE_POINTS) ** 1.5)
    figure, axes = panels(fit.ratings)
    for panel, rating in zip(axes, fit.ratings, strict=True):
        curve = curves[curves["rating"] == rating]
        cells = fitted[fitted["rating"] == rating]
        years = curve["horizon_years"]
        for prefix, alpha, label in (("predictive_", 0.16, "90% predictive"), ("", 0.35, "90% curve")):
            low, high = curve[f"{prefix}lower"], curve[f"{prefix}upper"]
            panel.fill_between(years, low, high, color=POSTERIOR, alpha=alpha, linewidth=0, label=label)
        panel.plot(years, curve["median"], color=POSTERIOR, linewidth=1.3, label="Median")
        panel.plot(
            cells["horizon_years"],
            cells["observed"],
            "o",
            color=OBSERVED,
            markersize=3.5,
            clip_on=False,
            label="Observed",
        )
        panel.set_xlim(left=0)
        panel.set_ylim(bottom=0)
        panel.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    figure.supxlabel("Horizon (years)", fontsize=10)
    figure.supylabel("Cumulative default rate (%)", fontsize=10)
    add_legend(figure)
    return figure


def tranche_quotes(fitted: pd.DataFrame) -> Figure:
    """Market quotes beside the model's, by tenor, each tranche on its own scale."""
    tranches = _by_series(fitted)
    figure, axes = panels(list(tranches))
    for panel, quotes in zip(axes, tranches.values(), strict=True):
        slots = np.arange(len(quotes))
        for prefix, alpha, label in (("predictive_", 0.16, "90% predictive"), ("", 0.35, "90% model quote")):
            low, high = quotes[f"{prefix}lower"], quotes[f"{prefix}upper"]
            panel.bar(slots, high - low, 0.4, low, color=POSTERIOR, alpha=alpha, label=label)
        panel.hlines(quotes["median"], slots - 0.2, slots + 0.2, color=POSTERIOR, label="Median")
        panel.plot(slots, quotes["observed"], "o", color=OBSERVED, markersize=4, label="Market")
        panel.use_sticky_edges = False
        panel.set_xlim(-0.6, len(quotes) - 0.4)
        panel.set_xticks(slots, [f"{tenor:g}" for tenor in quotes["tenor_years"]])
        panel.set_ylabel("Upfront (%)" if quotes["unit"].iloc[0] == "pct" else "Spread (bp)")
    figure.supxlabel("Tenor (years)", fontsize=10)
    add_legend(figure)
    return figure


def residuals(frame: pd.DataFrame) -> Figure:
    """Standardised residuals by horizon or tenor, on one scale for all grades or tranches."""
    time, label = ("horizon_years", "Horizon") if "horizon_years" in frame else ("tenor_years", "Tenor")
    series = _by_series(frame)
    figure, axes = panels(list(series), height=1.8, sharey=True)
    for panel, cells in zip(axes, series.values(), strict=True):
        colours = np.where(cells["residual"].abs() > 2, ALERT, POSTERIOR)
        panel.axhspan(-2, 2, color=POSTERIOR, alpha=0.08, linewidth=0)
        panel.axhline(0, color=OBSERVED, linewidth=0.6)
        panel.vlines(cells[time], 0, cells["residual"], colors=colours, linewidth=1)
        panel.scatter(cells[time], cells["residual"], c=colours, s=14)
        panel.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    reach = max(3.0, 1.15 * frame["residual"].abs().max())
    axes[0].set_ylim(-reach, reach)
    figure.supxlabel(f"{label} (years)", fontsize=10)
    figure.supylabel("Standardised residual", fontsize=10)
    return figure


def _by_series(frame: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The rows of each grade or tranche, under its display name."""
    if "rating" in frame:
        return dict(list(frame.groupby("rating", sort=False, observed=True)))
    tranches = frame.sort_values("tenor_years").groupby(
        ["attach_pct", "detach_pct", "quote_type"], observed=True
    )
    return {f"{attach:g}–{detach:g}% {kind}": quotes for (attach, detach, kind), quotes in tranches}
