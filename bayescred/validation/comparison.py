"""Fits of one table, ranked by how well they predict what is left out, and stacked."""

import numbers
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import minimize

from bayescred.analysis.curves import curve_of_kind, curves_ahead, outlook_of, predict
from bayescred.common.checks import check_horizons
from bayescred.common.results import bands
from bayescred.errors import InputError
from bayescred.posterior.record import Posterior
from bayescred.validation.loo import SCORES, leave_one_out

_STACKED_DRAWS = 4000


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """`table` has a row for each fit, best first; `pointwise` has one for each fit and observation."""

    fits: Mapping[str, Posterior]
    table: pd.DataFrame
    pointwise: pd.DataFrame

    def __repr__(self) -> str:
        return self.table.to_string(index=False)

    def predict(
        self,
        horizons: Iterable[float] | float,
        kind: str = "cumulative",
        rating: str | Sequence[str] | None = None,
        interval: float = 0.9,
    ) -> pd.DataFrame:
        """Default curves from the fits' draws, mixed in proportion to their stacking weights.

        Parameters
        ----------
        horizons : float or iterable of float
            In years, above 0 and at most 200.
        kind : str
            "cumulative"; or "marginal", "forward" or "hazard" (the mean a year), for the period since the
            horizon before.
        rating : str or list of str, optional
            These grades, or names of a CDS table, only.
        interval : float
            The mass of the central bands.

        Returns
        -------
        DataFrame
            As from `Fit.predict`.

        Examples
        --------
        >>> models = "black-cox", "gamma-drift"
        >>> fits = [bc.fit("sp-default-rates", name, rating="B", seed=1) for name in models]
        >>> stacked = bc.compare(fits, refits=0).predict([1, 10])
        """
        times = check_horizons(horizons)
        convert = curve_of_kind(kind, times)
        shares = (self.table.set_index("fit")["weight"] * _STACKED_DRAWS).round().astype(int)
        shares = shares[shares > 0]
        fits = [self.fits[name] for name in shares.index]
        for fit in fits:
            # Whatever a fit would refuse or warn of alone holds for its share too.
            predict(fit, times[0], kind, rating, interval)
        outlooks = [(outlook_of(fit), fit.draws(rating)) for fit in fits]

        def mixed(parts: Sequence[np.ndarray | None]) -> Any:
            pairs = zip(parts, shares, strict=True)
            kept = [
                draws[np.arange(share) * len(draws) // share] for draws, share in pairs if draws is not None
            ]
            return convert(np.concatenate(kept)) if kept else None

        best, tables = fits[0], {}
        for key in best.draws(rating):
            each = [
                curves_ahead(outlook, key, p[key], times, newcomers=kind == "point-in-time")[0]
                for outlook, p in outlooks
            ]
            curve, replicated, own, _ = map(mixed, zip(*each, strict=True))
            columns = bands(curve, "pct", replicated, interval) | best.extrapolated(times, key)
            median = np.median(own, axis=0)
            tables[key] = pd.DataFrame({"horizon_years": times, **columns, "model_median": median})
        return best.by_rating(tables)


def rank_fits(
    named: Mapping[str, Posterior], refits: int | None, announce: Callable[[str], None]
) -> Comparison:
    if refits is not None and (not isinstance(refits, numbers.Integral) or refits < 0):
        raise InputError(f"refits is {refits!r}; give a whole number, 0 or more.")
    keys = _common_keys(named)
    for fit in named.values():
        fit.warn_if_unconverged()
    scores = {name: leave_one_out(fit, name, refits, announce) for name, fit in named.items()}
    merged = [_merge(frame, keys) for frame in scores.values()]
    elpd, count = np.column_stack([frame["elpd"] for frame in merged]), merged[0]["count"].to_numpy()
    if not np.isfinite(elpd).all():
        name = list(named)[np.isfinite(elpd).all(axis=0).argmin()]
        raise InputError(f"{name} gives an observation no chance at all, so it has no score. Leave it out.")
    gaps = elpd - elpd[:, [np.argmax(count @ elpd)]]
    corrections = [fit.diagnostics.get("correction", {}) for fit in named.values()]
    columns = {
        "fit": list(named),
        "model": [fit.model.name for fit in named.values()],
        "pooling": [fit.pooling for fit in named.values()],
        "elpd": count @ elpd,
        "se": _standard_error(elpd, count),
        "elpd_diff": count @ gaps,
        "diff_se": _standard_error(gaps, count),
        "p_loo": [frame["count"] @ frame["p_loo"] for frame in scores.values()],
        "weight": stacking_weights(elpd, count),
        "max_pareto_k": [frame["pareto_k"].max() for frame in scores.values()],
        "refits": [frame["refitted"].sum() for frame in scores.values()],
        "unreliable": [(~frame["reliable"]).sum() for frame in scores.values()],
        "correction": [size.get("typical_factor", 1.0) for size in corrections],
        "largest_correction": [size.get("largest_factor", 1.0) for size in corrections],
    }
    pointwise = pd.concat(scores, names=["fit"]).reset_index(level=0).reset_index(drop=True)
    table = pd.DataFrame(columns).sort_values("elpd", ascending=False, kind="stable", ignore_index=True)
    return Comparison(named, table, pointwise[[*pointwise.columns.drop(SCORES), *SCORES]])


def stacking_weights(elpd: np.ndarray, count: np.ndarray) -> np.ndarray:
    """The mixture with the highest leave-one-out log density, from `elpd` by observation and fit."""
    density, share = np.exp(elpd - elpd.max(axis=1, keepdims=True)), count / count.sum()

    # With the weights' sum as a penalty, the minimum over all weights of zero or more has a sum of one.
    def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
        mixture = density @ weights
        return weights.sum() - share @ np.log(mixture), 1 - (share / mixture) @ density

    size, exact = elpd.shape[1], {"ftol": 0, "gtol": 1e-12}
    found = minimize(loss, np.full(size, 1 / size), jac=True, bounds=[(1e-12, None)] * size, options=exact).x
    found[found < 1e-9] = 0
    return found / found.sum()


def _standard_error(values: np.ndarray, count: np.ndarray) -> np.ndarray:
    """Of each column's total."""
    return np.sqrt(count @ (values - count @ values / count.sum()) ** 2)


def _same(one: pd.DataFrame, other: pd.DataFrame) -> bool:
    """Whether the rows are the same in any order, to the digits that a CSV file keeps."""
    if len(one) != len(other) or set(one) != set(other):
        return False
    numeric = list(one.select_dtypes("number"))
    text = [name for name in one if name not in numeric]
    a, b = (x.astype(dict.fromkeys(text, str)).sort_values([*text, *numeric]) for x in (one, other))
    close = np.allclose(a[numeric].to_numpy(float), b[numeric].to_numpy(float), 1e-10, 0, equal_nan=True)
    return close and all(a[name].fillna("").tolist() == b[name].fillna("").tolist() for name in text)


def _observations(fit: Posterior) -> pd.DataFrame:
    """The keys and count of each term that is fitted, and its value on the scale that has the density."""
    parts = [
        own.points.assign(count=own.weights, target=own.targets) for own in fit.problem.likelihoods.values()
    ]
    return pd.concat(parts, ignore_index=True).query("count > 0")


def _merge(terms: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """In the order of `keys`. Grades fitted apart are added up if the keys do not tell them apart."""
    if "rating" in terms and "rating" not in keys:
        sums = {name: "sum" for name in ("elpd", "target") if name in terms}
        return terms.groupby(keys, as_index=False).agg(sums | {"count": "max"})
    return terms.sort_values(keys, kind="stable")


def _common_keys(fits: Mapping[str, Posterior]) -> list[str]:
    """The columns that name an observation in every fit, once the fits are known to be comparable."""
    (first, reference), *others = fits.items()
    for name, fit in others:
        if fit.table.kind != reference.table.kind or not _same(fit.table.frame, reference.table.frame):
            sizes = [f"{len(x.table.frame):,} rows of {x.table.source}" for x in (reference, fit)]
            raise InputError(
                f"{first} and {name} were fitted to different data ({' and '.join(sizes)}), so their scores "
                "cannot be compared. Fit each to the same table, with the same --rating and --max-horizon."
            )
    terms = {name: _observations(fit) for name, fit in fits.items()}
    keys = [key for key in terms[first].columns[:-2] if all(key in frame for frame in terms.values())]
    for name, _ in others:
        if not keys or not _same(_merge(terms[first], keys), _merge(terms[name], keys)):
            raise InputError(
                f"{first} and {name} do not score the same observations on the same scale. Fit both again "
                "with the same pooling and pricing options."
            )
    return keys
