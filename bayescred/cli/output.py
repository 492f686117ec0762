"""Results to stdout, and everything else to stderr."""

from __future__ import annotations

import re
import sys
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bayescred.common.export import explained_write_errors, write_csv

if TYPE_CHECKING:
    import pandas as pd

_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def tell(message: str) -> None:
    """One plain line on stderr."""
    print(_printable(message), file=sys.stderr)


def tell_a_terminal(text: str) -> None:
    """What only someone who is waiting needs to know."""
    if sys.stderr.isatty():
        tell(text)


def tell_notes(notes: Iterable[str]) -> None:
    for note in notes:
        tell(f"note: {note}")


def plain_warnings() -> Callable[..., None]:
    """A `warnings.showwarning` that prints each message once, without its place in the source."""
    seen: set[str] = set()

    def show(message: object, *_: object, **__: object) -> None:
        if str(message) not in seen:
            seen.add(str(message))
            tell(f"warning: {message}")

    return show


def show_table(frame: pd.DataFrame, headings: list[str] | None = None) -> None:
    """A readable table on a terminal, split under the values of `headings`, and CSV anywhere else."""
    if not sys.stdout.isatty():
        write_csv(frame, sys.stdout)
    elif headings:
        for key, part in frame.groupby(headings, sort=False):
            print("\n" + "   ".join(f"{name}: {value}" for name, value in zip(headings, key, strict=True)))
            _draw(part.drop(columns=headings))
    else:
        _draw(frame)


def _printable(text: str) -> str:
    return _CONTROL_CHARACTERS.sub("?", text)


def _readable(cell: object) -> str:
    if isinstance(cell, float):
        return f"{cell:.0f}" if abs(cell) >= 1e5 else f"{cell:.5g}"
    return _printable(str(cell))


def _draw(frame: pd.DataFrame) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table

    console = Console(markup=False, emoji=False, highlight=False)
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for name, column in frame.items():
        numeric = column.dtype.kind in "iuf"
        table.add_column(_printable(str(name)), justify="right" if numeric else "left", overflow="fold")
    rows = [
        ["" if missing else _readable(cell) for cell, missing in zip(cells, gaps, strict=True)]
        for cells, gaps in zip(frame.itertuples(index=False), frame.isna().to_numpy(), strict=True)
    ]
    for row in rows:
        table.add_row(*row)
    # Prose may wrap between words, but a name or a number is never split: the table overflows instead.
    for column, *cells in zip(table.columns, *rows, strict=True):
        column.min_width = max(len(word) for word in " ".join([str(column.header), *cells]).split())
    console.print(table, crop=False)


def save_plot(name: str, table: pd.DataFrame, path: Path | None, options: Mapping[str, Any]) -> None:
    """If there is a `path`, draw a result there by the function of that name in `result_plots`."""
    if path:
        from bayescred.common.canvas import figure_of
        from bayescred.plots import result_plots

        draw = partial(getattr(result_plots, name), table, options.get("interval", 0.9))
        save_figure(figure_of(draw), path)


def save_figure(figure: Any, path: Path) -> None:
    from bayescred.common.canvas import to_png

    with explained_write_errors(path):
        path.write_bytes(to_png(figure))
