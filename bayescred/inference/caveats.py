"""The second verdict: whether a fit, converged or not, agrees with its table. Every result repeats it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayescred.likelihoods.base import Likelihood
from bayescred.likelihoods.migration import Migration
from bayescred.likelihoods.quotes import Quotes
from bayescred.models.base import Values, thinned
from bayescred.tables.grid import listing

Posteriors = Sequence[tuple[Likelihood, Values]]
_DRAWS, _SIMULATED_DRAWS = 200, 8
_LOOSE_NOISE = 0.35
# A curve misses a cell if it is off by this many points, and by this share of the cell.
_POINTS, _SHARE = 3.0, 0.25
_MOST_NAMED = 20


def judge(posteriors: Posteriors, remedy: str) -> dict[str, Any]:
    """For the diagnostics: `fits`, the `misfits` cell by cell, and the `caveats` that put them in words."""
    first, p = posteriors[0]
    count = _SIMULATED_DRAWS if first.model.simulated else _DRAWS
    few = [(rows, thinned(p, count)) for rows, p in posteriors]
    values = [rows.fitted(p, np.random.default_rng(0))[0] for rows, p in few]
    medians = [np.median(drawn, axis=0) for drawn in values]
    misses = pd.concat([rows.misses(p, median) for (rows, p), median in zip(few, medians, strict=True)])
    caveats = [f"{_in_words(misses)} {remedy}"] if len(misses) else []
    if isinstance(first, Quotes):
        caveats += _loose_quotes(posteriors)
    elif isinstance(first, Migration):
        caveats += _understated_defaults(first, values[0])
    elif "cumulative_default_pct" in first.frame:
        caveats += _missed_curves(few, medians)
    return {"fits": not caveats, "misfits": misses.to_dict("records"), "caveats": caveats}


def fit_verdict(diagnostics: Mapping[str, Any]) -> str:
    """`judge`'s findings, and the size of any correction, in plain words."""
    if not diagnostics["fits"]:
        return " ".join(diagnostics["caveats"])
    return "Fits its table: no PD or spread is off by a factor of 2, beyond sampling and rounding."


def _in_words(misses: pd.DataFrame) -> str:
    group = next((name for name in ("rating", "name") if name in misses), None)
    if group:
        series = misses[group].astype(str)
    elif "attach_pct" in misses:
        series = misses["attach_pct"].map("{:g}".format) + misses["detach_pct"].map("-{:g}%".format)
    else:
        series = pd.Series("the curve", misses.index)
    time, places = "tenor_years" if "tenor_years" in misses else "horizon_years", []
    for name, rows in misses.groupby(series.to_numpy(), sort=False):
        first, years = rows.iloc[0], [f"{t:.3g}y" for t in rows[time]]
        unit = "%" if first["unit"] == "pct" else " bp"
        place = f"{name} at {years[0]} ({first['fitted']:.3g}{unit} against {first['observed']:.3g}{unit})"
        more = years[1:] if len(years) <= 5 else [*years[1:3], f"{len(years) - 3} more up to {years[-1]}"]
        places.append(", ".join([place, *more]))
    rest = f"; and {len(places) - _MOST_NAMED} more" if len(places) > _MOST_NAMED else ""
    return (
        "DOES NOT FIT its table. These are off by more than a factor of 2, beyond sampling and rounding: "
        f"{'; '.join(places[:_MOST_NAMED])}{rest}."
    )


def _loose_quotes(posteriors: Posteriors) -> list[str]:
    worst = max(np.median(p["noise"]) for _, p in posteriors)
    text = (
        f"The model misses quotes by as much as {worst:.0%} (its noise), "
        "and the bands of its own curves and prices do not include that. Try another model."
    )
    return [text] if worst > _LOOSE_NOISE else []


def _missed_curves(posteriors: Posteriors, medians: list[np.ndarray]) -> list[str]:
    gaps: dict[str, float] = {}
    for (rows, p), median in zip(posteriors, medians, strict=True):
        gap = abs(median - rows.observed)
        missed = gap > np.maximum(_POINTS, _SHARE * rows.observed)
        if rows.integrates_error:
            # Such a curve is free to meet its table, and stays away from a small cohort's on purpose.
            missed &= ~rows.explained(p, median)
        gaps |= rows.frame.assign(gap=gap)[missed].groupby("rating", sort=False)["gap"].max().to_dict()
    if not gaps:
        return []
    remedy = "Try another model" + (", or --pooling none." if posteriors[0][0].whole_scale else ".")
    return [
        f"The curves of {listing(list(gaps), 20)} miss the table by up to {max(gaps.values()):.0f} points. "
        + remedy
    ]


def _understated_defaults(rows: Migration, values: np.ndarray) -> list[str]:
    high = rows.observed > 2 * np.quantile(values, 0.95, axis=0)
    grades = rows.frame.loc[high & (rows.frame["to_rating"] == rows.states[-1]), "from_rating"].unique()
    text = (
        f"The table's default rates for {listing(grades, 20)} are more than twice the top of the model's "
        "band. Default is one column among many here; for default curves, fit a table of default rates."
    )
    return [text] if grades.size else []
