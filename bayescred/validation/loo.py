"""Leave-one-out cross-validation of one fit: Pareto-smoothed importance sampling, then exact refits."""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import logsumexp
from threadpoolctl import threadpool_limits

from bayescred.common.draws import Values, thinned
from bayescred.errors import InputError, caution
from bayescred.kinds.common.likelihood import Likelihood
from bayescred.posterior.record import Posterior
from bayescred.sampling.posteriors import sampler_for
from bayescred.sampling.protocol import silently

SCORES = ["count", "elpd", "p_loo", "pareto_k", "refitted", "reliable"]
_MOST_VALUES, _FEWEST_DRAWS, _DRAWS_AT_ONCE = 50_000_000, 100, 100
# Importance weights that differ by less than this in logs have no tail to smooth.
_EVEN_WEIGHTS = 0.5


def log_likelihood(likelihood: Likelihood, p: Values) -> np.ndarray:
    """By draw and term."""
    batches = (
        {name: values[start : start + _DRAWS_AT_ONCE] for name, values in p.items()}
        for start in range(0, len(next(iter(p.values()))), _DRAWS_AT_ONCE)
    )
    return np.concatenate([likelihood.pointwise(batch, likelihood.data, np) for batch in batches])


def with_log_likelihood(fit: Posterior) -> xr.DataTree:
    """A copy of `fit.idata` with the `log_likelihood` group that `arviz_stats` reads.

    Parameters
    ----------
    fit : Fit
        A posterior.

    Returns
    -------
    xarray.DataTree
        For the installed `arviz` itself, use `Fit.to_arviz`.

    Examples
    --------
    >>> fit = bc.fit("sp-default-rates", "gamma-drift", rating="B", seed=1)
    >>> tree = bc.with_log_likelihood(fit)
    """
    fit.warn_if_unconverged()
    posteriors, posterior = fit.posteriors(), fit.idata["posterior"]
    counts = [likelihood.weights.round().astype(int) for likelihood, _ in posteriors]
    shape = (posterior.sizes["chain"], posterior.sizes["draw"], sum(map(np.sum, counts)))
    if math.prod(shape) > _MOST_VALUES:
        raise InputError(
            f"{fit.table.source} has {shape[-1]:,} observations, too many to keep for every draw. "
            "Use bayescred.compare, which counts equal observations once."
        )
    terms, labels = [], []
    for (likelihood, p), count in zip(posteriors, counts, strict=True):
        terms.append(log_likelihood(likelihood, p).repeat(count, axis=1))
        names = [", ".join(map(str, keys)) for keys in likelihood.points.to_numpy(object)]
        labels += list(np.repeat(names, count))
    tree = fit.idata.copy()
    tree["log_likelihood"] = xr.Dataset(
        {"observed": (("chain", "draw", "point"), np.hstack(terms).reshape(shape))},
        {"chain": posterior["chain"], "draw": posterior["draw"], "label": ("point", labels)},
    )
    return tree


def _log_mean(logs: np.ndarray) -> np.ndarray:
    return logsumexp(logs, axis=0) - math.log(len(logs))


def _smoothed(term: np.ndarray) -> tuple[float, float]:
    """One term's leave-one-out log density, and the Pareto k of its importance weights."""
    from arviz_stats.base import array_stats

    with suppress(ValueError), np.errstate(all="ignore"):
        # This takes the log-likelihood itself, and negates it.
        log_weights, k = array_stats.psislw(term)
        if np.isfinite(elpd := logsumexp(log_weights + term)) and np.isfinite(k):
            return elpd, float(k)
    # Stuck chains, or a handful of draws, leave no tail to fit.
    return -float(_log_mean(-term)), math.inf


def _importance_scores(likelihood: Likelihood, p: Values) -> pd.DataFrame:
    """The terms that count, indexed by their place in `pointwise`."""
    used = np.flatnonzero(likelihood.weights)
    most = max(_MOST_VALUES // likelihood.weights.size, _FEWEST_DRAWS)
    terms = log_likelihood(likelihood, thinned(p, most))[:, used]
    elpd, k = -_log_mean(-terms), np.full(used.size, np.nan)
    for i in np.flatnonzero(~(np.ptp(terms, axis=0) < _EVEN_WEIGHTS)):
        elpd[i], k[i] = _smoothed(terms[:, i])
    scores = likelihood.points.iloc[used].assign(
        count=likelihood.weights[used],
        elpd=elpd,
        p_loo=_log_mean(terms) - elpd,
        pareto_k=k,
        refitted=False,
        reliable=~(k > min(1 - 1 / math.log10(len(terms)), 0.7)),
    )
    return scores.set_axis(used)


def _refitter(fit: Posterior) -> Callable[[Likelihood, int], tuple[float, bool]]:
    """What samples again without one observation, and gives its log density and whether that converged."""
    sampler = sampler_for(fit.problem, fit.settings)

    def refit(likelihood: Likelihood, term: int) -> tuple[float, bool]:
        weights = likelihood.weights.astype(float)
        weights[term] -= min(weights[term], 1)
        with threadpool_limits(1):
            seed = [fit.settings["seed"], term]
            run = sampler.sample(likelihood, seed, silently, weights=weights)
        p = thinned(run.values(fit.problem), max(_MOST_VALUES // weights.size, _FEWEST_DRAWS))
        p |= likelihood.draw_curves(p, [fit.settings["seed"], term], weights)
        return float(_log_mean(log_likelihood(likelihood, p)[:, term])), not run.diagnostics["problems"]

    return refit


def leave_one_out(
    fit: Posterior, name: str, refits: int | None, announce: Callable[[str], None]
) -> pd.DataFrame:
    """Each observation's keys and `SCORES`. Up to `refits` of those with a high Pareto k are refitted."""
    posteriors = fit.posteriors()
    parts = [_importance_scores(likelihood, p) for likelihood, p in posteriors]
    scores = pd.concat(parts, keys=range(len(posteriors)))
    allowed = max(5, 3 * len(posteriors)) if refits is None else refits
    worst = scores.loc[~scores["reliable"], "pareto_k"].nlargest(allowed).index
    if len(worst):
        refit = _refitter(fit)
        for number, place in enumerate(worst, start=1):
            announce(f"{name}: refit {number} of {len(worst)}")
            elpd, converged = refit(posteriors[place[0]][0], int(place[1]))
            scores.loc[place, "p_loo"] += scores.loc[place, "elpd"] - elpd
            scores.loc[place, ["elpd", "refitted", "reliable"]] = [elpd, True, converged]
    _warn_of_doubts(scores, name)
    return scores.reset_index(drop=True)


def _warn_of_doubts(scores: pd.DataFrame, name: str) -> None:
    refitted = scores.loc[~scores["reliable"], "refitted"]
    doubts = {
        "have a high Pareto k and no refit, so its elpd is probably too high. Raise --refits": ~refitted,
        "were refitted without converging. Fit again with more --draws, or with the defaults": refitted,
    }
    for cause, affected in doubts.items():
        if affected.any():
            caution(f"{name}: {affected.sum()} of {len(scores)} observations {cause}.")
