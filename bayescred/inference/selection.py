"""Which rows of a table are fitted, and in what order."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayescred.errors import InputError, ResultWarning, unknown_name
from bayescred.models.base import POSITIVE
from bayescred.models.priors import check_value
from bayescred.tables import Table, order_ratings
from bayescred.tables.ratings import is_default, is_withdrawal


def choose_ratings(wanted: str | Sequence[str], known: Sequence[str]) -> list[str]:
    names = [wanted] if isinstance(wanted, str) else list(wanted)
    for name in names:
        if name not in known:
            raise unknown_name("rating", name, known)
    return [name for name in known if name in names]


def select(table: Table, rating: str | Sequence[str] | None, max_horizon: float | None) -> Table:
    """The rows of these grades or names, up to this horizon."""
    frame, notes = table.frame, table.notes
    group = next((name for name in ("rating", "name") if name in frame), None)
    if rating:
        if group is None:
            raise InputError(f"{table.source} has no ratings to choose from. Leave out --rating.")
        frame = frame[frame[group].isin(choose_ratings(rating, list(frame[group].unique())))]
    if max_horizon is not None:
        kept = _up_to(frame, check_value("max_horizon", max_horizon, POSITIVE), table.source)
        if group and (lost := frame.loc[~frame[group].isin(kept[group]), group].unique()).size:
            notes += (f"Left out, having no horizon up to {max_horizon:g} years: {', '.join(lost)}.",)
        frame = kept
    return replace(table, frame=frame.reset_index(drop=True), notes=notes)


def _up_to(frame: pd.DataFrame, years: float, source: str) -> pd.DataFrame:
    if "time_years" in frame:
        # A loan that outlives the horizon is censored there.
        frame = frame.assign(
            defaulted=frame["defaulted"].where(frame["time_years"] <= years, 0),
            time_years=frame["time_years"].clip(upper=years),
        )
        kept = frame[frame["entry_years"] < years] if "entry_years" in frame else frame
    else:
        horizons = frame.get("horizon_years", frame.get("tenor_years"))
        if horizons is None or horizons.isna().any():
            raise InputError(f"{source} does not give every row a horizon or tenor. Leave out --max-horizon.")
        kept = frame[horizons <= years]
    if kept.empty:
        raise InputError(f"{source} has no horizon up to {years:g} years. Raise --max-horizon.")
    return kept


def order_scale(table: Table, group: str, stated: Sequence[str] | None) -> Table:
    """The table with its grades from best to worst."""
    frame = table.frame
    if table.kind == "migration":
        frame = frame[~(frame[group].map(is_default) | frame[group].map(is_withdrawal)).astype(bool)]
    if group not in frame or frame[group].nunique() < 2:
        raise InputError(f"{table.source} has fewer than two grades to pool. Leave out --pooling.")
    if isinstance(stated, str):
        stated = [name.strip() for name in stated.split(",")]
    grades, note = order_ratings(list(frame[group].unique()), stated)
    rank = {name: place for place, name in enumerate(grades)}
    frame = frame.sort_values(group, key=lambda names: names.map(rank), kind="stable")
    if _runs_backwards(frame, group):
        warnings.warn(
            f"{table.source}: default rates fall from {grades[0]} to {grades[-1]}, so the grades seem to run "
            "from worst to best. A shared fit forces them the other way. List them best first in --order.",
            ResultWarning,
            stacklevel=5,
        )
    return replace(table, frame=frame.reset_index(drop=True), notes=(*table.notes, note))


def _runs_backwards(frame: pd.DataFrame, group: str) -> bool:
    """Whether a rough yearly default rate tends to fall from the first grade to the last."""
    if "cumulative_default_pct" in frame:
        events, exposure = frame["cumulative_default_pct"], frame["horizon_years"]
    elif "defaulted" in frame:
        events, exposure = frame["defaulted"], frame["time_years"]
    elif "defaults" in frame:
        events, exposure = frame["defaults"], frame["obligors"]
    elif "default_rate_pct" in frame:
        events, exposure = frame["default_rate_pct"], frame["year"] > 0
    else:
        return False
    totals = [column.groupby(frame[group], sort=False).sum() for column in (events, exposure)]
    ranks = (totals[0] / totals[1]).rank().to_numpy()
    return bool((ranks - ranks.mean()) @ np.arange(ranks.size) < 0)
