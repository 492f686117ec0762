"""The look that all plots share: colours, panel grids, axes and PNG output."""

import io
import math
from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import Literal

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator

POSTERIOR = "#1f5fa8"
PRIOR = "#9aa1a9"
OBSERVED = "#1a1a1a"
ALERT = "#c2410c"
WIDTH_INCHES = 11.0

_STYLE = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
}


def plot_style() -> AbstractContextManager[None]:
    """A context in which plots look the same whatever the user's matplotlib settings are."""
    return matplotlib.style.context(["default", _STYLE])


def panels(titles: Sequence[str], height: float = 2.5, sharey: bool = False) -> tuple[Figure, list[Axes]]:
    """A figure with one panel per title, in even rows of at most four."""
    rows = math.ceil(len(titles) / 4)
    columns = math.ceil(len(titles) / rows)
    width = WIDTH_INCHES if columns > 1 else 0.6 * WIDTH_INCHES
    figure = Figure(figsize=(width, rows * height + 0.6), layout="constrained")
    axes: list[Axes] = []
    for position, title in enumerate(titles, start=1):
        panel = figure.add_subplot(rows, columns, position, sharey=axes[0] if sharey and axes else None)
        # Titles can be the user's own words, in which a dollar sign is only a dollar sign.
        panel.set_title(title, parse_math=False)
        axes.append(panel)
    return figure, axes


def add_legend(figure: Figure) -> None:
    """Put the first panel's legend above all the panels."""
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=len(labels))


def log_if_wide(panel: Axes, direction: Literal["x", "y"], values: np.ndarray, ticks: int = 6) -> None:
    """Use a log axis for positive values whose long tail would otherwise shrink the bulk to a point."""
    low, high = values.min(), values.max()
    if low > 0 and high > 30 * low:
        panel.set(**{f"{direction}scale": "log"})
        axis = panel.xaxis if direction == "x" else panel.yaxis
        axis.set_major_locator(
            LogLocator(subs=(1, 3) if high < 200 * low and ticks > 3 else (1,), numticks=ticks)
        )
        axis.set_minor_locator(NullLocator())
        axis.set_major_formatter("{x:g}")


def to_png(figure: Figure) -> bytes:
    """The figure as the bytes of a PNG file."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=100)
    return buffer.getvalue()
