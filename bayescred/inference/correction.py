"""How far a fit's corrected curves are from its model's own."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayescred.inference.curves import own_curves
from bayescred.models.base import thinned

if TYPE_CHECKING:
    from bayescred.inference.fit import Fit

_DRAWS, _MOST_HORIZONS = 200, 40
# Typical factors up to which the parameters read as the paper's, and do so roughly.
_SLIGHT, _MODERATE = 1.1, 1.5


def correction_size(fit: Fit) -> dict[str, Any]:
    """The median and the largest factor between the two median curves, over the table's horizons."""
    parts = {}
    for key, p in fit.draws().items():
        frame, few = fit.problem.part(key).frame, thinned(p, _DRAWS)
        horizons = np.unique(frame.get("horizon_years", frame.get("tenor_years", 1.0)))
        times = thinned({"times": horizons}, _MOST_HORIZONS)["times"]
        corrected = np.median(fit.model.default_probability(few, times), axis=0)
        own = np.maximum(np.median(own_curves(fit.model, few, times), axis=0), 1e-100)
        factor = np.exp(abs(np.log(corrected / own)))
        parts[key] = pd.DataFrame({"horizon_years": times, "factor": factor})
    cells = fit.by_rating(parts)
    largest = cells.loc[cells["factor"].idxmax()]
    return {
        "typical_factor": float(cells["factor"].median()),
        "largest_factor": float(largest["factor"]),
        "largest_at": largest.drop("factor").to_dict(),
    }


def _factor(factor: float) -> str:
    return "over 1,000" if factor > 1000 else f"{factor:.3g}"


def correction_in_words(size: Mapping[str, Any]) -> str:
    """What `correction_size` found, and what that leaves of the parameters' meaning."""
    *series, years = size["largest_at"].values()
    text = (
        f"The model's own curve is corrected by a factor of {_factor(size['typical_factor'])} in the typical "
        f"cell, and of {_factor(size['largest_factor'])} at most ({' at '.join([*series, f'{years:.3g}y'])})."
    )
    if size["typical_factor"] > _MODERATE:
        return f"{text} The correction does most of the work: do not read the parameters as the paper's."
    if size["typical_factor"] > _SLIGHT or size["largest_factor"] > 2:
        return (
            f"{text} The parameters describe the curve's broad shape, as the paper's do, but do not give its "
            "PDs on their own."
        )
    return f"{text} The parameters can be read as the paper's."
