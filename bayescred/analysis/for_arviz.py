"""A posterior in the form that the installed ArviZ takes. What differs between its releases is here."""

from typing import Any

import numpy as np
import xarray as xr

from bayescred.posterior.record import Posterior
from bayescred.validation.loo import with_log_likelihood

# How the statistics of grades that were sampled apart add up to those of one sampler.
_TOTALS = {"diverging": "any", "energy": "sum", "n_steps": "sum", "step_size": "min"}


def to_arviz(fit: Posterior) -> Any:
    import arviz

    tree, keys = with_log_likelihood(fit), fit.replicated[0][0].keys
    posterior = _without_repeats(tree["posterior"].to_dataset(), fit)
    varying = [name for name, draws in posterior.items() if np.ptp(draws.values, axis=(0, 1)).any()]
    statistics, over = tree["sample_stats"].to_dataset(), fit.group
    if over in statistics.dims:
        apart = statistics.isel({over: [0]}) if fit.pooling == "shared" else statistics
        statistics = xr.Dataset({name: getattr(x, _TOTALS[name])(over) for name, x in apart.items()})
    cells, terms = fit.fitted(), tree["log_likelihood"].to_dataset()
    labels = cells[keys].astype(object).map(str).agg(", ".join, axis=1).to_numpy(str)
    # A term of the likelihood is not always a row: for one, it may be a year of every grade.
    along = "observation" if np.array_equal(terms["label"], labels) else "term"
    groups = {
        "posterior": posterior[varying],
        "sample_stats": statistics,
        "log_likelihood": terms.swap_dims(point="label").rename(label=along),
        "observed_data": xr.Dataset({"observed": ("observation", cells["observed"].to_numpy())}),
        "posterior_predictive": _replicates(fit),
        "prior": _without_repeats(tree["prior"].to_dataset(), fit)[varying],
    }
    for name in ("observed_data", "posterior_predictive"):
        groups[name] = groups[name].assign_coords(observation=labels)
    before_trees = arviz.__version__.startswith("0.")
    return arviz.InferenceData(**groups) if before_trees else xr.DataTree.from_dict(groups)


def _without_repeats(draws: xr.Dataset, fit: Posterior) -> xr.Dataset:
    """What the grades of a shared fit have in common loses their dimension."""
    if fit.pooling != "shared":
        return draws
    first = draws.isel({fit.group: 0}, drop=True)
    return draws.assign({name: x for name, x in first.items() if (draws[name] == x).all()})


def _replicates(fit: Posterior) -> xr.Dataset:
    """Where each draw is dear to price, only some are: evenly spaced ones of each chain."""
    sizes = fit.idata["posterior"].sizes
    if (priced := len(fit.replicated[0][2])) < sizes["chain"] * sizes["draw"]:
        return _replicates(fit.with_fewer_draws(priced // sizes["chain"]))
    by_draw = np.hstack([replicated for *_, replicated in fit.replicated])
    values = by_draw.reshape(sizes["chain"], sizes["draw"], -1)
    coordinates = {name: fit.idata["posterior"][name].values for name in ("chain", "draw")}
    return xr.Dataset({"observed": (("chain", "draw", "observation"), values)}, coordinates)
