"""Ways in which a fit can converge and still miss its table, for every result to repeat."""

import numpy as np

from bayescred.likelihoods.base import Likelihood
from bayescred.likelihoods.migration import Migration
from bayescred.likelihoods.quotes import Quotes
from bayescred.models.base import Values, thinned
from bayescred.tables.grid import listing

_DRAWS = 200
_LOOSE_NOISE = 0.35
# A curve misses a cell if it is off by this many points, and by this share of the cell.
_POINTS, _SHARE = 3.0, 0.25


def misfits(posteriors: list[tuple[Likelihood, Values]]) -> list[str]:
    """A sentence, if the model is far from the rows that it was fitted to."""
    rows = posteriors[0][0]
    if isinstance(rows, Quotes):
        return _loose_quotes(posteriors)
    if isinstance(rows, Migration):
        return _understated_defaults(rows, posteriors[0][1])
    return _missed_curves(posteriors) if "cumulative_default_pct" in rows.frame else []


def _values(rows: Likelihood, p: Values) -> np.ndarray:
    return rows.fitted(thinned(p, _DRAWS), np.random.default_rng(0))[0]


def _loose_quotes(posteriors: list[tuple[Likelihood, Values]]) -> list[str]:
    worst = max(np.median(p["noise"]) for _, p in posteriors)
    text = (
        f"The model misses quotes by as much as {worst:.0%} (its noise), "
        "and the bands of its own curves and prices do not include that. Try another model."
    )
    return [text] if worst > _LOOSE_NOISE else []


def _missed_curves(posteriors: list[tuple[Likelihood, Values]]) -> list[str]:
    gaps: dict[str, float] = {}
    for rows, p in posteriors:
        gap = abs(np.median(_values(rows, p), axis=0) - rows.observed)
        missed = gap > np.maximum(_POINTS, _SHARE * rows.observed)
        gaps |= rows.frame.assign(gap=gap)[missed].groupby("rating", sort=False)["gap"].max().to_dict()
    if not gaps:
        return []
    remedy = "Try another model" + (", or --pooling none." if posteriors[0][0].whole_scale else ".")
    return [
        f"The curves of {listing(list(gaps), 20)} miss the table by up to {max(gaps.values()):.0f} points. "
        + remedy
    ]


def _understated_defaults(rows: Migration, p: Values) -> list[str]:
    high = rows.observed > 2 * np.quantile(_values(rows, p), 0.95, axis=0)
    grades = rows.frame.loc[high & (rows.frame["to_rating"] == rows.states[-1]), "from_rating"].unique()
    text = (
        f"The table's default rates for {listing(grades, 20)} are more than twice the top of the model's "
        "band. Default is one column among many here; for default curves, fit a table of default rates."
    )
    return [text] if grades.size else []
