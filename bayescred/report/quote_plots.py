"""Market quotes against the model."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bayescred.report.canvas import OBSERVED, POSTERIOR, add_legend, panels
from bayescred.report.curve_plots import OWN_CURVE, draw_curve, log_plot, smooth_curves
from bayescred.report.plot import Plot, drawn
from bayescred.report.residual_plots import by_series, residual_plot, residuals

if TYPE_CHECKING:
    from bayescred.inference.fit import Fit

_MOST_NAMES = 12


def gallery(fit: Fit) -> list[Plot]:
    if fit.table.kind == "cds-quotes":
        return _cds_gallery(fit)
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


def _cds_gallery(fit: Fit) -> list[Plot]:
    fitted, misses, names, which = fit.fitted(), fit.residuals(), list(fit.ratings), ""
    if len(names) > _MOST_NAMES:
        noise = {name: np.median(p["noise"]) for name, p in fit.draws().items() if name}
        names = sorted(noise, key=noise.__getitem__)[-_MOST_NAMES:]
        fitted, misses = (frame[frame["name"].isin(names)] for frame in (fitted, misses))
        which = f" These are the {_MOST_NAMES} of {len(noise)} names that the model fits worst."
    bands = "The dark band is the uncertainty of the model's quote; the light band adds the pricing error."
    curves = "The chance of default that the quotes imply. It includes the market's risk premium."
    runs = "A long run of one sign is a shape that the model cannot follow."
    implied = smooth_curves(fit, fitted["tenor_years"].max(), names)
    return [
        drawn("cds-quotes", "Market against model", bands + which, partial(cds_quotes, fitted)),
        drawn(
            "default-curves",
            "Risk-neutral default curves",
            curves + OWN_CURVE * bool(fit.correction) + which,
            partial(implied_curves, implied),
        ),
        log_plot(implied, which=which),
        drawn("residuals", "Residuals", runs + which, partial(residuals, misses)),
    ]


def cds_quotes(fitted: pd.DataFrame) -> Figure:
    """Each name's market quotes by tenor, in the model's bands; spreads and upfronts apart."""
    series = [
        (name, rows) for name, quotes in by_series(fitted).items() for _, rows in quotes.groupby("unit")
    ]
    figure, axes = panels([name for name, _ in series], height=2.5 if series[1:] else 3.5)
    for panel, (_, rows) in zip(axes, series, strict=True):
        tenors = rows["tenor_years"]
        for prefix, alpha, label in (("predictive_", 0.16, "90% predictive"), ("", 0.35, "90% model quote")):
            low, high = rows[f"{prefix}lower"], rows[f"{prefix}upper"]
            if len(rows) > 1:
                panel.fill_between(tenors, low, high, color=POSTERIOR, alpha=alpha, linewidth=0, label=label)
            else:
                panel.vlines(tenors, low, high, color=POSTERIOR, alpha=alpha, linewidth=12, label=label)
        panel.plot(tenors, rows["median"], "_-", color=POSTERIOR, label="Median")
        panel.plot(tenors, rows["observed"], "o", color=OBSERVED, markersize=4, label="Market")
        panel.set_ylabel("Upfront (%)" if rows["unit"].iloc[0] == "pct" else "Spread (bp)")
    figure.supxlabel("Tenor (years)", fontsize=10)
    add_legend(figure)
    return figure


def implied_curves(curves: pd.DataFrame) -> Figure:
    """Each name's cumulative default probability, with its band."""
    series = by_series(curves)
    figure, axes = panels(list(series), height=2.5 if len(series) > 1 else 3.5)
    for panel, rows in zip(axes, series.values(), strict=True):
        draw_curve(panel, rows, "90% band")
        panel.set(xlim=(0, None), ylim=(0, None))
    figure.supxlabel("Horizon (years)", fontsize=10)
    figure.supylabel("Default probability (%)", fontsize=10)
    add_legend(figure)
    return figure
