"""CreditRisk+'s sectors, from a loan table and a user's parameters or a fit."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import sparse

from bayescred.common.checks import zero_or_within
from bayescred.errors import InputError, listing, unknown_name
from bayescred.models.base import Model
from bayescred.models.creditrisk_plus.sectors import SectorBook, SectorLoss, Sectors
from bayescred.portfolio.book import BookLoss
from bayescred.portfolio.loans import Draw, LoanDraws, LoanModel, Loans
from bayescred.tables.labels import identifier

_SPECIFIC = ("specific", "idiosyncratic")


def sector_names(frame: pd.DataFrame) -> list[str]:
    """The sectors that have any weight, but for the specific one."""
    names = [column[2:] for column in frame if column.startswith("w_") and frame[column].any()]
    return [name for name in names if name.casefold() not in _SPECIFIC]


def sector_weights(frame: pd.DataFrame) -> np.ndarray:
    """By obligor: its specific part, which is what its sectors leave of 1, and then its sectors' weights.

    A table without weights is one sector.
    """
    if not any(column.startswith("w_") for column in frame):
        return np.tile([0.0, 1.0], (len(frame), 1))
    names = sector_names(frame)
    weights = np.zeros((len(frame), len(names) + 1), order="F")
    for k, name in enumerate(names, start=1):
        weights[:, k] = frame[f"w_{name}"]
    weights[:, 0] = np.maximum(1 - weights.sum(axis=1), 0)
    # The reader lets rounding take a sum just above 1.
    weights /= weights.sum(axis=1, keepdims=True)
    return weights


def read_sectors(
    frame: pd.DataFrame, weights: np.ndarray, parameters: Mapping[str, float], source: str
) -> tuple[Sectors, str]:
    """The sectors, and a line that states them. A variance is the user's, or else follows from pd_sd."""
    names = sector_names(frame) or ["all"] * (weights.shape[1] - 1)
    known = ["sector_variance", "common_variance", *(f"sector_variance_{name}" for name in names)]
    given = {}
    for name, value in parameters.items():
        if name not in known:
            raise unknown_name("parameter", name, known)
        given[name] = zero_or_within(name, value, np.inf)
    common, variances = given.get("common_variance", 0.0), {}
    for name, column in zip(names, weights.T[1:], strict=True):
        variance = given.get(f"sector_variance_{name}", given.get("sector_variance"))
        if variance is None and "pd_sd" not in frame:
            raise InputError(
                f"{source} has no pd_sd column, so the variance of sector {name!r} is unknown. Add the "
                "column, or give --param sector_variance=VALUE, or --fit DIR."
            )
        if variance is None:
            variance = float(column @ frame["pd_sd"] / (column @ frame["pd"])) ** 2
        if variance < common * (1 - 1e-9):
            raise InputError(
                f"common_variance is {common:g}, above the variance of sector {name!r}, {variance:g}, of "
                "which it is a part. Lower it, or raise the sector's."
            )
        variances[name] = variance
    listed = ", ".join(f"{name} {variance:.4g}" for name, variance in variances.items()) or "none"
    joined = f" Of each, {common:g} is common to all." if common else " They are independent."
    sectors = Sectors(np.maximum(np.array(list(variances.values())) - common, 0), common)
    return sectors, f"Sector variances: {listed}.{joined if len(names) > 1 else ''}"


class GivenSectors(LoanModel):
    """CreditRisk+ on the table's own PDs, with sector variances from the table or the user."""

    def __init__(self, loans: Loans, parameters: Mapping[str, float]) -> None:
        weights = sector_weights(loans.frame)
        self.sectors, note = read_sectors(loans.frame, weights, parameters, loans.source)
        self.book = SectorBook(loans.book(_own_pds(loans), 2**19), weights)
        self.draws, self.point, self.notes = [[]], [], [note]

    def loss(self, draw: Draw) -> BookLoss:
        return SectorLoss(self.book, np.ones(1), self.sectors)


class FittedFactor(LoanModel):
    """CreditRisk+ from a fit of one factor, which moved all obligors and so is common to all sectors."""

    def __init__(self, loans: Loans, model: Model, draws: LoanDraws) -> None:
        self.model, self.rated, self.times = model, loans.rated, np.array([loans.horizon])
        self.draws, self.point = draws
        self.book, self.notes = self._book(loans, loans.grade_shares() if loans.rated else _own_pds(loans))

    def _book(self, loans: Loans, shares: sparse.csr_array) -> tuple[SectorBook, list[str]]:
        specific = sector_weights(loans.frame)[:, 0]
        notes = ["The fit has one factor, which all the table's sectors follow."] * (
            len(sector_names(loans.frame)) > 1
        )
        if "common_variance" in self.point[0]:
            notes = ["The book names no sectors, so it is taken to be mixed as the fitted table was."]
        return SectorBook(loans.book(shares, 2**15), np.column_stack([specific, 1 - specific])), notes

    def _pds(self, draw: Draw) -> np.ndarray:
        if not self.rated:
            return np.ones(1)
        return np.clip([self.model.default_probability(p, self.times).item() for p in draw], 1e-300, 1)

    def loss(self, draw: Draw) -> BookLoss:
        pds = self._pds(draw)
        # Grades fitted apart each have a variance. CSFP's rule pools standard deviations.
        means = self.book.exposures.sum(axis=0) * pds
        sd = np.average([np.sqrt(p["sector_variance"]) for p in draw], weights=means)
        return SectorLoss(self.book, pds, Sectors(np.array([sd**2]), 0.0))


class FittedSectors(FittedFactor):
    """CreditRisk+ from a fit to counts by sector. A rated obligor's class is its grade within a sector."""

    def _book(self, loans: Loans, shares: sparse.csr_array) -> tuple[SectorBook, list[str]]:
        known = [
            name.removeprefix("own_variance_") for name in self.point[0] if name.startswith("own_variance_")
        ]
        self.names, weights = list(map(identifier, sector_names(loans.frame))), sector_weights(loans.frame)
        if lacking := [name for name in self.names if name not in known]:
            raise InputError(
                f"{loans.source}: the fit has no sector {lacking[0]!r}. It has {listing(known, 40)}. Use "
                "those names, or fit the missing sectors too."
            )
        notes = ["The sectors' variances and their covariance come from the fit."]
        if self.rated:
            shares = sparse.csr_array(sparse.hstack([shares * column[:, None] for column in weights.T]))
            shares.eliminate_zeros()
            notes.append("A grade's PD is scaled by its sector's fitted relative PD.")
        return SectorBook(loans.book(shares, 2**15), weights), notes

    def loss(self, draw: Draw) -> BookLoss:
        pds, p = self._pds(draw), draw[0]
        if self.rated:
            pds = np.minimum(
                np.outer([1, *(p[f"relative_pd_{name}"] for name in self.names)], pds).ravel(), 1
            )
        own = np.array([p[f"own_variance_{name}"] for name in self.names])
        return SectorLoss(self.book, pds, Sectors(own, float(p["common_variance"])))


def _own_pds(loans: Loans) -> sparse.csr_array:
    """Shares in one class whose PD is 1."""
    return sparse.csr_array(loans.frame[["pd"]].to_numpy())
