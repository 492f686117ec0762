"""Migration matrices at any horizon, and their heat maps."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayescred.common.canvas import Axes, Canvas
from bayescred.common.checks import check_horizons, choose_ratings
from bayescred.common.results import bands
from bayescred.errors import InputError
from bayescred.kinds.migration.likelihood import Migration
from bayescred.models.base import FitLike

if TYPE_CHECKING:
    pass

MOST_MATRICES = 12
_SMALLEST_PCT = 0.01

# A matrix's title, its cells, and the column to show.
Sheet = tuple[str, pd.DataFrame, str]


def migration_matrix(
    fit: FitLike,
    horizons: Iterable[float] | float = 1.0,
    rating: str | Sequence[str] | None = None,
    interval: float = 0.9,
) -> pd.DataFrame:
    """The chances of moving from each grade to each other, or to default.

    Parameters
    ----------
    fit : Fit
        Of a migration table.
    horizons : float or iterable of float
        In years, above 0 and at most 200.
    rating : str or list of str, optional
        These grades, or names of a CDS table, only.
    interval : float
        The mass of the central bands.

    Returns
    -------
    DataFrame
        By starting grade, final grade and horizon, in percent: `median`, `lower`, `upper` and `unit`, and
        the `mean`. Every draw's rows add up to 100, and so do the means; the medians need not.

    Examples
    --------
    >>> fit = bc.fit("migration.csv", "credit-barrier")  # doctest: +SKIP
    >>> matrices = bc.migration_matrix(fit, [1, 5])  # doctest: +SKIP
    """
    times = check_horizons(horizons)
    likelihood, p = fit.posteriors()[0] if fit.is_fitted else (None, {})
    if not isinstance(likelihood, Migration):
        raise InputError(
            "Only a migration table places the grades' bands. Fit one with --model credit-barrier, and give "
            "that fit's folder."
        )
    wanted = choose_ratings(rating or fit.ratings, fit.ratings)
    fit.warn_if_unconverged()
    theta = list(likelihood.model.migration_theta(p, np).T)
    moves = pd.MultiIndex.from_product([fit.ratings, likelihood.states], names=likelihood.keys[:2])
    cells = moves.to_frame(index=False)
    parts = []
    for time in times:
        percent = 100 * np.clip(likelihood.model.migration(np.array([time])).values(theta), 0, 1)
        columns = bands(percent, "pct", None, interval)
        columns |= {"mean": percent.mean(axis=0)} | fit.extrapolated(time, None)
        parts.append(cells.assign(horizon_years=time, **columns))
    matrices = pd.concat(parts)
    return matrices[matrices["from_rating"].isin(wanted)].reset_index(drop=True)


def by_horizon(cells: pd.DataFrame, column: str) -> list[Sheet]:
    groups = cells.groupby("horizon_years")
    return [(f"{years:g} year{'' if years == 1 else 's'}", part, column) for years, part in groups]


def heat_maps(sheets: list[Sheet], canvas: Canvas) -> None:
    """Matrices with every cell's number, two abreast unless the scale is long."""
    if len(sheets) > MOST_MATRICES:
        raise InputError(
            f"A heat map holds up to {MOST_MATRICES} horizons, not {len(sheets)}. Ask for fewer."
        )
    starts, states = (sheets[0][1][key].nunique() for key in ("from_rating", "to_rating"))
    titles, width = [sheet[0] for sheet in sheets], max(5.5, 0.55 * states + 1)
    axes = canvas.panels(titles, 0.36 * starts + 0.8, abreast=2 if states <= 11 else 1, width=width)
    for panel, (_, cells, column) in zip(axes, sheets, strict=True):
        _heat_map(panel, cells, column)


def _heat_map(panel: Axes, cells: pd.DataFrame, column: str) -> None:
    starts, states = (list(cells[key].unique()) for key in ("from_rating", "to_rating"))
    values = cells[column].to_numpy().reshape(len(starts), len(states))
    signed = column == "residual"
    if signed:
        panel.imshow(values, "RdBu", vmin=-4, vmax=4, aspect="auto")
    else:
        shown = np.maximum(values, _SMALLEST_PCT)
        panel.imshow(shown, "Blues", "log", vmin=_SMALLEST_PCT, vmax=100, aspect="auto")
    for (row, place), value in np.ndenumerate(values):
        text = f"{value:z.{1 if signed or value >= 10 else 2}f}"
        colour = "white" if abs(value) > 2.5 else "black"
        number = text if value or signed else "0"
        panel.text(place, row, number, ha="center", va="center", size=8, color=colour)
    panel.set_xticks(range(len(states)), states, parse_math=False)
    panel.set_yticks(range(len(starts)), starts, parse_math=False)
    panel.set(xlabel="To", ylabel="From")
    panel.tick_params(length=0)
    panel.spines[:].set_visible(False)
