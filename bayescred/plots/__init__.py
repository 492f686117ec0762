"""Each of the report's plots as a matplotlib figure; and those of other results."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from bayescred.common.canvas import Axes, Figure, Plot, figure_of
from bayescred.errors import unknown_name
from bayescred.plots import backtest_plots, gallery, provision_plots
from bayescred.plots.loss_plots import loss_plot as loss
from bayescred.posterior.record import Posterior

__all__ = ["backtest", "energy", "fit", "loss", "names", "pair", "plot", "prior_curves", "prior_posterior"]
__all__ += ["pd_tests", "provision", "rank", "residuals", "scenarios", "trace"]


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


def scenarios(table: Any, *, panel: str | None = None, ax: Axes = None) -> Figure:
    """The fan of scenarios' curves, or a cycle's forecast, beside the long run.

    Parameters
    ----------
    table : DataFrame
        From `Fit.predict`.
    panel : str, optional
        The title of the one panel to draw.
    ax : matplotlib.axes.Axes, optional
        Where to draw a plot that has one panel.

    Returns
    -------
    matplotlib.figure.Figure
        With a panel for each grade.

    Examples
    --------
    >>> fixed = bc.from_parameters("vasicek", {"pd": 0.02, "correlation": 0.12, "persistence": 0.5})
    >>> path = pd.DataFrame({"horizon_years": [1, 2], "factor": [2, 1]})
    >>> figure = bc.plots.scenarios(fixed.predict(range(1, 11), "forward", scenarios=path))
    """
    return figure_of(partial(provision_plots.scenario_fan, table), ax, panel)


def provision(result: Any, interval: float = 0.9, *, panel: str | None = None, ax: Axes = None) -> Figure:
    """A provision's posterior.

    Parameters
    ----------
    result : Provision
        From `bc.ecl`.
    interval : float
        The mass of the central bands.
    panel : str, optional
        The title of the one panel to draw.
    ax : matplotlib.axes.Axes, optional
        Where to draw a plot that has one panel.

    Returns
    -------
    matplotlib.figure.Figure
        The total's draws, and each group's band.

    Examples
    --------
    >>> loans = pd.DataFrame({"obligor": ["a"], "exposure": 1e6, "lgd": 0.45, "maturity_years": 3})
    >>> figure = bc.plots.provision(bc.ecl(loans, "vasicek", parameters={"pd": 0.02, "correlation": 0.12}))
    """
    return figure_of(partial(provision_plots.provision, result.draws(), interval), ax, panel)


def pd_tests(table: Any, *, panel: str | None = None, ax: Axes = None) -> Figure:
    """The tests of PDs by grade; of the last year, if there are several.

    Parameters
    ----------
    table : DataFrame
        From `bc.pd_tests`.
    panel : str, optional
        The title of the one panel to draw.
    ax : matplotlib.axes.Axes, optional
        Where to draw a plot that has one panel.

    Returns
    -------
    matplotlib.figure.Figure
        Default rates against PDs, and each test's light.

    Examples
    --------
    >>> year = pd.DataFrame({"rating": ["BB", "B"], "obligors": 1000, "defaults": [15, 61]})
    >>> figure = bc.plots.pd_tests(bc.pd_tests(year.assign(pd=[0.01, 0.04])))
    """
    return figure_of(partial(provision_plots.tests_by_grade, table), ax, panel)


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
