"""The loss of a pool of like names under a factor model, with the posterior carried through."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd

from bayescred.analysis.dependence import DRAWS, factor_model
from bayescred.common.checks import check_horizons, check_value
from bayescred.common.draws import Values, each_draw
from bayescred.common.results import bands
from bayescred.errors import InputError, caution
from bayescred.models.factor import FactorModel
from bayescred.portfolio.dependence import asset_correlation
from bayescred.portfolio.loss_law import LossLaw
from bayescred.portfolio.pool import exceedance, pool_law, vasicek_states
from bayescred.posterior.record import Posterior

# The column of the textbook law, which every model's is set beside.
BENCHMARK = "vasicek"
_GRID_POINTS, _GRID_LEVEL = 200, 0.9999


@dataclass(frozen=True)
class _Pool:
    """One grade's loss law in each draw, and Vasicek's at the median PD and asset correlation."""

    laws: list[LossLaw]
    vasicek: LossLaw

    @staticmethod
    def of(model: FactorModel, p: Values, times: np.ndarray, names: int | None, severity: float) -> "_Pool":
        laws, moments = [], []
        for draw in each_draw(p):
            (given,), weights = model.scenarios(draw, times)
            laws.append(pool_law(given, weights, names, severity))
            moments.append([given @ weights, given**2 @ weights])
        single, joint = np.clip(moments, 0, 1).T
        correlation = np.median(np.nan_to_num(asset_correlation(single, single, joint)))
        return _Pool(laws, pool_law(*vasicek_states(np.median(single), correlation), names, severity))

    @cached_property
    def predictive(self) -> LossLaw:
        return LossLaw.mixture(self.laws)

    def columns(self, measure: Callable[[LossLaw], np.ndarray], interval: float) -> dict[str, object]:
        columns = bands(100 * np.array([measure(law) for law in self.laws]), "pct", None, interval)
        return columns | {
            "predictive": 100 * measure(self.predictive),
            BENCHMARK: 100 * measure(self.vasicek),
        }


def _risk_measures(levels: Sequence[float], law: LossLaw) -> np.ndarray:
    tails = [[law.value_at_risk(level), law.expected_shortfall(level)] for level in levels]
    measures = np.r_[law.losses @ law.probabilities, np.ravel(tails)]
    return np.where(measures < 1e-200, 0.0, measures)


def _grid(pool: _Pool, names: int | None, severity: float) -> np.ndarray:
    """Losses from none to far out in the tail; for a finite pool, only those that can occur."""
    top = max(law.value_at_risk(_GRID_LEVEL) for law in (pool.predictive, pool.vasicek))
    grid = np.linspace(0, min(1.05 * top, severity), _GRID_POINTS + 1)
    return np.unique(np.ceil(grid / severity * names - 1e-9).clip(0)) * severity / names if names else grid


def _percentages(losses: Iterable[float]) -> np.ndarray:
    try:
        values = np.unique(np.array(list(losses), dtype=float))
    except (TypeError, ValueError):
        values = np.empty(0)
    if isinstance(losses, str) or not (values.size and 0 <= values[0] <= values[-1] <= 100):
        raise InputError("Give losses in percent of the pool, from 0 to 100, such as 1,5,10.")
    return values / 100


def pool_loss(
    fit: Posterior,
    horizon: float,
    *,
    levels: Iterable[float] = (0.99, 0.999),
    distribution: bool | Iterable[float] = False,
    names: int | None = None,
    recovery: float | None = None,
    rating: str | Sequence[str] | None = None,
    interval: float = 0.9,
    draws: int = DRAWS,
) -> pd.DataFrame:
    """Expected loss, VaR and expected shortfall of a pool of like firms, under a factor model.

    Parameters
    ----------
    fit : Fit
        A posterior, or fixed values from `from_parameters`.
    horizon : float
        Of the loss, in years.
    levels : float or iterable of float
        Of VaR and expected shortfall, as fractions.
    distribution : bool or iterable of float
        In place of those measures, the chance of exceeding each of these losses in percent; or of a grid,
        if True.
    names : int, optional
        The size of the pool, or 0 for the large-pool limit; by default the fit's.
    recovery : float, optional
        The fraction recovered; by default the fit's.
    rating : str or list of str, optional
        These grades, or names of a CDS table, only.
    interval : float
        The mass of the central bands.
    draws : int
        The most posterior draws to use.

    Returns
    -------
    DataFrame
        In percent of the notional. The bands are over the posterior. `predictive` mixes the draws into one
        law, and `vasicek` is that model at the median default probability and asset correlation.

    Examples
    --------
    >>> fixed = bc.from_parameters("vasicek", {"pd": 0.02, "correlation": 0.15})
    >>> table = bc.pool_loss(fixed, 1, names=125)
    """
    model, times = factor_model(fit), check_horizons([horizon])
    market = fit.market.plain().updated(names=names, recovery=recovery)
    severity, grades = 1 - market.recovery, fit.thinned(rating, draws)
    given = levels if isinstance(levels, Iterable) else [levels]
    chosen = [check_value("A level", x, (0.0, 1.0)) for x in (given)]
    losses = None if isinstance(distribution, bool) else _percentages(distribution)
    fit.warn_if_unconverged()
    if not fit.market.is_plain:
        caution(
            "These losses are of like names at a fixed recovery, on the model's own curve. For the pool that "
            "was fitted, use price --expected-loss."
        )
    parts = {}
    for key, p in grades.items():
        pool = _Pool.of(model, p, times, market.names, severity)
        if distribution is False:
            keys = {
                "quantity": ["expected_loss", *["var", "es"] * len(chosen)],
                "level": np.r_[np.nan, np.repeat(chosen, 2)],
            }
            columns = pool.columns(partial(_risk_measures, chosen), interval)
        else:
            grid = _grid(pool, market.names, severity) if losses is None else losses
            keys = {"quantity": "exceedance_probability", "loss_pct": 100 * grid}
            columns = pool.columns(partial(exceedance, losses=grid), interval)
        beyond = fit.extrapolated(times[0], key)
        parts[key] = pd.DataFrame({"horizon_years": times[0], **keys, **columns, **beyond})
    fit.warn_if_unidentified(grades)
    return fit.by_rating(parts)
