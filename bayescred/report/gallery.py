"""Which plots a fit gets, and the words that go with each."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from matplotlib.figure import Figure

from bayescred.report import (
    diffusion_plots,
    free_mv_plots,
    history_plots,
    migration_plots,
    parameter_plots,
    quote_plots,
    rate_plots,
    sampler_plots,
)
from bayescred.report.plot import Plot, drawn

if TYPE_CHECKING:
    from bayescred.inference.fit import Fit


_BY_TABLE = {
    "default-rates": rate_plots.gallery,
    "cohort-counts": history_plots.gallery,
    "annual-rates": history_plots.gallery,
    "default-times": history_plots.gallery,
    "tranche-quotes": quote_plots.gallery,
    "cds-quotes": quote_plots.gallery,
    "migration": migration_plots.gallery,
}
_BY_MODEL = {
    "linear-mv": parameter_plots.linear_mv_gallery,
    "free-mv": free_mv_plots.gallery,
    "diffusion-mv": diffusion_plots.gallery,
    "credit-barrier": migration_plots.model_gallery,
}


def data_gallery(fit: Fit) -> list[Plot]:
    """The data against the model."""
    return _BY_TABLE[fit.table.kind](fit)


def parameter_gallery(fit: Fit) -> list[Plot]:
    """Prior against posterior, and whatever the model has to show of its own."""
    comparison = drawn(
        "prior-posterior",
        "Prior against posterior",
        "Medians with central 50% and 90% intervals; positive parameters that span a wide range are on "
        "log axes. Where the posterior is as wide as the prior, the data say little.",
        partial(parameter_plots.prior_posterior, fit),
    )
    own = _BY_MODEL.get(fit.model.name)
    return [comparison, *(own(fit) if own else [])]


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
    # A nuisance has no ridge to show, and a pair plot's cost grows with the square of its variables.
    names = [name for name in names if name not in fit.problem.nuisances]
    if len(names) > 1:
        caption = "A narrow ridge is a combination that the data leave open. Divergences are orange."
        plots.append(_sampler_plot("pair", caption, partial(sampler_plots.pair, grade, names)))
    caption = "Transitions much narrower than the marginal distribution mean poorly explored tails."
    return [*plots, _sampler_plot("energy", caption, partial(sampler_plots.energy, grade))]


def _sampler_plot(name: str, caption: str, draw: Callable[[], Figure]) -> Plot:
    title = name.capitalize()
    try:
        return drawn(name, title, caption, draw)
    except (ValueError, ArithmeticError, IndexError) as error:
        # Stuck or very short chains defeat ArviZ's estimators, and such a fit needs its report most.
        return Plot(name, title, f"ArviZ could not draw this plot from these chains: {error}", None)
