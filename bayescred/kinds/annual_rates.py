"""Each year's default rate, from cohorts of unknown size.

Given the year's default probability p, the rate is zero with probability exp(-cohort_size p). Otherwise it
is Gamma, with the mean and variance of a positive Poisson count over cohort_size, times a factor of mean 1
and standard deviation `dispersion`. So its mean is p exactly, however many years are zeros.
"""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayescred.common.checks import POSITIVE
from bayescred.common.draws import Values
from bayescred.kinds.common.calendar_years import PERIOD_WORDS, by_year, compounded, grades_by_month
from bayescred.kinds.common.yearly import Yearly
from bayescred.kinds.common.yearly_kind import YearlyKind
from bayescred.models.base import Model
from bayescred.models.priors import Parameter
from bayescred.pricing.market import Market
from bayescred.tables import wide
from bayescred.tables.layout import Candidate, Layout, match_fields
from bayescred.tables.quantities import default_percent
from bayescred.tables.records import Records
from bayescred.tables.vocabulary import DATE, OBLIGORS_WORDS, RATE_WORDS, RATING_WORDS, SIZE_WORDS, YEAR_WORDS

_SIZES = f"{OBLIGORS_WORDS}|{SIZE_WORDS}"


class AnnualRates(Yearly):
    parameters = (
        Parameter("cohort_size", "typical number of obligors behind a rate", "LogNormal(5.5, 1.5)", POSITIVE),
        Parameter("dispersion", "relative scatter beyond that of a count", "LogNormal(-1.2, 0.6)", POSITIVE),
    )
    common = ("dispersion",)

    def __init__(self, model: Model, frame: pd.DataFrame, market: Market) -> None:
        super().__init__(model, frame, market)
        self.observed = frame["default_rate_pct"].to_numpy(float)
        rate = self.observed / 100
        log_rate = np.log(np.where(rate > 0, rate, 1))
        self.data = self.tabulate([rate == 0, rate > 0, log_rate, rate], -log_rate)

    def draw_rates(self, probabilities: np.ndarray, p: Values, rng: np.random.Generator) -> np.ndarray:
        expected = p["cohort_size"][:, self.grade] * probabilities
        some = -np.expm1(-expected)
        variance = some * (1 + 1 / expected) * (1 + p["dispersion"][:, self.grade] ** 2) - 1 + 1e-6
        positive = rng.gamma(1 / variance, variance * probabilities / some)
        return np.where(rng.random(some.shape) < some, np.minimum(positive, 1), 0)


class AnnualRateScale(AnnualRates):
    whole_scale = True


class AnnualRatesKind(YearlyKind):
    name = "annual-rates"
    synonyms = {
        "year": YEAR_WORDS,
        "rating": RATING_WORDS,
        "default_rate_pct": f"(annual)?{RATE_WORDS}",
    }
    fallbacks = {"period": PERIOD_WORDS, "default_rate_pct": f"observed{RATE_WORDS}|odr"}
    any_will_do = ("period",)
    required = ("year|period", "default_rate_pct")
    ruled_out_by = "(time)?horizon|exposure|ead|defaults"
    rank = 5
    likelihoods = corrected = {"shared": AnnualRateScale, "none": AnnualRates}
    # The total of the years grows with their number.
    default_rate = "default_rate_pct", "year"

    def wide_layouts(self, row: Candidate) -> Iterator[Layout]:
        if (fields := wide.running_down(row, self, "year", _year)) and "rating" not in match_fields(
            row, self
        ):
            sizes = [c for c, header in row.headers.items() if re.fullmatch(_SIZES, header.key)]
            across = wide.named_across(row, "default_rate_pct", fields | {"obligors": sizes})
            stated = row.options.kind or wide.says(row, "default")
            if wide.mostly_grades(across) or (wide.own_labels(row, across) and stated):
                yield Layout(self, fields, "rating", across)
        fields = wide.running_down(row, self, "rating", wide.is_text)
        if fields and len(across := wide.labelled_across(row, "default_rate_pct", _year, fields)) > 1:
            yield Layout(self, fields, "year", across)

    def tidy(self, records: Records) -> pd.DataFrame:
        """One-year default rates by calendar year and grade."""
        frame = grades_by_month(records)
        frame["default_rate_pct"] = default_percent(records, "default_rate_pct", frame["rating"])
        frame = records.observed(frame, "default_rate_pct")
        rates = frame["default_rate_pct"] / 100
        frame, span = by_year(records, frame, rates)
        if span == 1:
            return frame[["year", "rating", "default_rate_pct"]]
        return (100 * compounded(frame, rates, span)).rename("default_rate_pct").reset_index()


def _year(text: str) -> str | None:
    return text if re.fullmatch(rf"(1[89]|2[01])\d\d|{DATE}", text) else None
