"""The errors and warnings that bayescred raises on purpose."""

import difflib
import sys
import warnings
from collections.abc import Iterable
from itertools import islice


class InputError(ValueError):
    """Something the user gave cannot be used. The message names the place, the cause and the remedy."""


class ConvergenceWarning(UserWarning):
    """Numbers come from a fit that has not converged."""


class ResultWarning(UserWarning):
    """A result stands, with a caveat that its user should read."""


def unknown_name(what: str, name: object, known: Iterable[str]) -> InputError:
    """An error for a name that is not in `known`, suggesting the nearest one."""
    choices = list(known)
    folded = {choice.casefold(): choice for choice in choices}
    nearest = difflib.get_close_matches(str(name).casefold(), folded, n=1, cutoff=0.5)
    hint = f" Did you mean {folded[nearest[0]]!r}?" if nearest else ""
    return InputError(f"Unknown {what} {name!r}.{hint} Choose from: {', '.join(choices)}.")


def listing(items: Iterable[object], most: int = 12) -> str:
    """The first few items, for a message."""
    shown = [str(item) for item in islice(items, most + 1)]
    return ", ".join(shown[:most]) + (", ..." if len(shown) > most else "")


def caution(message: str, category: type[Warning] = ResultWarning) -> None:
    """Warn, at the first line that is outside this package."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("bayescred."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
