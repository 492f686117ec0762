"""The time-change model's correlation, fitted by NUTS to observed joint defaults."""

import time
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayescred.common.checks import POSITIVE
from bayescred.errors import ConvergenceWarning, InputError, caution
from bayescred.models.priors import Parameter, Priors
from bayescred.ops.tape import Tape
from bayescred.portfolio.dependence import as_default_correlation
from bayescred.portfolio.time_change import clock, joint_default_curve
from bayescred.posterior.constraints import over_the_bulk
from bayescred.posterior.verdicts import MIN_CHAINS
from bayescred.sampling.chains import Chains
from bayescred.sampling.diagnostics import combine
from bayescred.sampling.extension import DEPTH, Lengths, kept_run
from bayescred.sampling.protocol import Run, deadline_of, silently, until_converged
from bayescred.sampling.transport_map import NO_MAP

PARAMETERS = (
    Parameter("correlation", "of the Wiener processes", "Uniform(-1, 1)", (-1.0, 1.0)),
    Parameter("noise", "error of a default correlation", "LogNormal(-4.5, 1)", POSITIVE),
)
_TARGET_ACCEPT, _WINDOWS, _LENGTHS = (0.9, 0.97, 0.99), (25, 50, 100, 200, 125), Lengths(2000)


def _variables(u: Any, priors: Priors, xp: Any) -> tuple[dict[str, Any], Any]:
    """The parameters, and the log determinant. Within 2 of zero, `u` covers the priors."""
    variables, log_determinant = {}, 0.0
    for i, (name, prior) in enumerate(priors.sampled.items()):
        variables[name], log_slope = over_the_bulk(u[..., i], prior, xp)
        log_determinant = log_determinant + log_slope
    return variables, log_determinant


def _tape(rows: pd.DataFrame, barriers: np.ndarray, single: np.ndarray, priors: Priors) -> Tape:
    """A normal error in the default correlation: the learnt noise, and a row's own sd in quadrature."""
    import pytensor.tensor as pt

    from bayescred.ops.recording import record

    independent, spread = single.prod(axis=0), np.sqrt((single * (1 - single)).prod(axis=0))
    observed, sd = rows[["observed", "sd"]].to_numpy().T
    observed, sd = as_default_correlation(rows["quantity"].iloc[0], observed, sd, single[0], single[1])

    def log_density(u: Any) -> Any:
        p, log_determinant = _variables(u, priors, pt)
        joint = joint_default_curve(barriers, clock(barriers, single)).graph([p["correlation"]])
        error = pt.sqrt(p["noise"] ** 2 + sd**2)
        terms = -0.5 * (((joint - independent) / spread - observed) / error) ** 2 - pt.log(error)
        return log_determinant + priors.log_density(p, pt) + terms.sum()

    return record(log_density, np.zeros(len(PARAMETERS)))


def fit_correlation(
    rows: pd.DataFrame,
    barriers: np.ndarray,
    single: np.ndarray,
    priors: Mapping[str, str],
    rng: np.random.Generator,
) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    """The draws and diagnostics. Barriers and default probabilities are by side of the pair, and row."""
    started = time.perf_counter()
    if (certain := ((single <= 1e-100) | (single >= 1)).any(axis=0)).any():
        raise InputError(
            f"Observation {certain.argmax() + 1} is at a horizon where a curve is 0 or 100%, so it "
            "says nothing of a correlation. Remove it, or use fitted curves."
        )
    chosen = Priors(PARAMETERS, priors, {})
    tape, deadline = _tape(rows, barriers, single, chosen), deadline_of({})

    def runs() -> Iterator[Run]:
        for target in _TARGET_ACCEPT:
            chains = Chains(tape, NO_MAP, MIN_CHAINS, rng, deadline)
            chains.warm_up(_WINDOWS, target, DEPTH, dense=False, together=False)
            yield kept_run(chains, lambda u: _variables(u, chosen, np)[0], _LENGTHS, silently)[0]

    run = until_converged(runs(), len(_TARGET_ACCEPT))
    if problems := run.diagnostics["problems"]:
        message = (
            f"NOT CONVERGED: do not rely on these numbers ({', '.join(problems)}). Narrow the prior "
            "of noise or correlation with --prior, or add observations."
        )
        caution(message, ConvergenceWarning)
    diagnostics = combine({None: run.diagnostics}, time.perf_counter() - started)
    return {name: x.ravel() for name, x in run.sampled.items()}, diagnostics
