"""A loan book's loss distribution."""

import numpy as np
import pandas as pd

from bayescred.analysis.portfolio_risk import PortfolioRisk
from bayescred.common.canvas import Axes, Canvas, Figure, figure_of
from bayescred.common.marks import ALERT, OBSERVED, POSTERIOR, band

_BARS, _CURVE_POINTS = 80, 400
_WORDS = ((1e12, "tn"), (1e9, "bn"), (1e6, "m"), (1e3, "k"))


def loss_plot(risk: PortfolioRisk, interval: float = 0.9) -> Figure:
    """A book's loss distribution with its risk measures marked, and its tail on a log scale.

    Parameters
    ----------
    risk : PortfolioRisk
        From `portfolio_risk`.
    interval : float
        The mass of the central bands.

    Returns
    -------
    matplotlib.figure.Figure
        With those two panels.

    Examples
    --------
    >>> loans = pd.DataFrame({"obligor": range(100), "exposure": 1e6, "pd": 0.02})
    >>> risk = bc.portfolio_risk(loans, "vasicek", parameters={"correlation": 0.12})
    >>> figure = bc.loss_plot(risk)
    """
    law, summary = risk.distribution(), risk.summary(interval)
    figures = summary.assign(value=summary["predictive" if risk.is_fitted else "median"])
    floor = (1 - risk.levels[-1]) / 10
    reach = max(law["loss"][law["exceedance"] <= floor].iloc[0], 1.05 * figures["value"].max())

    def draw(canvas: Canvas) -> None:
        whole = "Predictive distribution" if risk.is_fitted else "Distribution"
        body, tail = canvas.panels([whole, "Tail"], height=3.6)
        _bars(body, law, figures, risk.loss_unit)
        _tail(tail, risk.exceedance(np.linspace(0, reach, _CURVE_POINTS), interval), figures, interval)
        tail.set(xlim=(0, reach), ylim=(100 * floor, 110))
        for panel in (body, tail):
            panel.set_xlabel("Loss")
            panel.xaxis.set_major_formatter(_amount)
            panel.legend(loc="upper right", frameon=True, edgecolor="none", framealpha=0.9)
        canvas.figure.suptitle(risk.title, parse_math=False)

    return figure_of(draw)


def _amount(value: float, _: object) -> str:
    size, word = next((pair for pair in _WORDS if value >= pair[0]), (1, ""))
    return f"{value / size:g}{word}"


def _bars(panel: Axes, law: pd.DataFrame, figures: pd.DataFrame, unit: float) -> None:
    reach = 1.1 * figures["value"].max()
    # Each bar holds the same number of the lattice's points, or the bars would show a pattern of their own.
    width = unit * np.ceil(reach / _BARS / unit)
    edges = np.arange(0, reach + 2 * width, width) - unit / 2
    heights = 100 * np.histogram(law["loss"], edges, weights=law["probability"])[0]
    panel.stairs(heights, edges, fill=True, color=POSTERIOR, alpha=0.5)
    for quantity, label, colour, dashes in (
        ("expected_loss", "Expected loss", OBSERVED, "-"),
        ("var", "VaR", ALERT, "-"),
        ("es", "Expected shortfall", ALERT, ":"),
    ):
        rows = figures[figures["quantity"] == quantity]
        levels = ", ".join(f"{100 * level:.10g}%" for level in rows["level"].dropna())
        label += f" ({levels})" if levels else ""
        panel.vlines(rows["value"], 0, heights.max(), colour, dashes, label=label, linewidth=1.1)
    panel.set(ylabel="Probability of each bar (%)", ylim=(0, 1.3 * heights.max()))


def _tail(panel: Axes, curve: pd.DataFrame, figures: pd.DataFrame, interval: float) -> None:
    losses, var = curve["loss"], figures[figures["quantity"] == "var"]
    if "predictive" in curve:
        band(panel, losses, curve["lower"], curve["upper"], 0.2, f"{100 * interval:g}% band")
        panel.plot(losses, curve["predictive"], color=POSTERIOR, label="Predictive")
        panel.plot(losses, curve["plug_in"], "--", color=OBSERVED, linewidth=1.1, label="Plug-in")
        panel.plot(var["plug_in"], 100 * (1 - var["level"]), "o", color=OBSERVED, markerfacecolor="white")
    else:
        panel.plot(losses, curve["median"], color=POSTERIOR)
    panel.plot(var["value"], 100 * (1 - var["level"]), "o", color=ALERT, label="VaR")
    panel.set(yscale="log", ylabel="Probability of a greater loss (%)")
    panel.yaxis.set_major_formatter("{x:g}")
