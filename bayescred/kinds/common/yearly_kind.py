"""What yearly counts and yearly rates have in common as tables."""

from functools import partial

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from bayescred.common.canvas import Canvas, Plot
from bayescred.common.marks import POSTERIOR
from bayescred.common.results import bands, by_series
from bayescred.errors import InputError
from bayescred.kinds.base import Curves, Holdout, Kind
from bayescred.kinds.common.cyclical import Cyclical
from bayescred.kinds.common.factor_path import factor_plot
from bayescred.kinds.common.plots import yearly_rates
from bayescred.kinds.common.yearly import Yearly
from bayescred.models.base import Ability, FitLike
from bayescred.tables.layout import STUDIES


class YearlyKind(Kind):
    """The likelihoods are the same with the model's error, which is drawn afterwards."""

    needs = Ability.YEARLY_FACTOR
    time_column = "year"
    whole_numbers = ("year", "obligors", "defaults")
    # Dates and series differ from year to year by nature.
    sets = STUDIES
    takes_cycle = True

    def forecast(self, holdout: Holdout) -> pd.DataFrame:
        """Each year from the years before it. The parameters have seen only those up to the cut.

        The baseline is the earlier years' pooled rate; over one year a Weibull curve is the same thing. A
        year's log score is shared evenly among its rows.
        """
        parts = []
        for (fitted, _), (likelihood, p) in zip(
            holdout.fit.posteriors(), holdout.whole.posteriors(), strict=True
        ):
            if isinstance(likelihood, Cyclical):
                # The drivers keep the scale on which their coefficients were fitted.
                likelihood.cycle = fitted.cycle
            values, replicated, terms = likelihood.a_year_ahead(p, holdout.fit.rng())
            scores = (logsumexp(terms, axis=0) - np.log(len(terms))) / np.bincount(likelihood.year)
            columns = bands(values, "pct", replicated, holdout.interval) | {
                "log_score": scores[likelihood.year]
            }
            parts.append(likelihood.frame[likelihood.keys].assign(observed=likelihood.observed, **columns))
        cells = pd.concat(parts, ignore_index=True)
        earlier = cells["year"] <= holdout.cut
        size = earlier * pd.concat(holdout.rows.values(), ignore_index=True).get("obligors", 1)
        totals = pd.DataFrame({"defaults": size * cells["observed"], "size": size}).groupby(cells["rating"])
        pooled = totals.transform("sum")
        return cells.assign(constant_hazard=pooled["defaults"] / pooled["size"])[~earlier]

    def plots(self, fit: FitLike, curves: Curves) -> list[Plot]:
        caption = (
            "Each grade has its own scale. Blue is the default probability given that year's factor, and the "
            "dashed line its long-run mean. The grey band is for the rate in an unknown year with the same "
            "cohort."
        )
        if not fit.cycle:
            caption += " Runs of good or bad years mean that the intervals are too narrow: try --cycle ar1."
        years = Plot("default-years", "Default rates by year", caption, partial(_default_years, fit))
        return [years, *([factor_plot(fit)] if fit.cycle else []), *super().plots(fit, curves)]


def point_in_time(fit: FitLike, interval: float = 0.9) -> pd.DataFrame:
    """Each grade's one-year default probability in each year of its table, given that year's factor.

    Parameters
    ----------
    fit : Fit
        Of cohort counts or annual rates.
    interval : float
        The mass of the central bands.

    Returns
    -------
    DataFrame
        By grade and year, in percent: `observed`, `median`, `lower`, `upper` and `unit`.

    Examples
    --------
    >>> years = pd.DataFrame({"year": range(2001, 2007), "obligors": 500, "defaults": [21, 34, 12, 6, 9, 4]})
    >>> table = bc.point_in_time(bc.fit(years, "vasicek", seed=1))
    """
    parts = []
    for likelihood, p in fit.posteriors():
        if not isinstance(likelihood, Yearly):
            raise InputError("This fit's table has no calendar years. Fit cohort counts or annual rates.")
        columns = bands(likelihood.point_in_time(p, fit.rng()), "pct", None, interval)
        parts.append(likelihood.frame[likelihood.keys].assign(observed=likelihood.observed, **columns))
    fit.warn_if_unconverged()
    return pd.concat(parts, ignore_index=True)


def _default_years(fit: FitLike, canvas: Canvas) -> None:
    """Each year's rate beside its own default probability and the band for any year."""
    given = by_series(point_in_time(fit)).values()
    for panel, own in zip(yearly_rates(canvas, fit.fitted()), given, strict=True):
        years = own["year"]
        panel.vlines(years, own["lower"], own["upper"], color=POSTERIOR, alpha=0.4, label="90% for that year")
        panel.plot(years, own["median"], color=POSTERIOR, linewidth=1, label="That year's probability")
        panel.set_ylim(bottom=0)
    canvas.legend()
