"""Barriers, firm values and expansions: a panel for each quantity of a result table."""

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.figure import Figure

from bayescred.report.canvas import POSTERIOR, panels

_UNITS = {"pct": "%", "sqrt_years": "√years", "per_sqrt_year": "per √year"}
_TITLES = {"black_cox": "Black-Cox", "risk_neutral_default_probability": "Risk-neutral default probability"}
_MOST_LABELLED = 24
# Next to a flat stretch of curve the drift can reach thousands.
_STEEPEST = 12


def quantity_figure(table: pd.DataFrame, interval: float) -> Figure:
    """Medians and bands by horizon, with a line for each grade, name or pair."""
    table = table.dropna(subset="horizon_years")
    keys = table.iloc[:, : table.columns.get_loc("horizon_years")]
    table = table.assign(line=keys.agg(" and ".join, axis=1) if keys.shape[1] else "")
    lines, units = table["line"].unique(), table.groupby("quantity", sort=False)["unit"].first()
    colours = colormaps["viridis"](np.linspace(0, 0.85, lines.size)) if lines.size > 1 else [POSTERIOR]
    titles = [
        f"{_TITLES.get(name, name.replace('_', ' ').capitalize())} ({_UNITS.get(unit, unit)})"
        for name, unit in units.items()
    ]
    figure, axes = panels(titles, height=3.2)
    for panel, name in zip(axes, units.index, strict=True):
        shown = table[table["quantity"] == name]
        for line, colour in zip(lines, colours, strict=True):
            rows = shown[shown["line"] == line]
            years = rows["horizon_years"]
            panel.plot(years, rows["median"], color=colour, marker="." if len(rows) < 8 else "")
            if len(rows) > 1:
                panel.fill_between(years, rows["lower"], rows["upper"], color=colour, alpha=0.2, linewidth=0)
            else:
                panel.vlines(years, rows["lower"], rows["upper"], color=colour, alpha=0.5)
        for line, colour in zip(lines, colours, strict=True) if "observed" in shown else ():
            panel.scatter(
                "horizon_years", "observed", data=shown[shown["line"] == line], color=colour, marker="x"
            )
        if name == "drift" and shown["median"].abs().max() > _STEEPEST:
            panel.set_ylim(-_STEEPEST / 4, _STEEPEST)
        panel.set_xlabel("Horizon (years)")
    if 1 < lines.size <= _MOST_LABELLED:
        legend = figure.legend(axes[0].lines, lines, loc="outside upper center", ncols=min(lines.size, 8))
        for text in legend.get_texts():
            text.set_parse_math(False)
    if (table["lower"] < table["upper"]).any():
        crosses = "; crosses are observed" if "observed" in table else ""
        figure.supxlabel(f"Medians, with {100 * interval:g}% bands{crosses}", fontsize=9)
    return figure
