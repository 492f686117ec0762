"""Which plots a fit has, section by section of its report."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from bayescred.analysis.curves import predict
from bayescred.analysis.summary import summary
from bayescred.common.canvas import Canvas, Plot
from bayescred.plots import parameter_plots, sampler_plots
from bayescred.posterior.record import Posterior

_CURVE_POINTS, _DRAWS_A_CHAIN = 18, 250
SAMPLER_CAPTIONS = {
    "trace": "The chains should overlap, with no trend or flat stretch. Ticks below mark divergences. "
    "Long chains are thinned for display.",
    "rank": "Each line is a thinned chain's rank distribution less the uniform one. "
    "It should stay in the grey band.",
    "pair": "A narrow ridge is a combination that the data leave open. Divergences are orange. "
    "A positive variable that ranges widely is on a log scale.",
    "energy": "Transitions much narrower than the marginal distribution mean poorly explored tails.",
}


def data_plots(fit: Posterior) -> list[Plot]:
    """The data against the model."""

    def curves(names: Sequence[str] | None) -> pd.DataFrame:
        longest = max(likelihood.longest_horizon for likelihood in fit.problem.likelihoods.values())
        # Denser at the short end, where the curves of low grades turn sharply.
        times = longest * np.linspace(0.05, 1, _CURVE_POINTS) ** 1.5
        table = predict(fit.worth_pricing.with_fewer_draws(_DRAWS_A_CHAIN), times, rating=names)
        return table if fit.model_error else table.drop(columns="model_median")

    return fit.problem.kind.plots(fit, curves)


def posterior_plot(fit: Posterior) -> Plot:
    caption = (
        "Medians with central 50% and 90% intervals; positive parameters that span a wide range are on "
        "log axes. Where the posterior is as wide as the prior, the data say little."
    )
    draw = partial(parameter_plots.prior_posterior, fit)
    return Plot("prior-posterior", "Prior against posterior", caption, draw)


def prior_plot(fit: Posterior) -> Plot:
    caption = (
        "The default curves that the priors allow before any data, and the fitted ones. "
        "A fitted curve far outside the band is one that the priors did not expect."
    )
    draw = partial(parameter_plots.prior_curves, fit)
    return Plot("prior-curves", "Prior-predictive curves", caption, draw)


def chain_plots(fit: Posterior, rating: str | None) -> list[Plot]:
    """The chains of one grade, in the sampled coordinates; by default, for the one that mixed worst."""
    # A nuisance has no ridge to show, and a pair plot's cost grows with the square of its variables.
    paired = [name for name in fit.sampled if name not in fit.problem.nuisances]

    def draw(name: str, canvas: Canvas) -> None:
        grade = fit.grade(rating or worst_mixing(fit, summary(fit)))
        getattr(sampler_plots, name)(grade, paired if name == "pair" else fit.sampled, canvas)

    names = [name for name in SAMPLER_CAPTIONS if name != "pair" or len(paired) > 1]
    return [Plot(name, name.capitalize(), SAMPLER_CAPTIONS[name], partial(draw, name)) for name in names]


def worst_mixing(fit: Posterior, parameters: pd.DataFrame) -> str | None:
    """The grade with the most divergences or, among equals, the highest R-hat."""

    def trouble(rating: str) -> tuple[int, float]:
        r_hat = parameters.loc[parameters[fit.group] == rating, "r_hat"]
        return int(fit.grade(rating)["sample_stats"]["diverging"].sum()), r_hat.fillna(float("inf")).max()

    return max(fit.ratings, key=trouble, default=None)
