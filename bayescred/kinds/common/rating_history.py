"""Rating histories: an obligor, a date and the rating from then on. Three kinds are made from one."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayescred.kinds.common.loan_rows import STEP_TOLERANCE, default_flags, usual_step
from bayescred.tables.dates import CUTOFF, dates
from bayescred.tables.labels import grades, names
from bayescred.tables.layout import STUDIES, Candidate, Schema
from bayescred.tables.ratings import is_default, is_withdrawal, order_ratings
from bayescred.tables.records import Records
from bayescred.tables.vocabulary import DAY_WORDS, FLAG_WORDS, ID_WORDS, OBLIGOR_ID_WORDS, RATING_WORDS

DEFAULT, WITHDRAWN = "D", "NR"
# A file that ends on a year's last working day has seen the whole year.
_SLACK_DAYS = 4


def _day_numbers(days: pd.Series | pd.DatetimeIndex) -> np.ndarray:
    return days.to_numpy("datetime64[D]").astype(np.int64)


@dataclass(frozen=True)
class History:
    """Events by obligor and then day, up to the day `end`. A `state` is a place among the `states`.

    Those are the grades from best to worst, then default, and then withdrawal.
    """

    obligor: np.ndarray
    day: np.ndarray
    state: np.ndarray
    states: list[str]
    end: int

    @property
    def default(self) -> int:
        return len(self.states) - 2

    def spells(self) -> pd.DataFrame:
        """Each run of grades: its first `rating`, its `days`, and whether it `defaulted`."""
        rated, last = self.state < self.default, np.diff(self.obligor, append=-1) != 0
        opens = np.flatnonzero(rated & (np.roll(last, 1) | ~np.roll(rated, 1)))
        closes = np.flatnonzero(last | ~rated)
        closes = closes[np.searchsorted(closes, opens)]
        days = np.where(rated[closes], self.end, self.day[closes]) - self.day[opens]
        ratings = np.array(self.states, object)[self.state[opens]]
        return pd.DataFrame(
            {"days": days, "defaulted": self.state[closes] == self.default, "rating": ratings}
        )

    def cohorts(self, records: Records, months: int) -> pd.DataFrame:
        """A `count` for each `year`, `from_rating` and `to_rating`, over periods that do not overlap."""
        first, last = (pd.Timestamp(day, unit="D") for day in (self.day.min(), self.end + _SLACK_DAYS))
        edges = pd.date_range(f"{first.year}-01-01", last, freq=f"{min(months, 12)}MS")
        edges = edges[edges >= first][:: max(months // 12, 1)]
        keys = self.obligor * 2**20 + self.day
        obligors, defaults = np.unique(self.obligor), np.cumsum(self.state == self.default)
        latest = [np.searchsorted(keys, obligors * 2**20 + day, "right") - 1 for day in _day_numbers(edges)]
        parts, size = [], len(self.states)
        for edge, start, end in zip(edges, latest, latest[1:], strict=False):
            held = (start >= 0) & (self.obligor[start] == obligors) & (self.state[start] < self.default)
            start, end = start[held], end[held]
            final = np.where(defaults[end] > defaults[start], self.default, self.state[end])
            moves, counts = np.unique(self.state[start] * size + final, return_counts=True)
            parts += [
                (edge.year, self.states[move // size], self.states[move % size], count)
                for move, count in zip(moves, counts, strict=True)
            ]
        if not parts:
            raise records.error(
                f"no obligor is followed for {months} months from the start of a period",
                "Check the dates, or give the last day observed with --end-date",
            )
        records.note(
            f"Cohorts are the obligors rated on {edges[0]:%Y-%m-%d} and every {months} months after, each "
            "followed until the next. One that defaults counts as such, whatever its later rating."
        )
        return pd.DataFrame(parts, columns=["year", "from_rating", "to_rating", "count"])


class RatingHistory(Schema):
    """A form of the kind that a subclass names."""

    synonyms = {"id": ID_WORDS, "date": DAY_WORDS, "rating": f"(new)?({RATING_WORDS})|state"}
    fallbacks = {"id": OBLIGOR_ID_WORDS, "defaulted": FLAG_WORDS}
    any_will_do = ("id",)
    required = ("id", "date", "rating")
    sets = f"{STUDIES}|agency"
    segments = "(?!)"
    rank = 20
    last_resort = True

    def summarise(self, records: Records, history: History) -> pd.DataFrame:
        raise NotImplementedError

    def suits(self, row: Candidate, fields: Mapping[str, list[int]]) -> bool:
        return bool(row.options.kind) or row.rest[fields["id"][0]].duplicated().any()

    def tidy(self, records: Records) -> pd.DataFrame:
        if not records.options.kind:
            kinds = sorted(form.name for form in RatingHistory.__subclasses__())
            remedy = f"Say what to make of it, with {' or '.join(f'--kind {kind}' for kind in kinds)}"
            raise records.error("this is a rating history", remedy, kind=self.name)
        return self.summarise(records, _history(records))


def _states(records: Records) -> tuple[np.ndarray, list[str]]:
    codes, labels = grades(records).factorize()
    # On a scale of letters that goes on to E, D is a grade.
    lettered = {"d", "e"} <= {label.casefold() for label in labels}
    defaults = [label for label in labels if is_default(label) and not (lettered and len(label) == 1)]
    if "defaulted" not in records and not defaults:
        raise records.error(
            "no rating in this history means default",
            'Write Default for it, or name a column of flags with --column defaulted="Your header"',
        )
    scale = [label for label in labels if label not in defaults and not is_withdrawal(label)]
    scale.sort(key=lambda label: re.sub(r"\d+", lambda digits: digits[0].zfill(9), label))
    scale = order_ratings(scale)[0]
    places = [scale.index(x) if x in scale else len(scale) + (x not in defaults) for x in labels]
    state = np.array(places)[codes]
    if "defaulted" in records:
        state[(default_flags(records) == 1).to_numpy()] = len(scale)
    return state, [*scale, DEFAULT, WITHDRAWN]


def _history(records: Records) -> History:
    days, (state, states) = dates(records, ["date"]), _states(records)
    records.refuse(days["date"].isna(), "date", "the date is missing", "Fill it in, or remove the row")
    obligor, day = names(records, "id").factorize()[0], _day_numbers(days["date"])
    end = int(_day_numbers(days[CUTOFF])[0] if CUTOFF in days else day.max())
    why = "as --end-date says" if CUTOFF in days else "the last date in the table (--end-date changes it)"
    records.note(f"Ratings were taken to hold until they change, or until {np.datetime64(end, 'D')}, {why}.")
    if day.min() > end:
        raise records.error("every rating is from after --end-date", "Give a later one")
    order = np.lexsort((state == len(states) - 2, day, obligor))
    obligor, day, state = obligor[order], day[order], state[order]
    stands = (np.diff(obligor, append=-1) != 0) | (np.diff(day, append=0) != 0)
    if (overruled := ~stands & (state != np.roll(state, -1))).any():
        records.note(f"{overruled.sum():,} ratings gave way to a default or a later row of the same day.")
    history = _with_exits(records, History(obligor[stands], day[stands], state[stands], states, end))
    seen = history.day <= end
    return History(history.obligor[seen], history.day[seen], history.state[seen], states, end)


def _with_exits(records: Records, history: History) -> History:
    """Where ratings are listed every period, changed or not, an obligor that drops out is withdrawn."""
    follows = np.diff(history.obligor) == 0
    step, regular = usual_step(np.diff(history.day)[follows])
    if regular < 0.9 or (np.diff(history.state)[follows] == 0).mean() <= 0.5:
        return history
    last = np.r_[~follows, True] & (history.state < history.default)
    gone = np.flatnonzero(last & (history.day + (1 - STEP_TOLERANCE) * step < history.day.max()))
    records.note(
        f"The ratings are listed every {step:.0f} days or so. {gone.size:,} obligors drop out of the list, "
        "and were taken as withdrawn halfway to the next date."
    )
    obligor = np.insert(history.obligor, gone + 1, history.obligor[gone])
    day = np.insert(history.day, gone + 1, history.day[gone] + max(round(step / 2), 1))
    state = np.insert(history.state, gone + 1, history.default + 1)
    return History(obligor, day, state, history.states, history.end)
