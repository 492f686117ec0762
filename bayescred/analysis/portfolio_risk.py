"""The loss on a loan book: its risk measures, its distribution and each obligor's part in it."""

import numbers
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from bayescred.analysis.loan_models import Factor, fixed_dependence, loan_draws
from bayescred.common.checks import POSITIVE, check_horizons, check_value, whole_number
from bayescred.common.results import bands
from bayescred.errors import InputError, caution, unknown_name
from bayescred.kinds.registry import read
from bayescred.models.factor import FactorModel
from bayescred.models.registry import all_models, get_model, names_of
from bayescred.portfolio.book import BookLoss
from bayescred.portfolio.loans import LoanModel, Loans
from bayescred.portfolio.loss_law import LossLaw
from bayescred.posterior.record import Posterior
from bayescred.storage.format import opened_fit
from bayescred.tables.table import Table

_HIGHEST_LEVEL = 0.999999
_LEAST_DRAWS, _MOST_DRAWS, _CONTRIBUTION_DRAWS, _CONTRIBUTION_CELLS = 20, 4000, 100, 10**8


class PortfolioRisk:
    """A book's loss, in the currency of its exposures. `notes` lists what was assumed."""

    def __init__(self, loans: Loans, model: LoanModel, levels: list[float], title: str, notes: list[str]):
        self._loans, self._model, self._certain = loans, model, float(loans.certain_losses.sum())
        self.levels, self.title, self.is_fitted = levels, title, len(model.draws) > 1
        self._point = model.loss(model.point)
        self.loss_unit = self._point.unit
        varies = " for the point estimate" if self.is_fitted and not self._point.book.unit else ""
        self.notes: tuple[str, ...] = (
            *notes,
            *model.notes,
            f"The loss unit is {self.loss_unit:.12g}{varies}.",
        )
        self._means, self._laws = [], []
        for loss in self._each_loss(len(model.draws)):
            self._means.append(loss.expected_losses().sum())
            self._laws.append(loss.law)
        self._predictive = LossLaw.mixture(self._laws) if self.is_fitted else self._point.law
        if self.is_fitted:
            self.notes += (self._sampling_error(),)
        for caveat in self._caveats():
            caution(caveat)

    def __repr__(self) -> str:
        return f"<PortfolioRisk of {self.title}>"

    def _each_loss(self, count: int) -> Iterable[BookLoss]:
        draws = self._model.draws
        chosen = np.unique(np.linspace(0, len(draws) - 1, count).round().astype(int))
        return (self._model.loss(draws[i]) for i in chosen) if self.is_fitted else [self._point]

    def _sampling_error(self) -> str:
        """How far other draws of the posterior would move the predictive VaR at the highest level."""
        level, count = self.levels[-1], len(self._laws)
        var = self._predictive.value_at_risk(level)
        error = np.std([law.above(np.array(var)) for law in self._laws]) / np.sqrt(count)
        spread = (var - self._predictive.value_at_risk(level - error)) / max(var + self._certain, 1e-300)
        return f"With {count} draws, the predictive VaR at {level:g} has a standard error of {spread:.1%}."

    def _caveats(self) -> Iterable[str]:
        point, total = self._point, self._point.book.losses.sum()
        at_risk = [point.law.value_at_risk(level) for level in self.levels]
        least = min((var for var in at_risk if var > 0), default=point.law.expected_shortfall(self.levels[0]))
        widening = np.sqrt(1 + point.rounding_variance / point.variance) - 1
        if point.rounding_variance and (widening > 0.01 or point.unit > 0.02 * least):
            yield (
                f"The loss unit, {point.unit:g}, is coarse for this book: it is {point.unit / least:.1%} "
                f"of the lowest figure in the tail, and widens the distribution by {widening:.1%}. "
                "Lower --loss-unit."
            )
        for level, var in zip(self.levels, at_risk, strict=True):
            if var and (error := point.quadrature_error(level) / var) > 0.01:
                yield f"The factor's states lie far apart: the VaR at {level:g} may be off by {error:.1%}."
        if self._predictive.expected_shortfall(self.levels[-1]) > 1.001 * total + point.unit:
            yield (
                "The tail reaches beyond the loss on the whole book, because in CreditRisk+ an obligor can "
                "default more than once. With --copula clayton it cannot."
            )
        low, high = np.quantile(self._means, [0.1, 0.9]) * [0.999, 1.001]
        if not low <= point.expected_losses().sum() <= high:
            yield "The parameters' medians together are not typical of the posterior. Do not rely on plug_in."

    def _measures(self, mean: float, law: LossLaw, limit: LossLaw | None) -> list[float]:
        def tail(of: LossLaw) -> list[float]:
            measures = (of.value_at_risk, of.expected_shortfall)
            return [self._certain + measure(level) for measure in measures for level in self.levels]

        figures = [self._certain + mean, *tail(law)]
        if limit:
            figures += tail(limit)
            count = len(self.levels)
            figures += list(100 * np.divide(figures[-count:], figures[1 + count : 1 + 2 * count]))
        return figures

    def summary(self, interval: float = 0.9, limit: bool = False) -> pd.DataFrame:
        """Expected loss, VaR and expected shortfall, with bands.

        Parameters
        ----------
        interval : float
            The mass of the central bands.
        limit : bool
            Add the figures of the infinitely granular book, and the diversification: its expected shortfall
            in percent of this book's.

        Returns
        -------
        DataFrame
            From a fit, `plug_in` is the figure at the point estimate, and `predictive` that of the loss
            with the parameters' uncertainty counted in.

        Examples
        --------
        >>> loans = pd.DataFrame({"obligor": range(100), "exposure": 1e6, "pd": 0.02})
        >>> risk = bc.portfolio_risk(loans, "vasicek", parameters={"correlation": 0.12})
        >>> table = risk.summary(limit=True)
        """
        count = len(self._laws)
        limits = [loss.limit() for loss in self._each_loss(count)] if limit else []
        values = [
            self._measures(self._means[i], self._laws[i], limits[i] if limit else None) for i in range(count)
        ]
        keys = self._keys("var", "es", *(("limit_var", "limit_es", "diversification") if limit else ()))
        units = np.where(keys["quantity"] == "diversification", "pct", "currency")
        frame = keys.assign(**bands(np.array(values), units, None, interval))
        if self.is_fitted:
            point, mixed = self._point, LossLaw.mixture(limits) if limit else None
            mean = point.expected_losses().sum()
            frame["plug_in"] = self._measures(mean, point.law, point.limit() if limit else None)
            frame["predictive"] = self._measures(float(np.mean(self._means)), self._predictive, mixed)
        return frame

    def _keys(self, *by_level: str) -> pd.DataFrame:
        rows = [("expected_loss", np.nan), *((name, level) for name in by_level for level in self.levels)]
        return pd.DataFrame(rows, columns=["quantity", "level"])

    def distribution(self, plug_in: bool = False) -> pd.DataFrame:
        """The law of the loss; from a fit, the predictive one.

        Parameters
        ----------
        plug_in : bool
            Give the law at the point estimate instead.

        Returns
        -------
        DataFrame
            Each `loss`, its `probability`, and the probability of `exceedance`, as fractions.

        Examples
        --------
        >>> loans = pd.DataFrame({"obligor": range(100), "exposure": 1e6, "pd": 0.02})
        >>> risk = bc.portfolio_risk(loans, "vasicek", parameters={"correlation": 0.12})
        >>> law = risk.distribution()
        """
        law = self._point.law if plug_in else self._predictive
        columns = {"probability": law.probabilities, "exceedance": law.exceedance}
        return pd.DataFrame({"loss": self._certain + law.losses, **columns})

    def exceedance(self, losses: Iterable[float], interval: float = 0.9) -> pd.DataFrame:
        """The probability of losing more than each amount.

        Parameters
        ----------
        losses : iterable of float
            In the currency of the exposures.
        interval : float
            The mass of the central bands.

        Returns
        -------
        DataFrame
            By `loss`, in percent: `median`, `lower`, `upper` and `unit`.

        Examples
        --------
        >>> loans = pd.DataFrame({"obligor": range(100), "exposure": 1e6, "pd": 0.02})
        >>> risk = bc.portfolio_risk(loans, "vasicek", parameters={"correlation": 0.12})
        >>> table = risk.exceedance([5e6, 1e7])
        """
        amounts = np.array(list(losses), dtype=float)

        def above(law: LossLaw) -> np.ndarray:
            return 100 * law.above(amounts * (1 + 1e-12) - self._certain)

        values = np.array([above(law) for law in self._laws])
        frame = pd.DataFrame({"loss": amounts, **bands(values, "pct", None, interval)})
        if self.is_fitted:
            frame["plug_in"], frame["predictive"] = above(self._point.law), values.mean(axis=0)
        return frame

    def contributions(self, interval: float = 0.9) -> pd.DataFrame:
        """Each obligor's part in each figure of the summary. For each draw, the parts add up to the figure.

        The VaR is shared as in CSFP's manual: expected loss, and the rest by covariance with the book.
        Expected shortfall is shared by each obligor's expected loss within the tail.

        Parameters
        ----------
        interval : float
            The mass of the central bands.

        Returns
        -------
        DataFrame
            By obligor, quantity and level: `median`, `lower`, `upper` and `unit`.

        Examples
        --------
        >>> loans = pd.DataFrame({"obligor": range(100), "exposure": 1e6, "pd": 0.02})
        >>> risk = bc.portfolio_risk(loans, "vasicek", parameters={"correlation": 0.12})
        >>> table = risk.contributions()
        """
        loans, keys = self._loans, self._keys("var", "es")
        affordable = max(_CONTRIBUTION_CELLS // (len(keys) * loans.obligors.size), _LEAST_DRAWS)
        count = min(len(self._laws), _CONTRIBUTION_DRAWS, affordable)
        parts = np.empty((count, loans.obligors.size, len(keys)), np.float32 if self.is_fitted else float)
        parts[:] = loans.certain_losses[:, None]
        for part, loss in zip(parts, self._each_loss(count), strict=True):
            means, covariances = loss.expected_losses(), loss.covariances()
            shares = covariances / covariances.sum()
            var = [means + shares * (loss.law.value_at_risk(level) - means.sum()) for level in self.levels]
            part[loans.at_risk] = np.vstack([means, var, loss.shortfall_contributions(self.levels)]).T
        frame = keys.iloc[np.tile(keys.index, loans.obligors.size)].reset_index(drop=True)
        frame.insert(0, "obligor", np.repeat(loans.obligors, len(keys)))
        return frame.assign(**bands(parts.reshape(count, -1), "currency", None, interval))


def portfolio_risk(
    table: Table | pd.DataFrame | str | Path,
    model: str | None = None,
    *,
    parameters: Mapping[str, float] | None = None,
    fit: Posterior | str | Path | None = None,
    levels: Iterable[float] | float = (0.99, 0.999),
    loss_unit: float | None = None,
    horizon: float = 1.0,
    copula: str | None = None,
    draws: int = 400,
) -> PortfolioRisk:
    """The loss on a loan book, under a factor model at given parameters or under a fit.

    Parameters
    ----------
    table : Table, DataFrame, str or Path
        Loans: `obligor`, `exposure`, an optional `lgd`, and `pd` or `rating`.
    model : str, optional
        A factor model, unless there is a fit.
    parameters : dict, optional
        That model's dependence.
    fit : Fit, str or Path, optional
        Gives the dependence, and the PDs too if the table has ratings.
    levels : float or iterable of float
        Of VaR and expected shortfall, as fractions.
    loss_unit : float, optional
        The step of the loss distribution; chosen unless given.
    horizon : float
        Of the loss, and of the table's PDs, in years.
    copula : str, optional
        With "clayton", creditrisk-plus has one sector, and no obligor defaults twice.
    draws : int
        How many of the fit's draws to use.

    Returns
    -------
    PortfolioRisk
        Its `summary` has expected loss, VaR and expected shortfall.

    Examples
    --------
    >>> loans = pd.DataFrame({"obligor": range(100), "exposure": 1e6, "pd": 0.02})
    >>> risk = bc.portfolio_risk(loans, "vasicek", parameters={"correlation": 0.12})
    >>> round(risk.summary()["median"][0])
    2000000
    """
    chosen_levels, years = _check_levels(levels), float(check_horizons([horizon])[0])
    unit = None if loss_unit is None else check_value("loss_unit", loss_unit, POSITIVE)
    draws = whole_number("draws", draws, _LEAST_DRAWS, _MOST_DRAWS)
    source = None if fit is None else opened_fit(fit)
    chosen = _choose_model(model, source, parameters, copula)
    if source and not source.is_fitted:
        parameters, source = _dependence_of(source, chosen), None
    understood = read(table)
    if "exposure" not in understood.frame:
        raise InputError(
            f"{understood.source} holds {understood.kind}, not loans. Give a table with the columns obligor, "
            "exposure, and pd or rating."
        )
    loans = Loans(understood.frame, understood.source, source.ratings if source else None, unit, years)
    drawn = loan_draws(source, loans, draws) if source else None
    joined = None if copula else chosen.loan_model(loans, parameters or {}, drawn)
    if joined is None:
        values = source or fixed_dependence(chosen, parameters or {}, loans)
        joined = Factor(loans, values, draws, chosen_levels[-1])
    if source:
        source.warn_if_unconverged()
        source.warn_if_unidentified(source.draws(loans.grades[-1:] or source.ratings[-1:]))
        for caveat in _fit_caveats(source, loans, years):
            caution(caveat)
    joining = f" with a {copula.capitalize()} copula" if copula else ""
    title = f"{understood.source} under {chosen.name}" + (joining)
    return PortfolioRisk(loans, joined, chosen_levels, title, list(_notes(understood, loans, source, years)))


def _check_levels(levels: Iterable[float] | float) -> list[float]:
    given = list(levels) if isinstance(levels, Iterable) else [levels]
    if not given or not all(isinstance(x, numbers.Real) and 0 < float(x) <= _HIGHEST_LEVEL for x in given):
        raise InputError(
            f"The levels are {levels!r}; give fractions above 0 and at most {_HIGHEST_LEVEL}, such as 0.999."
        )
    return sorted({float(level) for level in given})


def _choose_model(
    name: str | None, fit: Posterior | None, parameters: object, copula: str | None
) -> FactorModel:
    if fit and name not in (None, fit.model.name):
        raise InputError(f"The fit is of {fit.model.name}, not {name}. Leave out --model, or fit {name}.")
    if fit and parameters:
        raise InputError("A fit gives every parameter. Leave out --param, or --fit.")
    factor_models = [model for model in all_models().values() if isinstance(model, FactorModel)]
    able = names_of(model for model in factor_models if model.ordering)
    if not fit and name is None:
        raise InputError(f"Say which model to use, with --model NAME or --fit DIR. Choose from: {able}.")
    model = fit.model if fit else get_model(str(name))
    if not isinstance(model, FactorModel):
        raise InputError(f"{model.name} does not say how obligors default together. Use {able}.")
    offers = {name: other.name for other in factor_models for name in other.copulas}
    if copula is not None and copula not in offers:
        raise unknown_name("copula", copula, offers)
    if copula and copula not in model.copulas:
        raise InputError(
            f"{model.name} has a copula of its own. Leave out --copula, or use {offers[copula]}."
        )
    return model


def _dependence_of(fixed: Posterior, model: FactorModel) -> dict[str, float]:
    values = fixed.draws()[None]
    return {p.name: values[p.name].item() for p in model.parameters if p.name not in model.ordering}


def _notes(table: Table, loans: Loans, fit: Posterior | None, years: float) -> Iterable[str]:
    if "lgd" not in table.frame:
        yield "There is no lgd column, so a default loses the whole exposure."
    if loans.certain_losses.any():
        yield f"Obligors with a PD of 1 add a certain loss of {loans.certain_losses.sum():.12g}."
    if fit and fit.cycle:
        yield "The loss is that of a year of the long run, wherever the fitted cycle stands today."
    if loans.rated:
        unused = " The table's PDs below 1 are not used." if "pd" in table.frame else ""
        yield f"The {years:g}-year PDs and the dependence come from the fit.{unused}"
    elif fit:
        yield f"The dependence comes from the fit. The table's {years:g}-year PDs are taken as certain."


def _fit_caveats(fit: Posterior, loans: Loans, years: float) -> Iterable[str]:
    if fit.measure == "risk-neutral":
        yield "The fit is to market prices, so these are risk-neutral losses, not a forecast."
    if len(loans.grades) > 1 and fit.pooling != "shared":
        yield (
            "The grades were fitted apart. Their factors are taken to move as one, and their parameters' "
            "errors as independent, which narrows the bands. A fit with --pooling shared needs neither."
        )
    if any(years > fit.likelihood(grade).longest_horizon + 1e-9 for grade in loans.grades):
        yield f"The fit has no data as far as {years:g} years, so its PDs and dependence are extrapolated."
