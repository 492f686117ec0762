"""Migration matrices as heat maps, and the credit barrier model's local volatility."""

from __future__ import annotations

import math
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from bayescred.analysis.migration import local_volatility, migration_matrix
from bayescred.errors import InputError
from bayescred.report.canvas import POSTERIOR, add_legend, panels, plot_style, to_png
from bayescred.report.plot import Plot, drawn

if TYPE_CHECKING:
    from bayescred.inference.fit import Fit

_HORIZONS = (1, 3, 5, 10)
_MOST_MATRICES = 12
_SMALLEST_PCT = 0.01

# A matrix's title, its cells, and the column to show.
Sheet = tuple[str, pd.DataFrame, str]


def gallery(fit: Fit) -> list[Plot]:
    fitted = fit.fitted()
    first = fitted[fitted["horizon_years"] == fitted["horizon_years"].min()]
    span = _span(first["horizon_years"].iloc[0])
    return [
        drawn(
            "migration-fit",
            "Migration, observed and fitted",
            "Percent of each starting grade, without withdrawn ratings, on a logarithmic colour scale.",
            partial(heat_maps, [(f"Observed, {span}", first, "observed"), ("Median", first, "median")]),
        ),
        drawn(
            "residuals",
            "Residuals",
            "Observed less model, in standard deviations. Most should lie within two; "
            "a patch of one colour is a pattern that the model cannot follow.",
            partial(heat_maps, _by_horizon(fit.residuals(), "residual")[:_MOST_MATRICES]),
        ),
        drawn(
            "migration-matrices",
            "Migration by horizon",
            "Posterior medians in percent. Horizons that the table lacks rest on the model's form alone.",
            partial(heat_maps, _by_horizon(migration_matrix(fit, _HORIZONS), "median")),
        ),
    ]


def model_gallery(fit: Fit) -> list[Plot]:
    caption = (
        "Credit quality runs from default at 0 to safety at 100%, and equals the chance of never defaulting. "
        "Its volatility is for a year of the clock's time."
    )
    curves = local_volatility(fit, np.linspace(2, 98, 33))
    return [drawn("local-volatility", "Local volatility", caption, partial(volatility_curves, fit, curves))]


def save_heat_map(matrices: pd.DataFrame, path: str | Path) -> None:
    """Draw the medians in a result of `migration_matrix`, as a PNG file."""
    sheets = _by_horizon(matrices, "median")
    if len(sheets) > _MOST_MATRICES:
        raise InputError(
            f"A heat map holds up to {_MOST_MATRICES} horizons, not {len(sheets)}. Ask for fewer."
        )
    if Path(path).suffix.lower() != ".png":
        raise InputError(f"{path} does not end in .png. Name a PNG file for the heat map.")
    with plot_style():
        Path(path).write_bytes(to_png(heat_maps(sheets)))


def _span(years: float) -> str:
    return f"{years:g} year{'' if years == 1 else 's'}"


def _by_horizon(cells: pd.DataFrame, column: str) -> list[Sheet]:
    return [(_span(years), part, column) for years, part in cells.groupby("horizon_years")]


def heat_maps(sheets: list[Sheet]) -> Figure:
    """Matrices with every cell's number, two abreast unless the scale is long."""
    starts, states = (sheets[0][1][key].nunique() for key in ("from_rating", "to_rating"))
    columns = min(len(sheets), 2 if states <= 11 else 1)
    rows = math.ceil(len(sheets) / columns)
    size = (columns * max(5.5, 0.55 * states + 1), rows * (0.36 * starts + 1.1))
    figure = Figure(figsize=size, layout="constrained")
    for position, sheet in enumerate(sheets, start=1):
        _heat_map(figure.add_subplot(rows, columns, position), *sheet)
    return figure


def _heat_map(panel: Axes, title: str, cells: pd.DataFrame, column: str) -> None:
    starts, states = (list(cells[key].unique()) for key in ("from_rating", "to_rating"))
    values = cells[column].to_numpy().reshape(len(starts), len(states))
    signed = column == "residual"
    scale = Normalize(-4, 4) if signed else LogNorm(_SMALLEST_PCT, 100)
    shown = values if signed else np.maximum(values, _SMALLEST_PCT)
    panel.imshow(shown, cmap="RdBu" if signed else "Blues", norm=scale, aspect="auto")
    for (row, place), value in np.ndenumerate(values):
        text = f"{value:z.{1 if signed or value >= 10 else 2}f}"
        colour = "white" if abs(value) > 2.5 else "black"
        panel.text(
            place, row, text if value or signed else "0", ha="center", va="center", size=8, color=colour
        )
    panel.set_xticks(range(len(states)), states, parse_math=False)
    panel.set_yticks(range(len(starts)), starts, parse_math=False)
    panel.set(title=title, xlabel="To", ylabel="From")
    panel.tick_params(length=0)
    panel.spines[:].set_visible(False)


def volatility_curves(fit: Fit, curves: pd.DataFrame) -> Figure:
    """Each grade's curve in its band, or the one that all grades share."""
    parts = dict(list(curves.groupby(fit.group, sort=False))) if fit.group in curves else {"": curves}
    figure, axes = panels(list(parts), height=2.5 if len(parts) > 1 else 3.2)
    for panel, curve in zip(axes, parts.values(), strict=True):
        levels = curve["quality_pct"]
        panel.fill_between(
            levels, curve["lower"], curve["upper"], color=POSTERIOR, alpha=0.3, linewidth=0, label="90% band"
        )
        panel.plot(levels, curve["median"], color=POSTERIOR, linewidth=1.3, label="Median")
        # Below order ½ the volatility has no bound near default, and would flatten the rest.
        panel.set(xlim=(0, 100), ylim=(0, 1.5 * curve["upper"].median()))
    figure.supxlabel("Credit quality (%)", fontsize=10)
    figure.supylabel("Volatility (points a year)", fontsize=10)
    add_legend(figure)
    return figure
