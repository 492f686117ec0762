"""Defaults among each year's obligors: binomial, given that year's factor."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayescred.common.draws import Values
from bayescred.kinds.common.graded import log_choose
from bayescred.kinds.common.yearly import Yearly
from bayescred.kinds.common.yearly_kind import YearlyKind, grades_by_year
from bayescred.models.base import Model
from bayescred.pricing.market import Market
from bayescred.tables.layout import Candidate, Layout, match_fields
from bayescred.tables.numerals import count
from bayescred.tables.records import Records
from bayescred.tables.vocabulary import OBLIGORS_WORDS, RATING_WORDS, YEAR_WORDS
from bayescred.tables.wide import split_word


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


_COUNT_WORDS = {"obligors": "obligors|issuers|firms", "defaults": "defaults|defaulted"}


class CohortCountsKind(YearlyKind):
    name = "cohort-counts"
    synonyms = {
        "year": YEAR_WORDS,
        "rating": RATING_WORDS,
        "obligors": OBLIGORS_WORDS,
        "defaults": "(number|no|num|n)?default(s|ed)?(count)?",
    }
    required = ("year", "obligors", "defaults")
    ruled_out_by = "(time)?horizon"
    rank = 4
    likelihoods = corrected = {"shared": CohortCountScale, "none": CohortCounts}
    default_rate = "defaults", "obligors"

    def wide_layouts(self, row: Candidate) -> Iterator[Layout]:
        found = match_fields(row, self)
        split = {column: split_word(header.text, _COUNT_WORDS) for column, header in row.headers.items()}
        across = {column: (label, name) for column, (label, name) in split.items() if label and name}
        if {name for _, name in across.values()} == set(_COUNT_WORDS):
            for down, axis in (("year", "rating"), ("rating", "year")):
                if down in found and axis not in found and len(across) > 2:
                    yield Layout(self, {down: found[down]}, axis, across)

    def tidy(self, records: Records) -> pd.DataFrame:
        """Obligors at the start of each year and their defaults during it, by grade."""
        years = grades_by_year(records)
        frame = years.assign(obligors=count(records, "obligors"), defaults=count(records, "defaults"))
        frame = records.observed(frame, "obligors", "defaults")
        excess = frame["defaults"] > frame["obligors"]
        remedy = "Check for swapped columns"
        records.refuse(excess, "defaults", "{} defaults are more than the obligors", remedy)
        frame = records.without(frame, frame["obligors"] == 0, "obligors", "with no obligors")
        records.refuse_duplicates(frame, ["year", "rating"])
        return frame
