"""A page that links the reports on several fits."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from bayescred.report.rendering import write_page

if TYPE_CHECKING:
    from bayescred.inference.fit import Fit


def write_index(entries: Sequence[tuple[str, Fit]], folder: Path) -> Path:
    """Write `index.html` in `folder`, linking each `<name>/report.html`, with unconverged fits first."""
    ordered = sorted(entries, key=lambda entry: bool(entry[1].diagnostics["converged"]))
    return write_page("index.html", folder / "index.html", entries=ordered)
