"""The number of defaults that a cohort of a given size may see."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING

import numpy as np

from bayescred.errors import InputError, ResultWarning
from bayescred.models.base import FactorModel, Values, each_draw, thinned
from bayescred.models.priors import whole_number

if TYPE_CHECKING:
    from bayescred.inference.fit import Fit

_DRAWS, _COHORTS = 400, 20_000


def check_cohort(fit: Fit, size: object, kind: str) -> None:
    whole_number("cohort", size, 1, 10**9)
    if kind not in ("cumulative", "marginal"):
        raise InputError(f"Defaults are counted as cumulative or marginal, not {kind}. Change --kind.")
    if isinstance(fit.model, FactorModel) and fit.assumes_dependence:
        warnings.warn(
            f"A cohort shares {fit.model.name}'s common factor, about which {fit.table.kind} say little. The "
            "predictive range of its defaults rests largely on the model's form and its priors.",
            ResultWarning,
            stacklevel=4,
        )


def cohort_defaults(fit: Fit, p: Values, curves: np.ndarray, times: np.ndarray, size: int) -> np.ndarray:
    """Simulated cumulative defaults, by cohort and time.

    Under a factor model each cohort meets one state of the factor. Otherwise it follows one of `curves`.
    """
    rng, model = fit.rng(), fit.model
    if isinstance(model, FactorModel):
        draws, paths = list(each_draw(thinned(p, _DRAWS))), []
        for draw in draws:
            defaulted, weights = model.scenarios(draw, times)
            # Systematic sampling; a quadrature's weights can dip just below zero.
            mass = np.cumsum(np.maximum(weights, 0))
            count = _COHORTS // len(draws)
            paths.append(
                defaulted.T[np.searchsorted(mass, (np.arange(count) + rng.random()) / count * mass[-1])]
            )
        curves = np.vstack(paths)
    else:
        curves = np.tile(curves, (-(-_COHORTS // len(curves)), 1))
    rising = np.maximum.accumulate(np.clip(curves, 0, 1), axis=1)
    return rng.multinomial(size, np.diff(rising, prepend=0.0, append=1.0))[:, :-1].cumsum(axis=1)
