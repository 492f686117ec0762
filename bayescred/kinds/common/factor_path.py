"""A fitted cycle's factor through time, and its forecast."""

from functools import partial

import numpy as np
import pandas as pd

from bayescred.common.canvas import Canvas, Plot
from bayescred.common.checks import whole_number
from bayescred.common.draws import thinned
from bayescred.common.marks import ALERT, OBSERVED, POSTERIOR, band, round_ticks
from bayescred.common.results import bands
from bayescred.errors import InputError
from bayescred.models.base import FitLike

_DRAWS, _PATHS_A_DRAW = 1000, 10


def cycle_factor(fit: FitLike, ahead: int = 10, interval: float = 0.9) -> pd.DataFrame:
    """The common factor in each year of a history, and in the years after it.

    Parameters
    ----------
    fit : Fit
        Made with `cycle="ar1"`, or with `macro`.
    ahead : int
        How many years to forecast.
    interval : float
        The mass of the central bands.

    Returns
    -------
    DataFrame
        By year, in standard deviations, of which positive is bad: `median`, `lower`, `upper` and `unit`;
        whether it is a `forecast`; and with drivers, the median of the part that they have `explained`.

    Examples
    --------
    >>> years = pd.DataFrame({"year": range(2001, 2007), "obligors": 500, "defaults": [21, 34, 12, 6, 9, 4]})
    >>> table = bc.cycle_factor(bc.fit(years, "vasicek", cycle="ar1", seed=1))
    """
    if not fit.cycle:
        raise InputError(
            "This fit has no cycle. Fit yearly counts or rates with --cycle ar1, or with --macro."
        )
    ahead, rng, parts = whole_number("ahead", ahead, 1, 200), fit.rng(), {}
    for likelihood, whole in fit.posteriors():
        p = thinned(whole, _DRAWS)
        past, own = likelihood.factors(p, rng)[1], likelihood.of_cycle(p)
        future = fit.cycle.dynamics(own).future(likelihood.last_parts(p, past[:, -1], rng), ahead)
        paths = future.take(np.arange(len(past)).repeat(_PATHS_A_DRAW)).simulated(rng).mean
        seen = pd.DataFrame(
            {"year": likelihood.years, **bands(past, "sd", None, interval), "forecast": False}
        )
        if fit.cycle.drivers:
            seen["explained"] = np.median(fit.cycle.path(own, likelihood.years, np), axis=0)[: len(seen)]
        years = fit.cycle.last_year + 1 + np.arange(ahead)
        coming = pd.DataFrame({"year": years, **bands(paths, "sd", None, interval), "forecast": True})
        key = None if likelihood.whole_scale or len(fit.ratings) == 1 else likelihood.frame["rating"].iloc[0]
        parts[key] = pd.concat([seen, coming], ignore_index=True)
    fit.warn_if_unconverged()
    return fit.by_rating(parts)


def factor_plot(fit: FitLike) -> Plot:
    caption = (
        "The factor that all obligors met, in standard deviations; positive is a bad year. The forecast "
        "starts from the table's last year, and returns to the long run."
    )
    return Plot("cycle", "The credit cycle", caption, partial(_factor, fit))


def _factor(fit: FitLike, canvas: Canvas) -> None:
    for panel, rows in canvas.by_series(cycle_factor(fit)):
        for forecast, colour, label in ((False, POSTERIOR, "Fitted"), (True, ALERT, "Forecast")):
            shown = rows[rows["forecast"] == forecast]
            # A gap in the years is left blank.
            shown = shown.set_index("year").reindex(range(shown["year"].min(), shown["year"].max() + 1))
            band(panel, shown.index, shown["lower"], shown["upper"], 0.25, colour=colour)
            panel.plot(
                shown["median"], ".-", color=colour, linewidth=1.2, ms=3, label=f"{label}, with 90% band"
            )
        if "explained" in rows:
            panel.plot(
                rows["year"],
                rows["explained"],
                "--",
                color=OBSERVED,
                linewidth=0.9,
                label="The drivers' part",
            )
        panel.axhline(0, color=OBSERVED, linewidth=0.5)
        round_ticks(panel, integer=True)
    canvas.label("Year", "Factor")
    canvas.legend()
