"""Moves between the grades of a scale.

Withdrawn ratings are taken to say nothing about credit quality, so each row is read as shares of the firms
that were still rated or had defaulted. Counts are Dirichlet-multinomial. Without counts, the square root of
each share gets normal noise, plus the table's rounding. Either way 1/(4 noise²) reads as the size of a cohort
whose sampling error equals the misfit.
"""

import math
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import gammaln

from bayescred.common.checks import POSITIVE
from bayescred.common.draws import Values
from bayescred.errors import InputError, caution
from bayescred.kinds.common.chance import resolution
from bayescred.kinds.common.likelihood import Likelihood
from bayescred.models.credit_barrier import CreditBarrier
from bayescred.models.priors import Parameter
from bayescred.pricing.market import Market
from bayescred.tables.ratings import is_default, is_withdrawal

_ROW = ["from_rating", "horizon_years"]
# Keeps the slope of √share finite at zero; far below any table's rounding.
_EDGE = 1e-9
# Keeps the log of a probability finite after underflow.
_TINY = 1e-250
_MANY_WITHDRAWN = 0.25
_BAND_FLOOR = "where a grade's band ends, from the next grade's √start (0) to its own (1)"


def _cells(frame: pd.DataFrame, value: str) -> tuple[pd.DataFrame, list[str]]:
    """A cell for each row of the matrix and each state, zero unless listed; and the states, default last."""
    grades = list(frame["from_rating"].unique())
    frame = frame[~frame["to_rating"].map(is_withdrawal).astype(bool)]
    moved = frame[frame[value] > 0]
    if stuck := [grade for grade in grades if grade not in set(moved["from_rating"])]:
        raise InputError(f"Every rating that starts in {', '.join(stuck)} was withdrawn. Remove that row.")
    defaults = [name for name in frame["to_rating"].unique() if is_default(name)]
    if not defaults:
        raise InputError("The matrix has no default column. Name it D or Default, even if it is all zero.")
    states = [*grades, "/".join(defaults)]
    if strays := [name for name in moved["to_rating"].unique() if name not in (*grades, *defaults)]:
        raise InputError(
            f"Firms move to {', '.join(strays)}, but no row starts there. Add the row, merge the column with "
            "a neighbouring grade's, or name it D for defaults or NR for withdrawals."
        )
    merged = moved.assign(to_rating=moved["to_rating"].mask(moved["to_rating"].isin(defaults), states[-1]))
    totals = merged.groupby([*_ROW, "to_rating"], as_index=False)[value].sum()
    cells = moved[_ROW].drop_duplicates().merge(pd.DataFrame({"to_rating": states}), how="cross")
    return cells.merge(totals, how="left").fillna({value: 0}), states


def _log_negative_binomial(count: Any, mean_share: Any, size: Any, concentration: Any, xp: Any) -> Any:
    log_gamma, shape = gammaln if xp is np else xp.gammaln, concentration * mean_share
    ways = log_gamma(shape + count) - log_gamma(shape) - log_gamma(count + 1)
    return ways - shape * xp.log1p(size / concentration) - count * xp.log1p(concentration / size)


class Migration(Likelihood):
    """Every cell of one or more migration matrices, with a band of the state for each grade."""

    parameters = (
        Parameter("band_floor", _BAND_FLOOR, "Beta(3, 3)", (0.0, 1.0)),
        Parameter("noise", "misfit in √(share of a row)", "LogNormal(-4.4, 1)", POSITIVE),
    )
    common = ("noise",)
    group = "from_rating"
    whole_scale = True
    keys = ["from_rating", "to_rating", "horizon_years"]
    model: CreditBarrier

    def __init__(self, model: CreditBarrier, frame: pd.DataFrame, market: Market) -> None:
        self._counted = "count" in frame
        value = "count" if self._counted else "probability_pct"
        cells, self.states = _cells(frame, value)
        super().__init__(model, cells, market)
        entries = cells[value].to_numpy(float)
        totals = cells.groupby(_ROW)[value].transform("sum").to_numpy(float)
        shares = entries / totals
        started = frame.groupby(_ROW)[value].sum() if self._counted else 100
        self._withdrawn = (1 - cells.groupby(_ROW)[value].sum() / started).max()
        self.observed, self.units = 100 * shares, np.full(len(cells), "pct")
        self._times, matrix = np.unique(cells["horizon_years"].to_numpy(float), return_inverse=True)
        row, column = (pd.Index(self.states).get_indexer(cells[name]) for name in self.keys[:2])
        self._cell = (matrix * (len(self.states) - 1) + row) * len(self.states) + column
        if self._counted:
            self.data = {"counts": entries, "sizes": totals}
        else:
            error = 100 * resolution(frame[value].to_numpy(float)) / math.sqrt(12) / totals
            rounding = (np.sqrt(shares + error) - np.sqrt(np.maximum(shares - error, 0))) / 2
            self.data = {"target": np.sqrt(shares + _EDGE), "known_sd": rounding}

    def warn_of_data(self) -> None:
        if self._withdrawn > _MANY_WITHDRAWN:
            caution(
                f"Up to {self._withdrawn:.0%} of a row was withdrawn. Rows are rescaled without those firms, "
                "which overstates default, as a defaulted firm is never withdrawn. Prefer short horizons."
            )
        if self._times.size > 1:
            caution(
                f"The {self._times.size} horizons are fitted as independent. If they follow the same firms, "
                "the bands are too narrow; --max-horizon keeps the shorter ones."
            )

    def _shares(self, p: Values, xp: Any) -> Any:
        theta = self.model.migration_theta(p, xp)
        values = self.model.migration(self._times).evaluate(list(theta.T) if xp is np else theta, xp)
        return xp.maximum(values[..., self._cell], _TINY)

    def pointwise(self, p: Values, data: Values, xp: Any) -> Any:
        shares, noise = self._shares(p, xp), p["noise"][..., :1]
        if self._counted:
            # A Dirichlet-multinomial row is independent negative binomial cells, given their total.
            sizes, concentration = data["sizes"], 1 / (4 * noise**2)
            total = _log_negative_binomial(sizes, 1.0, sizes, concentration, xp) / len(self.states)
            return _log_negative_binomial(data["counts"], shares, sizes, concentration, xp) - total
        variance = noise**2 + data["known_sd"] ** 2
        gap = data["target"] - xp.sqrt(shares + _EDGE)
        return -((gap) ** 2 / variance + xp.log(2 * math.pi * variance)) / 2

    def fitted(self, p: Values, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        shares, noise = self._shares(p, np), p["noise"][..., :1]
        if not self._counted:
            sd = np.hypot(noise, self.data["known_sd"])
            return 100 * shares, 100 * np.clip(rng.normal(np.sqrt(shares), sd), 0, 1) ** 2
        # Each cell's own law is beta-binomial.
        concentration, sizes = 1 / (4 * noise**2), self.data["sizes"]
        chances = rng.beta(concentration * shares, concentration * np.maximum(1 - shares, _TINY))
        return 100 * shares, 100 * rng.binomial(sizes.astype(int), chances) / sizes
