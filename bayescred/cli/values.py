"""The values of options, from their text."""

import argparse
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

_LONGEST_RANGE = 10_000


def number(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise argparse.ArgumentTypeError(f"{text!r} is not a number")
    return value


def numbers(text: str) -> list[float]:
    return [number(part) for part in text.split(",")]


def png(text: str) -> Path:
    path = Path(text)
    if path.suffix.lower() != ".png" or not path.parent.is_dir():
        raise argparse.ArgumentTypeError(f"{text!r} is not the name of a .png file in a folder that exists")
    return path


def names(text: str) -> list[str]:
    """`BB,B`."""
    return [name.strip() for name in text.split(",")]


def horizons(text: str) -> list[float]:
    """Years: `1,2,5`, `1:30`, `0.25:5:0.25`, months as `1m:60m`, or a mixture. A range includes its end."""
    return [time for part in text.split(",") for time in (_range(part) if ":" in part else [years(part)])]


def years(text: str) -> float:
    text = text.strip().lower()
    return number(text[:-1]) / 12 if text.endswith("m") else number(text.removesuffix("y"))


def _range(text: str) -> list[float]:
    start, stop, *rest = map(years, text.split(":"))
    step = rest[0] if rest else 1 / 12 if "m" in text.lower() else 1.0
    if len(rest) > 1 or step <= 0 or not 0 <= (stop - start) / step <= _LONGEST_RANGE:
        raise argparse.ArgumentTypeError(f"{text!r} is not a usable range; write it as 1:30 or 0.25:5:0.25")
    return [round(start + i * step, 10) for i in range(int((stop - start) / step + 1e-9) + 1)]


def tranche(text: str) -> tuple[float, float]:
    """`4:8`."""
    if text.count(":") != 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not ATTACH:DETACH in percent, such as 4:8")
    attach, detach = map(number, text.split(":"))
    return attach, detach


def pair(convert: Callable[[str], object]) -> Callable[[str], tuple[str, object]]:
    """A reader of `name=value`."""

    def read(text: str) -> tuple[str, object]:
        name, equals, value = text.partition("=")
        if not (name.strip() and equals):
            raise argparse.ArgumentTypeError(f"{text!r} is not of the form name=value")
        return name.strip(), convert(value.strip())

    return read


class Pairs(argparse.Action):
    """Gathers the `name=value` pairs of every use of an option in one dict."""

    def __call__(
        self,
        parser: argparse.ArgumentParser,
        namespace: argparse.Namespace,
        values: str | Sequence[Any] | None,
        option_string: str | None = None,
    ) -> None:
        gathered = vars(namespace).setdefault(self.dest, {})
        pairs: Any = values
        for name, value in pairs:
            if name in gathered:
                raise argparse.ArgumentError(self, f"{name} is given twice")
            gathered[name] = value


def option(
    group: Any, flag: str, convert: Callable[[str], object], form: str, meaning: str, **more: Any
) -> None:
    """Add an option that takes one value."""
    group.add_argument(flag, type=convert, metavar=form, help=meaning, **more)
