"""What plots are drawn on, and the look that they share. matplotlib is imported only to draw."""

import io
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import pandas as pd

from bayescred.common.results import by_series
from bayescred.errors import InputError, listing, unknown_name

Axes: TypeAlias = Any
Figure: TypeAlias = Any

WIDTH_INCHES = 11.0
AXIS_LABELS = {"horizon_years": "Horizon (years)", "tenor_years": "Tenor (years)", "year": "Year"}
# Okabe and Ito's colours, which the colour-blind can tell apart.
SERIES = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00")

_STYLE = {
    "axes.prop_cycle": f"cycler(color={list(SERIES)})",
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
}


def _margins(size: tuple[float, float], rows: int, columns: int) -> tuple[float, ...]:
    """As `subplots_adjust` takes them, from inches."""
    (width, height), left, right, bottom, top, between = size, 0.65, 0.15, 0.6, 0.3, 0.62
    across = (width - left - right - between * (columns - 1)) / columns
    down = (height - bottom - top - between * (rows - 1)) / rows
    return (
        left / width,
        bottom / height,
        1 - right / width,
        1 - top / height,
        between / across,
        between / down,
    )


class Canvas:
    """A new figure, or a user's `ax`. With `only`, the panels that have another title are not shown."""

    def __init__(self, ax: Axes = None, only: str | None = None) -> None:
        self._ax, self._only = ax, only
        self.figure: Figure = None

    def panels(
        self,
        titles: Sequence[str],
        height: float = 2.5,
        sharey: bool = False,
        abreast: int = 4,
        width: float = 0,
        fixed: bool = False,
    ) -> list[Axes]:
        """A panel for each title, in even rows. They share the usual width, unless each has its own.

        `fixed` margins are quicker than fitted ones, and suit panels with only a title and short numbers.
        """
        from matplotlib.figure import Figure

        if self._only not in (None, *titles):
            raise unknown_name("panel", self._only, titles)
        places = [i for i, title in enumerate(titles) if self._only in (None, title)]
        if self._ax is not None and len(places) > 1:
            raise InputError(f"This plot has several panels: {listing(titles)}. Choose one with panel=.")
        rows = math.ceil(len(places) / abreast)
        columns = math.ceil(len(places) / rows)
        if self._ax is None:
            size = columns * width or WIDTH_INCHES * (1 if columns > 1 else 0.6), rows * height + 0.6
            self.figure = Figure(figsize=size, layout="none" if fixed else "constrained")
            if fixed:
                self.figure.subplots_adjust(*_margins(size, rows, columns))
            first = self.figure.add_subplot(rows, columns, 1)
            shared = first if sharey else None
            later = range(1, len(places))
            others = (self.figure.add_subplot(rows, columns, i + 1, sharey=shared) for i in later)
            self._shown = [first, *others]
        else:
            self.figure, self._shown = self._ax.figure, [self._ax]
        axes = dict(zip(places, self._shown, strict=True))
        for place, panel in axes.items():
            # Titles can be the user's own words, in which a dollar sign is only a dollar sign.
            panel.set_title(titles[place], parse_math=False)
        return [axes.get(place) or Figure().add_subplot() for place in range(len(titles))]

    def by_series(
        self, table: pd.DataFrame, height: float = 0, sharey: bool = False
    ) -> list[tuple[Axes, pd.DataFrame]]:
        """A panel for each grade, name or tranche of a table, with its rows."""
        series = by_series(table)
        axes = self.panels(list(series), height or (2.5 if len(series) > 1 else 3.5), sharey)
        return list(zip(axes, series.values(), strict=True))

    def label(self, x: str, y: str = "") -> None:
        """Name the axes of all panels."""
        if self._ax is not None:
            self._ax.set(xlabel=self._ax.get_xlabel() or x, ylabel=y or self._ax.get_ylabel())
            return
        self.figure.supxlabel(x, fontsize=10)
        if y:
            self.figure.supylabel(y, fontsize=10)

    def legend(self, names: Sequence[str] = ()) -> None:
        """Put the first panel's legend above all the panels; or give its first lines these `names`."""
        first = self._shown[0]
        own = first.get_legend_handles_labels()
        handles, labels = (first.lines[: len(names)], names) if len(names) else own
        if self._ax is None:
            abreast = min(len(labels), 7)
            legend = self.figure.legend(handles, labels, loc="outside upper center", ncols=abreast)
        else:
            legend = first.legend(handles, labels)
        for text in legend.get_texts():
            text.set_parse_math(False)


@dataclass(frozen=True)
class Plot:
    """A plot that is still to be drawn, with its words. `name` is its file's stem."""

    name: str
    title: str
    caption: str
    draw: Callable[[Canvas], None]

    def png(self) -> bytes:
        return to_png(figure_of(self.draw))


def figure_of(draw: Callable[[Canvas], None], ax: Axes = None, panel: str | None = None) -> Figure:
    """What `draw` puts on a canvas. It looks the same whatever the user's matplotlib settings are."""
    import matplotlib.style

    canvas = Canvas(ax, panel)
    with matplotlib.style.context(["default", _STYLE]):
        draw(canvas)
    # A notebook then shows the figure, though pyplot does not know of it.
    canvas.figure._repr_png_ = lambda: to_png(canvas.figure)
    return canvas.figure


def to_png(figure: Figure) -> bytes:
    """The figure as the bytes of a PNG file."""
    import matplotlib.style
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    buffer = io.BytesIO()
    with matplotlib.style.context(["default", _STYLE]):
        # `savefig` would draw it all twice, once only to lay it out.
        FigureCanvasAgg(figure).print_png(buffer)
    return buffer.getvalue()
