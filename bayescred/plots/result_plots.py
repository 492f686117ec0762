"""Result tables, drawn: dependence, barriers and other quantities by horizon, and a pool's losses."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd
from matplotlib import colormaps

from bayescred.analysis.pools import BENCHMARK
from bayescred.common.canvas import Axes, Canvas
from bayescred.common.marks import ALERT, OBSERVED, POSTERIOR, band, log_axis, log_if_wide
from bayescred.common.results import by_series

_TITLES = {
    "clock": "Clock (years)",
    "joint_default_probability": "Joint default probability (%)",
    "default_correlation": "Default correlation (%)",
    "asset_correlation": "Implied asset correlation (%)",
}
_UNITS = {"pct": "%", "sqrt_years": "√years", "per_sqrt_year": "per √year"}
_NAMES = {"black_cox": "Black-Cox", "risk_neutral_default_probability": "Risk-neutral default probability"}
# Next to a flat stretch of curve a barrier's drift can reach thousands.
_STEEPEST = 12
_LEAST_PCT, _MOST_LABELLED, _STEPPED = 0.005, 12, 200


def _lines(panel: Axes, lines: Mapping[str, pd.DataFrame]) -> None:
    """Each line's medians and bands by horizon, and crosses where there are observations."""
    colours = colormaps["viridis"](np.linspace(0, 0.85, len(lines))) if len(lines) > 1 else [POSTERIOR]
    for rows, colour in zip(lines.values(), colours, strict=True):
        years = rows["horizon_years"]
        panel.plot(years, rows["median"], color=colour, marker="o" if len(rows) < 8 else "", markersize=3.5)
        band(panel, years, rows["lower"], rows["upper"], 0.2, colour=colour)
        if "observed" in rows:
            panel.scatter(years, rows["observed"], color=colour, marker="x")
    panel.set_xlabel("Horizon (years)")


def _explain(canvas: Canvas, table: pd.DataFrame, names: Sequence[str], interval: float) -> None:
    if any(names) and len(names) <= 2 * _MOST_LABELLED:
        canvas.legend(names)
    if (table["lower"] < table["upper"]).any():
        crosses = "; crosses are observed" if "observed" in table else ""
        canvas.label(f"Medians, with {100 * interval:g}% bands{crosses}")


def quantities(table: pd.DataFrame, interval: float, canvas: Canvas) -> None:
    """A panel for each quantity, with a line for each grade, name or pair."""
    table = table.dropna(subset="horizon_years")
    keys = table.iloc[:, : table.columns.get_loc("horizon_years")]
    table = table.assign(line=keys.agg(" and ".join, axis=1) if keys.shape[1] else "")
    names, units = list(table["line"].unique()), table.groupby("quantity", sort=False)["unit"].first()
    titles = [
        f"{_NAMES.get(name, name.replace('_', ' ').capitalize())} ({_UNITS.get(unit, unit)})"
        for name, unit in units.items()
    ]
    for panel, quantity in zip(canvas.panels(titles, height=3.2), units.index, strict=True):
        shown = table[table["quantity"] == quantity]
        _lines(panel, {name: shown[shown["line"] == name] for name in names})
        if quantity == "drift" and shown["median"].abs().max() > _STEEPEST:
            panel.set_ylim(-_STEEPEST / 4, _STEEPEST)
    _explain(canvas, table, names, interval)


def joint_defaults(table: pd.DataFrame, interval: float, canvas: Canvas) -> None:
    """Each grade's lines by horizon and, where grades are paired, their correlations at the last one."""
    group = next((name for name in ("rating", "name") if name in table), None)
    other = f"other_{group}" if f"other_{group}" in table else group
    within = table[table[group] == table[other]] if group else table
    across = table[table["quantity"] == "default_correlation"]
    across = across[across["horizon_years"] == across["horizon_years"].max()]
    paired = bool(group and (across[group] != across[other]).any())
    shown = [name for name in _TITLES if name in set(within["quantity"])]
    titles = [_TITLES[name] for name in shown]
    if paired:
        titles.append(f"Default correlation (%) at {across['horizon_years'].iloc[0]:g} y")
    axes = canvas.panels(titles, height=3.2)
    for panel, name in zip(axes, shown, strict=False):
        rows = within[within["quantity"] == name]
        _lines(panel, by_series(rows))
        if name == "joint_default_probability":
            log_if_wide(panel, "y", rows["median"].to_numpy())
    if paired:
        _matrix(axes[-1], across.set_index([group, other])["median"])
    _explain(canvas, table, list(by_series(within)), interval)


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
        text = f"{values[row, column]:.1f}"
        panel.text(column, row, text, ha="center", va="center", color=colour, fontsize=7)


def pool_losses(table: pd.DataFrame, interval: float, canvas: Canvas) -> None:
    """The chance of exceeding each loss, on a log scale."""
    banded = (table["lower"] < table["upper"]).any()
    for panel, rows in canvas.by_series(table, height=3.2, sharey=True):
        # A small pool has few possible losses, and its law steps between them.
        loss, step = rows["loss_pct"], "post" if len(rows) < _STEPPED else None
        line = partial(panel.plot, loss, drawstyle="steps-post" if step else "default")
        line(rows["median"], color=POSTERIOR, label="Median" if banded else "Model")
        if banded:
            style = {"color": POSTERIOR, "alpha": 0.2, "linewidth": 0, "label": f"{100 * interval:g}% band"}
            panel.fill_between(loss, rows["lower"], rows["upper"], step=step, **style)
            line(rows["predictive"], color=OBSERVED, linewidth=1, label="Predictive")
        line(rows[BENCHMARK], color=ALERT, linewidth=1, label="Vasicek, same PD and correlation")
        log_axis(panel, "y")
        panel.set(ylim=(_LEAST_PCT, 110), xlim=(0, None))
    years = table["horizon_years"].iloc[0]
    canvas.label(f"Loss by year {years:g} (% of the pool)", "Chance of a greater loss (%)")
    canvas.legend()
