"""CDS quotes by tenor, for one name or many."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayescred.common.canvas import Canvas, Plot
from bayescred.common.marks import POSTERIOR, band, observed_points
from bayescred.common.results import by_series
from bayescred.kinds.base import Curves, Holdout
from bayescred.kinds.cds_quotes.corrected import CorrectedCds
from bayescred.kinds.cds_quotes.likelihood import CdsQuotes
from bayescred.kinds.cds_quotes.reading import CdsQuotesSchema
from bayescred.kinds.common.continuation import fit_baselines
from bayescred.kinds.common.plots import curve_plots, residual_plot
from bayescred.kinds.common.quotes import BANDS, BANDS_CAPTION, QuotesKind, quote_axis
from bayescred.models.base import Ability, FitLike
from bayescred.pricing.bootstrap import bootstrap
from bayescred.pricing.market import Market
from bayescred.tables.table import Table

_MOST_NAMES = 12


class CdsQuotesKind(CdsQuotesSchema, QuotesKind):
    needs = Ability.DEFAULT_TIMES
    likelihoods = {"none": CdsQuotes}
    corrected = {"none": CorrectedCds}

    def curve_builders(self, table: Table, market: Market) -> tuple[str, dict[str, Callable[[], Any]]]:
        named = {name or "1": rows for name, rows in by_series(table.frame).items()}
        return "name", {
            k: partial(bootstrap, rows, market, f"{table.source}, {k}") for k, rows in named.items()
        }

    def forecast(self, holdout: Holdout) -> pd.DataFrame:
        simple = [_baselines(holdout.whole.likelihood(name), holdout.cut) for name in holdout.rows]
        return super().forecast(holdout).join(pd.concat(simple, ignore_index=True))

    def plots(self, fit: FitLike, curves: Curves) -> list[Plot]:
        fitted, misses, names, note = fit.fitted(), fit.residuals(), fit.ratings, ""
        if len(names) > _MOST_NAMES:
            noise = {name: np.median(p["noise"]) for name, p in fit.draws().items() if name}
            names = sorted(noise, key=noise.__getitem__)[-_MOST_NAMES:]
            fitted, misses = (frame[frame["name"].isin(names)] for frame in (fitted, misses))
            note = f" These are the {_MOST_NAMES} of {len(noise)} names that the model fits worst."
        implied = "The chance of default that the quotes imply. It includes the market's risk premium."
        return [
            Plot(self.name, "Market against model", BANDS_CAPTION + note, partial(_market_quotes, fitted)),
            *curve_plots("Risk-neutral default curves", implied, curves(names), None, note),
            residual_plot(misses, note),
        ]


def _baselines(likelihood: CdsQuotes, cut: float) -> pd.DataFrame:
    """The quotes on the simple curves that come nearest to those up to the cut."""
    known, price = likelihood.frame["tenor_years"].to_numpy() <= cut, likelihood.contracts.quotes

    def errors(curve: np.ndarray) -> np.ndarray:
        return (likelihood.scaled(price(curve[None])[0]) - likelihood.data["target"])[known]

    curves = fit_baselines(likelihood.contracts.times, errors)
    return pd.DataFrame({name: price(curve[None])[0] for name, curve in curves.items()})


def _market_quotes(fitted: pd.DataFrame, canvas: Canvas) -> None:
    """Each name's market quotes by tenor, in the model's bands; spreads and upfronts apart."""
    series = [(name, rows) for name, own in by_series(fitted).items() for _, rows in own.groupby("unit")]
    axes = canvas.panels([name for name, _ in series], height=2.5 if series[1:] else 3.5)
    for panel, (_, rows) in zip(axes, series, strict=True):
        tenors = rows["tenor_years"]
        for prefix, alpha, label in BANDS:
            band(panel, tenors, rows[f"{prefix}lower"], rows[f"{prefix}upper"], alpha, label)
        panel.plot(tenors, rows["median"], "_-", color=POSTERIOR, label="Median")
        observed_points(panel, tenors, rows["observed"], "Market")
        panel.set_ylabel(quote_axis(rows))
    canvas.label("Tenor (years)")
    canvas.legend()
