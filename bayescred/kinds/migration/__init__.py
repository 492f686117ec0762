"""Migration matrices: moves between the grades of a scale."""

from functools import partial

import numpy as np
import pandas as pd

from bayescred.common.canvas import Plot
from bayescred.errors import listing
from bayescred.kinds.base import Curves, Kind, Posteriors
from bayescred.kinds.migration.likelihood import Migration
from bayescred.kinds.migration.matrices import MOST_MATRICES, by_horizon, heat_maps, migration_matrix
from bayescred.kinds.migration.reading import MigrationSchema
from bayescred.models.base import Ability, FitLike
from bayescred.tables.ratings import is_default, is_withdrawal

_PLOTTED_HORIZONS = (1, 3, 5, 10)
_CAPTIONS = {
    "Migration, observed and fitted": "Percent of each starting grade, less withdrawals, coloured in logs.",
    "Residuals": "Observed less model, in standard deviations. Most should lie within two; "
    "a patch of one colour is a pattern that the model cannot follow.",
    "Migration by horizon": "Medians in percent. Horizons that the table lacks rest on the model alone.",
}


class MigrationKind(MigrationSchema, Kind):
    needs = Ability.MIGRATION
    likelihoods = {"shared": Migration}

    def graded_rows(self, frame: pd.DataFrame) -> pd.DataFrame:
        starts = frame["from_rating"]
        return frame[~(starts.map(is_default) | starts.map(is_withdrawal)).astype(bool)]

    def caveats(self, posteriors: Posteriors, values: list[np.ndarray]) -> list[str]:
        likelihood, cells = posteriors[0][0], posteriors[0][0].frame
        high = likelihood.observed > 2 * np.quantile(values[0], 0.95, axis=0)
        grades = cells.loc[high & (cells["to_rating"] == likelihood.states[-1]), "from_rating"].unique()
        text = (
            f"The table's default rates for {listing(grades, 20)} are more than twice the top of the model's "
            "band. Default is one column among many here; for default curves, fit a table of default rates."
        )
        return [text] if grades.size else []

    def plots(self, fit: FitLike, curves: Curves) -> list[Plot]:
        span, first, _ = by_horizon(fit.fitted(), "median")[0]
        sheets = {
            "migration-fit": [(f"Observed, {span}", first, "observed"), ("Median", first, "median")],
            "residuals": by_horizon(fit.residuals(), "residual")[:MOST_MATRICES],
            "migration-matrices": by_horizon(migration_matrix(fit, _PLOTTED_HORIZONS), "median"),
        }
        named = zip(sheets, _CAPTIONS.items(), strict=True)
        return [Plot(name, *words, partial(heat_maps, sheets[name])) for name, words in named]
