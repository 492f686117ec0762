"""One job, from text to bytes, in whichever process runs it."""

import tempfile
import threading
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayescred.api.calibration import fit
from bayescred.api.result import Fit
from bayescred.batching.jobs import read_order
from bayescred.common.draws import thinned
from bayescred.common.results import bands
from bayescred.errors import InputError, ResultWarning

MEASURES = ("converged", "max_rhat", "min_ess_bulk", "min_ess_tail", "divergences", "seconds")
_HORIZONS, _CURVE_DRAWS = np.array([1.0, 5.0]), 500
# PyTensor's compiler and Python's warning filters are not safe across threads, and a fit uses every core.
_ONE_AT_A_TIME = threading.Lock()


def run_job(order: str, report: bool) -> dict[str, Any]:
    """The fit's `files` by path, its `row` of the summary and its `estimates`; or just an `error`."""
    with _ONE_AT_A_TIME, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ResultWarning)
        try:
            table, settings = read_order(order)
            settings["progress"] = False
            result = fit(table, **settings)
            with tempfile.TemporaryDirectory(prefix="bayescred-") as scratch:
                folder = result.save(Path(scratch) / "fit", report=report)
                paths = filter(Path.is_file, folder.rglob("*"))
                files = {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}
            estimates = _estimates(result).to_dict("records")
        except InputError as error:
            return {"error": str(error)}
        except Exception as error:  # Whatever one job meets, the others go on.
            return {"error": f"{type(error).__name__}: {error}"}
    caveats = dict.fromkeys(str(warning.message) for warning in caught if warning.category is ResultWarning)
    row = {"model": result.model.name, "seed": settings["seed"]}
    row |= {name: result.diagnostics.get(name) for name in MEASURES}
    row["message"] = "; ".join([*result.diagnostics["problems"], *caveats])
    return {"files": files, "row": row, "estimates": estimates}


def _estimates(result: Fit) -> pd.DataFrame:
    """For each grade or name: two points of its default curve, and the parameters that vary."""
    rows = []
    for key, p in result.draws().items():
        curve = 100 * result.model.default_probability(thinned(p, _CURVE_DRAWS), _HORIZONS)
        figures = {f"default_probability_{t:g}y": (x, "pct") for t, x in zip(_HORIZONS, curve.T, strict=True)}
        figures |= {name: (p[name], "") for name in result.reported}
        rows += [
            {"rating": key or "", "quantity": name, **bands(draws, unit, None, 0.9)}
            for name, (draws, unit) in figures.items()
        ]
    return pd.DataFrame(rows)
