"""How the sampler behaved, drawn from summaries. ArviZ's own plots take `Fit.to_arviz`, and far longer."""

import math
from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy.stats import rankdata
from xarray import DataTree

from bayescred.common.canvas import WIDTH_INCHES, Canvas
from bayescred.common.marks import ALERT, POSTERIOR, PRIOR, band, is_wide

_TRACE_DRAWS, _RANK_DRAWS, _PAIR_DRAWS = 500, 200, 250
# In standard deviations: the whole of a chain's line stays within this in about 99 cases of 100.
_ENVELOPE = 3.5
# Of a pair's cell: the margin on each side, and where its two ticks stand.
_MARGIN, _TICKS = 0.07, np.array([0.2, 0.8])


def _shown(grade: DataTree, limit: int) -> tuple[np.ndarray, np.ndarray]:
    """About `limit` evenly spaced draws, and every one at which some chain diverged; and where those are."""
    diverging = grade["sample_stats"]["diverging"].values
    keep = diverging.any(axis=0)
    keep[:: math.ceil(len(keep) / limit)] = True
    return np.flatnonzero(keep), diverging[:, keep]


def trace(grade: DataTree, names: Sequence[str], canvas: Canvas) -> None:
    """Each chain's path, with divergences marked."""
    draws, diverging = _shown(grade, _TRACE_DRAWS)
    for panel, name in zip(canvas.panels(names, height=1.9, fixed=True), names, strict=True):
        values = grade["posterior"][name].values[:, draws]
        panel.plot(draws, values.T, linewidth=0.5, alpha=0.8)
        marked = draws[diverging.any(axis=0)]
        panel.plot(marked, np.full(marked.size, values.min()), "|", color="black")
        panel.locator_params(nbins=3)
    canvas.label("Draw")


def rank(grade: DataTree, names: Sequence[str], canvas: Canvas) -> None:
    """How far each chain's ranks depart from uniform. They are thinned, as the band needs independence."""
    levels = np.linspace(0, 1, 41)
    for panel, name in zip(canvas.panels(names, height=1.9, fixed=True), names, strict=True):
        values = grade["posterior"][name].values
        values = values[:, :: math.ceil(values.shape[1] / _RANK_DRAWS)]
        ranks = rankdata(values).reshape(values.shape) / values.size
        reach = _ENVELOPE * np.sqrt(levels * (1 - levels) * (1 - 1 / len(values)) / values.shape[1])
        band(panel, levels, -reach, reach, 0.25, colour=PRIOR)
        panel.plot(levels, ((ranks[..., None] <= levels).mean(axis=1) - levels).T, linewidth=1)
        panel.locator_params(nbins=3)
    canvas.label("Fractional rank")


def _in_a_cell(values: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """The values from 0 to 1, on a log scale if they range widely; and those at the ticks."""
    scaled = np.log(values) if is_wide(values) else values
    low, width = scaled.min(), np.ptp(scaled) or 1.0
    ticks = low + width * (_TICKS - _MARGIN) / (1 - 2 * _MARGIN)
    labels = [f"{tick:.3g}" for tick in (np.exp(ticks) if is_wide(values) else ticks)]
    return _MARGIN + (1 - 2 * _MARGIN) * (scaled - low) / width, labels


def pair(grade: DataTree, names: Sequence[str], canvas: Canvas) -> None:
    """The draws of every two variables against each other, with divergences marked.

    All the cells share one pair of axes, since a panel for each would take most of a report's time.
    """
    side, cells = min(WIDTH_INCHES, 2.0 * len(names) + 1), len(names) - 1
    (panel,) = canvas.panels([""], height=0.8 * side - 0.6, width=side)
    draws, diverging = _shown(grade, _PAIR_DRAWS)
    places, labels = zip(*(_in_a_cell(grade["posterior"][x].values[:, draws]) for x in names), strict=True)
    pairs = list(combinations(range(len(names)), 2))
    x = np.array([column + places[column] for column, _ in pairs])
    y = np.array([cells - row + places[row] for _, row in pairs])
    panel.plot(x.ravel(), y.ravel(), ".", color=POSTERIOR, markersize=3, markeredgewidth=0, alpha=0.35)
    panel.plot(x[:, diverging].ravel(), y[:, diverging].ravel(), "o", color=ALERT, markersize=3)
    edges = np.arange(1, cells + 1)
    panel.hlines(edges, 0, np.minimum(cells + 1 - edges, cells), color=PRIOR, linewidth=0.5)
    panel.vlines(edges, 0, np.minimum(cells + 1 - edges, cells), color=PRIOR, linewidth=0.5)
    titles = [name.replace("_", "_\n", 1) if cells > 5 and len(name) > 11 else name for name in names]
    for axis, shown in ((panel.xaxis, range(cells)), (panel.yaxis, range(cells, 0, -1))):
        axis.set_ticks((np.arange(cells)[:, None] + _TICKS).ravel(), np.ravel([labels[i] for i in shown]))
        axis.set_ticks(np.arange(cells) + 0.5, [titles[i] for i in shown], minor=True)
        axis.set_tick_params("major", labelsize=7)
        axis.set_tick_params("minor", length=0, pad=18 if axis is panel.xaxis else 38)
    panel.set(xlim=(0, cells), ylim=(0, cells))


def energy(grade: DataTree, names: Sequence[str], canvas: Canvas) -> None:
    """The marginal energy distribution against the energy transitions."""
    energies = grade["sample_stats"]["energy"].values
    steps = np.diff(energies)
    least = ((steps**2).mean(axis=1) / energies.var(axis=1)).min()
    (panel,) = canvas.panels([f"BFMI at least {least:.2f}; below 0.3 is poor"], 2.2, width=0.8 * WIDTH_INCHES)
    both = {"Marginal": (energies - energies.mean(), POSTERIOR), "Transitions": (steps, ALERT)}
    edges = np.histogram_bin_edges(np.hstack([values for values, _ in both.values()]), 60)
    for label, (values, colour) in both.items():
        heights = np.histogram(values, edges, density=True)[0]
        panel.stairs(heights, edges, fill=True, color=colour, alpha=0.4, label=label)
    canvas.label("Energy, less its mean", "Density")
    canvas.legend()
