"""What a kind of table declares."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayescred.common.canvas import Plot
from bayescred.common.draws import Values
from bayescred.errors import InputError
from bayescred.kinds.common.likelihood import Likelihood
from bayescred.kinds.common.plots import residual_plot
from bayescred.models.base import Ability, FitLike, Model
from bayescred.pricing.market import Market
from bayescred.tables.layout import Schema
from bayescred.tables.table import Table

# Each separate posterior's likelihood, with draws shaped as it takes them.
Posteriors = Sequence[tuple[Any, Values]]
# For these grades or names, or all: `predict`'s columns at enough horizons to draw smooth curves.
Curves = Callable[[Sequence[str] | None], pd.DataFrame]


class Holdout(NamedTuple):
    """A `fit` of a table up to the `cut`; and all the table's `rows`, under the keys of the fit's draws."""

    fit: FitLike
    seed: int
    rows: dict[str | None, pd.DataFrame]
    cut: float
    interval: float
    # The same draws against all those rows, so that `fitted` predicts the ones that they have not seen.
    whole: FitLike


class Kind(Schema):
    """A kind of table: how it is read (see `Schema`), fitted, cut short, judged and shown.

    Attributes
    ----------
    needs
        What a model must give to be fitted to it. None, if no model is.
    likelihoods
        By pooling. The first is the default.
    corrected
        The same with the model's own error, if the kind takes that.
    time_column
        Where a backtest cuts it, if it has a later part to leave out.
    default_rate
        The columns whose totals give a grade's rough default rate: events, and exposure.
    has_noise_law
        Whether the user may choose the law of its noise.
    takes_cycle
        Whether its rows are calendar years that share one factor, which a cycle can join.
    is_traded
        Whether its rows are contracts, whose terms run from a trade date.
    """

    needs: Ability | None = None
    likelihoods: Mapping[str, type[Likelihood]] = {}
    corrected: Mapping[str, type[Likelihood]] = {}
    time_column: str | None = None
    default_rate: tuple[str, str] | None = None
    has_noise_law = False
    takes_cycle = False
    is_traded = False

    def accepts(self, model: Model) -> bool:
        return self.needs is not None and self.needs in model.abilities

    def likelihood(self, frame: pd.DataFrame, pooling: str, model_error: bool) -> type[Likelihood]:
        if pooling not in self.likelihoods:
            raise InputError(f"{self.name} tables cannot be fitted with --pooling {pooling}. Leave it out.")
        return (self.corrected if model_error else self.likelihoods)[pooling]

    def under(self, likelihood: type[Likelihood], model: Model, market: Market) -> type[Likelihood]:
        """The form of a likelihood that the pricing options call for."""
        if not market.is_plain:
            raise InputError(
                f"--constituents and --falling-recovery are for tranches, and this table is {self.name}. "
                "Leave them out here, and give them to `price`."
            )
        return likelihood

    def up_to(self, frame: pd.DataFrame, years: float, source: str) -> pd.DataFrame:
        """What the table would hold if it ended at this horizon."""
        horizons = frame.get("horizon_years", frame.get("tenor_years"))
        if horizons is None or horizons.isna().any():
            raise InputError(f"{source} does not give every row a horizon or tenor. Leave out --max-horizon.")
        return frame[horizons <= years]

    def graded_rows(self, frame: pd.DataFrame) -> pd.DataFrame:
        """The rows that belong to a grade of the scale."""
        return frame

    def curve_builders(self, table: Table, market: Market) -> tuple[str, dict[str, Callable[[], Any]]]:
        """What the table's series are called, and for each what makes a `HazardCurve` through its rows."""
        raise InputError(
            f"{table.source} is a {self.name} table, which gives no default curves. Give CDS quotes, "
            "cumulative default rates or a saved fit."
        )

    def cuts(self, times: pd.Series) -> np.ndarray:
        """Where a backtest can cut the `time_column`."""
        return np.unique(times)

    def forecast(self, holdout: Holdout) -> pd.DataFrame:
        """The rows beyond the cut, in the columns of `fitted`, and any `BASELINES` beside them."""
        cells = holdout.whole.fitted(holdout.interval)
        return cells[cells[self.time_column] > holdout.cut]

    def caveats(self, posteriors: Posteriors, values: list[np.ndarray]) -> list[str]:
        """Ways of missing the table other than by a factor of 2. Fitted `values` are by draw and row."""
        return []

    def plots(self, fit: FitLike, curves: Curves) -> list[Plot]:
        """The data against the model, the main plot first."""
        return [residual_plot(fit.residuals())]
