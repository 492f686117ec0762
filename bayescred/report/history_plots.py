"""Yearly default rates, and the life table of loans, against the model."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bayescred.analysis.history import point_in_time
from bayescred.report.canvas import OBSERVED, POSTERIOR, PRIOR, add_legend, panels
from bayescred.report.curve_plots import OWN_CURVE, draw_own, log_plot, smooth_curves
from bayescred.report.plot import Plot, drawn
from bayescred.report.residual_plots import by_series, residual_plot

if TYPE_CHECKING:
    from bayescred.inference.fit import Fit


def gallery(fit: Fit) -> list[Plot]:
    if fit.table.kind == "default-times":
        return _loan_gallery(fit)
    plot = drawn(
        "default-years",
        "Default rates by year",
        "Each grade has its own scale. Blue is the default probability given that year's factor, and the "
        "dashed line its long-run mean. The grey band is for the rate in an unknown year with the same "
        "cohort. Runs of good or bad years mean that the intervals, which take years as independent, "
        "are too narrow.",
        partial(default_years, fit.fitted(), point_in_time(fit)),
    )
    return [plot, residual_plot(fit)]


def _loan_gallery(fit: Fit) -> list[Plot]:
    fitted = fit.fitted()
    curves = smooth_curves(fit, fitted["horizon_years"].max())
    linear = drawn(
        "default-curves",
        "Default curves",
        "The points are the loans' life table, which allows for censoring and late entry. The dark band is "
        "the uncertainty of the curve; the light band adds the life table's own sampling error."
        + OWN_CURVE
        * bool(fit.correction),
        partial(life_tables, fitted, curves),
    )
    return [linear, log_plot(curves, fitted), residual_plot(fit)]


def _band(panel: Axes, x: pd.Series, rows: pd.DataFrame, prefix: str, **style: object) -> None:
    panel.fill_between(x, rows[f"{prefix}lower"], rows[f"{prefix}upper"], linewidth=0, **style)


def _observed(panel: Axes, x: pd.Series, rows: pd.DataFrame) -> None:
    size = 3.5 if len(rows) < 40 else 2
    panel.plot(x, rows["observed"], "o", color=OBSERVED, markersize=size, clip_on=False, label="Observed")
    panel.set_ylim(bottom=0)


def default_years(fitted: pd.DataFrame, yearly: pd.DataFrame) -> Figure:
    """Each year's rate beside its own default probability and the band for any year."""
    grades, given = by_series(fitted), by_series(yearly)
    figure, axes = panels(list(grades))
    for panel, rows, own in zip(axes, grades.values(), given.values(), strict=True):
        years = rows["year"]
        _band(panel, years, rows, "predictive_", color=PRIOR, alpha=0.25, label="90% for any year")
        panel.vlines(years, own["lower"], own["upper"], color=POSTERIOR, alpha=0.4, label="90% for that year")
        panel.plot(years, own["median"], color=POSTERIOR, linewidth=1, label="That year's probability")
        panel.axhline(rows["median"].iloc[0], color=OBSERVED, linewidth=0.8, linestyle="--", label="Long run")
        _observed(panel, years, rows)
        panel.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
    figure.supxlabel("Year", fontsize=10)
    figure.supylabel("One-year default rate (%)", fontsize=10)
    add_legend(figure)
    return figure


def life_tables(fitted: pd.DataFrame, curves: pd.DataFrame) -> Figure:
    """The loans' cumulative default rates in their predictive fans."""
    grades = by_series(fitted)
    figure, axes = panels(list(grades))
    for panel, rows, curve in zip(axes, grades.values(), by_series(curves).values(), strict=True):
        years = rows["horizon_years"]
        _band(panel, years, rows, "predictive_", color=POSTERIOR, alpha=0.16, label="90% predictive")
        _band(panel, years, rows, "", color=POSTERIOR, alpha=0.35, label="90% curve")
        panel.plot(years, rows["median"], color=POSTERIOR, linewidth=1.3, label="Median")
        draw_own(panel, curve)
        _observed(panel, years, rows)
        panel.set_xlim(left=0)
    figure.supxlabel("Horizon (years)", fontsize=10)
    figure.supylabel("Cumulative default rate (%)", fontsize=10)
    add_legend(figure)
    return figure
