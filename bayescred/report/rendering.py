"""Fill the HTML templates. Every value is escaped, so the user's text stays text."""

import base64
import math
from numbers import Real
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from bayescred.common.canvas import Plot


def render(template: str, **context: object) -> str:
    tidy: dict[str, Any] = {"trim_blocks": True, "lstrip_blocks": True, "undefined": StrictUndefined}
    environment = Environment(loader=PackageLoader("bayescred.report"), autoescape=True, **tidy)
    environment.filters.update(cell=_cell, base64=lambda data: base64.b64encode(data).decode("ascii"))
    return environment.get_template(template).render(context)


def write_page(template: str, path: Path, **context: object) -> Path:
    """Render `template` to `path`, and return the path."""
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(render(template, **context), encoding="utf-8")
    return path


def picture(plot: Plot) -> tuple[Plot, bytes]:
    """A plot with its PNG, as the templates take it."""
    return plot, plot.png()


def _cell(value: object, digits: int = 4) -> str:
    """A table cell: numbers to `digits` significant digits, but whole parts in full."""
    if value is None:
        return "–"
    if not isinstance(value, Real):
        return str(value)
    number = float(value)
    if math.isnan(number):
        return "–"
    return f"{number:.0f}" if 10 ** (digits - 1) <= abs(number) < 1e15 else f"{number:.{digits}g}"
