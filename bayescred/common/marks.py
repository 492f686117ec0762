"""Bands, points and axes, as every plot has them."""

from typing import Any, Literal

import numpy as np
import pandas as pd

from bayescred.common.canvas import SERIES, Axes

POSTERIOR = "#1f5fa8"
PRIOR = "#9aa1a9"
OBSERVED = "#1a1a1a"
ALERT = "#c2410c"
_DASHES = ("-", "--", ":", "-.")


def series_style(number: int) -> dict[str, str]:
    """A line's colour; and its dashes, for when the colours run out."""
    rounds, colour = divmod(number, len(SERIES))
    return {"color": SERIES[colour], "linestyle": _DASHES[rounds % len(_DASHES)]}


def band(
    panel: Axes, x: Any, lower: Any, upper: Any, alpha: float, label: str = "", colour: Any = POSTERIOR
) -> None:
    """Shade from `lower` to `upper`, with a bar where there is only one point."""
    if len(x) > 1:
        panel.fill_between(x, lower, upper, color=colour, alpha=alpha, linewidth=0, label=label)
    else:
        panel.vlines(x, lower, upper, color=colour, alpha=alpha, linewidth=12, label=label)


def median_in_band(panel: Axes, x: Any, rows: pd.DataFrame, label: str) -> None:
    """A result table's `median`, between its `lower` and `upper`."""
    band(panel, x, rows["lower"], rows["upper"], 0.35, label)
    panel.plot(x, rows["median"], "-" if len(x) > 1 else "_", color=POSTERIOR, linewidth=1.3, label="Median")


def fan(panel: Axes, x: np.ndarray, draws: np.ndarray) -> None:
    """The median of curves by draw, in their 50% and 90% bands."""
    for share, alpha in ((0.9, 0.16), (0.5, 0.35)):
        lower, upper = np.quantile(draws, [(1 - share) / 2, (1 + share) / 2], axis=0)
        band(panel, x, lower, upper, alpha, f"{share:.0%}")
    panel.plot(x, np.median(draws, axis=0), color=POSTERIOR, linewidth=1.3, label="Median")


def observed_points(panel: Axes, x: Any, y: Any, label: str = "Observed") -> None:
    panel.plot(x, y, "o", color=OBSERVED, markersize=3.5 if len(x) < 40 else 2, clip_on=False, label=label)


def round_ticks(panel: Axes, integer: bool = False) -> None:
    panel.locator_params("x", nbins=5, steps=[1, 2, 5, 10], integer=integer, min_n_ticks=1 if integer else 2)


def log_axis(panel: Axes, direction: Literal["x", "y"], ticks: int = 7, thirds: bool = False) -> None:
    """A log axis with plain numbers at the powers of ten, and if wanted at three times those."""
    from matplotlib.ticker import LogLocator, NullLocator

    panel.set(**{f"{direction}scale": "log"})
    axis = panel.xaxis if direction == "x" else panel.yaxis
    axis.set_major_locator(LogLocator(subs=(1, 3) if thirds else (1,), numticks=ticks))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter("{x:g}")


def is_wide(values: np.ndarray) -> bool:
    """Whether they are positive, with a long tail that on a linear axis would shrink the bulk to a point."""
    return bool(values.min() > 0 and values.max() > 30 * values.min())


def log_if_wide(panel: Axes, direction: Literal["x", "y"], values: np.ndarray) -> None:
    if is_wide(values):
        log_axis(panel, direction, 6, thirds=values.max() < 200 * values.min())
