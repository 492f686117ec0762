"""What a waiting user is shown: a live line on a terminal, and how long a long fit will take."""

import sys
import time
from types import TracebackType
from typing import Any, Self

# A fit that will take fewer seconds than this needs no forecast.
_LONG = 30.0


def duration(seconds: float) -> str:
    return f"{max(seconds, 1):.0f} s" if seconds < 90 else f"{seconds / 60:.0f} minutes"


class Progress:
    """With `shown` None, the live line is for a terminal only, and the forecast for any stream."""

    def __init__(self, shown: bool | None, first: str) -> None:
        self._forecast_due, self._finishes = shown is not False, list[float]()
        self._bar: Any = None
        if shown or (shown is None and sys.stderr.isatty()):
            from rich import console, progress

            columns = progress.SpinnerColumn(), progress.TextColumn("{task.description}", markup=False)
            stream = console.Console(stderr=True)
            self._bar = progress.Progress(
                *columns, progress.TimeElapsedColumn(), console=stream, transient=True
            )
            self._task = self._bar.add_task(first)

    def __enter__(self) -> Self:
        if self._bar:
            self._bar.start()
        return self

    def __exit__(self, kind: Any, error: BaseException | None, trace: TracebackType | None) -> None:
        if self._bar:
            self._bar.stop()

    def tell(self, subject: str, stage: str, seconds_left: float = 0.0) -> None:
        """The first time that much is left to do, a line that stays says so."""
        if self._bar:
            left = f", about {duration(seconds_left)} more" if seconds_left >= 1 else ""
            self._bar.update(self._task, description=f"{subject}, {stage}{left}")
        if seconds_left >= _LONG and self._forecast_due:
            self._forecast_due = False
            print(
                f"Expect about {duration(seconds_left)} more. --time-limit bounds the wait.", file=sys.stderr
            )

    def finished_one(self, left: int, deadline: float) -> None:
        """One of a fit's separate posteriors is sampled. The first may have compiled, and sets no pace."""
        self._finishes.append(now := time.monotonic())
        if left and len(self._finishes) > 1:
            pace = (now - self._finishes[0]) / (len(self._finishes) - 1)
            self.tell("fit", f"{left} left", min(pace * left, deadline - now))
