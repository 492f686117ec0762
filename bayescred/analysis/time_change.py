"""The time-change model on given or posterior curves: barriers, clocks and joint default."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
import pandas as pd

from bayescred.analysis.dependence import DRAWS
from bayescred.analysis.named_curves import NamedCurves, market_of, named_curves, opened
from bayescred.analysis.wiener_fit import fit_correlation
from bayescred.common.checks import check_horizons, check_value, generator, whole_number
from bayescred.common.draws import thinned
from bayescred.common.results import quantity_rows, rows_of, warn_of_gaps
from bayescred.errors import InputError, caution
from bayescred.portfolio.dependence import default_correlation, pair_quantities
from bayescred.portfolio.time_change import barrier, clock, joint_default, wiener_correlation
from bayescred.tables.dependence import correlation_matrix, read_observed

_MOST_PAIRED = 40
# The share of a horizon over which a clock's pace is measured.
_MOMENT = 1e-4


@dataclass(frozen=True)
class _Clocks:
    """Default probabilities by draw and name, at the anchor and at each of `times`."""

    group: str
    names: list[str]
    anchor: float
    times: np.ndarray
    anchored: np.ndarray
    curves: np.ndarray

    @staticmethod
    def of(curves: NamedCurves, times: np.ndarray, anchor: float) -> "_Clocks":
        every = np.union1d(times, [anchor])
        values = curves(every)
        anchored = values[..., np.searchsorted(every, anchor)]
        if (certain := ((anchored < 1e-100) | (anchored > 1 - 1e-8)).any(axis=0)).any():
            raise InputError(
                f"The default probability of {curves.names[certain.argmax()]} is 0 or 100% at "
                f"{anchor:g} years, so it has no barrier. Choose another --anchor, or leave it out "
                "with --rating."
            )
        asked = values[..., np.isin(every, times)]
        return _Clocks(curves.group, curves.names, anchor, times, anchored, asked)

    @property
    def barriers(self) -> np.ndarray:
        return barrier(self.anchored, self.anchor)

    def keys(self, i: int, j: int) -> dict[str, str]:
        return {self.group: self.names[i], f"other_{self.group}": self.names[j]}

    def name_rows(self, i: int, interval: float) -> list[pd.DataFrame]:
        barriers, curve = self.barriers[:, i, None], self.curves[:, i]
        own = [
            ("barrier", [self.anchor], barriers, "sqrt_years"),
            ("clock", self.times, clock(barriers, curve), "years"),
            ("default_probability", self.times, 100 * curve, "pct"),
        ]
        return [rows_of(self.keys(i, i), at, name, x, unit, interval) for name, at, x, unit in own]

    def pair_rows(self, i: int, j: int, rho: np.ndarray, interval: float) -> list[pd.DataFrame]:
        """`rho` has one draw, or else any number, among which the curves' draws are shared out."""
        count = max(rho.size, len(self.curves))
        draws = np.arange(count) * len(self.curves) // count
        (first, second), (k1, k2) = (
            [x[draws, k] for k in (i, j)] for x in (self.curves, self.barriers[..., None])
        )
        joint = joint_default(k1, clock(k1, first), k2, clock(k2, second), rho[:, None])
        quantities = {"joint_survival_probability": np.clip(1 - first - second + joint, 0, 1)}
        quantities |= pair_quantities(first, second, joint)
        percent = 100 * rho[:, None]
        given = rows_of(self.keys(i, j), [self.anchor], "wiener_correlation", percent, "pct", interval)
        return [given, *quantity_rows(self.keys(i, j), self.times, quantities, interval)]

    def matching(self, i: int, j: int, target: float) -> np.ndarray:
        """By draw, the Wiener correlation that gives this event correlation at the anchor."""
        first, second = self.anchored[:, i], self.anchored[:, j]
        rho = np.array([wiener_correlation(*pair, target) for pair in zip(first, second, strict=True)])
        if share := np.mean(abs(rho) == 1):
            now, limits = np.array(self.anchor), np.array([[-1.0], [1.0]])
            joint = joint_default(self.barriers[:, i], now, self.barriers[:, j], now, limits)
            least, most = 100 * np.median(default_correlation(first, second, joint), axis=1)
            message = (
                f"No Wiener correlation gives {self.names[i]} and {self.names[j]} an event correlation of "
                f"{100 * target:g}% at {self.anchor:g} years"
            )
            reach = f"The attainable range is {least:.4g}% to {most:.4g}%."
            if share > 0.5:
                raise InputError(f"{message}. {reach} Choose a value in it, or other curves with --rating.")
            message += f" in {share:.1%} of the draws, which are held at the limit. {reach}"
            caution(message)
        return rho


def _fitted(
    curves: NamedCurves, rows: pd.DataFrame, anchor: float, priors: Mapping[str, str], seed: int
) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    times, at = np.unique(rows["horizon_years"], return_inverse=True)
    clocks, sides = _Clocks.of(curves, times, anchor), rows[["first", "second"]].to_numpy().T
    barriers, single = np.median(clocks.barriers, axis=0)[sides], np.median(clocks.curves, axis=0)[sides, at]
    return fit_correlation(rows, barriers, single, priors, generator(seed))


def _speed_rows(curves: NamedCurves, clocks: _Clocks, interval: float) -> list[pd.DataFrame]:
    times, barriers = clocks.times, clocks.barriers[..., None]
    both, places = np.unique([times * (1 - _MOMENT), times], return_inverse=True)
    before, now = np.split(clock(barriers, curves(both))[..., places.ravel()], 2, axis=-1)
    speeds = np.sqrt((now - before) / (_MOMENT * times)).swapaxes(0, 1)
    return [
        rows_of(clocks.keys(i, i), times, "default_speed", x, "ratio", interval) for i, x in enumerate(speeds)
    ]


def _with_observed(table: pd.DataFrame, rows: pd.DataFrame, curves: NamedCurves) -> pd.DataFrame:
    names, keys = np.array(curves.names), list(table.columns[:4])
    seen = rows.assign(**{keys[0]: names[rows["first"]], keys[1]: names[rows["second"]]})
    return table.merge((100 * seen.groupby(keys)["observed"].mean()).reset_index(), how="left")


def time_change(
    curves: Any,
    horizons: Iterable[float] | float | None = None,
    *,
    correlation: Any = None,
    event_correlation: float | None = None,
    observed: Any = None,
    anchor: float | None = None,
    rating: str | Sequence[str] | None = None,
    priors: Mapping[str, str] | None = None,
    seed: int = 0,
    interval: float = 0.9,
    draws: int = DRAWS,
    speed: bool = False,
    **pricing: Any,
) -> pd.DataFrame:
    """Each curve's barrier and clock and, given some dependence, each pair's joint default.

    Parameters
    ----------
    curves : Fit, Table, DataFrame, path, list or dict
        A fit; a table of default rates or CDS quotes; or flat hazards, as a list or by name.
    horizons : float or iterable of float, optional
        In years; by default those observed.
    correlation : float, array, DataFrame or path, optional
        Of the Wiener processes: one for all pairs, or a matrix.
    event_correlation : float, optional
        In its place, that of defaults by the anchor.
    observed : DataFrame or path, optional
        In its place, joint default rates, or default or asset correlations, to fit it to.
    anchor : float, optional
        Where every clock reads true time; by default the last horizon, or the last one observed.
    rating : str or list of str, optional
        These grades, or names of a CDS table, only.
    priors : dict, optional
        For that fit's `correlation` and `noise`.
    seed : int
        Of that fit.
    interval : float
        The mass of the central bands.
    draws : int
        The most posterior draws to use.
    speed : bool
        Whether to add each curve's `default_speed`: the root of its clock's pace just before each horizon.
    **pricing
        Pricing options: `rate` or `discount_curve`, `recovery` and `trade_date`.

    Returns
    -------
    DataFrame
        By pair, horizon and quantity: `median`, `lower`, `upper` and `unit`. The diagnostics of a fit to
        `observed` are in `attrs["diagnostics"]`.

    Examples
    --------
    >>> table = bc.time_change([0.01, 0.02], [1, 5], correlation=0.3)
    """
    if sum(x is not None for x in (correlation, event_correlation, observed)) > 1:
        raise InputError("Give only one of a correlation, an event correlation and observed joint defaults.")
    if priors and observed is None:
        raise InputError("A prior has no effect without a table to fit. Give one with --observed.")
    source, count = opened(curves), whole_number("draws", draws, 1, 100_000)
    named = named_curves(source, rating, market_of(source, pricing), count)
    rows = None if observed is None else read_observed(observed, named.names)
    stated = horizons if rows is None else rows["horizon_years"]
    if stated is None:
        raise InputError("There are no horizons. Give them as --horizons 1,2,5.")
    seen = check_horizons(stated)
    times = seen if horizons is None else check_horizons(horizons)
    when = seen[-1] if anchor is None else check_value("anchor", anchor, (0.0, 200.0))
    clocks = _Clocks.of(named, times, when)
    parts = [part for i in range(len(named.names)) for part in clocks.name_rows(i, interval)]
    if speed:
        parts += _speed_rows(named, clocks, interval)
    if correlation is None and event_correlation is None and rows is None:
        return pd.concat(parts, ignore_index=True)
    if len(named.names) > _MOST_PAIRED:
        raise InputError(
            f"{len(named.names)} curves make too many pairs. Choose up to {_MOST_PAIRED} with --rating."
        )
    pairs = list(combinations_with_replacement(range(len(named.names)), 2))
    if rows is not None:
        sampled, diagnostics = _fitted(named, rows, clocks.anchor, priors or {}, seed)
        rhos = [thinned(sampled, count)["correlation"]] * len(pairs)
        parts += quantity_rows({}, np.array([np.nan]), {"noise": sampled["noise"][:, None]}, interval)
    elif event_correlation is not None:
        target = check_value("event_correlation", event_correlation, (-1.0, 1.0))
        rhos = [clocks.matching(i, j, target) for i, j in pairs]
    elif isinstance(correlation, int | float):
        rhos = [correlation_matrix(correlation, ["first", "second"])[0, 1:]] * len(pairs)
    else:
        matrix, pairs = correlation_matrix(correlation, named.names), [(i, j) for i, j in pairs if i != j]
        rhos = [matrix[i, [j]] for i, j in pairs]
    for (i, j), rho in zip(pairs, rhos, strict=True):
        parts += clocks.pair_rows(i, j, rho, interval)
    table = pd.concat(parts, ignore_index=True)
    warn_of_gaps(table)
    if rows is not None:
        table = _with_observed(table, rows, named)
        table.attrs["diagnostics"] = diagnostics
    return table
