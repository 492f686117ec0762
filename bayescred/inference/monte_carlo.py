"""The errors of diffusion-mv's quotes: from its finite set of paths, and from the length of its steps."""

import warnings
from itertools import cycle
from typing import Any

import numpy as np

from bayescred.errors import ResultWarning
from bayescred.models.base import Values, each_draw, thinned, threaded
from bayescred.models.diffusion_mv import FITTING_PATHS, FITTING_SCRAMBLE, RESULT_PATHS, payoffs_on_paths

_DRAWS, _PARTS = 8, 4
# Sets of paths that neither fits nor results use.
_SCRAMBLES = 4 + np.arange(32)


def priced(rows: Any, p: Values, paths: int, scramble: int = FITTING_SCRAMBLE, parts: int = 1) -> np.ndarray:
    """Tranche quotes on the noise's scale, by draw and row."""
    expected = payoffs_on_paths(rows.contracts, paths, scramble, parts).values(rows.model.theta(p, np))
    return rows.scaled(rows.contracts.quotes(expected))


def monte_carlo_error(rows: Any, p: Values, paths: int) -> np.ndarray:
    """Each quote's standard error over a few draws: relative, but for quotes below the noise's floor."""

    def variance(job: tuple[Values, np.ndarray]) -> np.ndarray:
        return np.var([priced(rows, job[0], paths, k)[0] for k in job[1]], axis=0, ddof=1)

    draws = list(each_draw(thinned(p, _DRAWS)))
    return np.sqrt(
        np.mean(threaded(variance, zip(draws, np.array_split(_SCRAMBLES, len(draws)), strict=True)), axis=0)
    )


def step_error(rows: Any, p: Values) -> np.ndarray:
    """How far each quote is from its limit in ever shorter steps, on average over a few draws.

    The error is taken to be in proportion to the step.
    """

    def change(job: tuple[Values, int]) -> np.ndarray:
        usual, finer = (priced(rows, job[0], FITTING_PATHS, job[1], parts)[0] for parts in (1, _PARTS))
        return (finer - usual) * _PARTS / (_PARTS - 1)

    return abs(
        np.mean(threaded(change, zip(cycle(each_draw(thinned(p, _DRAWS))), _SCRAMBLES[:_DRAWS])), axis=0)
    )


def warn_of_simulation(rows: Any, p: Values) -> None:
    """Say how these rows' prices were found, and how precisely."""
    warnings.warn(
        f"These prices are means over {RESULT_PATHS:,} quasi-random paths. The Monte Carlo error of a quote "
        f"is at most {monte_carlo_error(rows, p, RESULT_PATHS).max():.2%} of it (or of 2 bp or 10 points, if "
        f"more), and the error of the time steps about {step_error(rows, p).max():.1%}. Neither is in the "
        "bands.",
        ResultWarning,
        stacklevel=4,
    )
