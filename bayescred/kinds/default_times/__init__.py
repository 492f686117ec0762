"""The time at which each loan defaulted or was last seen."""

import numpy as np
import pandas as pd

from bayescred.common.canvas import Plot
from bayescred.kinds.base import Curves, Holdout, Kind
from bayescred.kinds.common.continuation import later_cells
from bayescred.kinds.common.plots import curve_plots
from bayescred.kinds.default_times.corrected import CorrectedTimes, CorrectedTimeScale
from bayescred.kinds.default_times.likelihood import DefaultTimes, DefaultTimeScale
from bayescred.kinds.default_times.reading import DefaultTimesSchema
from bayescred.models.base import Ability, FitLike

_SLACK = 1e-9
_MOST_STEPS, _FEWEST_STEPS = 40, 4


class DefaultTimesKind(DefaultTimesSchema, Kind):
    needs = Ability.DEFAULT_TIMES
    likelihoods = {"none": DefaultTimes, "shared": DefaultTimeScale}
    corrected = {"none": CorrectedTimes, "shared": CorrectedTimeScale}
    time_column = "time_years"
    default_rate = "defaulted", "time_years"

    def up_to(self, frame: pd.DataFrame, years: float, source: str) -> pd.DataFrame:
        """A loan that outlives the horizon is censored there."""
        times = frame["time_years"]
        frame = frame.assign(
            defaulted=frame["defaulted"].where(times <= years, 0), time_years=times.clip(upper=years)
        )
        return frame[frame["entry_years"] < years] if "entry_years" in frame else frame

    def cuts(self, times: pd.Series) -> np.ndarray:
        """The times at which loans were recorded, if those are few; otherwise years, quarters or months."""
        distinct = np.unique(times[times > 0])
        if distinct.size <= _MOST_STEPS:
            return distinct
        step = next((step for step in (1, 1 / 4) if distinct[-1] >= _FEWEST_STEPS * step), 1 / 12)
        return step * np.arange(1, distinct[-1] / step + _SLACK)

    def forecast(self, holdout: Holdout) -> pd.DataFrame:
        """The loans that outlive the cut, as if they entered there, continue the fitted life table."""
        fit, cut = holdout.fit, holdout.cut
        parts, draws = {}, fit.draws()
        for grade, loans in holdout.rows.items():
            entry = np.maximum(loans.get("entry_years", 0.0), cut)
            survivors = loans.assign(entry_years=entry)[loans["time_years"] > entry + _SLACK]
            if survivors.empty:
                continue
            earlier, later = fit.likelihood(grade), DefaultTimes(fit.model, survivors, fit.market)
            known, seen = len(earlier.frame), earlier.observed / 100
            times = np.r_[earlier.frame["horizon_years"], later.frame["horizon_years"]]
            observed = np.r_[seen, 1 - (1 - seen[-1]) * (1 - later.observed / 100)]
            drawn = later.fitted(draws[grade], fit.rng())
            curve, shown = (np.pad(x / 100, ((0, 0), (known, 0))) for x in drawn)
            parts[grade] = later_cells(times, observed, known, (curve, shown), holdout.interval)
        return fit.by_rating(parts) if parts else pd.DataFrame()

    def plots(self, fit: FitLike, curves: Curves) -> list[Plot]:
        caption = (
            "The points are the loans' life table, which allows for censoring and late entry. The dark band "
            "is the uncertainty of the curve; the light band adds the life table's own sampling error."
        )
        return curve_plots("Default curves", caption, curves(None), fit.fitted()) + super().plots(fit, curves)
