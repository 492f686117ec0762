"""Defaults among each year's obligors by sector, and perhaps by grade."""

from collections.abc import Mapping
from functools import partial

import pandas as pd

from bayescred.common.canvas import Canvas, Plot
from bayescred.common.results import by_series
from bayescred.errors import InputError
from bayescred.kinds.base import Curves, Kind
from bayescred.kinds.common.calendar_years import months_of
from bayescred.kinds.common.counts import COUNT_FALLBACKS, COUNT_SYNONYMS, with_counts
from bayescred.kinds.common.likelihood import Likelihood
from bayescred.kinds.common.plots import residual_plot, yearly_rates
from bayescred.kinds.sector_counts.likelihood import SectorCounts, SectorCountScale
from bayescred.models.base import Ability, FitLike
from bayescred.tables.labels import grades, identifier, names, ordered, set_aside_aggregates
from bayescred.tables.layout import STUDIES, Candidate, columns_headed
from bayescred.tables.limits import MAX_FITTED_SECTORS
from bayescred.tables.records import Records

_MOST_PANELS = 40


class SectorCountsKind(Kind):
    name = "sector-counts"
    synonyms = {**COUNT_SYNONYMS, "sector": "(industry)?sector|industry"}
    fallbacks = COUNT_FALLBACKS
    any_will_do = ("default_rate_pct",)
    required = ("year", "sector", "obligors", "defaults|default_rate_pct")
    whole_numbers = ("year", "obligors", "defaults")
    sets = STUDIES
    rank = 3.9
    needs = Ability.SECTORS
    likelihoods = {"shared": SectorCountScale, "none": SectorCounts}
    time_column = "year"
    default_rate = "defaults", "obligors"

    def suits(self, row: Candidate, fields: Mapping[str, list[int]]) -> bool:
        """Whether some year of some grade has several sectors, of which the user has not chosen one."""
        if row.options.kind:
            return True
        sector, keys = fields["sector"][0], [fields[name][0] for name in ("year", "rating") if name in fields]
        if any(sector in columns_headed(row.headers, name) for name in row.options.select or {}):
            return False
        return bool(row.rest.groupby(keys)[sector].nunique().max() > 1)

    def tidy(self, records: Records) -> pd.DataFrame:
        set_aside_aggregates(records, "sector")
        set_aside_aggregates(records)
        sector = names(records, "sector")
        records.limit(sector, MAX_FITTED_SECTORS, "sectors")
        spelt = sector.map(identifier)
        unclear = (spelt == "") | (sector != sector.groupby(spelt).transform("first"))
        remedy = "Spell each sector one way, and let their letters or digits differ"
        records.refuse(unclear, "sector", "{} cannot be told from another sector", remedy)
        frame = pd.DataFrame(
            {"year": months_of(records, "year") // 12, "sector": sector, "rating": grades(records)}
        )
        frame = with_counts(records, frame)
        records.refuse_duplicates(frame, ["year", "sector", "rating"], "Give one row a year")
        if frame["sector"].nunique() < 2:
            raise records.error("there is only one sector", "Give --kind cohort-counts")
        return ordered(frame, "year", "sector", "rating")

    def likelihood(self, frame: pd.DataFrame, pooling: str, model_error: bool) -> type[Likelihood]:
        if pooling == "none" and frame["rating"].nunique() > 1:
            raise InputError("A sector's factor is common to its grades. Leave out --pooling none.")
        return super().likelihood(frame, pooling, model_error)

    def plots(self, fit: FitLike, curves: Curves) -> list[Plot]:
        caption = (
            "Each panel has its own scale. The dashed line is the long-run PD, and the band is for the rate "
            f"in an unknown year with the same cohort. At most {_MOST_PANELS} panels are shown."
        )
        return [
            Plot("sector-years", "Default rates by sector", caption, partial(_years, fit)),
            residual_plot(_first_series(fit.residuals())),
        ]


def _years(fit: FitLike, canvas: Canvas) -> None:
    for panel in yearly_rates(canvas, _first_series(fit.fitted())):
        panel.set_ylim(bottom=0)
    canvas.legend()


def _first_series(rows: pd.DataFrame) -> pd.DataFrame:
    return pd.concat(list(by_series(rows).values())[:_MOST_PANELS])
