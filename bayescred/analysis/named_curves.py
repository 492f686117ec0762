"""Default curves by name, whether they come from a fit, a table or flat hazards."""

import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayescred.errors import InputError, ResultWarning, unknown_name
from bayescred.inference.fit import Fit, load
from bayescred.models.base import thinned
from bayescred.models.priors import check_value, whole_number
from bayescred.pricing.bootstrap import HazardCurve, bootstrap
from bayescred.pricing.market import Market
from bayescred.tables import Table, read
from bayescred.tables.grid import listing

_CURVE_OPTIONS = ("rate", "discount_curve", "recovery", "trade_date")


@dataclass(frozen=True)
class NamedCurves:
    """`group` says what the names are; `reach` is where a table's curves run out of data."""

    group: str
    curves: Mapping[str, Callable[[np.ndarray], np.ndarray]]
    reach: Mapping[str, float]

    @property
    def names(self) -> list[str]:
        return list(self.curves)

    def __call__(self, times: np.ndarray) -> np.ndarray:
        """Default probabilities at ascending times, by draw, name and time."""
        if short := [name for name, last in self.reach.items() if times[-1] > last + 1e-9]:
            message = (
                f"The table ends before {times[-1]:.4g} years for {listing(short)}: the last hazard is held."
            )
            warnings.warn(message, ResultWarning, stacklevel=3)
        values = np.stack([np.atleast_2d(curve(times)) for curve in self.curves.values()], axis=1)
        if (np.diff(values) < -1e-3 * values[..., 1:] - 1e-9).any():
            raise InputError("These default probabilities fall with the horizon. Use a first-passage model.")
        return np.maximum.accumulate(values, axis=-1)


def generator(seed: int | None) -> np.random.Generator:
    return np.random.default_rng(None if seed is None else whole_number("seed", seed, 0, 2**63 - 1))


def opened(source: Any) -> Any:
    """A folder as its Fit, and a file or DataFrame as its Table."""
    if isinstance(source, str | os.PathLike) and os.path.isdir(source):
        return load(os.fspath(source))
    return read(source) if isinstance(source, str | os.PathLike | pd.DataFrame) else source


def market_of(source: Any, pricing: Mapping[str, Any]) -> Market:
    for name in pricing:
        if name not in _CURVE_OPTIONS:
            raise unknown_name("option", name, _CURVE_OPTIONS)
    table = source.table if isinstance(source, Fit) and source.is_fitted else source
    if pricing.get("recovery") is not None and isinstance(table, Table) and "recovery" in table.frame:
        message = f"{table.source} has its own recoveries, which are used in place of --recovery."
        warnings.warn(message, ResultWarning, stacklevel=3)
    return (source.market if isinstance(source, Fit) else Market()).updated(**pricing)


def named_curves(source: Any, wanted: str | Sequence[str] | None, market: Market, draws: int) -> NamedCurves:
    """The `wanted` curves, or all, of an `opened` source. A fit gives at most `draws` draws."""
    if isinstance(source, Fit):
        source.warn_if_unconverged()
        grades = {key or "1": thinned(p, draws) for key, p in source.draws().items()}
        chosen = _chosen(grades, wanted, source.group)
        return NamedCurves(
            source.group, {k: partial(source.model.default_probability, p) for k, p in chosen}, {}
        )
    if isinstance(source, Table):
        return _from_table(source, wanted, market)
    if not isinstance(source, Mapping):
        source = dict(enumerate(np.ravel(np.array(source, dtype=object)), start=1))
    if not source:
        raise InputError("There are no hazards. Give at least one, such as 0.01 for 1% a year.")
    hazards = {str(name): check_value("A hazard", hazard, (0.0, 10.0)) for name, hazard in source.items()}
    curves = {name: HazardCurve(np.ones(1), np.array([h])) for name, h in _chosen(hazards, wanted, "name")}
    return NamedCurves("name", curves, {})


def _chosen(
    known: Mapping[str, Any], wanted: str | Sequence[str] | None, group: str
) -> list[tuple[str, Any]]:
    names = [wanted] if isinstance(wanted, str) else list(wanted or known)
    for name in names:
        if name not in known:
            raise unknown_name(group, name, known)
        if names.count(name) > 1:
            raise InputError(f"{name} is chosen twice. Give each {group} once.")
    return [(name, known[name]) for name in names]


def _from_table(table: Table, wanted: str | Sequence[str] | None, market: Market) -> NamedCurves:
    if table.kind not in ("cds-quotes", "default-rates"):
        raise InputError(
            f"{table.source} is a {table.kind} table, which gives no default curves. Give CDS quotes, "
            "cumulative default rates or a saved fit."
        )
    group, frame = "name" if table.kind == "cds-quotes" else "rating", table.frame
    parts = (
        {str(key): rows for key, rows in frame.groupby(group, sort=False)} if group in frame else {"1": frame}
    )
    curves = {
        name: bootstrap(rows, market, f"{table.source}, {name}") if group == "name" else _through_rates(rows)
        for name, rows in _chosen(parts, wanted, group)
    }
    return NamedCurves(group, curves, {name: curve.knots[-1] for name, curve in curves.items()})


def _through_rates(rows: pd.DataFrame) -> HazardCurve:
    knots = rows["horizon_years"].to_numpy(float)
    cumulative = -np.log1p(-np.minimum(rows["cumulative_default_pct"].to_numpy(float) / 100, 1 - 1e-15))
    rises = np.diff(np.maximum.accumulate(cumulative), prepend=0.0)
    return HazardCurve(knots, rises / np.diff(knots, prepend=0.0))
