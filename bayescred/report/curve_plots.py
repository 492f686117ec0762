"""A fit's default curves beside the model's own, and the table's rates, on a linear or a log scale."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from bayescred.report.canvas import ALERT, OBSERVED, POSTERIOR, add_legend, panels
from bayescred.report.plot import Plot, drawn
from bayescred.report.residual_plots import by_series

if TYPE_CHECKING:
    from bayescred.inference.fit import Fit

_CURVE_POINTS, _DRAWS_A_CHAIN = 18, 250
OWN_CURVE = " The dashed line is the model's own curve, before its error is added."


def smooth_curves(fit: Fit, longest: float, names: Sequence[str] | None = None) -> pd.DataFrame:
    """`predict` on fewer draws, and denser at the short end, where the curves of low grades bend sharply."""
    step = -(-fit.idata["posterior"].sizes["draw"] // _DRAWS_A_CHAIN)
    fewer = replace(fit, idata=fit.idata.isel(draw=slice(None, None, step)))
    curves = fewer.predict(longest * np.linspace(0.05, 1, _CURVE_POINTS) ** 1.5, rating=names)
    return curves if fit.correction else curves.drop(columns="model_median")


def draw_curve(panel: Axes, curve: pd.DataFrame, band: str = "90% curve") -> None:
    """One series' band and median, and the model's own median where that is another."""
    years = curve["horizon_years"]
    panel.fill_between(years, curve["lower"], curve["upper"], color=POSTERIOR, alpha=0.35, lw=0, label=band)
    panel.plot(years, curve["median"], color=POSTERIOR, linewidth=1.3, label="Median")
    draw_own(panel, curve)


def draw_own(panel: Axes, curve: pd.DataFrame) -> None:
    if "model_median" in curve:
        style = {"color": ALERT, "linewidth": 1.1, "linestyle": "--"}
        panel.plot(curve["horizon_years"], curve["model_median"], label="Model alone", **style)


def log_plot(curves: pd.DataFrame, cells: pd.DataFrame | None = None, which: str = "") -> Plot:
    caption = "Here a gap is a ratio, so a miss shows as plainly in a small probability as in a large one."
    caption += OWN_CURVE * ("model_median" in curves) + " Rates of zero are not shown." * (cells is not None)
    return drawn(
        "default-curves-log", "The same on a log scale", caption + which, partial(log_curves, curves, cells)
    )


def log_curves(curves: pd.DataFrame, cells: pd.DataFrame | None) -> Figure:
    series, seen = by_series(curves), {} if cells is None else by_series(cells[cells["observed"] > 0])
    figure, axes = panels(list(series), height=2.5 if len(series) > 1 else 3.5)
    for panel, (name, curve) in zip(axes, series.items(), strict=True):
        draw_curve(panel, curve)
        points = seen.get(name, pd.DataFrame({"horizon_years": [], "observed": []}))
        if cells is not None:
            panel.plot(
                *points[["horizon_years", "observed"]].T.values, "o", c=OBSERVED, ms=3.5, label="Observed"
            )
        # A diffusion's curve plunges towards time zero, and would squeeze all else into the top.
        top = np.max([1e-12, *curve["upper"], *points["observed"]])
        least = np.min([top, *points["observed"], *curve["median"].iloc[2:].clip(lower=top / 1e4)])
        panel.set(yscale="log", xlim=(0, None), ylim=(least / 10, min(2 * top, 130)))
        panel.yaxis.set(major_locator=LogLocator(numticks=7), minor_locator=NullLocator())
        panel.yaxis.set_major_formatter("{x:g}")
        panel.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    figure.supxlabel("Horizon (years)", fontsize=10)
    figure.supylabel("Cumulative default probability (%)", fontsize=10)
    add_legend(figure)
    return figure
