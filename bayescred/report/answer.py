"""The table that a report opens with: a fit's prices, or else its default probabilities."""

from dataclasses import dataclass

import pandas as pd

from bayescred.analysis.curves import predict
from bayescred.common.results import by_series
from bayescred.posterior.record import Posterior

_HORIZONS, _MOST_COLUMNS, _DRAWS_A_CHAIN = (1.0, 5.0, 10.0), 4, 1000


@dataclass(frozen=True)
class Answer:
    """For each grade, name or tranche, its result at each of the `years`, where it has one."""

    are_prices: bool
    years: list[float]
    rows: dict[str, list[dict | None]]


def _spread_out(years: list[float]) -> list[float]:
    """A few of them, with the first and the last."""
    if len(years) <= _MOST_COLUMNS:
        return years
    return [years[round(i * (len(years) - 1) / (_MOST_COLUMNS - 1))] for i in range(_MOST_COLUMNS)]


def _default_probabilities(fit: Posterior) -> pd.DataFrame:
    """No further than the table reaches."""
    longest = max(likelihood.longest_horizon for likelihood in fit.problem.likelihoods.values())
    horizons = [years for years in _HORIZONS if years < 0.9 * longest] + [longest]
    return predict(fit.worth_pricing.with_fewer_draws(_DRAWS_A_CHAIN), horizons)


def answer(fit: Posterior, fitted: pd.DataFrame) -> Answer:
    are_prices = fit.measure == "risk-neutral"
    table, time = (fitted, "tenor_years") if are_prices else (_default_probabilities(fit), "horizon_years")
    years, rows = _spread_out(sorted(table[time].unique())), {}
    for label, series in by_series(table).items():
        cells = {cell[time]: cell for cell in series.to_dict("records")}
        rows[label] = [cells.get(year) for year in years]
    return Answer(are_prices, years, rows)
