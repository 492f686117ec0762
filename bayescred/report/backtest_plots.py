"""A backtest's forecasts against what was left out."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bayescred.report.canvas import ALERT, OBSERVED, POSTERIOR, PRIOR, add_legend, panels, plot_style, to_png
from bayescred.report.residual_plots import by_series

if TYPE_CHECKING:
    from bayescred.validation.backtest import Backtest

_AXES = {
    "horizon_years": ("Horizon (years)", "Cumulative default rate"),
    "tenor_years": ("Tenor (years)", "Quote"),
    "year": ("Year", "Default rate"),
}
_BASELINES = {"constant_hazard": ("Constant hazard", "^:"), "weibull": ("Weibull", "s--")}
_MOST_PANELS = 24


def backtest_png(result: Backtest) -> bytes:
    with plot_style():
        return to_png(backtest_figure(result))


def backtest_figure(result: Backtest) -> Figure:
    """A panel for each grade, name or tranche, each on its own scale."""
    series, time = by_series(result.table), result.time
    shown, earlier = list(series)[:_MOST_PANELS], result.fit.fitted()
    seen = by_series(earlier) if time in earlier else {}
    figure, axes = panels(shown)
    for panel, name in zip(axes, shown, strict=True):
        if name in seen:
            panel.plot(seen[name][time], seen[name]["observed"], "o", color=PRIOR, ms=3, label="Fitted to")
        _forecast(panel, series[name].sort_values(time), time, result.interval)
        panel.axvline(result.cut, color=PRIOR, linewidth=0.6, zorder=0)
        panel.set_ylabel(", ".join(series[name]["unit"].unique()).replace("pct", "%"))
        panel.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], integer=time == "year"))
    omitted = f"; the first {len(shown)} of {len(series)} are shown" if len(shown) < len(series) else ""
    figure.supxlabel(_AXES[time][0] + omitted, fontsize=10)
    figure.supylabel(_AXES[time][1], fontsize=10)
    add_legend(figure)
    return figure


def _forecast(panel: Axes, cells: pd.DataFrame, time: str, interval: float) -> None:
    x, band = cells[time], (cells["predictive_lower"], cells["predictive_upper"])
    panel.vlines(x, *band, color=POSTERIOR, alpha=0.25, linewidth=7, label=f"{100 * interval:g}% predictive")
    panel.plot(x, cells["median"], "_-", color=POSTERIOR, linewidth=1.3, ms=7, label="Median")
    for name, (label, style) in _BASELINES.items():
        if name in cells:
            panel.plot(x, cells[name], style, color="#59616b", linewidth=0.8, ms=3, mfc="white", label=label)
    colours = np.where(cells["covered"], OBSERVED, ALERT)
    panel.scatter(x, cells["observed"], c=colours, s=14, zorder=3)
    panel.scatter([], [], c=OBSERVED, s=14, label="Left out")
    panel.scatter([], [], c=ALERT, s=14, label="Outside the band")
