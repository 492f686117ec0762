"""A batch's index page, and its plot through time."""

from functools import partial
from pathlib import Path

import pandas as pd
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

from bayescred.common.canvas import Canvas, Plot
from bayescred.common.marks import ALERT, band, series_style
from bayescred.report.rendering import picture, write_page

_PLOT = "through-time"
_HEADLINE = "default_probability_5y"
_WORST_FIRST = {"failed": 0, "not converged": 1, "converged": 2}
_MOST_LINES = 10


def write_batch_page(summary: pd.DataFrame, estimates: pd.DataFrame, folder: Path) -> Path:
    """Write `index.html`, with the jobs that need attention first."""
    dated, plots = estimates.dropna(subset="date"), []
    (folder / f"{_PLOT}.png").unlink(missing_ok=True)
    if len(dated):
        caption = (
            f"Posterior medians and 90% intervals of at most {_MOST_LINES} series; each date is fitted on "
            "its own. Crosses mark fits that did not converge."
        )
        plots.append(picture(Plot(_PLOT, "Through time", caption, partial(through_time, dated))))
        (folder / f"{_PLOT}.png").write_bytes(plots[0][1])
    # A job with several grades has no one figure.
    single = estimates[estimates["quantity"] == _HEADLINE].drop_duplicates("job", keep=False)
    rows = summary.merge(single[["job", "median", "lower", "upper"]], how="left")
    rows = rows.sort_values("status", key=lambda status: status.map(_WORST_FIRST), kind="stable")
    jobs, counts = rows.to_dict("records"), rows["status"].value_counts()
    return write_page("batch.html", folder / "index.html", rows=jobs, counts=counts, plots=plots)


def through_time(estimates: pd.DataFrame, canvas: Canvas) -> None:
    """A panel for each quantity, with a line for each source and grade."""
    varying = [column for column in ("series", "rating") if estimates[column].nunique() > 1]
    lines = estimates[varying].agg(" ".join, axis=1) if varying else pd.Series("", estimates.index)
    labels = list(lines.unique()[:_MOST_LINES])
    estimates = estimates.assign(line=lines, day=estimates["date"].map(pd.Timestamp))
    quantities = estimates.groupby("quantity", sort=False)
    axes = canvas.panels([name + " (%)" * (rows["unit"].iloc[0] == "pct") for name, rows in quantities])
    for panel, (_, rows) in zip(axes, quantities, strict=True):
        for i, label in enumerate(labels):
            own, style = rows[rows["line"] == label], series_style(i)
            band(panel, own["day"], own["lower"], own["upper"], 0.2, colour=style["color"])
            panel.plot(own["day"], own["median"], marker=".", linewidth=1.2, **style)
        doubtful = rows[~rows["converged"].astype(bool) & rows["line"].isin(labels)]
        panel.plot(doubtful["day"], doubtful["median"], "x", color=ALERT, markersize=8)
        locator = AutoDateLocator(minticks=2, maxticks=6)
        panel.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))
    if varying:
        canvas.legend(labels)
