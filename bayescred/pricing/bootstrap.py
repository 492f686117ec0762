"""Default curves with a constant hazard between knots, and those that reprice CDS quotes exactly."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from bayescred.errors import InputError
from bayescred.pricing.cds import Swaps
from bayescred.pricing.market import Market

_GREATEST_HAZARD = 50.0


@dataclass(frozen=True, eq=False)
class HazardCurve:
    """Each hazard holds up to its knot, and the last one beyond it too."""

    knots: np.ndarray
    hazards: np.ndarray

    def __call__(self, times: np.ndarray) -> np.ndarray:
        """Default probabilities by `times`."""
        starts = np.r_[0.0, self.knots[:-1]]
        exposure = np.clip(times[:, None] - starts, 0, np.diff(starts, append=np.inf))
        return np.asarray(-np.expm1(-(exposure @ self.hazards)))


def bootstrap(quotes: pd.DataFrame, market: Market, place: str) -> HazardCurve:
    """One name's curve, from its quotes by ascending tenor. `place` names them in an error."""
    swaps = Swaps(quotes, market)
    spread, fee = quotes.reindex(columns=["spread_bp", "upfront_pct"]).to_numpy(float).T
    observed = np.where(swaps.upfront, fee, spread)
    curve = HazardCurve(swaps.schedule.maturities, np.zeros(len(quotes)))

    def miss(hazard: float, row: int) -> float:
        curve.hazards[row] = hazard
        return float(swaps.quotes(curve(swaps.times))[row] - observed[row])

    for row, tenor in enumerate(quotes["tenor_years"]):
        if (too_low := miss(0.0, row) > 0) or miss(_GREATEST_HAZARD, row) < 0:
            cause = "so low that it needs a negative hazard" if too_low else "higher than any hazard explains"
            raise InputError(
                f"{place}: the {tenor:g}-year quote is {cause}. Check it, the shorter quotes and the "
                "recovery, or fit a model to the quotes and use that fit."
            )
        curve.hazards[row] = brentq(miss, 0.0, _GREATEST_HAZARD, args=(row,), xtol=1e-15)
    return curve
