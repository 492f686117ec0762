"""Expected credit loss, as IFRS 9 and CECL ask for it."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from bayescred.analysis.outlook import OUTLOOK_OPTIONS, Outlook
from bayescred.analysis.provisions.loan_tape import read_loans
from bayescred.analysis.provisions.losses import TOTAL, Losses
from bayescred.common.checks import POSITIVE, check_value, whole_number
from bayescred.common.export import explained_write_errors
from bayescred.errors import InputError, caution, unknown_name
from bayescred.posterior.record import Posterior
from bayescred.storage.format import opened_fit
from bayescred.tables.options import READ_OPTIONS

_LEAST_DRAWS, _MOST_DRAWS, _MOST_PERIODS = 20, 4000, 52


class Provision:
    """A tape's expected credit loss, in the currency of its exposures.

    `notes` lists what was assumed, and `warnings` what was warned of.
    """

    def __init__(self, losses: Losses, notes: list[str], warnings: list[str]) -> None:
        self._losses, self.notes, self.warnings = losses, tuple(notes), tuple(warnings)

    def __repr__(self) -> str:
        return f"<Provision for {self._losses.tape.source}: {self.draws()[TOTAL].mean():,.2f}>"

    def summary(self, interval: float = 0.9) -> pd.DataFrame:
        """The provision in total, and by stage, rating and scenario. Each is summed within each draw.

        Parameters
        ----------
        interval : float
            The mass of the central bands.

        Returns
        -------
        DataFrame
            By `group`: `median`, `lower`, `upper` and `unit`; the `mean`, which adds up over groups; the
            means of the `twelve_month` and the `lifetime` loss, whatever the stage; and the `loans`, their
            `exposure`, and the mean as a `coverage_pct` of it.

        Examples
        --------
        >>> loans = pd.DataFrame({"obligor": ["a"], "exposure": 1e6, "lgd": 0.45, "maturity_years": 3})
        >>> provision = bc.ecl(loans, "vasicek", parameters={"pd": 0.02, "correlation": 0.12})
        >>> provision.summary()["group"].tolist()
        ['total', 'stage 2']
        """
        return self._losses.summary(interval)

    def by_loan(self, interval: float = 0.9) -> pd.DataFrame:
        """Each loan's provision, in the tape's order.

        Parameters
        ----------
        interval : float
            The mass of the central bands.

        Returns
        -------
        DataFrame
            The obligor, rating and stage; the band and the means as in `summary`; and the mean in each
            scenario.

        Examples
        --------
        >>> loans = pd.DataFrame({"obligor": ["a"], "exposure": 1e6, "lgd": 0.45, "maturity_years": 3})
        >>> provision = bc.ecl(loans, "vasicek", parameters={"pd": 0.02, "correlation": 0.12})
        >>> round(provision.by_loan()["mean"].item())
        26464
        """
        return self._losses.by_loan(interval)

    def draws(self) -> pd.DataFrame:
        """The posterior of the provision.

        Returns
        -------
        DataFrame
            A row for each draw, and a column for each group of `summary`.

        Examples
        --------
        >>> loans = pd.DataFrame({"obligor": ["a"], "exposure": 1e6, "lgd": 0.45, "maturity_years": 3})
        >>> provision = bc.ecl(loans, "vasicek", parameters={"pd": 0.02, "correlation": 0.12})
        >>> total = provision.draws()["total"]
        """
        return self._losses.draws()

    def report(self, path: str | Path, interval: float = 0.9) -> Path:
        """Write a self-contained page, which says what the band covers and what it does not.

        Parameters
        ----------
        path : str or Path
            An HTML file. One that exists is replaced.
        interval : float
            The mass of the central bands.

        Returns
        -------
        Path
            The file.

        Examples
        --------
        >>> loans = pd.DataFrame({"obligor": ["a"], "exposure": 1e6, "lgd": 0.45, "maturity_years": 3})
        >>> provision = bc.ecl(loans, "vasicek", parameters={"pd": 0.02, "correlation": 0.12})
        >>> page = provision.report("provision.html")
        """
        from bayescred.report.provision_page import write_provision

        with explained_write_errors(Path(path)):
            return write_provision(self._losses, self.notes, self.warnings, Path(path), interval)


def _periods_a_year(period_years: float) -> int:
    periods = 1 / check_value("period_years", period_years, POSITIVE)
    if not 1 <= round(periods) <= _MOST_PERIODS or abs(periods / round(periods) - 1) > 0.005:
        raise InputError(
            f"period_years is {period_years:g}, and a year must hold from 1 to {_MOST_PERIODS} whole "
            "periods. Give 1, 0.25 or 1m, for example."
        )
    return round(periods)


def ecl(
    loans: pd.DataFrame | str | Path,
    model: str | None = None,
    *,
    parameters: Mapping[str, float] | None = None,
    fit: Posterior | str | Path | None = None,
    period_years: float = 1 / 12,
    draws: int = 500,
    **options: Any,
) -> Provision:
    """Expected credit loss: over twelve months in stage 1, over the loan's life in stage 2, and certain in 3.

    Parameters
    ----------
    loans : DataFrame, str or Path
        `obligor`, `exposure`, `lgd`, and the `maturity_years` that are left; and optionally `rating`,
        `age_years`, `stage` (2), the annual effective `rate_pct` (0), and `repayment`: "bullet" (the
        default), "linear" or "annuity".
    model : str, optional
        A model at fixed `parameters`, unless there is a fit.
    parameters : dict, optional
        A number for each.
    fit : Fit, str or Path, optional
        Gives each rating's default curve.
    period_years : float
        Between repayments. A default loses the balance at its period's start, discounted from the period's
        end.
    draws : int
        How many of the fit's draws to use.
    **options
        `scenarios`, `correlation`, `persistence`, `last_factor` and `cycle_fit`, as in `Fit.predict`; and the
        options of `read`.

    Returns
    -------
    Provision
        With its `summary`, its figures `by_loan`, and its `report`.

    Examples
    --------
    >>> loans = pd.DataFrame({"obligor": ["a"], "exposure": 1e6, "lgd": 0.45, "maturity_years": 3})
    >>> path = pd.DataFrame({"horizon_years": [1, 2, 3], "factor": [2, 1, 0]})
    >>> values, yearly = {"pd": 0.02, "correlation": 0.12}, {"scenarios": path, "period_years": 1}
    >>> provision = bc.ecl(loans.assign(rate_pct=5), "vasicek", parameters=values, **yearly)
    >>> provision.summary()["median"][0].round(2).item()
    49437.95
    """
    periods, draws = _periods_a_year(period_years), whole_number("draws", draws, _LEAST_DRAWS, _MOST_DRAWS)
    if (fit is None) == (model is None) or (fit is not None and parameters):
        raise InputError("Give either --fit DIR, or --model NAME with --param name=value ...")
    source = Posterior.at(str(model), parameters or {}) if fit is None else opened_fit(fit)
    if not source.model.cumulative:
        raise InputError(
            f"{source.model.name} gives no default times, which a provision needs. Use another model."
        )
    for name in options:
        if name not in (*OUTLOOK_OPTIONS, *READ_OPTIONS):
            raise unknown_name("option", name, (*OUTLOOK_OPTIONS, *READ_OPTIONS))
    ahead = {name: options.pop(name) for name in OUTLOOK_OPTIONS if name in options}
    with warnings.catch_warnings(record=True, action="always") as caught:
        outlook, tape = Outlook(source, draws, **ahead), read_loans(loans, options)
        source.warn_if_unconverged()
        notes = [*tape.notes, *outlook.state_assumptions()]
        if not outlook.moves:
            notes.append("There is no cycle and no scenario, so the PDs are those of the long run.")
        losses = Losses(tape, outlook, periods)
        for caveat in losses.caveats():
            caution(caveat)
    # The report repeats them.
    warned = {str(warning.message): warning.category for warning in caught}
    for message, category in warned.items():
        caution(message, category)
    return Provision(losses, notes, list(warned))
