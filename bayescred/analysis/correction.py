"""How far a fit's corrected curves are from its model's own."""

from typing import Any

import numpy as np
import pandas as pd

from bayescred.analysis.curves import own_curves
from bayescred.common.draws import thinned
from bayescred.posterior.record import Posterior

_DRAWS, _MOST_HORIZONS = 200, 40


def correction_size(fit: Posterior) -> dict[str, Any]:
    """The median and the largest factor between the two median curves, over the table's horizons."""
    parts = {}
    for key, p in fit.draws().items():
        frame, few = fit.likelihood(key).frame, thinned(p, _DRAWS)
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
