"""Plots that suit several kinds of table: default curves, on a linear or a log scale, and residuals."""

from functools import partial
from itertools import repeat

import numpy as np
import pandas as pd

from bayescred.common.canvas import AXIS_LABELS, Axes, Canvas, Plot
from bayescred.common.marks import (
    ALERT,
    OBSERVED,
    POSTERIOR,
    PRIOR,
    band,
    log_axis,
    median_in_band,
    observed_points,
    round_ticks,
)
from bayescred.common.results import by_series

_OWN_CURVE = " The dashed line is the model's own curve, before its error is added."


def curve_plots(
    title: str, caption: str, curves: pd.DataFrame, cells: pd.DataFrame | None, note: str = ""
) -> list[Plot]:
    """Curves, with a table's rates if there are `cells`; and the same on a log scale."""
    own = _OWN_CURVE if "model_median" in curves else ""
    ratios = "Here a gap is a ratio, so a miss shows as plainly in a small probability as in a large one."
    ratios += own + ("" if cells is None else " Rates of zero are not shown.") + note
    linear, log = (partial(_curves, curves, cells, log) for log in (False, True))
    return [
        Plot("default-curves", title, caption + own + note, linear),
        Plot("default-curves-log", "The same on a log scale", ratios, log),
    ]


def _curves(curves: pd.DataFrame, cells: pd.DataFrame | None, log: bool, canvas: Canvas) -> None:
    seen = repeat(None) if cells is None else by_series(cells).values()
    for (panel, curve), rows in zip(canvas.by_series(curves), seen, strict=False):
        years, rates, banded = curve["horizon_years"], [], curve
        if rows is not None and not log:
            # Not every likelihood has replicates between its table's own horizons.
            banded = curve if "predictive_lower" in curve else rows
            lower, upper = banded["predictive_lower"], banded["predictive_upper"]
            band(panel, banded["horizon_years"], lower, upper, 0.16, "90% predictive")
        median_in_band(panel, banded["horizon_years"], banded, "90% curve")
        if "model_median" in curve:
            panel.plot(years, curve["model_median"], "--", color=ALERT, linewidth=1.1, label="Model alone")
        if rows is not None:
            shown = rows[rows["observed"] > 0] if log else rows
            observed_points(panel, shown["horizon_years"], rates := shown["observed"])
        if log:
            # A diffusion's curve plunges towards time zero, and would squeeze all else into the top.
            top = np.max([1e-12, *curve["upper"], *rates])
            least = np.min([top, *rates, *curve["median"].iloc[2:].clip(lower=top / 1e4)])
            log_axis(panel, "y")
        panel.set(xlim=(0, None), ylim=(least / 10, min(2 * top, 130)) if log else (0, None))
        round_ticks(panel)
    canvas.label("Horizon (years)", "Cumulative default probability (%)")
    canvas.legend()


def residual_plot(residuals: pd.DataFrame, note: str = "") -> Plot:
    caption = (
        "Most should lie in the shaded band, within two standard deviations. "
        "A long run of one sign is a shape that the model cannot follow."
    )
    return Plot("residuals", "Residuals", caption + note, partial(_residuals, residuals))


def _residuals(frame: pd.DataFrame, canvas: Canvas) -> None:
    time = next(name for name in AXIS_LABELS if name in frame)
    reach = max(3.0, 1.15 * frame["residual"].abs().max())
    for panel, cells in canvas.by_series(frame, height=1.8):
        colours = np.where(cells["residual"].abs() > 2, ALERT, POSTERIOR)
        panel.axhspan(-2, 2, color=POSTERIOR, alpha=0.08, linewidth=0)
        panel.axhline(0, color=OBSERVED, linewidth=0.6)
        panel.vlines(cells[time], 0, cells["residual"], colors=colours, linewidth=1)
        panel.scatter(cells[time], cells["residual"], c=colours, s=14)
        panel.set_ylim(-reach, reach)
        round_ticks(panel)
    canvas.label(AXIS_LABELS[time], "Standardised residual")


def yearly_rates(canvas: Canvas, fitted: pd.DataFrame) -> list[Axes]:
    """A panel for each series of a history: its rates, its long run, and the band for any year."""
    panels = canvas.by_series(fitted)
    for panel, rows in panels:
        years, low, high = rows["year"], rows["predictive_lower"], rows["predictive_upper"]
        band(panel, years, low, high, 0.25, "90% for any year", PRIOR)
        panel.axhline(rows["median"].iloc[0], color=OBSERVED, linewidth=0.8, linestyle="--", label="Long run")
        observed_points(panel, years, rows["observed"])
        round_ticks(panel, integer=True)
    canvas.label("Year", "One-year default rate (%)")
    return [panel for panel, _ in panels]
