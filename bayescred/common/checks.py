"""Checks of the numbers and names that users give."""

import math
import numbers
from collections.abc import Iterable, Sequence

import numpy as np

from bayescred.errors import InputError, unknown_name

REAL = (-math.inf, math.inf)
POSITIVE = (0.0, math.inf)
LONGEST_HORIZON = 200.0
_MOST_HORIZONS = 2400


def check_value(name: str, value: object, support: tuple[float, float]) -> float:
    """`value` as a number strictly inside `support`."""
    number = float(value) if isinstance(value, numbers.Real) and not isinstance(value, bool) else math.nan
    if not support[0] < number < support[1]:
        raise InputError(
            f"{name} is {value!r}; give a number strictly between {support[0]:g} and {support[1]:g}."
        )
    return number


def zero_or_within(name: str, value: object, most: float) -> float:
    """`value` as a number from 0 up to, but not at, `most`."""
    return 0.0 if value == 0 and value is not False else check_value(name, value, (0.0, most))


def whole_number(name: str, value: object, least: int, most: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not least <= int(value) <= most:
        raise InputError(f"{name} is {value!r}; give a whole number from {least:,} to {most:,}.")
    return int(value)


def check_horizons(horizons: Iterable[float] | float) -> np.ndarray:
    """The distinct horizons, ascending."""
    try:
        given = list(horizons) if isinstance(horizons, Iterable) else [horizons]
        times = np.unique(np.array(given, dtype=float))
    except (TypeError, ValueError):
        times = np.empty(0)
    if isinstance(horizons, str) or not (
        0 < times.size <= _MOST_HORIZONS and 0 < times[0] <= times[-1] <= LONGEST_HORIZON
    ):
        raise InputError(
            f"Give from 1 to {_MOST_HORIZONS} horizons, in years above 0 and at most {LONGEST_HORIZON:g}."
        )
    return times


def choose_ratings(wanted: str | Sequence[str], known: Sequence[str]) -> list[str]:
    names = [wanted] if isinstance(wanted, str) else list(wanted)
    for name in names:
        if name not in known:
            raise unknown_name("rating", name, known)
    return [name for name in known if name in names]


def generator(seed: int | None) -> np.random.Generator:
    return np.random.default_rng(None if seed is None else whole_number("seed", seed, 0, 2**63 - 1))
