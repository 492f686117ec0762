"""Fit the earlier part of a table, and judge the prediction of the rest."""

import numbers
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayescred.errors import InputError, ResultWarning, unknown_name
from bayescred.export import explained_write_errors, write_csv
from bayescred.inference.fit import Fit
from bayescred.inference.fitting import fit
from bayescred.inference.selection import select
from bayescred.models.base import POSITIVE
from bayescred.models.priors import check_value
from bayescred.tables import Table, read
from bayescred.validation import holdout as later
from bayescred.validation.baselines import BASELINES

# By kind of table: the column that is cut, and what predicts the rows beyond the cut.
_KINDS = {
    "default-rates": ("horizon_years", later.default_rates),
    "default-times": ("time_years", later.default_times),
    "cohort-counts": ("year", later.yearly),
    "annual-rates": ("year", later.yearly),
    "cds-quotes": ("tenor_years", later.cds_quotes),
    "tranche-quotes": ("tenor_years", later.tranche_quotes),
}
_FILES = ("backtest.csv", "backtest-summary.csv", "backtest.png")
_USUAL_SHARE = 0.3


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """`fit` has seen the table up to the horizon or year `cut`. `table` sets the rest beside its forecast."""

    fit: Fit
    cut: float
    interval: float
    table: pd.DataFrame

    def __repr__(self) -> str:
        return f"<Backtest of {self.fit.model.name}. {self.verdict}>"

    @property
    def time(self) -> str:
        """The column of `table` that lies beyond the cut."""
        return next(name for name in ("horizon_years", "tenor_years", "year") if name in self.table)

    def summary(self, by: str | None = None) -> pd.DataFrame:
        """Coverage, as a fraction, and errors for each unit; `by` names a key column to split them by."""
        cells = self.table
        keys = list(cells.columns[: cells.columns.get_loc("observed")])
        if by is not None and by not in keys:
            raise unknown_name("column", by, keys)
        forecasts = {"rmse": "median"} | {f"rmse_{name}": name for name in BASELINES if name in cells}
        squares = {name: (cells[column] - cells["observed"]) ** 2 for name, column in forecasts.items()}
        groups = cells.assign(**squares).groupby([by, "unit"] if by else "unit", sort=False, observed=True)
        counted = groups.agg(cells=("covered", "size"), coverage=("covered", "mean"), bias=("error", "mean"))
        return counted.join(groups[list(squares)].mean() ** 0.5).reset_index()

    @property
    def verdict(self) -> str:
        """Coverage and errors in plain words."""
        covered = self.table["covered"]
        sentences = [
            f"The {100 * self.interval:g}% predictive bands hold {covered.sum()} of the {covered.size} "
            f"values left out ({covered.mean():.0%})."
        ]
        for row in self.summary().to_dict("records"):
            rivals = [f"{k.replace('_', ' ')} {row[f'rmse_{k}']:.3g}" for k in BASELINES if k in self.table]
            sentences.append("; ".join([f"RMSE {row['rmse']:.3g} {row['unit']}", *rivals]) + ".")
        return " ".join(sentences)

    def save(self, path: str | Path, force: bool = False) -> Path:
        """Write the table, its summary by horizon or year, and the plot in a folder. Returns the plot."""
        # As in Fit.save, this one import points up the layers.
        from bayescred.report.backtest_plots import backtest_png

        check_folder(path, force)
        table, summary, plot = (Path(path) / name for name in _FILES)
        with explained_write_errors(Path(path)):
            Path(path).mkdir(parents=True, exist_ok=True)
            write_csv(self.table, table)
            write_csv(self.summary(self.time), summary)
            plot.write_bytes(backtest_png(self))
        return plot


def check_folder(path: str | Path, force: bool) -> None:
    """Raise an InputError if a backtest cannot go in this folder, or would replace another unasked."""
    folder = Path(path).absolute()
    with explained_write_errors(Path(path)):
        home = next(place for place in (folder, *folder.parents) if place.exists())
        if not home.is_dir():
            raise InputError(f"Cannot write {path}: {home} is a file, not a folder. Choose another place.")
        if not force and any((folder / name).exists() for name in _FILES):
            raise InputError(f"{path} already holds a backtest. Add --force to replace it.")


def _cut(table: Table, column: str, holdout: int | None, max_horizon: float | None) -> float:
    """The last horizon or year that is fitted."""
    if column not in table.frame or table.frame[column].isna().any():
        raise InputError(f"{table.source} does not give every row a tenor. Add a tenor_years column.")
    times = table.frame[column]
    steps = later.loan_horizons(times) if table.kind == "default-times" else np.unique(times)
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


def backtest(
    table: Table | pd.DataFrame | str | Path,
    model: str,
    *,
    holdout: int | None = None,
    max_horizon: float | None = None,
    interval: float = 0.9,
    **options: Any,
) -> Backtest:
    """Fit `model` without the last `holdout` horizons, tenors or years of `table`, and predict them.

    By default the last 30% are left out; with `max_horizon`, all that lie beyond it. The other keywords
    are `fit`'s.

    >>> backtest("sp-default-rates", "gamma-drift", max_horizon=7, seed=1).summary()  # doctest: +SKIP
    """
    interval = check_value("interval", interval, (0.0, 1.0))
    whole = read(table)
    if whole.kind not in _KINDS:
        raise InputError(f"A {whole.kind} table has no later part to leave out. Use {', '.join(_KINDS)}.")
    whole, (column, forecast) = select(whole, options.pop("rating", None), None), _KINDS[whole.kind]
    frame, cut = whole.frame, _cut(whole, column, holdout, max_horizon)
    if column == "year":
        earlier = replace(whole, frame=frame[frame["year"] <= cut].reset_index(drop=True))
    else:
        earlier = select(whole, None, cut)
    fitted = fit(earlier, model, **options)
    if fitted.ratings and (new := set(frame[fitted.group]) - set(earlier.frame[fitted.group])):
        message = f"Not tested, having nothing before the cut to fit: {', '.join(sorted(new))}."
        warnings.warn(message, ResultWarning, stacklevel=2)
    cells = forecast(fitted, frame, cut, interval).reset_index(drop=True)
    if cells.empty:
        raise InputError(f"No grade of {whole.source} has rows on both sides of {cut:g}. Move the cut.")
    # A band's end and an observation that are equal can differ in the last digit.
    observed, slack = cells["observed"], 1e-9
    covered = observed.between(cells["predictive_lower"] - slack, cells["predictive_upper"] + slack)
    return Backtest(fitted, cut, interval, cells.assign(error=cells["median"] - observed, covered=covered))
