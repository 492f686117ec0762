"""For each kind of table: where it can be cut, and what a fit of the earlier part predicts of the later."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayescred.inference.curves import bands
from bayescred.inference.fit import Fit
from bayescred.likelihoods.default_times import DefaultTimes
from bayescred.validation.baselines import fit_baselines

_SLACK = 1e-9
_MOST_STEPS, _FEWEST_STEPS = 40, 4


def loan_horizons(times: pd.Series) -> np.ndarray:
    """The times at which loans were recorded, if those are few; otherwise years, quarters or months."""
    distinct = np.unique(times[times > 0])
    if distinct.size <= _MOST_STEPS:
        return distinct
    step = next((step for step in (1, 1 / 4) if distinct[-1] >= _FEWEST_STEPS * step), 1 / 12)
    return step * np.arange(1, distinct[-1] / step + _SLACK)


def _continued(curves: np.ndarray, observed: np.ndarray, known: int) -> np.ndarray:
    """In percent, the curves' later forward rates applied to those who survived the `known` horizons."""
    alive = 1 - curves[..., known - 1 :]
    share = alive[..., 1:] / np.maximum(alive[..., :1], 1e-300)
    return 100 * (1 - (1 - observed[known - 1]) * share)


def _later_cells(
    times: np.ndarray,
    observed: np.ndarray,
    known: int,
    draws: tuple[np.ndarray, np.ndarray | None],
    interval: float,
) -> pd.DataFrame:
    """The cells after the `known` ones. They share those years' defaults, so only the rest is forecast."""
    curve, replicated = draws
    simple = fit_baselines(times, lambda values: 100 * (values - observed)[:known])
    later = _continued(curve if replicated is None else replicated, observed, known)
    return pd.DataFrame(
        {
            "horizon_years": times[known:],
            "observed": 100 * observed[known:],
            **bands(_continued(curve, observed, known), "pct", later, interval),
            **{name: _continued(values, observed, known) for name, values in simple.items()},
        }
    )


def _own_rows(fit: Fit, frame: pd.DataFrame) -> dict[str | None, pd.DataFrame]:
    return {grade: frame[frame[fit.group] == grade] for grade in fit.ratings} or {None: frame}


def default_rates(fit: Fit, frame: pd.DataFrame, cut: float, interval: float) -> pd.DataFrame:
    parts, seed = {}, [fit.settings["seed"]]
    grades = [grade for rows, p in fit.posteriors() for grade in rows.continuations(p, seed)]
    for (earlier, p), (grade, rows) in zip(grades, _own_rows(fit, frame).items(), strict=True):
        times, percent = rows[["horizon_years", "cumulative_default_pct"]].to_numpy(float).T
        draws = earlier.replicate(p, times, fit.rng())
        parts[grade] = _later_cells(times, percent / 100, int((times <= cut).sum()), draws, interval)
    return fit.by_rating(parts)


def default_times(fit: Fit, frame: pd.DataFrame, cut: float, interval: float) -> pd.DataFrame:
    """The loans that outlive the cut, as if they entered there, continue the fitted life table."""
    parts, draws = {}, fit.draws()
    for grade, loans in _own_rows(fit, frame).items():
        entry = np.maximum(loans.get("entry_years", 0.0), cut)
        survivors = loans.assign(entry_years=entry)[loans["time_years"] > entry + _SLACK]
        if survivors.empty:
            continue
        earlier, later = fit.problem.part(grade), DefaultTimes(fit.model, survivors, fit.market)
        known, seen = len(earlier.frame), earlier.observed / 100
        times = np.r_[earlier.frame["horizon_years"], later.frame["horizon_years"]]
        observed = np.r_[seen, 1 - (1 - seen[-1]) * (1 - later.observed / 100)]
        curve, shown = (np.pad(x / 100, ((0, 0), (known, 0))) for x in later.fitted(draws[grade], fit.rng()))
        parts[grade] = _later_cells(times, observed, known, (curve, shown), interval)
    return fit.by_rating(parts) if parts else pd.DataFrame()


def _over_all_rows(fit: Fit, frame: pd.DataFrame) -> Fit:
    """The same draws against the whole table, so that `fitted` predicts the rows that they have not seen."""
    rows = pd.concat(_own_rows(fit, frame).values(), ignore_index=True)
    return replace(fit, _table=replace(fit.table, frame=rows))


def yearly(fit: Fit, frame: pd.DataFrame, cut: float, interval: float) -> pd.DataFrame:
    """The baseline is the earlier years' pooled rate; over one year a Weibull curve is the same thing."""
    whole = _over_all_rows(fit, frame)
    cells = whole.fitted(interval)
    earlier = cells["year"] <= cut
    size = earlier * whole.table.frame.get("obligors", 1)
    totals = pd.DataFrame({"defaults": size * cells["observed"], "size": size}).groupby(cells["rating"])
    pooled = totals.transform("sum")
    return cells.assign(constant_hazard=pooled["defaults"] / pooled["size"])[~earlier]


def tranche_quotes(fit: Fit, frame: pd.DataFrame, cut: float, interval: float) -> pd.DataFrame:
    """No baseline: a default curve alone prices no tranche."""
    cells = _over_all_rows(fit, frame).fitted(interval)
    return cells[cells["tenor_years"] > cut]


def cds_quotes(fit: Fit, frame: pd.DataFrame, cut: float, interval: float) -> pd.DataFrame:
    whole = _over_all_rows(fit, frame)

    def baselines(rows: Any) -> pd.DataFrame:
        known, price = rows.frame["tenor_years"].to_numpy() <= cut, rows.contracts.quotes
        target = rows.data["target"]
        curves = fit_baselines(
            rows.contracts.times, lambda c: (rows.scaled(price(c[None])[0]) - target)[known]
        )
        return pd.DataFrame({name: price(curve[None])[0] for name, curve in curves.items()})

    simple = pd.concat(map(baselines, whole.problem.likelihoods.values()), ignore_index=True)
    cells = whole.fitted(interval).join(simple)
    return cells[cells["tenor_years"] > cut]
