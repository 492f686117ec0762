"""A backtest's forecasts against what was left out."""

from typing import Any

import numpy as np
import pandas as pd

from bayescred.common.canvas import AXIS_LABELS, Axes, Canvas
from bayescred.common.marks import ALERT, OBSERVED, POSTERIOR, PRIOR, round_ticks
from bayescred.common.results import by_series

_VALUES = {"horizon_years": "Cumulative default rate", "tenor_years": "Quote", "year": "Default rate"}
_BASELINES = {"constant_hazard": ("Constant hazard", "^:"), "weibull": ("Weibull", "s--")}
_MOST_PANELS = 24


def forecasts(result: Any, canvas: Canvas) -> None:
    """Of a `Backtest`: a panel for each grade, name or tranche, each on its own scale."""
    series, time = by_series(result.table), result.time
    shown, earlier = list(series)[:_MOST_PANELS], result.fit.fitted()
    seen = by_series(earlier) if time in earlier else {}
    for panel, name in zip(canvas.panels(shown), shown, strict=True):
        if name in seen:
            panel.plot(seen[name][time], seen[name]["observed"], "o", color=PRIOR, ms=3, label="Fitted to")
        _forecast(panel, series[name].sort_values(time), time, result.interval)
        panel.axvline(result.cut, color=PRIOR, linewidth=0.6, zorder=0)
        panel.set_ylabel(", ".join(series[name]["unit"].unique()).replace("pct", "%"))
        round_ticks(panel, integer=time == "year")
    omitted = f"; the first {len(shown)} of {len(series)} are shown" if len(shown) < len(series) else ""
    canvas.label(AXIS_LABELS[time] + omitted, _VALUES[time])
    canvas.legend()


def _forecast(panel: Axes, cells: pd.DataFrame, time: str, interval: float) -> None:
    x, ends = cells[time], (cells["predictive_lower"], cells["predictive_upper"])
    panel.vlines(x, *ends, color=POSTERIOR, alpha=0.25, linewidth=7, label=f"{100 * interval:g}% predictive")
    panel.plot(x, cells["median"], "_-", color=POSTERIOR, linewidth=1.3, ms=7, label="Median")
    for name, (label, style) in _BASELINES.items():
        if name in cells:
            panel.plot(x, cells[name], style, color="#59616b", linewidth=0.8, ms=3, mfc="white", label=label)
    colours = np.where(cells["covered"], OBSERVED, ALERT)
    panel.scatter(x, cells["observed"], c=colours, s=14, zorder=3)
    panel.scatter([], [], c=OBSERVED, s=14, label="Left out")
    panel.scatter([], [], c=ALERT, s=14, label="Outside the band")
