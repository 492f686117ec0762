"""Standardised residuals."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bayescred.report.canvas import ALERT, OBSERVED, POSTERIOR, panels
from bayescred.report.plot import Plot, drawn

if TYPE_CHECKING:
    from bayescred.inference.fit import Fit

_TIMES = {"horizon_years": "Horizon (years)", "tenor_years": "Tenor (years)", "year": "Year"}


def residual_plot(fit: Fit) -> Plot:
    return drawn(
        "residuals",
        "Residuals",
        "Most should lie in the shaded band, within two standard deviations. "
        "A long run of one sign is a shape that the model cannot follow.",
        partial(residuals, fit.residuals()),
    )


def residuals(frame: pd.DataFrame) -> Figure:
    """Standardised residuals by horizon or tenor, on one scale for all grades or tranches."""
    time = next(name for name in _TIMES if name in frame)
    series = by_series(frame)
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
    figure.supxlabel(_TIMES[time], fontsize=10)
    figure.supylabel("Standardised residual", fontsize=10)
    return figure


def by_series(frame: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The rows of each grade or tranche, under its display name."""
    for group in {"rating", "name"} & set(frame):
        return dict(list(frame.groupby(group, sort=False, observed=True)))
    if "attach_pct" not in frame:
        return {"": frame}
    tranches = frame.sort_values("tenor_years").groupby(
        ["attach_pct", "detach_pct", "quote_type"], observed=True
    )
    return {f"{attach:g}–{detach:g}% {kind}": quotes for (attach, detach, kind), quotes in tranches}
