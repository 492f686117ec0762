"""Dependence by horizon, and a pool's losses against Vasicek's. Each draws a result table."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayescred.report.canvas import ALERT, OBSERVED, POSTERIOR, add_legend, log_if_wide, panels

_TITLES = {
    "clock": "Clock (years)",
    "joint_default_probability": "Joint default probability (%)",
    "default_correlation": "Default correlation (%)",
    "asset_correlation": "Implied asset correlation (%)",
}
_LEAST_PCT, _MOST_LABELLED, _STEPPED = 0.005, 12, 200


def _group(table: pd.DataFrame) -> str | None:
    return next((name for name in ("rating", "name") if name in table), None)


def _parts(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    group = _group(table)
    return {str(key): rows for key, rows in table.groupby(group, sort=False)} if group else {"": table}


def dependence_figure(table: pd.DataFrame, interval: float) -> Figure:
    """Each grade's lines by horizon and, where grades are paired, their correlations at the last one."""
    group = _group(table)
    other = f"other_{group}" if f"other_{group}" in table else group
    within = table[table[group] == table[other]] if group else table
    across = table[table["quantity"] == "default_correlation"]
    across = across[across["horizon_years"] == across["horizon_years"].max()]
    paired = bool(group and (across[group] != across[other]).any())
    quantities = [name for name in _TITLES if name in set(within["quantity"])]
    titles = [_TITLES[name] for name in quantities]
    if paired:
        titles.append(f"Default correlation (%) at {across['horizon_years'].iloc[0]:g} y")
    figure, axes = panels(titles, height=3.2)
    for panel, name in zip(axes, quantities, strict=False):
        _lines(panel, within[within["quantity"] == name])
        if name == "joint_default_probability":
            log_if_wide(panel, "y", within.loc[within["quantity"] == name, "median"].to_numpy())
    if paired:
        _matrix(axes[-1], across.set_index([group, other])["median"])
    if group and len(names := list(_parts(within))) <= 2 * _MOST_LABELLED:
        legend = figure.legend(axes[0].lines, names, loc="outside upper center", ncols=min(len(names), 8))
        for text in legend.get_texts():
            text.set_parse_math(False)
    if (table["lower"] < table["upper"]).any():
        figure.supxlabel(f"Medians, with {100 * interval:g}% bands", fontsize=9)
    return figure


def _lines(panel: Axes, rows: pd.DataFrame) -> None:
    parts = _parts(rows)
    colours = colormaps["viridis"](np.linspace(0, 0.85, len(parts))) if len(parts) > 1 else [POSTERIOR]
    for part, colour in zip(parts.values(), colours, strict=True):
        years = part["horizon_years"]
        panel.plot(years, part["median"], color=colour, marker="o" if len(part) < 8 else "", markersize=3.5)
        if len(part) > 1:
            panel.fill_between(years, part["lower"], part["upper"], color=colour, alpha=0.2, linewidth=0)
        else:
            panel.vlines(years, part["lower"], part["upper"], color=colour, alpha=0.5)
    panel.set_xlabel("Horizon (years)")


def _matrix(panel: Axes, medians: pd.Series) -> None:
    names = list(dict.fromkeys(name for pair in medians.index for name in pair))
    values = medians.unstack().reindex(index=names, columns=names).to_numpy(float).T
    image = panel.imshow(values, cmap="Blues")
    panel.set_xticks(range(len(names)), names, rotation=90, parse_math=False)
    panel.set_yticks(range(len(names)), names, parse_math=False)
    if len(names) > _MOST_LABELLED:
        panel.figure.colorbar(image, ax=panel)
        return
    for row, column in np.argwhere(~np.isnan(values)):
        colour = "white" if image.norm(values[row, column]) > 0.6 else OBSERVED
        panel.text(
            column, row, f"{values[row, column]:.1f}", ha="center", va="center", color=colour, fontsize=7
        )


def pool_figure(table: pd.DataFrame, interval: float) -> Figure:
    """The chance of exceeding each loss, on a log scale."""
    parts, banded = _parts(table), (table["lower"] < table["upper"]).any()
    figure, axes = panels(list(parts), height=3.2, sharey=True)
    for panel, rows in zip(axes, parts.values(), strict=True):
        loss = rows["loss_pct"]
        # A small pool has few possible losses, and its law steps between them.
        stepped = len(rows) < _STEPPED
        line = partial(panel.plot, loss, drawstyle="steps-post" if stepped else "default")
        line(rows["median"], color=POSTERIOR, label="Median" if banded else "Model")
        if banded:
            label = f"{100 * interval:g}% band"
            panel.fill_between(
                loss,
                rows["lower"],
                rows["upper"],
                step="post" if stepped else None,
                color=POSTERIOR,
                alpha=0.2,
                lw=0,
                label=label,
            )
            line(rows["predictive"], color=OBSERVED, linewidth=1, label="Predictive")
        line(rows["vasicek"], color=ALERT, linewidth=1, label="Vasicek, same PD and correlation")
        panel.set(yscale="log", ylim=(_LEAST_PCT, 110), xlim=(0, None))
        panel.yaxis.set_major_formatter("{x:g}")
    figure.supxlabel(f"Loss by year {table['horizon_years'].iloc[0]:g} (% of the pool)", fontsize=10)
    figure.supylabel("Chance of a greater loss (%)", fontsize=10)
    add_legend(figure)
    return figure
