"""The number of defaults that a cohort of a given size may see."""

import numpy as np

from bayescred.analysis.outlook.long_run import after_age, from_birth
from bayescred.common.checks import whole_number
from bayescred.common.draws import Values, each_draw, thinned
from bayescred.errors import InputError, caution
from bayescred.models.factor import FactorModel
from bayescred.posterior.record import Posterior

_DRAWS, _COHORTS = 400, 20_000


def check_cohort(fit: Posterior, size: object, kind: str, follows_cycle: bool) -> None:
    whole_number("cohort", size, 1, 10**9)
    if kind not in ("cumulative", "marginal"):
        raise InputError(f"Defaults are counted as cumulative or marginal, not {kind}. Change --kind.")
    if isinstance(fit.model, FactorModel) and fit.assumes_dependence and not follows_cycle:
        caution(
            f"A cohort shares {fit.model.name}'s common factor, about which {fit.table.kind} say little. The "
            "predictive range of its defaults rests largely on the model's form and its priors."
        )


def cohort_defaults(
    fit: Posterior, p: Values | None, curves: np.ndarray, times: np.ndarray, age: float, size: int
) -> np.ndarray:
    """Simulated cumulative defaults, by cohort and time.

    Under a factor model's draws `p`, each cohort meets one state of the factor. Otherwise it follows one of
    `curves`.
    """
    rng, model = fit.rng(), fit.model
    if isinstance(model, FactorModel) and p is not None:
        draws, paths = list(each_draw(thinned(p, _DRAWS))), []
        for draw in draws:
            defaulted, weights = model.scenarios(draw, from_birth(times, age))
            if age:
                defaulted, weights = after_age(defaulted.T, age).T, weights * (1 - defaulted[0])
            # Systematic sampling; a quadrature's weights can dip just below zero.
            mass = np.cumsum(np.maximum(weights, 0))
            count = _COHORTS // len(draws)
            states = np.searchsorted(mass, (np.arange(count) + rng.random()) / count * mass[-1])
            paths.append(defaulted.T[states])
        curves = np.vstack(paths)
    else:
        curves = np.tile(curves, (-(-_COHORTS // len(curves)), 1))
    rising = np.maximum.accumulate(np.clip(curves, 0, 1), axis=1)
    return rng.multinomial(size, np.diff(rising, prepend=0.0, append=1.0))[:, :-1].cumsum(axis=1)
