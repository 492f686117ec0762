"""Which plots a fit gets, and the words that go with each."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import pandas as pd
from matplotlib.figure import Figure

from bayescred.report import fit_plots, parameter_plots, sampler_plots
from bayescred.report.canvas import plot_style, to_png

if TYPE_CHECKING:
    from bayescred.inference.fit import Fit


@dataclass(frozen=True)
class Plot:
    """A finished plot. `name` is its file's stem; without a `png`, the caption says why there is none."""

    name: str
    title: str
    caption: str
    png: bytes | None


def data_gallery(fit: Fit, fitted: pd.DataFrame) -> list[Plot]:
    """The data against the model, and the residuals."""
    if fit.table.kind == "tranche-quotes":
        comparison = _plot(
            "tranche-quotes",
            "Market against model",
            "Each tranche has its own scale. The dark band is the uncertainty of the model's quote; "
            "the light band adds the pricing error.",
            partial(fit_plots.tranche_quotes, fitted),
        )
    else:
        comparison = _plot(
            "default-curves",
            "Default curves",
            "Each grade has its own scale. The dark band is the uncertainty of the curve; "
            "the light band adds the observation noise.",
            partial(fit_plots.default_curves, fit, fitted),
        )
    residuals = _plot(
        "residuals",
        "Residuals",
        "Most should lie in the shaded band, within two standard deviations. "
        "A long run of one sign is a shape that the model cannot follow.",
        partial(fit_plots.residuals, fit.residuals()),
    )
    return [comparison, residuals]


def parameter_gallery(fit: Fit) -> list[Plot]:
    """Prior against posterior and, for `linear-mv`, the implied laws of its factors."""
    plots = [
        _plot(
            "prior-posterior",
            "Prior against posterior",
            "Medians with central 50% and 90% intervals; positive parameters that span a wide range are on "
            "log axes. Where the posterior is as wide as the prior, the data say little.",
            partial(parameter_plots.prior_posterior, fit),
        )
    ]
    if fit.model.name == "linear-mv":
        # Files are numbered because a grade's name need not be a valid file name.
        laws: list[tuple[str, str, str | None]] = [
            (f"-{number}", f": {rating}", rating) for number, rating in enumerate(fit.ratings, start=1)
        ]
        plots += [
            _plot(
                f"implied-laws{suffix}",
                f"Implied laws of M and ln V{subtitle}",
                "The asymmetric Laplace densities of the drift and the log variance, with pointwise bands.",
                partial(parameter_plots.implied_laws, fit.grade(rating)),
            )
            for suffix, subtitle, rating in laws or [("", "", None)]
        ]
    return plots


def sampler_gallery(fit: Fit, rating: str | None) -> list[Plot]:
    """ArviZ's trace, rank, pair and energy plots for one grade, in the sampled coordinates."""
    grade, names = fit.grade(rating), fit.sampled
    plots = [
        _sampler_plot(
            "trace",
            "The chains should overlap, with no trend or flat stretch. Ticks below mark divergences. "
            "Long chains are thinned for display.",
            partial(sampler_plots.trace, grade, names),
        ),
        _sampler_plot(
            "rank",
            "Each line is a thinned chain's rank distribution less the uniform one; near zero is good.",
            partial(sampler_plots.rank, grade, names),
        ),
    ]
    if len(names) > 1:
        caption = "A narrow ridge is a combination that the data leave open. Divergences are orange."
        plots.append(_sampler_plot("pair", caption, partial(sampler_plots.pair, grade, names)))
    caption = "Transitions much narrower than the marginal distribution mean poorly explored tails."
    return [*plots, _sampler_plot("energy", caption, partial(sampler_plots.energy, grade))]


def _plot(name: str, title: str, caption: str, draw: Callable[[], Figure]) -> Plot:
    with plot_style():
        return Plot(name, title, caption, to_png(draw()))


def _sampler_plot(name: str, caption: str, draw: Callable[[], Figure]) -> Plot:
    title = name.capitalize()
    try:
        return _plot(name, title, caption, draw)
    except (ValueError, ArithmeticError, IndexError) as error:
        # Stuck or very short chains defeat ArviZ's estimators, and such a fit needs its report most.
        return Plot(name, title, f"ArviZ could not draw this plot from these chains: {error}", None)
