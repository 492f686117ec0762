"""The conventions and market data that prices rest on."""

import datetime
import numbers
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from bayescred.errors import InputError, unknown_name
from bayescred.pricing.discount_table import read_discount_curve

_USUAL_RATE, _MOST_NAMES = 0.05, 100_000
NOISE_LAWS = ("normal", "laplace")


@dataclass(frozen=True)
class Market:
    """The pricing options. `updated` takes them as users give them; docs/pricing.md describes each.

    Attributes
    ----------
    names
        None is the large-pool limit.
    discount_curve
        Pairs of time and discount factor, in place of the rate.
    trade_date
        In ISO form. With one, contracts pay on IMM dates and accrue Act/360.
    noise_law
        Of quotes about the model. None leaves it to the model.
    constituents
        In place of like `names`: the columns of a checked table of CDS quotes.
    basis
        Whether they are adjusted to the index quotes. None adjusts the fit's own names, and no others.
    constituents_source
        For messages. It is no option, and is not saved.
    """

    rate: float = _USUAL_RATE
    recovery: float = 0.4
    names: int | None = None
    discount_curve: tuple[tuple[float, float], ...] | None = None
    trade_date: str | None = None
    write_down: bool = False
    hold_out_index: bool = False
    noise_law: str | None = None
    constituents: Mapping[str, list[Any]] | None = None
    basis: bool | None = None
    falling_recovery: bool = False
    constituents_source: str = field(default="The fit's constituents", compare=False)

    def __post_init__(self) -> None:
        if not isinstance(self.rate, int | float) or not -0.1 <= self.rate <= 0.5:
            raise InputError(f"rate is {self.rate!r}; give a fraction from -0.1 to 0.5, such as 0.05 for 5%.")
        if not isinstance(self.recovery, int | float) or not 0 <= self.recovery < 1:
            raise InputError(f"recovery is {self.recovery!r}; give a fraction below 1, such as 0.4 for 40%.")
        if self.discount_curve and self.rate != _USUAL_RATE:
            raise InputError("There is both a rate and a discount curve. Keep one of them.")
        for name in ("write_down", "hold_out_index", "falling_recovery", "basis"):
            if not isinstance(getattr(self, name), bool | None):
                raise InputError(f"{name} is {getattr(self, name)!r}; give true or false.")
        if self.noise_law is not None and self.noise_law not in NOISE_LAWS:
            raise unknown_name("noise law", str(self.noise_law), NOISE_LAWS)

    def updated(self, **options: Any) -> "Market":
        """This market, with each of a user's pricing options that is not None."""
        for name in options:
            if name not in PRICING_OPTIONS:
                raise unknown_name("option", name, PRICING_OPTIONS)
        given = {name: value for name, value in options.items() if value is not None}
        for name, check in (("names", _pool_size), ("discount_curve", _curve), ("trade_date", _iso_date)):
            if name in given:
                given[name] = check(given[name])
        if "rate" in given or "discount_curve" in given:
            given = {"rate": _USUAL_RATE, "discount_curve": None} | given
        return replace(self, **given)

    @property
    def is_plain(self) -> bool:
        """Whether the pool has like names and a fixed recovery."""
        return not (self.constituents or self.falling_recovery)

    def plain(self) -> "Market":
        """With as many like names as there are constituents, and a fixed recovery."""
        names = len(set(self.constituents["name"])) if self.constituents else self.names
        return replace(self, names=names, constituents=None, basis=None, falling_recovery=False)

    def settings(self) -> dict[str, Any]:
        """The options that give this market back, as numbers, text and lists, with no file to read."""
        curve = self.discount_curve
        options = {name: getattr(self, name) for name in PRICING_OPTIONS}
        return options | {"discount_curve": curve and [list(point) for point in curve]}

    @staticmethod
    def from_settings(settings: Mapping[str, Any]) -> "Market":
        return Market().updated(**{name: settings.get(name) for name in PRICING_OPTIONS})

    def discount(self, times: np.ndarray) -> np.ndarray:
        """Discount factors. A curve's forward rate is flat between its points, and after the last."""
        if self.discount_curve is None:
            return np.exp(-self.rate * times)
        knots, factors = np.array([(0.0, 1.0), *self.discount_curve]).T
        logs = np.log(factors)
        last_slope = (logs[-1] - logs[-2]) / (knots[-1] - knots[-2])
        return np.exp(np.interp(times, knots, logs) + last_slope * np.maximum(times - knots[-1], 0))


PRICING_OPTIONS = tuple(option.name for option in fields(Market) if option.compare)


def _pool_size(names: Any) -> int | None:
    whole = isinstance(names, numbers.Real) and not isinstance(names, bool) and names % 1 == 0
    if not whole or not 0 <= names <= _MOST_NAMES:
        raise InputError(
            f"names is {names!r}; give a whole number up to {_MOST_NAMES:,}, or 0 for the large-pool limit."
        )
    return int(names) or None


def _curve(source: Any) -> tuple[tuple[float, float], ...]:
    if not isinstance(source, str | os.PathLike | pd.DataFrame):
        try:
            source = pd.DataFrame(np.array(source, dtype=float), columns=["time_years", "discount_factor"])
        except (TypeError, ValueError):
            raise InputError(
                "discount_curve cannot be read. Give a table, or pairs such as [[1, 0.97], [5, 0.85]]."
            ) from None
    return tuple(map(tuple, read_discount_curve(source).to_numpy(float).tolist()))


def _iso_date(given: Any) -> str:
    try:
        day = given if isinstance(given, datetime.date) else datetime.date.fromisoformat(given)
        if 1900 <= day.year <= 2100:
            return day.isoformat()[:10]
    except (TypeError, ValueError):
        pass
    raise InputError(f"trade_date is {given!r}; write a date from 1900 to 2100 as 2024-03-28.")
