"""Default curves by name, whether they come from a fit, a table or flat hazards."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayescred.common.checks import check_value
from bayescred.common.draws import thinned
from bayescred.errors import InputError, caution, listing, unknown_name
from bayescred.kinds.registry import KINDS, read
from bayescred.posterior.record import Posterior
from bayescred.pricing.bootstrap import HazardCurve
from bayescred.pricing.market import Market
from bayescred.storage.format import read_posterior
from bayescred.tables.table import Table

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
            caution(
                f"The table ends before {times[-1]:.4g} years for {listing(short)}: the last hazard is held."
            )
        values = np.stack([np.atleast_2d(curve(times)) for curve in self.curves.values()], axis=1)
        if (np.diff(values) < -1e-3 * values[..., 1:] - 1e-9).any():
            raise InputError("These default probabilities fall with the horizon. Use a first-passage model.")
        return np.maximum.accumulate(values, axis=-1)


def opened(source: Any) -> Any:
    """A folder as its posterior, and a file or DataFrame as its Table."""
    if isinstance(source, str | os.PathLike) and os.path.isdir(source):
        return read_posterior(Path(source))
    return read(source) if isinstance(source, str | os.PathLike | pd.DataFrame) else source


def market_of(source: Any, pricing: Mapping[str, Any]) -> Market:
    for name in pricing:
        if name not in _CURVE_OPTIONS:
            raise unknown_name("option", name, _CURVE_OPTIONS)
    table = source.table if isinstance(source, Posterior) and source.is_fitted else source
    if pricing.get("recovery") is not None and isinstance(table, Table) and "recovery" in table.frame:
        caution(f"{table.source} has its own recoveries, which are used in place of --recovery.")
    return (source.market if isinstance(source, Posterior) else Market()).updated(**pricing)


def named_curves(source: Any, wanted: str | Sequence[str] | None, market: Market, draws: int) -> NamedCurves:
    """The `wanted` curves, or all, of an `opened` source. A fit gives at most `draws` draws."""
    if isinstance(source, Posterior):
        source.warn_if_unconverged()
        grades = {key or "1": thinned(p, draws) for key, p in source.draws().items()}
        chosen = _chosen(grades, wanted, source.group)
        by_name = {k: partial(source.model.default_probability, p) for k, p in chosen}
        return NamedCurves(source.group, by_name, {})
    if isinstance(source, Table):
        group, builders = KINDS[source.kind].curve_builders(source, market)
        curves = {name: build() for name, build in _chosen(builders, wanted, group)}
        return NamedCurves(group, curves, {name: curve.knots[-1] for name, curve in curves.items()})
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
