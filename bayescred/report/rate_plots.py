"""Cumulative default rates against the model."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bayescred.report.canvas import OBSERVED, POSTERIOR, add_legend, panels
from bayescred.report.curve_plots import OWN_CURVE, draw_curve, log_plot, smooth_curves
from bayescred.report.plot import Plot, drawn
from bayescred.report.residual_plots import residual_plot

if TYPE_CHECKING:
    from bayescred.inference.fit import Fit


def gallery(fit: Fit) -> list[Plot]:
    fitted = fit.fitted()
    curves = smooth_curves(fit, fitted["horizon_years"].max())
    linear = drawn(
        "default-curves",
        "Default curves",
        "Each grade has its own scale. The dark band is the uncertainty of the curve; "
        "the light band adds the observation noise." + OWN_CURVE * bool(fit.correction),
        partial(default_curves, fit, fitted, curves),
    )
    return [linear, log_plot(curves, fitted), residual_plot(fit)]


def default_curves(fit: Fit, fitted: pd.DataFrame, curves: pd.DataFrame) -> Figure:
    """Observed default rates in their predictive fans, each grade on its own scale."""
    figure, axes = panels(fit.ratings)
    for panel, rating in zip(axes, fit.ratings, strict=True):
        curve = curves[curves["rating"] == rating]
        cells = fitted[fitted["rating"] == rating]
        fan = curve["horizon_years"], curve["predictive_lower"], curve["predictive_upper"]
        panel.fill_between(*fan, color=POSTERIOR, alpha=0.16, linewidth=0, label="90% predictive")
        draw_curve(panel, curve)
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
