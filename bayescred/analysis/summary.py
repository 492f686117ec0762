"""A posterior's parameters, in a table."""

import numpy as np
import pandas as pd

from bayescred.common.results import bands
from bayescred.posterior.record import Posterior
from bayescred.sampling.diagnostics import mixing


def summary(fit: Posterior, interval: float = 0.9) -> pd.DataFrame:
    """See `Fit.summary`."""
    fit.warn_if_unconverged()
    groups = fit.draws()
    if fit.pooling == "shared":
        first, *others = groups.values()
        common = {k: v for k, v in first.items() if all(np.array_equal(v, p[k]) for p in others)}
        own = {key: {k: v for k, v in p.items() if k not in common} for key, p in groups.items()}
        groups = {"all": common, **own}
    parts = {}
    for key, p in groups.items():
        rows = []
        for name, draws in p.items():
            if draws.ndim == 1:
                moments = {"mean": draws.mean(), "sd": draws.std()}
                by_chain = draws.reshape(fit.settings["chains"], -1)
                rows.append(
                    {"parameter": name} | bands(draws, None, None, interval) | moments | mixing(by_chain)
                )
        parts[key] = pd.DataFrame(rows).drop(columns="unit")
    return fit.by_rating(parts)
