"""Cumulative default rates against the model."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bayescred.report.canvas import OBSERVED, POSTERIOR, add_legend, panels
from bayescred.report.plot import Plot, drawn
from bayescred.report.residual_plots import residual_plot

if TYPE_CHECKING:
    from bayescred.inference.fit import Fit

_CURVE_POINTS = 18


def gallery(fit: Fit) -> list[Plot]:
    curves = drawn(
        "default-curves",
        "Default curves",
        "Each grade has its own scale. The dark band is the uncertainty of the curve; "
        "the light band adds the observation noise.",
        partial(default_curves, fit, fit.fitted()),
    )
    return [curves, residual_plot(fit)]


def default_curves(fit: Fit, fitted: pd.DataFrame) -> Figure:
    """Observed default rates in their predictive fans, each grade on its own scale."""
    longest = fitted["horizon_years"].max()
    # Denser at the short end, where the curves of low grades bend sharply.
    fewer = replace(
        fit, idata=fit.idata.isel(draw=slice(None, None, -(-fit.idata["posterior"].sizes["draw"] // 250)))
    )
    curves = fewer.predict(longest * np.linspace(0.05, 1, _CURVE_POINTS) ** 1.5)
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
