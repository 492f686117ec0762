"""The Monte Carlo error of diffusion-mv's quotes, from independent sets of paths."""

import warnings
from typing import Any

import numpy as np

from bayescred.errors import ResultWarning
from bayescred.models.base import Values, each_draw, thinned
from bayescred.models.diffusion_mv import FITTING_SCRAMBLE, RESULT_PATHS, payoffs_on_paths

_DRAWS, _SETS = 8, 32


def priced(rows: Any, p: Values, paths: int, scramble: int = FITTING_SCRAMBLE) -> np.ndarray:
    """Tranche quotes on the noise's scale, by draw and row."""
    expected = payoffs_on_paths(rows.contracts, paths, scramble).values(rows.model.theta(p, np))
    return rows.scaled(rows.contracts.quotes(expected))


def monte_carlo_error(rows: Any, p: Values, paths: int) -> np.ndarray:
    """Each quote's standard error over a few draws: relative, but for quotes below the noise's floor."""
    draws = list(each_draw(thinned(p, _DRAWS)))
    variances = [
        np.var([priced(rows, draw, paths, k)[0] for k in scrambles], axis=0, ddof=1)
        for draw, scrambles in zip(draws, np.array_split(4 + np.arange(_SETS), len(draws)), strict=True)
    ]
    return np.sqrt(np.mean(variances, axis=0))


def warn_of_simulation(rows: Any, p: Values) -> None:
    """Say how these rows' prices were found, and how precisely."""
    errors = monte_carlo_error(rows, p, RESULT_PATHS)
    warnings.warn(
        f"These prices are means over {RESULT_PATHS:,} quasi-random paths. The Monte Carlo error of a quote "
        f"is at most {errors.max():.2%} of it (or of 2 bp or 10 points, if more), and is not in the bands.",
        ResultWarning,
        stacklevel=4,
    )
