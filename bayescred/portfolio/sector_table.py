"""CreditRisk+'s sectors, from a loan table and a user's parameters."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayescred.errors import InputError, unknown_name
from bayescred.models.base import POSITIVE
from bayescred.models.priors import check_value
from bayescred.portfolio.sectors import Sectors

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
        given[name] = 0.0 if value == 0 and value is not False else check_value(name, value, POSITIVE)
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
