"""What the priors alone imply, and how far results rest on them."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
from scipy.special import ndtri
from scipy.stats import rankdata

from bayescred.inference.curves import bands, check_horizons
from bayescred.inference.fit import Fit
from bayescred.inference.selection import choose_ratings
from bayescred.likelihoods.base import of_grade
from bayescred.models.base import Values, thinned
from bayescred.ops import Bound

NOT_IDENTIFIED, CONFLICT, PRIOR_MATTERS, IDENTIFIED = (
    "not identified",
    "at odds with the prior",
    "prior matters",
    "identified",
)
_POWER = 1.01
# The usual threshold of power-scaling; the spread at which data halve the variance; a 1% tail.
_SENSITIVE, _WIDE, _FAR = 0.05, 0.7, 2.33
_DRAWS, _FAR_HORIZON = 500, 30.0


def _curves(fit: Fit, p: Values, times: np.ndarray) -> np.ndarray:
    """By the sampler's own kernel, which is fast, and exact enough for ranks and a prior's wide bands."""
    if fit.model is not fit.model.uncorrected:
        return fit.model.default_probability(p, times)
    return np.clip(fit.model.curve(times).values(fit.model.theta(p, np)), 0, 1)


def _prior_draws(fit: Fit, grade: str | None) -> dict[str, np.ndarray]:
    prior = fit.idata["prior"].to_dataset()
    own = prior if grade is None else prior.sel({fit.group: grade})
    return {str(name): draws.values[0] for name, draws in own.data_vars.items()}


def _prior_curves(fit: Fit, grades: Sequence[str | None], times: np.ndarray) -> dict[str | None, np.ndarray]:
    """Grades that are fitted apart have one prior."""
    distinct = grades if fit.pooling == "shared" else grades[:1]
    count = max(fit.idata["prior"].sizes["draw"] // len(distinct), _DRAWS)
    draws = [thinned(_prior_draws(fit, grade), count) for grade in distinct]
    if fit.pooling == "shared" and fit.model is not fit.model.uncorrected:
        scale = [thinned(_prior_draws(fit, grade), count) for grade in fit.ratings]
        whole = {name: np.stack([p[name] for p in scale], axis=-1) for name in scale[0]}
        drawn = fit.problem.likelihoods[None].draw_curves(whole, [0], prior=True)
        draws = [of_grade(drawn, fit.ratings.index(str(grade))) for grade in distinct]
    elif fit.pooling != "shared":
        draws[0] |= fit.problem.part(grades[0]).draw_curves(draws[0], [0], prior=True)
    curves = {grade: _curves(fit, p, times) for grade, p in zip(distinct, draws, strict=True)}
    return {grade: curves.get(grade, curves[grades[0]]) for grade in grades}


def prior_curves(
    fit: Fit,
    horizons: Iterable[float] | float,
    rating: str | Sequence[str] | None = None,
    interval: float = 0.9,
) -> pd.DataFrame:
    """The cumulative default curves that a fit's priors predict before any data, in percent, with bands."""
    times = check_horizons(horizons)
    grades: Sequence[str | None] = choose_ratings(rating or fit.problem.grades, fit.ratings) or [None]
    return fit.by_rating(
        {
            grade: pd.DataFrame({"horizon_years": times, **bands(100 * curves, "pct", None, interval)})
            for grade, curves in _prior_curves(fit, grades, times).items()
        }
    )


def _log_prior(fit: Fit, p: Values) -> np.ndarray:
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


def prior_sensitivity(fit: Fit) -> pd.DataFrame:
    """For each parameter, and the default probability at a few horizons, how far it rests on the priors.

    The sensitivities come from power-scaling; from 0.05 they matter. `shift` and `spread` are the posterior's
    mean and standard deviation, on the scale on which the prior's are 0 and 1. What the grades of a shared
    fit have in common is listed once, with no grade.
    """
    fit.warn_if_unconverged()
    shared, reported = fit.pooling == "shared", fit.reported
    grades: Sequence[str | None] = fit.problem.grades or [None]
    longest = min(max(fit.problem.part(grade).longest_horizon for grade in grades), _FAR_HORIZON)
    times = np.unique([1.0, max(round(longest), 1), _FAR_HORIZON])
    names = [f"default probability by year {years:g}" for years in times]
    expected = _prior_curves(fit, grades, times)
    found: list[tuple[str | None, str, dict[str, object]]] = []
    for key, (rows, whole) in zip(fit.problem.likelihoods, fit.posteriors(), strict=True):
        p = thinned(whole, _DRAWS)
        logs = _log_prior(fit, p), rows.log_likelihood(p, rows.weighted(), np, Bound.values)
        common = [name for name in reported if shared and not np.ptp(p[name], axis=-1).any()]
        prior = _prior_draws(fit, grades[0])
        found += [(None, name, _judge(p[name][:, 0], prior[name], logs)) for name in common]
        for place, grade in enumerate(grades if shared else [key]):
            own, prior = of_grade(p, place) if shared else p, _prior_draws(fit, grade)
            pairs = {name: (own[name], prior[name]) for name in reported if name not in common}
            pairs |= zip(names, zip(_curves(fit, own, times).T, expected[grade].T, strict=True), strict=True)
            found += [(grade, name, _judge(*pair, logs)) for name, pair in pairs.items()]
    table = pd.DataFrame([{fit.group: grade, "quantity": name} | figures for grade, name, figures in found])
    return table if fit.ratings else table.drop(columns=fit.group)
