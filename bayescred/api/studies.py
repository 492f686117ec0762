"""Studies of several fits or of unseen rows: comparisons and backtests."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from bayescred.api.calibration import fit
from bayescred.api.result import Fit, load
from bayescred.common.canvas import to_png
from bayescred.common.checks import check_value
from bayescred.common.export import explained_write_errors, write_csv
from bayescred.errors import InputError, unknown_name
from bayescred.kinds.common.continuation import BASELINES
from bayescred.kinds.registry import read
from bayescred.posterior.selection import select
from bayescred.tables.table import Table
from bayescred.validation.comparison import Comparison, rank_fits
from bayescred.validation.holdout import earlier_part, forecast, last_fitted

_FILES = ("backtest.csv", "backtest-summary.csv", "backtest.png")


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
        """Coverage, as a fraction, and errors.

        Parameters
        ----------
        by : str, optional
            A key column to split them by.

        Returns
        -------
        DataFrame
            A row for each unit, with the simple curves' errors beside the model's; and for a yearly history,
            the total `log_score`.

        Examples
        --------
        >>> test = bc.backtest("sp-default-rates", "gamma-drift", rating="B", max_horizon=7, seed=1)
        >>> table = test.summary(by="horizon_years")
        """
        cells = self.table
        keys = list(cells.columns[: cells.columns.get_loc("observed")])
        if by is not None and by not in keys:
            raise unknown_name("column", by, keys)
        forecasts = {"rmse": "median"} | {f"rmse_{name}": name for name in BASELINES if name in cells}
        squares = {name: (cells[column] - cells["observed"]) ** 2 for name, column in forecasts.items()}
        groups = cells.assign(**squares).groupby([by, "unit"] if by else "unit", sort=False, observed=True)
        counted = groups.agg(cells=("covered", "size"), coverage=("covered", "mean"), bias=("error", "mean"))
        errors = counted.join(groups[list(squares)].mean() ** 0.5)
        return (errors.join(groups["log_score"].sum()) if "log_score" in cells else errors).reset_index()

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
        if "log_score" in self.table:
            sentences.append(f"Log score {self.table['log_score'].sum():.1f}; higher is better.")
        return " ".join(sentences)

    def save(self, path: str | Path, force: bool = False) -> Path:
        """Write the table, its summary by horizon or year, and the plot.

        Parameters
        ----------
        path : str or Path
            A folder.
        force : bool
            Whether to replace what an earlier run wrote there.

        Returns
        -------
        Path
            The plot.

        Examples
        --------
        >>> test = bc.backtest("sp-default-rates", "gamma-drift", rating="B", max_horizon=7, seed=1)
        >>> plot = test.save("tested")
        """
        from bayescred import plots

        check_folder(path, force)
        table, summary, plot = (Path(path) / name for name in _FILES)
        with explained_write_errors(Path(path)):
            Path(path).mkdir(parents=True, exist_ok=True)
            write_csv(self.table, table)
            write_csv(self.summary(self.time), summary)
            plot.write_bytes(to_png(plots.backtest(self)))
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


def backtest(
    table: Table | pd.DataFrame | str | Path,
    model: str,
    *,
    holdout: int | None = None,
    max_horizon: float | None = None,
    interval: float = 0.9,
    **options: Any,
) -> Backtest:
    """Fit a table without its last horizons, tenors or years, and predict them.

    Parameters
    ----------
    table : Table, DataFrame, str or Path
        A table, its path, or a bundled name such as "sp-default-rates".
    model : str
        One of the names in `list_models`.
    holdout : int, optional
        How many to leave out; by default the last 30%.
    max_horizon : float, optional
        In its place, the last horizon that is fitted.
    interval : float
        The mass of the central bands.
    **options
        Keywords of `fit`.

    Returns
    -------
    Backtest
        The fit, and its forecast beside what was left out.

    Examples
    --------
    >>> test = bc.backtest("sp-default-rates", "gamma-drift", rating="B", max_horizon=7, seed=1)
    >>> len(test.table)
    3
    """
    interval = check_value("interval", interval, (0.0, 1.0))
    whole = select(read(table), options.pop("rating", None), None)
    cut = last_fitted(whole, holdout, max_horizon)
    fitted = fit(earlier_part(whole, cut), model, **options)
    return Backtest(fitted, cut, interval, forecast(fitted, whole, cut, interval))


def compare(
    fits: Sequence[Fit | str | Path] | Mapping[str, Fit | str | Path],
    *,
    refits: int | None = None,
    announce: Callable[[str], None] = lambda step: None,
) -> Comparison:
    """Rank fits of one table by leave-one-out predictive density (elpd); higher is better.

    Parameters
    ----------
    fits : list or dict
        Two or more fits or their folders, by name if wanted.
    refits : int, optional
        Where importance sampling fails, the observation is left out and the posterior sampled again: at
        most so many times a fit. By default three times for each separate posterior, and at least five.
    announce : callable
        Is told of each refit.

    Returns
    -------
    Comparison
        With the ranks and stacking weights in `table`.

    Examples
    --------
    >>> fits = [bc.fit("sp-default-rates", name, rating="B", seed=1) for name in ("black-cox", "gamma-drift")]
    >>> ranks = bc.compare(fits, refits=0).table
    """
    return rank_fits(_named(fits), refits, announce)


def _named(fits: Sequence[Fit | str | Path] | Mapping[str, Fit | str | Path]) -> dict[str, Fit]:
    if isinstance(fits, Fit | str | Path) or len(fits) < 2:
        raise InputError("Give two or more fits to compare.")
    if isinstance(fits, Mapping):
        names, given = [str(name) for name in fits], list(fits.values())
    else:
        names, given = [fit.model.name if isinstance(fit, Fit) else str(fit) for fit in fits], list(fits)
    names = [f"{name} ({i})" if names.count(name) > 1 else name for i, name in enumerate(names, start=1)]
    return {name: fit if isinstance(fit, Fit) else load(fit) for name, fit in zip(names, given, strict=True)}
