"""A plot with its words."""

from collections.abc import Callable
from dataclasses import dataclass

from matplotlib.figure import Figure

from bayescred.report.canvas import plot_style, to_png


@dataclass(frozen=True)
class Plot:
    """A finished plot. `name` is its file's stem; without a `png`, the caption says why there is none."""

    name: str
    title: str
    caption: str
    png: bytes | None


def drawn(name: str, title: str, caption: str, draw: Callable[[], Figure]) -> Plot:
    with plot_style():
        return Plot(name, title, caption, to_png(draw()))
