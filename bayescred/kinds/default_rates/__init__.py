"""Average cumulative default rates by grade and horizon, with or without cohort sizes."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayescred.common.canvas import Plot
from bayescred.common.results import by_series
from bayescred.errors import listing
from bayescred.kinds.base import Curves, Holdout, Kind, Posteriors
from bayescred.kinds.common.continuation import later_cells
from bayescred.kinds.common.likelihood import Likelihood
from bayescred.kinds.common.plots import curve_plots
from bayescred.kinds.default_rates.cohorts import CohortRates, CohortRateScale
from bayescred.kinds.default_rates.corrected import CorrectedRates, CorrectedRateScale
from bayescred.kinds.default_rates.likelihood import DefaultRates, DefaultRateScale
from bayescred.kinds.default_rates.reading import DefaultRatesSchema
from bayescred.models.base import Ability, FitLike
from bayescred.pricing.bootstrap import HazardCurve
from bayescred.pricing.market import Market
from bayescred.tables.table import Table

# A curve misses a cell if it is off by this many points, and by this share of the cell.
_POINTS, _SHARE = 3.0, 0.25


class DefaultRatesKind(DefaultRatesSchema, Kind):
    needs = Ability.CURVE
    likelihoods = {"none": DefaultRates, "shared": DefaultRateScale}
    corrected = {"none": CorrectedRates, "shared": CorrectedRateScale}
    time_column = "horizon_years"
    default_rate = "cumulative_default_pct", "horizon_years"

    def likelihood(self, frame: pd.DataFrame, pooling: str, model_error: bool) -> type[Likelihood]:
        if "obligors" in frame and not model_error:
            return CohortRateScale if pooling == "shared" else CohortRates
        return super().likelihood(frame, pooling, model_error)

    def curve_builders(self, table: Table, market: Market) -> tuple[str, dict[str, Callable[[], Any]]]:
        series = by_series(table.frame)
        return "rating", {name: partial(_through_rates, rows) for name, rows in series.items()}

    def forecast(self, holdout: Holdout) -> pd.DataFrame:
        fit, parts = holdout.fit, {}
        grades = [grade for scale, p in fit.posteriors() for grade in scale.continuations(p, [holdout.seed])]
        for (earlier, p), (grade, rows) in zip(grades, holdout.rows.items(), strict=True):
            times, percent = rows[["horizon_years", "cumulative_default_pct"]].to_numpy(float).T
            known, draws = int((times <= holdout.cut).sum()), earlier.replicate(p, times, fit.rng())
            parts[grade] = later_cells(times, percent / 100, known, draws, holdout.interval)
        return fit.by_rating(parts)

    def caveats(self, posteriors: Posteriors, values: list[np.ndarray]) -> list[str]:
        gaps: dict[str, float] = {}
        for (likelihood, p), drawn in zip(posteriors, values, strict=True):
            median = np.median(drawn, axis=0)
            gap = abs(median - likelihood.observed)
            missed = gap > np.maximum(_POINTS, _SHARE * likelihood.observed)
            if likelihood.integrates_error:
                # Such a curve is free to meet its table, and stays away from a small cohort's on purpose.
                missed &= ~likelihood.explained(p, median)
            cells = likelihood.frame.assign(gap=gap)[missed]
            gaps |= cells.groupby("rating", sort=False)["gap"].max().to_dict()
        if not gaps:
            return []
        text = f"The curves of {listing(gaps, 20)} miss the table by up to {max(gaps.values()):.0f} points."
        return [f"{text} Try another model{', or --pooling none' if posteriors[0][0].whole_scale else ''}."]

    def plots(self, fit: FitLike, curves: Curves) -> list[Plot]:
        caption = (
            "Each grade has its own scale. The dark band is the uncertainty of the curve; "
            "the light band adds the observation noise."
        )
        return curve_plots("Default curves", caption, curves(None), fit.fitted()) + super().plots(fit, curves)


def _through_rates(rows: pd.DataFrame) -> HazardCurve:
    knots = rows["horizon_years"].to_numpy(float)
    cumulative = -np.log1p(-np.minimum(rows["cumulative_default_pct"].to_numpy(float) / 100, 1 - 1e-15))
    rises = np.diff(np.maximum.accumulate(cumulative), prepend=0.0)
    return HazardCurve(knots, rises / np.diff(knots, prepend=0.0))
