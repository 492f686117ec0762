"""Loans' expected losses, draw by draw.

A loan's loss is a weighted sum of its PDs in short spans of time. Loans of one grade and age share those PDs,
so whole blocks of loans are products of matrices.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayescred.analysis.outlook import Outlook
from bayescred.analysis.outlook.long_run import SAME_TIME, LongRun
from bayescred.analysis.provisions.loan_tape import REPAYMENTS
from bayescred.kernels.joint.loan_losses import loss_weights

MEASURES = ("twelve_month", "lifetime")
_BLOCK = 4096
# Up to so many distinct ages and maturities of a grade each get a curve, or a time, of their own.
_EXACT_AGES, _EXACT_MATURITIES = 24, 48
# Otherwise a loan lies between two of these ages, in months.
_AGES = np.r_[0:24, 24:72:3, 72:144:6, 144:1213:12] / 12


def _spans(maturities: np.ndarray, periods: int) -> np.ndarray:
    """As `loss_weights` takes them, for so many periods a year."""
    longest, distinct = maturities.max(), np.unique(maturities)
    within = distinct if distinct.size <= _EXACT_MATURITIES else np.arange(1, 12 * longest + 1) / 12
    ends = np.union1d((np.arange(1, periods * longest + 1) / periods).round(12), within.round(12))
    ends = ends[: ends.searchsorted(longest - SAME_TIME) + 1]
    period = np.maximum(np.ceil(ends * periods - SAME_TIME), 1)
    return np.array([np.r_[0.0, ends[:-1]], ends, (period - 1) / periods, period / periods])


def _between_ages(ages: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The ages that get a curve; and for each loan the one at or below its own, and the next one's share."""
    nodes = np.unique(ages)
    if nodes.size > _EXACT_AGES:
        nodes = _AGES[np.union1d(_AGES.searchsorted(nodes, "right") - 1, _AGES.searchsorted(nodes))]
    below = nodes.searchsorted(ages, "right") - 1
    return nodes, below, (ages - nodes[below]) / np.diff(nodes, append=np.inf)[below]


class Block(NamedTuple):
    """Loans of one stage, at these `rows` of the tape, between the same two ages.

    `weights` is each one's discounted loss at a default in each span, of which the `first_year` are so many.
    For each of the ages, `sides` holds the loans' shares in it, and its PDs by scenario, draw and span.
    """

    rows: np.ndarray
    stage: int
    weights: np.ndarray
    first_year: int
    sides: list[tuple[np.ndarray, np.ndarray]]

    @property
    def reaches(self) -> tuple[int, int]:
        """The spans in each of `MEASURES`."""
        return self.first_year, self.weights.shape[1]

    def totals(self) -> np.ndarray:
        """By measure, scenario and draw."""
        summed = [(shares @ self.weights, pds) for shares, pds in self.sides]
        return np.array(
            [sum(pds[..., :end] @ weights[:end] for weights, pds in summed) for end in self.reaches]
        )

    def means(self) -> np.ndarray:
        """By measure, loan and scenario."""
        averaged = [(shares[:, None], pds.mean(axis=1).T) for shares, pds in self.sides]
        return np.array(
            [sum(x * (self.weights[:, :end] @ pds[:end]) for x, pds in averaged) for end in self.reaches]
        )

    def booked(self, scenario_weights: np.ndarray) -> np.ndarray:
        """The stage's measure by loan and draw, weighted over the scenarios."""
        end = self.reaches[self.stage - 1]
        # A band needs no more than single precision, which is twice as quick. One draw is no band.
        precision: Any = np.float32 if self.sides[0][1].shape[1] > 1 else np.float64
        weights = [shares[:, None] * self.weights[:, :end] for shares, _ in self.sides]
        pds = [np.tensordot(scenario_weights, pds[..., :end], 1) for _, pds in self.sides]
        return np.asarray(np.hstack(weights, dtype=precision) @ np.hstack(pds, dtype=precision).T)


def blocks_of(loans: pd.DataFrame, outlook: Outlook, key: str | None, periods: int) -> Iterator[Block]:
    """For loans of stages 1 and 2 that follow one of the fit's curves, indexed by their row in the tape."""
    maturities, stages = loans["maturity_years"].to_numpy(), loans["stage"].to_numpy()
    amounts, forces = (
        (loans["exposure"] * loans["lgd"]).to_numpy(),
        np.log1p(loans["rate_pct"].to_numpy() / 100),
    )
    repayments, spans = loans["repayment"].map(REPAYMENTS).to_numpy(np.int64), _spans(maturities, periods)
    ages, below, above = _between_ages(loans["age_years"].to_numpy())
    horizons = np.zeros(ages.size)
    np.maximum.at(horizons, np.r_[below, below + (above > 0)], np.tile(maturities, 2))
    long_run = LongRun(outlook.fit.model, outlook.grades[key], ages, spans[1], horizons)
    forward = outlook.forward(key, long_run).survivors

    @lru_cache(maxsize=2)
    def span_pds(age: int) -> np.ndarray:
        return np.diff(long_run.curves(age, np.array([pds[:, age] for pds in forward])), prepend=0.0)

    order = np.lexsort([maturities, stages, below])
    for group in np.split(order, np.flatnonzero(np.diff(3 * below[order] + stages[order])) + 1):
        for rows in np.array_split(group, -(-group.size // _BLOCK)):
            count = spans[1].searchsorted(maturities[rows[-1]] - SAME_TIME) + 1
            weights = loss_weights(spans[:, :count].copy(), maturities[rows], forces[rows], repayments[rows])
            weights *= amounts[rows, None]
            sides = [(1 - above[rows], span_pds(below[rows[0]])[..., :count])]
            if above[rows].any():
                sides.append((above[rows], _cut_to(span_pds(below[rows[0]] + 1), count)))
            first_year = int(spans[1, :count].searchsorted(1 + SAME_TIME))
            yield Block(loans.index.to_numpy()[rows], stages[rows[0]], weights, first_year, sides)


def _cut_to(pds: np.ndarray, count: int) -> np.ndarray:
    """An age's curve may end before a block does, if the block's longest loans have no share in it."""
    return (
        pds[..., :count]
        if count <= pds.shape[-1]
        else np.pad(pds, ((0, 0), (0, 0), (0, count - pds.shape[-1])))
    )
