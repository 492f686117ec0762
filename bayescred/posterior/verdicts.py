"""What every result repeats: whether its fit converged, agrees with its table, and shows dependence."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayescred.common.draws import Values, thinned
from bayescred.common.results import sector_labels
from bayescred.errors import listing
from bayescred.kinds.base import Posteriors
from bayescred.kinds.registry import KINDS
from bayescred.portfolio.dependence import asset_correlation
from bayescred.posterior.problem import Problem

_DRAWS, _SIMULATED_DRAWS = 200, 8
_MOST_NAMED = 20
MIN_CHAINS, MAX_RHAT, MIN_ESS = 4, 1.01, 400
# Typical factors up to which the parameters read as the paper's, and do so roughly.
_SLIGHT, _MODERATE = 1.1, 1.5
# A posterior band that keeps this share of the prior's width has learnt little.
_MOSTLY_PRIOR, _COMPARED_DRAWS = 0.6, 100


def judge(problem: Problem, posteriors: Posteriors) -> dict[str, Any]:
    """For the diagnostics: `fits`, the `misfits` cell by cell, and the `caveats` that put them in words."""
    count = _SIMULATED_DRAWS if problem.model.simulated else _DRAWS
    few = [(likelihood, thinned(p, count)) for likelihood, p in posteriors]
    values = [likelihood.fitted(p, np.random.default_rng(0))[0] for likelihood, p in few]
    misses = pd.concat([own.misses(p, np.median(x, axis=0)) for (own, p), x in zip(few, values, strict=True)])
    if problem.kind.corrected and not problem.model_error:
        remedy = "Fit again with the model's own error, which is the default."
    else:
        remedy = f"Check those rows, or try another model{', or --pooling none' if problem.ordered else ''}."
    caveats = [f"{_in_words(misses)} {remedy}"] if len(misses) else []
    caveats += problem.kind.caveats(few, values)
    return {"fits": not caveats, "misfits": misses.to_dict("records"), "caveats": caveats}


def _few(parts: Sequence[str]) -> str:
    rest = f"; and {len(parts) - _MOST_NAMED} more" if len(parts) > _MOST_NAMED else ""
    return "; ".join(parts[:_MOST_NAMED]) + rest


def verdict(diagnostics: Mapping[str, Any]) -> str:
    """The diagnostics in plain words."""
    if diagnostics["converged"]:
        text = (
            f"Converged: over the sampled variables, "
            f"R-hat at most {diagnostics['max_rhat']:.3f}, bulk ESS at least "
            f"{diagnostics['min_ess_bulk']:.0f}, tail ESS at least {diagnostics['min_ess_tail']:.0f}, "
            "no divergences."
        )
    elif limit := diagnostics.get("time_limit_reached"):
        text = (
            f"NOT CONVERGED: do not rely on these numbers ({_few(diagnostics['problems'])}). Sampling was "
            f"stopped by the time limit of {limit:g} s. Raise --time-limit, or try a simpler model."
        )
    else:
        retried = any(run.get("attempts", 1) > 1 for run in diagnostics.get("runs", ()))
        first = (
            "Longer runs have been tried. Narrow"
            if retried
            else f"Use at least {MIN_CHAINS} chains. For R-hat or ESS, raise --draws and --tune; for "
            "divergences, try --target-accept 0.999. If that fails, narrow"
        )
        text = (
            f"NOT CONVERGED: do not rely on these numbers ({_few(diagnostics['problems'])}). {first} or "
            "fix a parameter that the data do not pin down (--prior, --fix), or try another model."
        )
    return f"{text} {diagnostics.get('method', '')}".rstrip()


def fit_verdict(diagnostics: Mapping[str, Any]) -> str:
    """`judge`'s findings in plain words."""
    if not diagnostics["fits"]:
        return " ".join(diagnostics["caveats"])
    return "Fits its table: no PD or spread is off by a factor of 2, beyond sampling and rounding."


def _in_words(misses: pd.DataFrame) -> str:
    group = next((name for name in ("rating", "name") if name in misses), None)
    if "sector" in misses:
        series = sector_labels(misses)
    elif group:
        series = misses[group].astype(str)
    elif "attach_pct" in misses:
        series = misses["attach_pct"].map("{:g}".format) + misses["detach_pct"].map("-{:g}%".format)
    else:
        series = pd.Series("the curve", misses.index)
    time, places = "tenor_years" if "tenor_years" in misses else "horizon_years", []
    for name, rows in misses.groupby(series.to_numpy(), sort=False):
        first, years = rows.iloc[0], [f"{t:.3g}y" for t in rows[time]]
        unit = "%" if first["unit"] == "pct" else " bp"
        place = f"{name} at {years[0]} ({first['fitted']:.3g}{unit} against {first['observed']:.3g}{unit})"
        more = years[1:] if len(years) <= 5 else [*years[1:3], f"{len(years) - 3} more up to {years[-1]}"]
        places.append(", ".join([place, *more]))
    return (
        "DOES NOT FIT its table. These are off by more than a factor of 2, beyond sampling and rounding: "
        f"{_few(places)}."
    )


def _factor(factor: float) -> str:
    return "over 1,000" if factor > 1000 else f"{factor:.3g}"


def correction_in_words(size: Mapping[str, Any]) -> str:
    """What `correction_size` found, and what that leaves of the parameters' meaning."""
    *series, years = size["largest_at"].values()
    text = (
        f"The model's own curve is corrected by a factor of {_factor(size['typical_factor'])} in the typical "
        f"cell, and of {_factor(size['largest_factor'])} at most ({' at '.join([*series, f'{years:.3g}y'])})."
    )
    if size["typical_factor"] > _MODERATE:
        return f"{text} The correction does most of the work: do not read the parameters as the paper's."
    if size["typical_factor"] > _SLIGHT or size["largest_factor"] > 2:
        return (
            f"{text} The parameters describe the curve's broad shape, as the paper's do, but do not give its "
            "PDs on their own."
        )
    return f"{text} The parameters can be read as the paper's."


def dependence_caveat(problem: Problem, grades: Mapping[str | None, tuple[Values, Values]]) -> str | None:
    """If the table holds no joint defaults, or has left the asset correlation much as it was.

    Each grade comes with its prior draws and its posterior ones.
    """
    if not next(iter(problem.likelihoods.values())).shows_dependence:
        telling = [k.name for k in KINDS.values() if any(x.shows_dependence for x in k.likelihoods.values())]
        return (
            f"The data did not identify the dependence: a {problem.kind.name} table says nothing of joint "
            "defaults, so these figures follow from the model's form and its priors, however narrow their "
            f"bands. Tables that do identify it are {listing(telling)}."
        )
    vague = []
    for key, draws in grades.items():
        horizon = problem.part(key).longest_horizon
        before, after = (_band_width(problem.model.uncorrected, p, horizon) for p in draws)
        if after > _MOSTLY_PRIOR * before > 1e-6:
            vague.append(f"{after / before:.0%}" + (f" for {key}" if key else ""))
    text = (
        "The data did little to identify the dependence: the asset correlation's band keeps much of its "
        f"prior width ({listing(vague)}). Check the priors, or fit more data."
    )
    return text if vague else None


def _band_width(model: Any, p: Values, horizon: float) -> float:
    single, joint = model.joint_defaults([thinned(p, _COMPARED_DRAWS)], np.array([horizon]))
    correlations = asset_correlation(single.ravel(), single.ravel(), joint.ravel())
    known = correlations[~np.isnan(correlations)]
    return float(np.ptp(np.quantile(known, [0.05, 0.95]))) if known.size else np.nan
