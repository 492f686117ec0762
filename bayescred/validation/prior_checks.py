"""What the priors alone imply, and how far results rest on them."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
from scipy.special import ndtri
from scipy.stats import rankdata

from bayescred.common.checks import check_horizons, choose_ratings
from bayescred.common.draws import Values, as_scale, of_grade, thinned
from bayescred.common.results import bands
from bayescred.posterior.record import Posterior

NOT_IDENTIFIED, IDENTIFIED = "not identified", "identified"
CONFLICT, PRIOR_MATTERS = "at odds with the prior", "prior matters"
_POWER = 1.01
# The usual threshold of power-scaling; the spread at which data halve the variance; a 1% tail.
_SENSITIVE, _WIDE, _FAR = 0.05, 0.7, 2.33
_DRAWS, _FAR_HORIZON = 500, 30.0


def _curves(fit: Posterior, p: Values, times: np.ndarray) -> np.ndarray:
    """By the sampler's own kernel, which is fast, and exact enough for ranks and a prior's wide bands."""
    if fit.model.is_corrected:
        return fit.model.default_probability(p, times)
    return np.clip(fit.model.own_curve(p, times), 0, 1)


def _prior_curves(
    fit: Posterior, grades: Sequence[str | None], times: np.ndarray
) -> dict[str | None, np.ndarray]:
    """Grades that are fitted apart have one prior."""
    distinct = grades if fit.pooling == "shared" else grades[:1]
    count = max(fit.idata["prior"].sizes["draw"] // len(distinct), _DRAWS)
    draws = [thinned(fit.prior_draws(grade), count) for grade in distinct]
    if fit.pooling == "shared" and fit.model.is_corrected:
        whole = as_scale([thinned(fit.prior_draws(grade), count) for grade in fit.ratings])
        drawn = fit.problem.likelihoods[None].draw_curves(whole, [0], prior=True)
        draws = [of_grade(drawn, fit.ratings.index(str(grade))) for grade in distinct]
    elif fit.pooling != "shared":
        draws[0] |= fit.likelihood(grades[0]).draw_curves(draws[0], [0], prior=True)
    curves = {grade: _curves(fit, p, times) for grade, p in zip(distinct, draws, strict=True)}
    return {grade: curves.get(grade, curves[grades[0]]) for grade in grades}


def prior_curves(
    fit: Posterior,
    horizons: Iterable[float] | float,
    rating: str | Sequence[str] | None = None,
    interval: float = 0.9,
) -> pd.DataFrame:
    """The cumulative default curves that a fit's priors predict before any data.

    Parameters
    ----------
    fit : Fit
        A posterior.
    horizons : float or iterable of float
        In years, above 0 and at most 200.
    rating : str or list of str, optional
        These grades, or names of a CDS table, only.
    interval : float
        The mass of the central bands.

    Returns
    -------
    DataFrame
        By grade and horizon, in percent: `median`, `lower`, `upper` and `unit`.

    Examples
    --------
    >>> fit = bc.fit("sp-default-rates", "gamma-drift", rating="B", seed=1)
    >>> table = bc.prior_curves(fit, [1, 10])
    """
    times = check_horizons(horizons)
    grades: Sequence[str | None] = choose_ratings(rating or fit.problem.grades, fit.ratings) or [None]
    return fit.by_rating(
        {
            grade: pd.DataFrame({"horizon_years": times, **bands(100 * curves, "pct", None, interval)})
            for grade, curves in _prior_curves(fit, grades, times).items()
        }
    )


def _log_prior(fit: Posterior, p: Values) -> np.ndarray:
    total = 0
    for name, prior in fit.problem.priors.sampled.items():
        repeated = fit.pooling == "shared" and name not in fit.problem.graded
        logs = prior.law.logpdf(p[name][..., 0] if repeated else p[name])
        total += logs.reshape(len(logs), -1).sum(axis=1)
    return np.asarray(total)


def power_scaling(draws: np.ndarray, log_density: np.ndarray) -> float:
    """How fast the law of `draws` moves as one factor of the posterior is raised to a power near 1.

    The distance is the cumulative Jensen-Shannon one, on normal scores so that no long tail decides it.
    """
    from arviz_stats.base import array_stats

    scores = ndtri(rankdata(draws) / (draws.size + 1))
    if not np.ptp(scores) > 0:
        return 0.0
    lower, upper = (np.exp((power - 1) * (log_density - log_density.max())) for power in (1 / _POWER, _POWER))
    return float(array_stats.power_scale_sense(scores[None], lower[None], upper[None], 1 / _POWER, _POWER))


def _judge(draws: np.ndarray, prior: np.ndarray, logs: Sequence[np.ndarray]) -> dict[str, object]:
    # On this scale the prior is a standard normal.
    prior = np.sort(prior)
    below = (prior.searchsorted(draws) + prior.searchsorted(draws, "right")) / 2
    scores = ndtri((below + 0.5) / (prior.size + 1))
    shift, spread = scores.mean(), scores.std()
    to_prior, to_likelihood = (power_scaling(draws, log_density) for log_density in logs)
    if spread > _WIDE and abs(shift) < 1:
        finding = NOT_IDENTIFIED
    elif to_prior < _SENSITIVE:
        finding = IDENTIFIED
    else:
        finding = CONFLICT if abs(shift) > _FAR and to_likelihood >= _SENSITIVE else PRIOR_MATTERS
    return {
        "prior_sensitivity": to_prior,
        "likelihood_sensitivity": to_likelihood,
        "shift": shift,
        "spread": spread,
        "finding": finding,
    }


def prior_sensitivity(fit: Posterior) -> pd.DataFrame:
    """How far each parameter, and the default probability at a few horizons, rests on the priors.

    Parameters
    ----------
    fit : Fit
        A posterior.

    Returns
    -------
    DataFrame
        The sensitivities come from power-scaling; from 0.05 they matter. `shift` and `spread` are the
        posterior's mean and standard deviation, on the scale on which the prior's are 0 and 1. What the
        grades of a shared fit have in common is listed once, with no grade.

    Examples
    --------
    >>> fit = bc.fit("sp-default-rates", "gamma-drift", rating="B", seed=1)
    >>> findings = bc.prior_sensitivity(fit)[["quantity", "finding"]]
    """
    fit.warn_if_unconverged()
    shared, reported = fit.pooling == "shared", fit.reported
    grades: Sequence[str | None] = fit.problem.grades or [None]
    longest = min(max(fit.likelihood(grade).longest_horizon for grade in grades), _FAR_HORIZON)
    times = np.unique([1.0, max(round(longest), 1), _FAR_HORIZON])
    names = [f"default probability by year {years:g}" for years in times]
    expected = _prior_curves(fit, grades, times)
    found: list[tuple[str | None, str, dict[str, object]]] = []
    for key, (likelihood, whole) in zip(fit.problem.likelihoods, fit.posteriors(), strict=True):
        p = thinned(whole, _DRAWS)
        logs = _log_prior(fit, p), likelihood.log_likelihood(p, likelihood.weighted(), np)
        common = [name for name in reported if shared and not np.ptp(p[name], axis=-1).any()]
        prior = fit.prior_draws(grades[0])
        found += [(None, name, _judge(p[name][:, 0], prior[name], logs)) for name in common]
        for place, grade in enumerate(grades if shared else [key]):
            own, prior = of_grade(p, place) if shared else p, fit.prior_draws(grade)
            pairs = {name: (own[name], prior[name]) for name in reported if name not in common}
            pairs |= zip(names, zip(_curves(fit, own, times).T, expected[grade].T, strict=True), strict=True)
            found += [(grade, name, _judge(*pair, logs)) for name, pair in pairs.items()]
    table = pd.DataFrame([{fit.group: grade, "quantity": name} | figures for grade, name, figures in found])
    return table if fit.ratings else table.drop(columns=fit.group)
