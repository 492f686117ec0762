"""The law of (M, V) that a free-mv posterior implies."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from bayescred.models.free_mv import state_weights, states
from bayescred.report.canvas import POSTERIOR, PRIOR, panels
from bayescred.report.plot import Plot, drawn

if TYPE_CHECKING:
    from bayescred.inference.fit import Fit

_AREA = 2500


def gallery(fit: Fit) -> list[Plot]:
    horizon = fit.problem.part(None).longest_horizon
    return [
        drawn(
            "implied-joint-law",
            "Implied joint law of M and V",
            "Left: a disc's area is its state's mean weight, and the ring its 95th percentile. The "
            "states along the bottom are collapses, in which every name defaults at about one date. Right: "
            "the chance that the large pool's default fraction exceeds a level, with bands.",
            partial(joint_law, state_weights(fit.draws()[None]), horizon),
        )
    ]


def joint_law(weights: np.ndarray, horizon: float) -> Figure:
    """The states' weights in the plane of M and √V, and the law of the default fraction that they give."""
    figure, (plane, tail) = panels(["Weights of the states", f"Defaults by year {horizon:g}"], height=4.2)
    volatility, defaulted = 1 / states().distance, 100 * states().defaulted([horizon])[0]
    drift = states().trend * volatility
    plane.scatter(drift, volatility, _AREA * np.quantile(weights, 0.95, axis=0), "none", edgecolors=PRIOR)
    discs = plane.scatter(
        drift, volatility, 3 + _AREA * weights.mean(axis=0), defaulted, cmap="viridis", norm="log", alpha=0.8
    )
    discs.set_clim(1, 100)
    figure.colorbar(discs, ax=plane, label=f"Defaults by year {horizon:g} (%)", format="{x:g}", extend="min")
    plane.set(xlabel="Drift M", ylabel="Volatility √V", yscale="log")
    plane.set_yticks([0.02, 0.05, 0.1, 0.2, 0.5])
    plane.set_xscale("symlog", linthresh=0.1)
    for axis in (plane.xaxis, plane.yaxis):
        axis.set_major_formatter("{x:g}")

    levels = np.geomspace(0.5, 99, 200)
    chances = 100 * weights @ (defaulted[:, None] > levels)
    for share, alpha in ((0.9, 0.16), (0.5, 0.35)):
        low, high = np.quantile(chances, [(1 - share) / 2, (1 + share) / 2], axis=0)
        tail.fill_between(levels, low, high, color=POSTERIOR, alpha=alpha, linewidth=0, label=f"{share:.0%}")
    tail.plot(levels, np.median(chances, axis=0), color=POSTERIOR, linewidth=1.3, label="Median")
    tail.set(xlabel="Default fraction (%)", ylabel="Chance of more (%)", xscale="log", yscale="log")
    for axis in (tail.xaxis, tail.yaxis):
        axis.set_major_formatter("{x:g}")
    tail.legend()
    return figure
