"""Default curves for the years ahead, by scenario and draw."""

from typing import NamedTuple

import numpy as np

from bayescred.analysis.outlook import Outlook
from bayescred.analysis.outlook.long_run import LongRun

_PATHS = 4000


class Forecast(NamedTuple):
    """Cumulative PDs by scenario, draw and time.

    Each is a mean over the years' unknown shocks, but for the `paths`, which each meet one set of them.
    `newcomers` compounds each year's mean PD, as if its survivors were replaced.
    """

    curves: np.ndarray
    newcomers: np.ndarray
    paths: np.ndarray
    long_run: np.ndarray


def forecast(outlook: Outlook, key: str | None, age: float, times: np.ndarray, own: bool = False) -> Forecast:
    """For one grade. With `own`, of the model without its error."""
    model = outlook.fit.model.uncorrected if own else outlook.fit.model
    long_run = LongRun(model, outlook.grades[key], np.array([age]), times)
    curves, newcomers = long_run.curves(0, np.array(outlook.forward(key, long_run, own))[..., 0, :])
    paths = curves if own else _paths(outlook, key, long_run)
    return Forecast(curves, newcomers, paths, long_run.curves(0, long_run.forward[:, 0]))


def _paths(outlook: Outlook, key: str | None, long_run: LongRun) -> np.ndarray:
    draws, futures = np.arange(_PATHS) % outlook.count, outlook.futures(key, long_run.years)
    # Every grade and scenario meets the same shocks.
    certain = [future.take(draws).simulated(outlook.fit.rng()) for future in futures]
    forward = outlook.law(key).take(draws).forward(long_run.forward[draws], certain).survivors
    return long_run.curves(0, np.array(forward)[..., 0, :], draws)


def with_weighted(outlook: Outlook, by_scenario: np.ndarray, mixed: bool = False) -> list[np.ndarray]:
    """Each scenario's draws, and then their weighted mean; or, `mixed`, a share of each one's draws."""
    if not outlook.has_scenarios:
        return list(by_scenario)
    if not mixed:
        return [*by_scenario, np.tensordot(outlook.weights, by_scenario, 1)]
    draws = np.arange(by_scenario.shape[1])
    chosen = outlook.weights.cumsum()[:-1].searchsorted((draws + 0.5) / draws.size)
    return [*by_scenario, by_scenario[chosen, draws]]
