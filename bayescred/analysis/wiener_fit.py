"""The time-change model's correlation, fitted by NUTS to observed joint defaults."""

import time
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayescred.common.checks import POSITIVE
from bayescred.errors import ConvergenceWarning, InputError, caution
from bayescred.models.priors import Parameter, Priors
from bayescred.portfolio.time_change import clock, joint_default_curve
from bayescred.sampling.diagnostics import combine
from bayescred.sampling.nuts import compile_model, kept_run, nuts
from bayescred.sampling.protocol import Run, until_converged

PARAMETERS = (
    Parameter("correlation", "of the Wiener processes", "Uniform(-1, 1)", (-1.0, 1.0)),
    Parameter("noise", "error of a default correlation", "LogNormal(-4.5, 1)", POSITIVE),
)
_TARGET_ACCEPT = (0.95, 0.99, 0.999)


def _pymc_model(rows: pd.DataFrame, barriers: np.ndarray, single: np.ndarray, priors: Priors) -> Any:
    """A normal error in the default correlation: the learnt noise, and a row's own sd in quadrature."""
    import pymc as pm
    import pytensor.tensor as pt

    independent, spread = single.prod(axis=0), np.sqrt((single * (1 - single)).prod(axis=0))
    observed, sd = rows["observed"].to_numpy(), rows["sd"].to_numpy()
    if rows["quantity"].iloc[0] == "joint_default_probability":
        observed, sd = (observed - independent) / spread, sd / spread
    with pm.Model() as built:
        p = {name: getattr(pm, x.family)(name, **x.arguments) for name, x in priors.sampled.items()}
        joint = joint_default_curve(barriers, clock(barriers, single)).graph([p["correlation"]])
        error = pt.sqrt(p["noise"] ** 2 + sd**2)
        pm.Normal("observed", (joint - independent) / spread, error, observed=observed)
    return built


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
    compiled = compile_model(_pymc_model(rows, barriers, single, chosen))

    def runs() -> Iterator[Run]:
        for target in _TARGET_ACCEPT:
            seed = int(rng.integers(2**62))
            trace = nuts(compiled, chains=4, draws=2000, tune=500, target_accept=target, seed=seed)
            sampled = {name: trace["posterior"][name].to_numpy() for name in chosen.sampled}
            yield kept_run(sampled, trace["sample_stats"], 1, {})

    run = until_converged(runs(), len(_TARGET_ACCEPT))
    if problems := run.diagnostics["problems"]:
        message = (
            f"NOT CONVERGED: do not rely on these numbers ({', '.join(problems)}). Narrow the prior "
            "of noise or correlation with --prior, or add observations."
        )
        caution(message, ConvergenceWarning)
    diagnostics = combine({None: run.diagnostics}, time.perf_counter() - started)
    return {name: x.ravel() for name, x in run.sampled.items()}, diagnostics
