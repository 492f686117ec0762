"""A tape's provision: its draws by grade, stage and scenario, and the tables that follow from them."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from bayescred.analysis.outlook import Outlook
from bayescred.analysis.provisions.blocks import MEASURES, Block, blocks_of
from bayescred.common.checks import check_value
from bayescred.common.draws import threaded
from bayescred.common.results import bands
from bayescred.errors import InputError, caution, listing
from bayescred.posterior.record import Posterior
from bayescred.tables.ratings import unfitted_ratings
from bayescred.tables.table import Table

TOTAL = "total"
# Each holds a grade's curves in memory.
_THREADS = 2


def _curve_keys(tape: Table, fit: Posterior, at_risk: pd.Series) -> dict[str, str | None]:
    """For each of the tape's ratings, the fit's curve."""
    frame, known = tape.frame, fit.ratings
    if "rating" not in frame:
        if len(known) > 1:
            raise InputError(
                f"{tape.source} has no rating column, and the fit has a curve for each of {listing(known)}. "
                "Add the column, or use a fit of one grade."
            )
        return {"": known[0] if known else None}
    ratings = frame.loc[at_risk, "rating"]
    if known in ([], ["all"]):
        if ratings.nunique() > 1:
            caution(
                f"There is one default curve, which all {ratings.nunique()} of the tape's ratings get alike."
            )
        return dict.fromkeys(ratings.unique(), known[0] if known else None)
    if len(lacking := ratings[~ratings.isin(known)]):
        defaulted = ", or put a loan that has defaulted in stage 3"
        raise unfitted_ratings(tape.source, frame.loc[lacking.index], known, defaulted)
    return {name: name for name in ratings.unique()}


class Losses:
    """The loans of a `tape` under an `outlook`, with so many `periods` a year."""

    def __init__(self, tape: Table, outlook: Outlook, periods: int) -> None:
        self.tape, self.outlook, self.periods = tape, outlook, periods
        loans = tape.frame
        self.ratings = loans.get("rating", pd.Series("", loans.index))
        self.defaulted = (loans["exposure"] * loans["lgd"]).where(loans["stage"] == 3, 0.0)
        self.at_risk = (loans["stage"] < 3) & (loans["exposure"] > 0)
        self.keys = _curve_keys(tape, outlook.fit, self.at_risk)
        cells = loans.assign(rating=self.ratings, defaulted=self.defaulted).groupby(["rating", "stage"])
        self.cells = cells.agg(
            loans=("stage", "size"), exposure=("exposure", "sum"), defaulted=("defaulted", "sum")
        )
        self._totals: np.ndarray | None = None

    def _sum_blocks(self, also: Callable[[Block], None] = lambda block: None) -> np.ndarray:
        """Losses by cell, measure, scenario and draw. Each block of loans is `also` passed on."""
        shape = (len(MEASURES), self.outlook.weights.size, self.outlook.count)
        # A loan in stage 3 has defaulted, and its loss is certain.
        totals = np.multiply.outer(self.cells["defaulted"].to_numpy(), np.ones(shape))
        loans = self.tape.frame.drop(columns=["obligor", "rating"], errors="ignore")[self.at_risk]
        places = {cell: place for place, cell in enumerate(self.cells.index)}

        def add(grade: tuple[str, pd.DataFrame]) -> None:
            rating, rows = grade
            for block in blocks_of(rows, self.outlook, self.keys[rating], self.periods):
                totals[places[rating, block.stage]] += block.totals()
                also(block)

        with threadpool_limits(1):
            threaded(add, loans.groupby(self.ratings[self.at_risk]), _THREADS)
        self._totals = totals
        return totals

    @property
    def _draws(self) -> np.ndarray:
        """They are worked out on first use, so that `by_loan` can give them on its way."""
        return self._sum_blocks() if self._totals is None else self._totals

    def _groups(self) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
        """Each group's name, its cells, and its weights on the scenarios."""
        ratings, stages = (self.cells.index.get_level_values(name) for name in ("rating", "stage"))
        everything, weights = np.full(len(self.cells), True), self.outlook.weights
        yield TOTAL, everything, weights
        for stage in np.unique(stages):
            yield f"stage {stage}", stages == stage, weights
        fitted = [name for name in self.outlook.fit.ratings if name in ratings]
        for rating in filter(None, dict.fromkeys([*fitted, *self.ratings.unique()])):
            yield f"rating {rating}", ratings == rating, weights
        for scenario, alone in zip(self.outlook.scenarios, np.eye(weights.size), strict=True):
            if self.outlook.has_scenarios:
                yield f"scenario {scenario.name}", everything, alone

    def draws(self) -> pd.DataFrame:
        """What is booked, by draw and group."""
        measure = np.minimum(self.cells.index.get_level_values("stage") - 1, 1)
        booked = self._draws[np.arange(measure.size), measure]
        return pd.DataFrame(
            {name: weights @ booked[cells].sum(axis=0) for name, cells, weights in self._groups()}
        )

    def summary(self, interval: float) -> pd.DataFrame:
        draws, means, rows = self.draws(), self._draws.mean(axis=-1), []
        for _, cells, weights in self._groups():
            measures = dict(zip(MEASURES, means[cells].sum(axis=0) @ weights, strict=True))
            rows.append(measures | self.cells.loc[cells, ["loans", "exposure"]].sum().to_dict())
        columns = bands(draws.to_numpy(), "currency", None, interval) | {"mean": draws.mean().to_numpy()}
        table = pd.DataFrame({"group": draws.columns, **columns}).join(
            pd.DataFrame(rows).astype({"loans": int})
        )
        return table.assign(coverage_pct=100 * table["mean"] / table["exposure"])

    def by_loan(self, interval: float) -> pd.DataFrame:
        loans, outlook = self.tape.frame, self.outlook
        tail = (1 - check_value("interval", interval, (0.0, 1.0))) / 2
        # A sorted row is quicker to read off than np.quantile is to call.
        places = np.array([0.5, tail, 1 - tail]) * (outlook.count - 1)
        low, high, share = np.floor(places).astype(int), np.ceil(places).astype(int), places % 1
        quantiles = np.outer(self.defaulted, np.ones(3))
        means = np.tile(self.defaulted.to_numpy()[:, None], (len(MEASURES), 1, outlook.weights.size))

        def fill(block: Block) -> None:
            draws = np.sort(block.booked(outlook.weights))
            quantiles[block.rows] = (1 - share) * draws[:, low] + share * draws[:, high]
            means[:, block.rows] = block.means()

        self._sum_blocks(fill)
        booked = np.where((loans["stage"] == 1).to_numpy()[:, None], *means)
        columns = dict(zip(("median", "lower", "upper"), quantiles.T, strict=True)) | {"unit": "currency"}
        columns |= {"mean": booked @ outlook.weights} | dict(
            zip(MEASURES, means @ outlook.weights, strict=True)
        )
        if outlook.has_scenarios:
            columns |= {f"scenario {one.name}": x for one, x in zip(outlook.scenarios, booked.T, strict=True)}
        return pd.concat([loans.filter(["obligor", "rating", "stage"]), pd.DataFrame(columns)], axis=1)

    def caveats(self) -> Iterator[str]:
        fit, loans = self.outlook.fit, self.tape.frame[self.at_risk]
        if fit.measure == "risk-neutral":
            yield "The fit is to market prices, whose PDs hold a risk premium. They overstate a provision."
        if len(set(self.keys.values())) > 1 and fit.pooling != "shared":
            yield (
                "The grades were fitted apart, so their errors are taken as independent, which narrows the "
                "band of a total. A fit with --pooling shared does not."
            )
        if fit.is_fitted and self.keys:
            seen = {rating: fit.likelihood(key).longest_horizon for rating, key in self.keys.items()}
            ends = loans["age_years"] + loans["maturity_years"].clip(
                upper=np.where(loans["stage"] == 1, 1, np.inf)
            )
            beyond = ends > self.ratings[self.at_risk].map(seen) + 1e-9
            if beyond.any():
                yield (
                    f"{loans.loc[beyond, 'exposure'].sum() / loans['exposure'].sum():.0%} of the performing "
                    f"exposure needs PDs beyond year {min(seen.values()):g}, where the fitted table ends. "
                    f"Those rest on the form of {fit.model.name}."
                )
