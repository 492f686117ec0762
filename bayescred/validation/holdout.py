"""Where a table is cut for a backtest, and what a fit of the earlier part predicts of the later."""

import numbers
from dataclasses import replace

import pandas as pd

from bayescred.common.checks import POSITIVE, check_value
from bayescred.errors import InputError, caution, listing
from bayescred.kinds.base import Holdout
from bayescred.kinds.registry import KINDS
from bayescred.posterior.record import Posterior
from bayescred.posterior.selection import select
from bayescred.tables.table import Table

_USUAL_SHARE = 0.3


def last_fitted(table: Table, holdout: int | None, max_horizon: float | None) -> float:
    """The last horizon or year that is fitted."""
    column = KINDS[table.kind].time_column
    if column is None:
        able = listing(kind.name for kind in KINDS.values() if kind.time_column)
        raise InputError(f"A {table.kind} table has no later part to leave out. Use {able}.")
    if column not in table.frame or table.frame[column].isna().any():
        raise InputError(f"{table.source} does not give every row a tenor. Add a tenor_years column.")
    steps = KINDS[table.kind].cuts(table.frame[column])
    what = f"{steps.size} {'year' if column == 'year' else 'horizon'}{'s' * (steps.size != 1)}"
    if steps.size < 2:
        raise InputError(f"{table.source} has only {what}; a backtest needs two or more.")
    if max_horizon is not None:
        if holdout is not None or column == "year":
            raise InputError("Leave out --max-horizon, and say with --holdout how many to leave out.")
        if check_value("max_horizon", max_horizon, POSITIVE) >= steps[-1]:
            raise InputError(f"{table.source} has nothing beyond {max_horizon:g} years. Lower --max-horizon.")
        return float(max_horizon)
    count = max(round(_USUAL_SHARE * steps.size), 1) if holdout is None else holdout
    if isinstance(count, bool) or not isinstance(count, numbers.Integral) or not 0 < count < steps.size:
        raise InputError(f"holdout is {count!r}; {table.source} has {what}, so give 1 to {steps.size - 1}.")
    return float(steps[-count - 1])


def earlier_part(table: Table, cut: float) -> Table:
    if KINDS[table.kind].time_column == "year":
        return replace(table, frame=table.frame[table.frame["year"] <= cut].reset_index(drop=True))
    return select(table, None, cut)


def forecast(fit: Posterior, whole: Table, cut: float, interval: float) -> pd.DataFrame:
    """The rows beyond the cut beside their forecast, with its `error` and whether its band `covered` them."""
    frame = whole.frame
    if fit.ratings and (new := set(frame[fit.group]) - set(fit.ratings)):
        caution(f"Not tested, having nothing before the cut to fit: {', '.join(sorted(new))}.")
    rows: dict[str | None, pd.DataFrame] = {name: frame[frame[fit.group] == name] for name in fit.ratings}
    rows = rows or {None: frame}
    on_all = replace(fit, _table=replace(fit.table, frame=pd.concat(rows.values(), ignore_index=True)))
    holdout = Holdout(fit, fit.settings["seed"], rows, cut, interval, on_all)
    cells = fit.problem.kind.forecast(holdout).reset_index(drop=True)
    if cells.empty:
        raise InputError(f"No grade of {whole.source} has rows on both sides of {cut:g}. Move the cut.")
    # A band's end and an observation that are equal can differ in the last digit.
    observed, slack = cells["observed"], 1e-9
    covered = observed.between(cells["predictive_lower"] - slack, cells["predictive_upper"] + slack)
    return cells.assign(error=cells["median"] - observed, covered=covered)
