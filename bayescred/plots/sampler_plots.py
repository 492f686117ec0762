"""ArviZ's plots of how the sampler behaved."""

import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import arviz_base
import arviz_plots
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure
from xarray import DataTree

from bayescred.common.canvas import WIDTH_INCHES
from bayescred.common.marks import ALERT, log_if_wide

_TRACE_DRAWS = 500
_RANK_DRAWS = 200
_PAIR_DRAWS = 250


def trace(grade: DataTree, names: Sequence[str]) -> Figure:
    """Each chain's path, with divergences marked."""
    visuals = {"trace": {"linewidth": 0.5, "alpha": 0.8}}
    return _wrapped(arviz_plots.plot_trace, _thinned(grade, _TRACE_DRAWS), names, visuals=visuals)


def rank(grade: DataTree, names: Sequence[str]) -> Figure:
    """How far each chain's ranks depart from uniform."""
    # ArviZ's test of uniformity assumes independent draws, and is slow on long chains.
    step = math.ceil(grade["posterior"].sizes["draw"] / _RANK_DRAWS)
    posterior = grade["posterior"].to_dataset().isel(draw=slice(None, None, step))
    return _wrapped(arviz_plots.plot_rank, DataTree.from_dict({"posterior": posterior}), names)


def pair(grade: DataTree, names: Sequence[str]) -> Figure:
    """The draws of every two variables against each other, with divergences marked."""
    side = min(WIDTH_INCHES, 2.0 * len(names) + 1)
    visuals = {"scatter": {"s": 5, "alpha": 0.35}, "divergence": {"color": ALERT, "s": 12}}
    options = {"var_names": list(names), "marginal": False, "visuals": visuals}
    figure = _draw(arviz_plots.plot_pair, _thinned(grade, _PAIR_DRAWS), (side, 0.8 * side), **options)
    # ArviZ leaves the top row and last column empty and names variables only on the diagonal.
    count = len(names)
    labels = [name.replace("_", "_\n", 1) if count > 7 and len(name) > 11 else name for name in names]
    grid = figure.add_gridspec(count - 1, count - 1)
    for panel in figure.axes:
        panel.locator_params(nbins=3)
    for position, panel in enumerate(figure.axes):
        row, column = divmod(position, count)
        if column >= row:
            panel.remove()
            continue
        panel.set_subplotspec(grid[row - 1, column])
        log_if_wide(panel, "x", grade["posterior"][names[column]].values, ticks=3)
        log_if_wide(panel, "y", grade["posterior"][names[row]].values, ticks=3)
        panel.set_xlabel(labels[column] if row == count - 1 else "")
        panel.set_ylabel(labels[row] if column == 0 else "")
    return figure


def energy(grade: DataTree, names: Sequence[str]) -> Figure:
    """The marginal energy distribution against the energy transitions."""
    return _draw(arviz_plots.plot_energy, grade, (0.8 * WIDTH_INCHES, 2.8))


def _thinned(grade: DataTree, limit: int) -> DataTree:
    """About `limit` evenly spaced draws per chain, and every draw at which some chain diverged."""
    keep = grade["sample_stats"]["diverging"].any("chain").values.copy()
    keep[:: math.ceil(len(keep) / limit)] = True
    groups = ("posterior", "sample_stats")
    draws = np.flatnonzero(keep)
    return DataTree.from_dict({group: grade[group].to_dataset().isel(draw=draws) for group in groups})


def _wrapped(plot: Callable[..., Any], grade: DataTree, names: Sequence[str], **options: Any) -> Figure:
    rows = math.ceil(len(names) / 4)
    size = (WIDTH_INCHES, 2.1 * rows + 0.2)
    return _draw(plot, grade, size, var_names=list(names), col_wrap=math.ceil(len(names) / rows), **options)


def _draw(plot: Callable[..., Any], grade: DataTree, size: tuple[float, float], **options: Any) -> Figure:
    """Call an ArviZ plot, which goes through pyplot, and leave no window or open figure behind."""
    already_open = set(plt.get_fignums())
    layout = {"figsize": size, "layout": "constrained"}
    try:
        with plt.ioff(), arviz_base.rc_context({"plot.max_subplots": None}), warnings.catch_warnings():
            # ArviZ's own use of xarray is nothing that a reader of the report can act on.
            warnings.filterwarnings("ignore", category=FutureWarning, module="arviz_")
            return plot(grade, backend="matplotlib", figure_kwargs=layout, **options).viz["figure"].item()
    finally:
        for number in set(plt.get_fignums()) - already_open:
            plt.close(number)
