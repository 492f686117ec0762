"""Market quotes against the model."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bayescred.report.canvas import OBSERVED, POSTERIOR, add_legend, panels
from bayescred.report.plot import Plot, drawn
from bayescred.report.residual_plots import by_series, residual_plot

if TYPE_CHECKING:
    from bayescred.inference.fit import Fit


def gallery(fit: Fit) -> list[Plot]:
    quotes = drawn(
        "tranche-quotes",
        "Market against model",
        "Each tranche has its own scale. The dark band is the uncertainty of the model's quote; "
        "the light band adds the pricing error.",
        partial(tranche_quotes, fit.fitted()),
    )
    return [quotes, residual_plot(fit)]


def tranche_quotes(fitted: pd.DataFrame) -> Figure:
    """Market quotes beside the model's, by tenor, each tranche on its own scale."""
    tranches = by_series(fitted)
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
