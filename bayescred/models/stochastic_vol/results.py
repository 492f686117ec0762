"""stochastic-vol's expansion term by term, and its second stage: the cross coefficients of two names."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayescred.common.checks import REAL, check_horizons, check_value, generator
from bayescred.common.draws import Values
from bayescred.common.results import bands, quantity_rows, warn_of_gaps
from bayescred.errors import InputError, caution, listing, unknown_name
from bayescred.models.base import FitLike
from bayescred.models.stochastic_vol import StochasticVol
from bayescred.models.stochastic_vol.covariance import CROSS_COEFFICIENTS, covariance_terms, cross_scales
from bayescred.portfolio.dependence import as_default_correlation, pair_quantities
from bayescred.tables.dependence import read_observed

# The prior of each cross coefficient, in units of the volatilities, is Normal(0, _CROSS_SD).
_CROSS_SD = 0.1
# The noise in a default correlation is lognormal about half a point, and is summed out over these levels.
_SCORES = np.linspace(-4.5, 4.5, 181)
_NOISES = 0.005 * np.exp(_SCORES)
# Two names of one grade are alike, so each of their coefficients equals its mirror image.
_ALIKE = np.kron(np.eye(2), np.ones((2, 1)))


def _model(fit: FitLike) -> StochasticVol:
    if not isinstance(fit.model, StochasticVol):
        raise InputError(f"This needs stochastic-vol's corrections, and the model is {fit.model.name}.")
    return fit.model


def vol_terms(
    fit: FitLike,
    horizons: Iterable[float] | float,
    *,
    rating: str | Sequence[str] | None = None,
    interval: float = 0.9,
) -> pd.DataFrame:
    """What makes up a stochastic-vol curve.

    Parameters
    ----------
    fit : Fit
        Of stochastic-vol.
    horizons : float or iterable of float
        In years, above 0 and at most 200.
    rating : str or list of str, optional
        These grades, or names of a CDS table, only.
    interval : float
        The mass of the central bands.

    Returns
    -------
    DataFrame
        In percent. In each draw black_cox, fast_correction and slow_correction add up to the bare
        expansion, and the continuation takes that to the default_probability. Where it is not zero, the
        expansion has broken down. A fit with model error has that as one more term.

    Examples
    --------
    >>> firm = {"volatility": 0.2, "barrier_ratio": 0.5, "drift": 0.05}
    >>> skews = {"fast_skew": -2e-4, "slow_skew": -1e-3, "slow_drift": 2e-3}
    >>> fixed = bc.from_parameters("stochastic-vol", firm | skews)
    >>> table = bc.vol_terms(fixed, [1, 5])
    """
    model, times = _model(fit), check_horizons(horizons)
    fit.warn_if_unconverged()
    parts = {}
    for key, p in fit.draws(rating).items():
        no_slow = p | {"slow_skew": 0.0, "slow_drift": 0.0}
        plain, fast, bare = (model.expansion(x, times) for x in (no_slow | {"fast_skew": 0.0}, no_slow, p))
        curve = model.own_curve(p, times)
        terms = {
            "black_cox": plain,
            "fast_correction": fast - plain,
            "slow_correction": bare - fast,
            "expansion": bare,
            "continuation": curve - bare,
        }
        if model.is_corrected:
            terms["model_error"] = model.default_probability(p, times) - curve
        terms["default_probability"] = curve + terms.get("model_error", 0.0)
        parts[key] = pd.concat(quantity_rows({}, times, terms, interval), ignore_index=True)
    return fit.by_rating(parts)


def draw_linear(
    design: np.ndarray, target: np.ndarray, known_sd: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """For each regression along the first axis, an exact draw of its coefficients and its noise.

    The coefficients have standard normal priors.
    """
    weights = 1 / (_NOISES[:, None] ** 2 + known_sd[:, None, :] ** 2)
    information = np.einsum("dni,dsn,dnj->dsij", design, weights, design, optimize=True)
    precision = np.eye(design.shape[-1]) + information
    root = np.linalg.cholesky(precision)
    pull = np.linalg.solve(root, ((weights * target[:, None]) @ design)[..., None])[..., 0]
    misfit = (weights * target[:, None] ** 2 - np.log(weights)).sum(axis=-1) - (pull**2).sum(axis=-1)
    evidence = -(misfit + _SCORES**2) / 2 - np.log(np.diagonal(root, axis1=-2, axis2=-1)).sum(axis=-1)
    level = np.argmax(evidence + rng.gumbel(size=evidence.shape), axis=1)
    chosen = np.arange(len(design)), level
    shocked = pull[chosen] + rng.standard_normal(pull[chosen].shape)
    return np.linalg.solve(root[chosen].swapaxes(1, 2), shocked[..., None])[..., 0], _NOISES[level]


@dataclass(frozen=True)
class _Pair:
    """Two names' draws, side by side."""

    model: StochasticVol
    names: tuple[str, str]
    first: Values
    second: Values

    def curves(self, times: np.ndarray) -> list[np.ndarray]:
        return [self.model.default_probability(p, times) for p in (self.first, self.second)]

    def fitted(
        self, rows: pd.DataFrame, draws: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """The cross coefficients and the noise, drawn given each of the single-name draws in turn."""
        times, at = np.unique(rows["horizon_years"], return_inverse=True)
        first, second = (curve[:, at] for curve in self.curves(times))
        scale = np.sqrt(first * (1 - first) * second * (1 - second))
        if (scale < 1e-100).any():
            raise InputError(
                f"At {times[at][scale.min(axis=0).argmin()]:g} years default is certain or impossible for "
                f"{' or '.join(self.names)}, so there is no correlation to fit. Remove that row."
            )
        observed, sd = rows[["observed", "sd"]].to_numpy().T
        target, sd = as_default_correlation(rows["quantity"].iloc[0], observed, sd, first, second)
        basis = _ALIKE if self.names[0] == self.names[1] else np.eye(4)
        basis = _CROSS_SD * cross_scales(self.first, self.second)[..., None] * basis
        design = covariance_terms(self.first, self.second, times)[:, at] @ basis / scale[..., None]
        each = np.arange(len(design)) if len(design) > 1 else np.zeros(draws, int)
        standard, noise = draw_linear(design[each], target[each], sd[each], rng)
        return (basis[each] @ standard[..., None])[..., 0], noise

    def quantities(self, cross: np.ndarray, times: np.ndarray) -> dict[str, np.ndarray]:
        first, second = self.curves(times)
        terms = covariance_terms(self.first, self.second, times)
        bare = first * second + (terms * cross[:, None]).sum(axis=-1)
        joint = np.clip(bare, np.maximum(first + second - 1, 0), np.minimum(first, second))
        if (broken := (abs(joint - bare) > 1e-6 * joint + 1e-15).mean(axis=0) > 0.05).any():
            caution(
                f"The expansion for {' and '.join(self.names)} gives an impossible joint default probability "
                f"at {listing([f'{t:g}' for t in times[broken]])} years. It is held at the nearest limit."
            )
        return {
            "joint_survival_probability": np.clip(1 - first - second + joint, 0, 1),
            **pair_quantities(first, second, joint),
        }


def _given(cross: Mapping[str, float]) -> np.ndarray:
    for name in cross:
        if name not in CROSS_COEFFICIENTS:
            raise unknown_name("cross coefficient", name, CROSS_COEFFICIENTS)
    return np.array([[check_value(name, cross.get(name, 0.0), REAL) for name in CROSS_COEFFICIENTS]])


def _observed_pairs(observed: Any, every: list[str], chosen: list[str]) -> dict[tuple[str, str], Any]:
    groups = read_observed(observed, every).groupby(["first", "second"])
    pairs = {(every[i], every[j]): rows for (i, j), rows in groups if {every[i], every[j]} <= set(chosen)}
    if not pairs:
        raise InputError(f"The observed table has no pair among {listing(chosen)}. Leave out --rating.")
    return pairs


def vol_dependence(
    fit: FitLike,
    horizons: Iterable[float] | float | None = None,
    *,
    observed: Any = None,
    cross: Mapping[str, float] | None = None,
    rating: str | Sequence[str] | None = None,
    interval: float = 0.9,
    draws: int = 1000,
    seed: int = 0,
) -> pd.DataFrame:
    """Joint survival and default of two stochastic-vol names.

    Parameters
    ----------
    fit : Fit
        Of stochastic-vol.
    horizons : float or iterable of float, optional
        In years; by default those observed.
    observed : DataFrame or path, optional
        Default correlations, Gaussian-copula ones or joint default rates. Each pair gets its own cross
        coefficients, fitted with the single-name posteriors left as they are.
    cross : dict, optional
        In its place, the cross coefficients of one grade or two.
    rating : str or list of str, optional
        These grades, or names of a CDS table, only.
    interval : float
        The mass of the central bands.
    draws : int
        The most posterior draws to use.
    seed : int
        Of the coefficients' draws.

    Returns
    -------
    DataFrame
        By pair, horizon and quantity, in percent: `median`, `lower`, `upper` and `unit`.

    Examples
    --------
    >>> firm = {"volatility": 0.2, "barrier_ratio": 0.5, "drift": 0.05}
    >>> skews = {"fast_skew": -2e-4, "slow_skew": -1e-3, "slow_drift": 2e-3}
    >>> fixed = bc.from_parameters("stochastic-vol", firm | skews)
    >>> table = bc.vol_dependence(fixed, 5, cross={"slow_skew_12": -1e-3, "slow_skew_21": -1e-3})
    """
    model = _model(fit)
    if (observed is None) == (cross is None):
        raise InputError(
            "Give either --observed TABLE to fit the cross coefficients, or --cross name=value ..."
        )
    if horizons is None and observed is None:
        raise InputError("There are no horizons. Give them as --horizons 1,2,5.")
    grades = {key or "1": p for key, p in fit.thinned(rating, draws).items()}
    names = [rating] if isinstance(rating, str) else list(rating or grades)
    if observed is None and len(grades) > 2:
        raise InputError(
            f"Cross coefficients belong to one pair. Choose from {listing(names)} with --rating."
        )
    pairs: dict[tuple[str, str], Any] = (
        {(names[0], names[-1]): None}
        if observed is None
        else _observed_pairs(observed, fit.ratings or names, names)
    )
    fit.warn_if_unconverged()
    parts, rng = [], generator(seed)
    for two, rows in pairs.items():
        pair = _Pair(model, two, grades[two[0]], grades[two[1]])
        keys = {fit.group: two[0], f"other_{fit.group}": two[1]}
        times = check_horizons(rows["horizon_years"] if horizons is None else horizons)
        coefficients, noise = (_given(cross or {}), None) if rows is None else pair.fitted(rows, draws, rng)
        quantities = pair.quantities(coefficients, times)
        if rows is None or rows["quantity"].iloc[0] != "asset_correlation":
            del quantities["asset_correlation"]
        table = pd.concat(quantity_rows(keys, times, quantities, interval))
        if noise is not None:
            seen = 100 * rows.groupby(["horizon_years", "quantity"])["observed"].mean()
            learnt = bands(np.c_[coefficients, 100 * noise], ["coefficient"] * 4 + ["pct"], None, interval)
            fitted = [*CROSS_COEFFICIENTS, "noise"]
            heading = pd.DataFrame({**keys, "horizon_years": np.nan, "quantity": fitted, **learnt})
            table = pd.concat([heading, table.merge(seen.reset_index(), how="left")])
        parts.append(table)
    table = pd.concat(parts, ignore_index=True)
    warn_of_gaps(table)
    return table
