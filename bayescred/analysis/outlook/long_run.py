"""A grade's long-run curve from each of several ages on, cut into the calendar years ahead."""

from typing import Any

import numpy as np

from bayescred.common.draws import Values
from bayescred.errors import InputError
from bayescred.kinds.common.graded import cumulative_hazard
from bayescred.models.base import Model

SAME_TIME = 1e-9
# Beyond this cumulative hazard a curve has no digits left.
_NO_SURVIVOR = 27.0


def check_survivors(hazard: np.ndarray, age: float) -> None:
    """Refuse an age to which, by these draws of the cumulative hazard, next to nobody survives."""
    if np.mean(hazard > _NO_SURVIVOR) > 0.01:
        raise InputError(
            f"Under this curve nobody survives to an age of {age:g} years. Check the age and its unit."
        )


class LongRun:
    """`times` count from today. Each age is followed up to its `horizons`, or to the last time.

    `forward` holds each year's PD among its survivors, by draw, age and year, for so many `years`.
    """

    def __init__(
        self, model: Model, p: Values, ages: np.ndarray, times: np.ndarray, horizons: np.ndarray | None = None
    ) -> None:
        horizons = np.full(ages.size, times[-1]) if horizons is None else horizons
        self._year = np.maximum(np.ceil(times - SAME_TIME).astype(int) - 1, 0)
        self._counts = np.minimum(times.searchsorted(horizons - SAME_TIME) + 1, times.size)
        ends = self._year[self._counts - 1] + 1
        self.years = int(ends.max())
        # What lies beyond an age's last year is asked for at that year's end, and so costs nothing.
        ahead = np.minimum(np.r_[np.arange(self.years + 1), times], ends[:, None])
        needed, places = np.unique((ages[:, None] + ahead).round(12), return_inverse=True)
        self._edges, self._places = np.split(places.reshape(ahead.shape), [self.years + 1], axis=1)
        hazards = cumulative_hazard(model.default_probability(p, needed[needed > 0]), np)
        self._hazards = np.maximum.accumulate(np.pad(hazards, ((0, 0), (int(needed[0] == 0), 0))), axis=1)
        check_survivors(self._hazards[:, self._edges[-1, 0]], ages[-1])
        self._yearly = np.diff(self._hazards[:, self._edges])
        self.forward = -np.expm1(-self._yearly)

    def curves(self, age: int, forward: np.ndarray, draws: Any = slice(None)) -> np.ndarray:
        """Cumulative PDs of the age at this place, if its years have these `forward` PDs along the last axis.

        Within a year the hazard keeps the long-run curve's shape.
        """
        year, hazards = self._year[: self._counts[age]], self._hazards[draws]
        since = hazards[:, self._places[age, : year.size]] - hazards[:, self._edges[age, year]]
        share = since / np.maximum(self._yearly[draws, age][:, year], 1e-300)
        yearly = cumulative_hazard(forward, np)
        before = yearly.cumsum(axis=-1) - yearly
        return np.asarray(-np.expm1(-(before.take(year, axis=-1) + yearly.take(year, axis=-1) * share)))


def from_birth(times: np.ndarray, age: float) -> np.ndarray:
    """The times at which `after_age` needs a curve."""
    return age + np.r_[0.0, times] if age else times


def after_age(curves: np.ndarray, age: float) -> np.ndarray:
    """Cumulative PDs at the times `from_birth`, as those of the survivors to that age."""
    return (curves[:, 1:] - curves[:, :1]) / np.maximum(1 - curves[:, :1], 1e-300) if age else curves
