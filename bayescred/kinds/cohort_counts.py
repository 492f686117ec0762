"""Defaults among each year's obligors: binomial, given that year's factor."""

import re
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from bayescred.common.draws import Values
from bayescred.kinds.common.calendar_years import PERIOD_WORDS, by_year, compounded, grades_by_month
from bayescred.kinds.common.counts import COUNT_FALLBACKS, COUNT_SYNONYMS, with_counts
from bayescred.kinds.common.graded import log_choose
from bayescred.kinds.common.rating_history import DEFAULT, WITHDRAWN, History, RatingHistory
from bayescred.kinds.common.yearly import Yearly
from bayescred.kinds.common.yearly_kind import YearlyKind
from bayescred.models.base import Model
from bayescred.pricing.market import Market
from bayescred.tables.layout import Candidate, Layout, match_fields
from bayescred.tables.ratings import agency_rank
from bayescred.tables.records import Records
from bayescred.tables.vocabulary import (
    TERM_WORDS,
)
from bayescred.tables.wide import split_word, tenor_label


class CohortCounts(Yearly):
    def __init__(self, model: Model, frame: pd.DataFrame, market: Market) -> None:
        super().__init__(model, frame, market)
        obligors, defaults = (frame[name].to_numpy(float) for name in ("obligors", "defaults"))
        self.observed = 100 * defaults / obligors
        self.data = self.tabulate([defaults, obligors], log_choose(obligors, defaults))

    def draw_rates(self, probabilities: np.ndarray, p: Values, rng: np.random.Generator) -> np.ndarray:
        obligors = self.frame["obligors"].to_numpy(np.int64)
        return rng.binomial(obligors, probabilities) / obligors


class CohortCountScale(CohortCounts):
    whole_scale = True


_OF_LOANS = f"{TERM_WORDS}|duration|age|exit|exposure|ead|(start|end|default)date"
_COUNT_WORDS = {"obligors": "obligors|issuers|firms", "defaults": "defaults|defaulted"}


class _FromHistory(RatingHistory):
    name = "cohort-counts"
    whole_numbers = YearlyKind.whole_numbers

    def summarise(self, records: Records, history: History) -> pd.DataFrame:
        moves = history.cohorts(records, months=12)
        withdrawn = moves.loc[moves["to_rating"] == WITHDRAWN, "count"].sum()
        records.note(f"{withdrawn:,} obligors were withdrawn during a year, and count among that year's.")
        moves = moves.assign(
            obligors=moves["count"], defaults=moves["count"] * (moves["to_rating"] == DEFAULT)
        )
        cohorts = moves.rename(columns={"from_rating": "rating"}).groupby(["year", "rating"], sort=False)
        return cohorts[["obligors", "defaults"]].sum().reset_index()


class CohortCountsKind(YearlyKind):
    name = "cohort-counts"
    synonyms = COUNT_SYNONYMS
    fallbacks = {"period": PERIOD_WORDS, **COUNT_FALLBACKS}
    required = ("year|period|rating", "obligors", "defaults|default_rate_pct")
    any_will_do = ("period", "default_rate_pct")
    forms = (_FromHistory(),)
    ruled_out_by = "(time)?horizon"
    rank = 4
    likelihoods = corrected = {"shared": CohortCountScale, "none": CohortCounts}
    default_rate = "defaults", "obligors"

    def suits(self, row: Candidate, fields: Mapping[str, list[int]]) -> bool:
        """Without a year, these columns are also in grouped loans, curves, matrices and loan books."""
        keys = {column: header.key for column, header in row.headers.items()}
        flags = "defaults" in fields and _holds_flags(row, fields["defaults"][0])
        if flags and keys[fields["obligors"][0]] == "obligor":
            return False  # a panel, whose obligors are numbered
        if row.options.kind:
            return True
        if "defaults" not in fields:
            dated = "year" in fields or ("period" in fields and row.holds_dates(fields["period"][0]))
            return dated and not any(re.search("cum|exposure|^ead$|vintage", key) for key in keys.values())
        others = [key for column, key in keys.items() if [column] != fields.get("period")]
        wide = any(agency_rank(header.text) or tenor_label(header.text) for header in row.headers.values())
        return "year" in fields or not (flags or wide or any(re.fullmatch(_OF_LOANS, key) for key in others))

    def wide_layouts(self, row: Candidate) -> Iterator[Layout]:
        found = match_fields(row, self)
        split = {column: split_word(header.text, _COUNT_WORDS) for column, header in row.headers.items()}
        across = {column: (label, name) for column, (label, name) in split.items() if label and name}
        paired = {
            label for label, _ in across.values() if all((label, n) in across.values() for n in _COUNT_WORDS)
        }
        if paired:
            for down, axis in (("year", "rating"), ("rating", "year")):
                if down in found and axis not in found and len(across) > 2:
                    yield Layout(self, {down: found[down]}, axis, across)

    def tidy(self, records: Records) -> pd.DataFrame:
        """Obligors at the start of each year and their defaults during it, by grade."""
        frame = with_counts(records, grades_by_month(records))
        if "defaults" not in records:
            records.note("--kind annual-rates fits the rates themselves.")
        rates = frame["defaults"] / frame["obligors"]
        frame, span = by_year(records, frame, rates)
        if span < 1:
            return _whole_years(frame, rates, span)
        return frame[["year", "rating", "obligors", "defaults"]]


def _holds_flags(row: Candidate, column: int) -> bool:
    singular = row.headers[column].key in ("default", "defaulted")
    return singular and {cell.lower() for cell in row.values(column)} <= {"0", "1", "true", "false"}


def _whole_years(frame: pd.DataFrame, rates: pd.Series, span: float) -> pd.DataFrame:
    """Each year's defaults, among as many obligors as give its compounded rate: fewer, for part of a year."""
    years = frame.groupby(["year", "rating"], sort=False)
    defaults = years["defaults"].sum()
    obligors = (defaults / compounded(frame, rates, span)).fillna(span * years["obligors"].sum())
    return pd.DataFrame({"obligors": obligors.round().clip(lower=1), "defaults": defaults}).reset_index()
