"""A posterior, with the methods that lead to all that follows from it."""

import json
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import Any, Self

import pandas as pd

from bayescred.analysis import curves, for_arviz, prices, summary
from bayescred.common.canvas import Axes, Figure
from bayescred.common.export import write_csv
from bayescred.errors import ConvergenceWarning, caution
from bayescred.posterior.record import Posterior
from bayescred.report.rendering import render
from bayescred.storage import spec
from bayescred.storage.folder import replace_folder
from bayescred.storage.format import read_posterior, write_posterior
from bayescred.tables.table import Table


class Fit(Posterior):
    """A posterior, and all that follows from it. `fit`, `load` and `from_parameters` make one.

    Attributes
    ----------
    idata : xarray.DataTree
        The draws as they are saved. For ArviZ's functions, use `to_arviz`.
    settings : dict
        What repeats the fit.
    diagnostics : dict
        The figures behind `verdict` and `fit_verdict`.
    versions : dict
        Of the libraries that made it.

    Examples
    --------
    >>> fit = bc.fit("sp-default-rates", "gamma-drift", rating="B", seed=1)
    >>> fit.ratings
    ['B']
    """

    @classmethod
    def of(cls, record: Posterior) -> Self:
        """The same record, with these methods."""
        return cls(*(getattr(record, part.name) for part in fields(record)))

    def __repr__(self) -> str:
        return f"<Fit of {self.model.name}. {self.verdict}>"

    def _repr_html_(self) -> str:
        with self._verdicts_unsaid():
            parameters = self.summary().drop(columns=["mean", "sd"]).dropna(axis=1, how="all")
        return render("notebook.html", fit=self, summary=parameters)

    @contextmanager
    def _verdicts_unsaid(self) -> Iterator[None]:
        """For output that states the verdicts itself."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            for caveat in self.diagnostics.get("caveats", ()):
                warnings.filterwarnings("ignore", re.escape(caveat))
            yield

    def summary(self, interval: float = 0.9) -> pd.DataFrame:
        """Each parameter's posterior, with its R-hat and ESS.

        Parameters
        ----------
        interval : float
            The mass of the central bands.

        Returns
        -------
        DataFrame
            A row for each grade and parameter. What the grades of a shared fit have in common stands once,
            under the rating "all".

        Examples
        --------
        >>> fit = bc.fit("sp-default-rates", "gamma-drift", rating="B", seed=1)
        >>> table = fit.summary().set_index("parameter")
        """
        return summary.summary(self, interval)

    def predict(
        self,
        horizons: Iterable[float] | float,
        kind: str = "cumulative",
        rating: str | Sequence[str] | None = None,
        interval: float = 0.9,
        cohort: int | None = None,
        *,
        age: float = 0.0,
        scenarios: pd.DataFrame | str | Path | None = None,
        correlation: float | None = None,
        persistence: float | None = None,
        last_factor: float | None = None,
        cycle_fit: Posterior | str | Path | None = None,
    ) -> pd.DataFrame:
        """Default curves in percent, with bands. A fit with a cycle forecasts from its last year.

        Parameters
        ----------
        horizons : float or iterable of float
            In years, above 0 and at most 200.
        kind : str
            "cumulative"; or "marginal", "forward" or "hazard" (the mean a year), for the period since the
            horizon before. "point-in-time" is the forward PD of a newcomer, who has not had to survive the
            cycle's earlier years.
        rating : str or list of str, optional
            These grades, or names of a CDS table, only.
        interval : float
            The mass of the central bands.
        cohort : int, optional
            Count the defaults among so many obligors, in place of the percentages.
        age : float
            Years survived so far along the curve. Horizons then count from today.
        scenarios : DataFrame, str or Path, optional
            `scenario`, `weight`, `horizon_years`, and `factor` (positive is a bad year) or the fit's drivers.
        correlation : float, optional
            For curves that have seen no cycle: the asset correlation by which the factor moves them. By
            default Basel's.
        persistence : float, optional
            Where none was fitted: the factor's correlation from year to year.
        last_factor : float, optional
            Likewise, its value last year.
        cycle_fit : Fit, str or Path, optional
            In place of those three, a fit of yearly defaults, which lends its cycle and its drivers.

        Returns
        -------
        DataFrame
            By grade and horizon: `median`, `lower`, `upper` and `unit`; the predictive band, where the
            table has one; whether the horizon is `extrapolated`; and the `model_median`, before the model's
            error is added. Under a cycle there is the `long_run_median` too; and with scenarios, each one's
            rows and then those of their `weighted` mean. `attrs["notes"]` has what was assumed.

        Examples
        --------
        >>> fixed = bc.from_parameters("vasicek", {"pd": 0.02, "correlation": 0.15})
        >>> fixed.predict([1, 5])["median"].round(2).tolist()
        [2.0, 9.61]
        """
        cycle = {"correlation": correlation, "persistence": persistence, "last_factor": last_factor}
        ahead: dict[str, Any] = cycle | {"scenarios": scenarios, "cycle_fit": cycle_fit}
        return curves.predict(self, horizons, kind, rating, interval, cohort, age, **ahead)

    def price(self, quotes: Table | pd.DataFrame | str | Path | None = None, **options: Any) -> pd.DataFrame:
        """Quotes with bands: for a table of contracts, one contract, or the fitted rows.

        Parameters
        ----------
        quotes : Table, DataFrame, str or Path, optional
            Tranches or CDS to price.
        **options
            One contract is `tranche=(attach, detach)` in percent, `index=True`, `cds=True` or `bond=True`,
            with a `tenor` or several. It is quoted as a spread, or as an upfront if `running_bp` gives its
            coupon. `legs=True` and `expected_loss=True` give those in the quotes' place.
            `match_quotes=True` first adjusts each draw to reprice the fitted tranches. There are also
            `rating`, `interval` and `fit`'s pricing options.

        Returns
        -------
        DataFrame
            The contracts, with `median`, `lower`, `upper` and `unit`.

        Examples
        --------
        >>> fixed = bc.from_parameters("vasicek", {"pd": 0.02, "correlation": 0.15})
        >>> quotes = fixed.price(tranche=(3, 7), tenor=[5, 7])
        """
        return prices.price(self, quotes, **options)

    def plot(
        self, name: str = "fit", *, rating: str | None = None, panel: str | None = None, ax: Axes = None
    ) -> Figure:
        """One of the report's figures.

        Parameters
        ----------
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
        >>> fit.plot("residuals").savefig("residuals.png")
        """
        from bayescred import plots

        return plots.plot(self, name, rating=rating, panel=panel, ax=ax)

    def to_arviz(self) -> Any:
        """The draws, as the installed ArviZ takes them.

        Returns
        -------
        arviz.InferenceData or xarray.DataTree
            The first before ArviZ 1.0. Its groups are posterior and prior, without fixed parameters;
            sample_stats, added up over grades that were fitted apart; and log_likelihood, observed_data and
            posterior_predictive, whose one variable is "observed", in the table's units. Where each draw is
            dear to price, the last has only some of them.

        Examples
        --------
        >>> import arviz as az
        >>> fit = bc.fit("sp-default-rates", "gamma-drift", rating="B", seed=1)
        >>> table = az.summary(fit.to_arviz())
        """
        return for_arviz.to_arviz(self)

    def spec_toml(self) -> str:
        """A specification that repeats this run, on the data.csv saved beside it.

        Returns
        -------
        str
            In TOML.

        Examples
        --------
        >>> fit = bc.fit("sp-default-rates", "gamma-drift", rating="B", seed=1)
        >>> fit.spec_toml().splitlines()[0]
        'model = "gamma-drift"'
        """
        return spec.spec_toml(self)

    def save(self, path: str | Path, force: bool = False, report: bool = True) -> Path:
        """Write the fit's folder, whole or not at all.

        Parameters
        ----------
        path : str or Path
            A new or empty folder.
        force : bool
            Whether to replace a folder that holds a fit.
        report : bool
            Without it the plots and the report, which take longest, are left to `make_report`.

        Returns
        -------
        Path
            The folder.

        Examples
        --------
        >>> fit = bc.fit("sp-default-rates", "gamma-drift", rating="B", seed=1)
        >>> folder = fit.save("b", report=False)
        """
        with replace_folder(Path(path), force) as folder, self._verdicts_unsaid():
            write_posterior(folder, self)
            write_csv(self.summary(), folder / "summary.csv")
            write_csv(self.fitted(), folder / "fitted.csv")
            write_csv(self.table.frame, folder / "data.csv")
            (folder / "spec.toml").write_text(self.spec_toml(), encoding="utf-8")
            figures = json.dumps(self.diagnostics, indent=2) + "\n"
            (folder / "diagnostics.json").write_text(figures, encoding="utf-8")
            if report:
                self._add_report(folder, path)
        return Path(path)

    def _add_report(self, folder: Path, destination: str | Path) -> None:
        from bayescred.report.page import write_report

        try:
            write_report(self, folder)
        except Exception as error:  # Whatever stops a plot, the draws must not be lost with it.
            (folder / "report.html").unlink(missing_ok=True)
            caution(f"The fit is saved without its report ({error}). Try `bayescred report {destination}`.")


def load(path: str | Path) -> Fit:
    """Open a saved fit, of this release or any earlier one. No stored code is run.

    Parameters
    ----------
    path : str or Path
        The folder, or its posterior.nc. A user's own model must be registered first.

    Returns
    -------
    Fit
        As it was saved.

    Examples
    --------
    >>> fit = bc.fit("sp-default-rates", "gamma-drift", rating="B", seed=1)
    >>> again = bc.load(fit.save("b", report=False))
    """
    return Fit.of(read_posterior(Path(path)))


def from_parameters(model: str, parameters: Mapping[str, float]) -> Fit:
    """Fixed parameter values, to predict or price from.

    Parameters
    ----------
    model : str
        One of the names in `list_models`.
    parameters : dict
        A number for each parameter that has no fixed default, under its own name or its coordinate's.

    Returns
    -------
    Fit
        With one draw and no table.

    Examples
    --------
    >>> fixed = bc.from_parameters("vasicek", {"pd": 0.02, "correlation": 0.15})
    """
    return Fit.at(model, parameters)
