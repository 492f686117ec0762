"""The conventions and market data that prices rest on."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields, replace
from typing import Any

from bayescred.errors import InputError, unknown_name


@dataclass(frozen=True)
class Market:
    """A flat, continuously compounded interest rate and a fixed recovery, both as fractions."""

    rate: float = 0.05
    recovery: float = 0.4

    def __post_init__(self) -> None:
        if not isinstance(self.rate, int | float) or not -0.1 <= self.rate <= 0.5:
            raise InputError(f"rate is {self.rate!r}; give a fraction from -0.1 to 0.5, such as 0.05 for 5%.")
        if not isinstance(self.recovery, int | float) or not 0 <= self.recovery < 1:
            raise InputError(f"recovery is {self.recovery!r}; give a fraction below 1, such as 0.4 for 40%.")

    def updated(self, **options: Any) -> "Market":
        """This market, with each of a user's pricing options that is not None."""
        for name in options:
            if name not in PRICING_OPTIONS:
                raise unknown_name("option", name, PRICING_OPTIONS)
        return replace(self, **{name: value for name, value in options.items() if value is not None})

    def settings(self) -> dict[str, Any]:
        """The options that give this market back, as numbers, text and lists, with no file to read."""
        return asdict(self)

    @staticmethod
    def from_settings(settings: Mapping[str, Any]) -> "Market":
        return Market().updated(**{name: settings.get(name) for name in PRICING_OPTIONS})


PRICING_OPTIONS = tuple(field.name for field in fields(Market))
