"""The prior of the model's error: where in time it is kept, and how it varies."""

from dataclasses import dataclass

import numpy as np

from bayescred.common.checks import LONGEST_HORIZON, POSITIVE
from bayescred.models.priors import Parameter, non_negative

SUDDEN_DEFAULT = non_negative(
    "sudden_default", "hazard added today, over the model's mean hazard", "LogNormal(-0.7, 1)"
)
LATE_DEFAULT = non_negative(
    "late_default", "hazard added in the long run, over √(1% × the model's mean hazard)", "LogNormal(0.3, 1)"
)
ERROR_SIZE = Parameter("error_size", "size of the error in the log hazard", "LogNormal(-0.8, 0.4)", POSITIVE)
ERROR_REACH = Parameter(
    "error_reach", "share of the scale over which grades' errors are alike", "LogNormal(-1.6, 0.5)", POSITIVE
)

_MOST_PERIODS, _MERGED_PERIODS, _KNOTS = 30, 20, 48
# The model's mean hazard is taken over this many years, or over the table if that is shorter.
_MEAN_YEARS = 5.0
# The years in which the sudden hazard fades, and in which the late one sets in.
_SUDDEN_YEARS, _LATE_YEARS = 2.0, 4.5
# Migration mixes the grades, so the late hazard lies halfway, in logs, between a grade's own and this.
COMMON_HAZARD = 0.01
# The standard deviation of the error's mean over the first years, for an `error_size` of 1.
_LEVEL = 0.4


def periods_for(ends: np.ndarray) -> np.ndarray:
    """The ends of the periods whose errors are fitted: all of a table's, or of very many a few."""
    ends = np.unique(ends)
    if ends.size <= _MOST_PERIODS:
        return ends
    wanted = np.geomspace(0.5, ends[-1] + 0.5, _MERGED_PERIODS + 1)[1:] - 0.5
    wanted[abs(wanted[:-1] - 1).argmin()] = 1.0
    return np.unique(ends[abs(ends - wanted[:, None]).argmin(axis=1)])


def knots_through(times: np.ndarray) -> np.ndarray:
    """Times up to the longest horizon that include these, with the widest gaps in ln(t + 1/4) filled."""
    times = np.union1d(times[times > 0], [LONGEST_HORIZON])
    edges = np.log(np.r_[0.0, times] + 0.25)
    pieces = np.ones(times.size, int)
    for _ in range(_KNOTS - times.size):
        pieces[(np.diff(edges) / pieces).argmax()] += 1
    between = [np.linspace(a, b, n + 1)[1:-1] for a, b, n in zip(edges, edges[1:], pieces, strict=False)]
    return np.union1d(times, np.exp(np.concatenate(between)) - 0.25)


def _fading(start: np.ndarray, end: np.ndarray, years: float) -> np.ndarray:
    """The integral of exp(-t / years) over each period."""
    return np.asarray(years * (np.exp(-start / years) - np.exp(-end / years)))


def _added(start: np.ndarray, end: np.ndarray, years: float) -> tuple[np.ndarray, np.ndarray]:
    """Each period's sudden and late hazard, for a unit of the model's over `years` and of its root."""
    late = end - start - _fading(start, end, _LATE_YEARS)
    return _fading(start, end, _SUDDEN_YEARS) / years, late * np.sqrt(COMMON_HAZARD / years)


@dataclass(frozen=True)
class ErrorLayout:
    """The knots of a corrected curve, and how the steps between them make up a table's cells.

    `ends` are those of the periods. `cell` is by grade and step: the period whose cell holds it, or -1.
    """

    knots: np.ndarray
    ends: np.ndarray
    cell: np.ndarray

    @staticmethod
    def of(ends: np.ndarray, start: np.ndarray, end: np.ndarray) -> "ErrorLayout":
        """For cells from `start` to `end`, running grade by grade. One with no length is missing."""
        knots = knots_through(np.concatenate([ends, start, end]))
        inside = (knots > start.reshape(-1, ends.size, 1)) & (knots <= end.reshape(-1, ends.size, 1))
        return ErrorLayout(knots, ends, np.where(inside.any(axis=1), inside.argmax(axis=1), -1))

    def rows(self, grade: np.ndarray, start: np.ndarray, end: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For these steps of these grades' curves: the times that they need, and the kernels' `rows`."""
        years = min(_MEAN_YEARS, self.ends[-1])
        times = np.unique(np.r_[start[start > 0], end, years])
        places = [grade * times.size + np.searchsorted(times, edge) for edge in (start, end, years)]
        cell = grade * self.ends.size + np.searchsorted(self.ends, end - 1e-9)
        each, whole = _added(start, end, years), _added(0 * end, 0 * end + years, years)
        return times, np.array([*places, start > 0, *each, cell, np.ones(end.size), *whole])

    @property
    def starts(self) -> np.ndarray:
        return np.r_[0.0, self.knots[:-1]]

    @property
    def covariance(self) -> np.ndarray:
        """Of the steps' errors, for an `error_size` of 1: Matérn 3/2, on a clock that slows with time.

        Its level is left mostly to the model, which could otherwise stray far from the corrected curve.
        """
        clock = 2.2 / np.cbrt(1 + (self.starts + self.knots) / 2)
        gap = np.sqrt(3) * abs(clock[:, None] - clock)
        early = np.clip(min(_MEAN_YEARS, self.ends[-1]) - self.starts, 0, self.knots - self.starts)
        centring = np.eye(early.size) - early / early.sum()
        return np.asarray(centring @ ((1 + gap) * np.exp(-gap)) @ centring.T + _LEVEL**2)

    @property
    def averages(self) -> np.ndarray:
        """The matrix that takes the steps' errors to their mean in each period."""
        inside = np.searchsorted(self.ends, self.knots) == np.arange(self.ends.size)[:, None]
        lengths = inside * (self.knots - self.starts)
        return np.asarray(lengths / lengths.sum(axis=1, keepdims=True))
