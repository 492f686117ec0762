"""Each of the report's plots as a matplotlib figure; and those of a backtest and of a loan book."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from bayescred.common.canvas import Axes, Figure, Plot, figure_of
from bayescred.errors import unknown_name
from bayescred.plots import backtest_plots, gallery
from bayescred.plots.loss_plots import loss_plot as loss
from bayescred.posterior.record import Posterior

__all__ = ["backtest", "energy", "fit", "loss", "names", "pair", "plot", "prior_curves", "prior_posterior"]
__all__ += ["rank", "residuals", "trace"]


def _plots(fit: Posterior, rating: str | None) -> Iterator[tuple[str, Plot]]:
    """By name; those that need no work before they are drawn come first."""
    for each in [*gallery.chain_plots(fit, rating), gallery.posterior_plot(fit), gallery.prior_plot(fit)]:
        yield each.name, each
    data = gallery.data_plots(fit)
    yield "fit", data[0]
    yield from ((each.name, each) for each in data)
    yield from ((each.name, each) for each in fit.model.plots(fit))


def names(fit: Posterior) -> list[str]:
    """The names of a fit's plots, which depend on its table and its model.

    Parameters
    ----------
    fit : Fit
        A posterior.

    Returns
    -------
    list of str
        As `plot` takes them.

    Examples
    --------
    >>> fit = bc.fit("sp-default-rates", "gamma-drift", rating="B", seed=1)
    >>> "default-curves-log" in bc.plots.names(fit)
    True
    """
    return [name for name, _ in _plots(fit, None)]


def plot(
    fit: Posterior, name: str = "fit", *, rating: str | None = None, panel: str | None = None, ax: Axes = None
) -> Figure:
    """One of the report's figures.

    Parameters
    ----------
    fit : Fit
        A posterior.
    name : str
        "fit" is the data against the model. `bc.plots.names` lists the others, which are the report's.
    rating : str, optional
        The one grade to draw. The chains' plots are otherwise of the grade that mixed worst.
    panel : str, optional
        The title of the one panel to draw, such as a grade, a tranche or a parameter.
    ax : matplotlib.axes.Axes, optional
        Where to draw a plot that has one panel.

    Returns
    -------
    matplotlib.figure.Figure
        It is not one of pyplot's: show it in a notebook, or call its `savefig`.

    Examples
    --------
    >>> fit = bc.fit("sp-default-rates", "gamma-drift", rating="B", seed=1)
    >>> figure = bc.plots.plot(fit, "default-curves-log")
    """
    fit.warn_if_unconverged()
    found = next((each for known, each in _plots(fit, rating) if known == str(name).replace("_", "-")), None)
    if found is None:
        raise unknown_name("plot", name, names(fit))
    of_chains = found.name in gallery.SAMPLER_CAPTIONS
    return figure_of(found.draw, ax, panel if of_chains else panel or rating)


def backtest(result: Any, *, panel: str | None = None, ax: Axes = None) -> Figure:
    """A backtest's forecasts against what was left out.

    Parameters
    ----------
    result : Backtest
        From `bc.backtest`.
    panel : str, optional
        The title of the one panel to draw, such as a grade, a tranche or a parameter.
    ax : matplotlib.axes.Axes, optional
        Where to draw a plot that has one panel.

    Returns
    -------
    matplotlib.figure.Figure
        With a panel for each grade, name or tranche.

    Examples
    --------
    >>> test = bc.backtest("sp-default-rates", "gamma-drift", rating="B", max_horizon=7, seed=1)
    >>> figure = bc.plots.backtest(test)
    """
    return figure_of(partial(backtest_plots.forecasts, result), ax, panel)


def _shortcut(name: str) -> Callable[..., Figure]:
    def shortcut(fit: Posterior, **options: Any) -> Figure:
        """The report's plot "NAME".

        Parameters
        ----------
        fit : Fit
            A posterior.
        **options
            `rating`, `panel` and `ax`, as in `plot`.

        Returns
        -------
        matplotlib.figure.Figure
            As from `plot`.

        Examples
        --------
        >>> fit = bc.fit("sp-default-rates", "gamma-drift", rating="B", seed=1)
        >>> figure = bc.plots.NAME(fit)
        """
        return plot(fit, name, **options)

    shortcut.__name__ = shortcut.__qualname__ = name
    shortcut.__doc__ = (shortcut.__doc__ or "").replace("NAME", name)
    return shortcut


fit, residuals, prior_posterior, prior_curves = map(
    _shortcut, ("fit", "residuals", "prior_posterior", "prior_curves")
)
trace, rank, pair, energy = map(_shortcut, gallery.SAMPLER_CAPTIONS)
