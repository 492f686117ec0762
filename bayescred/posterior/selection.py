"""Which rows of a table are fitted, and in what order."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayescred.common.checks import POSITIVE, check_value, choose_ratings
from bayescred.errors import InputError, caution
from bayescred.kinds.registry import KINDS
from bayescred.tables.ratings import order_ratings
from bayescred.tables.table import Table


def select(table: Table, rating: str | Sequence[str] | None, max_horizon: float | None) -> Table:
    """The rows of these grades or names, up to this horizon."""
    frame, notes = table.frame, table.notes
    group = next((name for name in ("rating", "name") if name in frame), None)
    if rating:
        if group is None:
            raise InputError(f"{table.source} has no ratings to choose from. Leave out --rating.")
        frame = frame[frame[group].isin(choose_ratings(rating, list(frame[group].unique())))]
    if max_horizon is not None:
        kept = KINDS[table.kind].up_to(frame, check_value("max_horizon", max_horizon, POSITIVE), table.source)
        if kept.empty:
            raise InputError(
                f"{table.source} has no horizon up to {max_horizon:g} years. Raise --max-horizon."
            )
        if group and (lost := frame.loc[~frame[group].isin(kept[group]), group].unique()).size:
            notes += (f"Left out, having no horizon up to {max_horizon:g} years: {', '.join(lost)}.",)
        frame = kept
    return replace(table, frame=frame.reset_index(drop=True), notes=notes)


def order_scale(table: Table, group: str, stated: Sequence[str] | None) -> Table:
    """The table with its grades from best to worst."""
    kind = KINDS[table.kind]
    frame = kind.graded_rows(table.frame)
    if group not in frame or frame[group].nunique() < 2:
        raise InputError(f"{table.source} has fewer than two grades to pool. Leave out --pooling.")
    grades, note = order_ratings(list(frame[group].unique()), stated)
    rank = {name: place for place, name in enumerate(grades)}
    frame = frame.sort_values(group, key=lambda names: names.map(rank), kind="stable")
    if kind.default_rate and _runs_backwards(frame, group, *kind.default_rate):
        caution(
            f"{table.source}: default rates fall from {grades[0]} to {grades[-1]}, so the grades seem to run "
            "from worst to best. A shared fit forces them the other way. List them best first in --order."
        )
    return replace(table, frame=frame.reset_index(drop=True), notes=(*table.notes, note))


def _runs_backwards(frame: pd.DataFrame, group: str, events: str, exposure: str) -> bool:
    """Whether a rough default rate tends to fall from the first grade to the last."""
    totals = frame.groupby(group, sort=False)[[events, exposure]].sum()
    ranks = (totals[events] / totals[exposure]).rank().to_numpy()
    return bool((ranks - ranks.mean()) @ np.arange(ranks.size) < 0)
