"""What supervisors ask of a rating system: tests of its PDs against a year's defaults."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayescred.analysis.outlook import has_own_law
from bayescred.common.checks import check_value, zero_or_within
from bayescred.errors import caution, listing
from bayescred.posterior.record import Posterior
from bayescred.storage.format import opened_fit
from bayescred.tables.ratings import agency_rank, order_ratings
from bayescred.tables.table import Table
from bayescred.validation.pd_tests import statistics
from bayescred.validation.pd_tests.expected import Expectations
from bayescred.validation.pd_tests.figures import Choices, figures_of_year
from bayescred.validation.pd_tests.table import read_outcomes

# Below so many expected defaults a chi-squared test is rough. So many times too many suggests a unit.
_FEW_EXPECTED, _SUSPECT = 1.0, 25.0


def _in_order(frame: pd.DataFrame, stated: Sequence[str] | None) -> tuple[list[str], str]:
    """The grades from best to worst. Labels that are no agency's go by their PDs, if they have any."""
    names = list(frame["rating"].unique())
    if stated is None and not all(map(agency_rank, names)) and frame["pd"].notna().all():
        ranked = list(frame.groupby("rating", sort=False)["pd"].mean().sort_values(kind="stable").index)
        if ranked != names:
            return (
                ranked,
                f"The grades were ordered by their PDs: {listing(ranked, 40)}. --order changes that.",
            )
    return order_ratings(names, stated)


def _with_fit(table: Table, fit: Posterior, correlation: float | None) -> tuple[pd.DataFrame, list[str]]:
    """The table's rows with what the fit `expected` of each, and its mean `pd`; and notes."""
    frame, expectations = table.frame, Expectations(fit, correlation)
    years = frame["year"] if "year" in frame else [None] * len(frame)
    keys = [expectations.key_of(rating, table.source) for rating in frame["rating"]]
    expected = pd.Series(
        [expectations.of(*pair) for pair in zip(keys, years, strict=True)], frame.index, object
    )
    fit.warn_if_unconverged()
    notes = ["The PDs are the fit's posterior means." + " The table's own are not used." * ("pd" in frame)]
    if fit.cycle:
        last = fit.cycle.last_year
        notes.append(f"A year after {last} gets the forecast from {last}, and an earlier one the long run.")
        notes += [f"The table has no year, and is taken for {last + 1}."] * ("year" not in frame)
    if not has_own_law(fit):
        notes.append(
            "The fit has seen no cycle, so its predictive test takes the correlated test's correlation."
        )
    if fit.measure == "risk-neutral":
        caution("The fit is to market prices, whose PDs are no forecast of defaults.")
    if fit.is_fitted and "year" in fit.table.frame and set(years) & set(fit.table.frame["year"]):
        caution(
            "The fit has seen some of these years, which flatters it. Test it on later years, or use "
            "backtest."
        )
    return frame.assign(pd=[one.pds.mean() for one in expected], expected=expected), notes


def _caveats(frame: pd.DataFrame, source: str) -> Iterator[str]:
    expected = frame["obligors"] * frame["pd"]
    if expected.sum() > _SUSPECT * max(frame["defaults"].sum(), 1):
        yield (
            f"{source}: the PDs expect {expected.sum():,.0f} defaults, and there are "
            f"{frame['defaults'].sum():,}. The tests by grade only catch PDs that are too low. If these are "
            "in percent, give --unit pct."
        )
    if (expected < _FEW_EXPECTED).any():
        few = listing(frame.loc[expected < _FEW_EXPECTED, "rating"].unique())
        yield f"Less than one default is expected in {few}, so the Hosmer-Lemeshow p-value is rough."
    totals = frame.groupby("rating", sort=False)[["defaults", "obligors"]].sum()
    if statistics.auc(totals["defaults"].to_numpy(), totals["obligors"].to_numpy(), 0.9)[2] < 0.5:
        yield f"{source}: the first grades default most; they seem to run from worst to best. Give --order."


def pd_tests(
    table: Table | pd.DataFrame | str | Path,
    fit: Posterior | str | Path | None = None,
    *,
    correlation: float | None = None,
    confidence: float = 0.9,
    order: Sequence[str] | None = None,
    interval: float = 0.9,
    **reading: Any,
) -> pd.DataFrame:
    """Test one-year PDs against the defaults that followed, by grade and for the whole scale.

    Parameters
    ----------
    table : Table, DataFrame, str or Path
        `rating`, `obligors`, `defaults`, and `pd` unless there is a fit. With a `year`, each is tested alone.
    fit : Fit, str or Path, optional
        Gives the PDs, and a posterior-predictive p-value.
    correlation : float, optional
        The asset correlation of the correlated test, by default Basel's; and of the correlated bound, by
        default 0.12.
    confidence : float
        Of Pluto and Tasche's upper bounds.
    order : list of str, optional
        The grades, best first.
    interval : float
        The mass of the central bands.
    **reading
        The options of `read`.

    Returns
    -------
    DataFrame
        By `rating`, of which "total" is the scale, and `quantity`: the figure as `median`; `lower` and
        `upper` where it has an interval; its `unit`; and for a p-value its `light`, which is amber below 5%
        and red below 1%. `attrs["notes"]` has what was assumed.

    Examples
    --------
    >>> year = pd.DataFrame({"rating": ["BB"], "obligors": 1000, "defaults": 15, "pd": 0.01})
    >>> bc.pd_tests(year).query("rating == 'BB' and quantity == 'binomial_p'")["median"].round(4).item()
    0.0824
    """
    rho = None if correlation is None else zero_or_within("correlation", correlation, 1.0)
    choices = Choices(
        rho, check_value("confidence", confidence, (0.0, 1.0)), check_value("interval", interval, (0.0, 1.0))
    )
    read, source = read_outcomes(table, reading), None if fit is None else opened_fit(fit)
    if source:
        frame, notes = _with_fit(read, source, rho)
    else:
        frame = read.frame.assign(pd=read.frame.get("pd", np.nan), expected=None)
        notes = ["There is no pd column and no --fit, so no PD is tested."] * ("pd" not in read.frame)
    grades, how = _in_order(frame, order)
    frame = frame.sort_values("rating", key=lambda names: names.map(grades.index), kind="stable")
    for caveat in _caveats(frame, read.source):
        caution(caveat)
    if "year" in frame:
        years = {year: figures_of_year(rows, choices) for year, rows in frame.groupby("year")}
        result = pd.concat(years, names=["year"]).reset_index(level=0).reset_index(drop=True)
    else:
        result = figures_of_year(frame, choices)
    taken = (
        "Basel's corporate correlation, and the bound 0.12"
        if rho is None
        else f"a correlation of {rho:g}, as does the bound"
    )
    notes += [how] * (len(grades) > 1) + [
        f"The correlated test takes {taken}. The bounds are at {confidence:.4g}."
    ]
    result.attrs["notes"] = [*read.notes, *notes]
    return result
