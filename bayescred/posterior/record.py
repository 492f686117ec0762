"""The plain record of a posterior: its draws, its table, how it was sampled, and how that went."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self, TypedDict

import numpy as np
import pandas as pd
import xarray as xr

from bayescred.common.checks import choose_ratings, whole_number
from bayescred.common.draws import Draws, Values, as_scale, thinned, with_curves
from bayescred.common.results import bands
from bayescred.errors import ConvergenceWarning, InputError, caution
from bayescred.kinds.common.cycle import LAST_FACTOR, PERSISTENCE, Cycle, has_cycle
from bayescred.kinds.common.likelihood import Likelihood
from bayescred.models.base import Model
from bayescred.models.corrected import corrected
from bayescred.models.priors import Priors
from bayescred.models.registry import get_model
from bayescred.posterior.problem import Problem
from bayescred.posterior.verdicts import correction_in_words, dependence_caveat, fit_verdict, judge, verdict
from bayescred.pricing.market import Market
from bayescred.tables.table import Table

# The group of `idata` that holds each draw's corrected curve.
CURVES = "corrected_curves"
_HURRIED_DRAWS = 3


class Settings(TypedDict, total=False):
    """What repeats a fit, with its defaults written out. The pricing options stand beside these."""

    model: str
    provenance: dict[str, Any]
    priors: dict[str, str]
    fixed: dict[str, float]
    pooling: str
    cohort_sizes: bool
    model_error: bool
    cycle: str
    macro: dict[str, list[float | None]]
    noise_law: str
    seed: int
    chains: int
    draws: int | None
    tune: int | None
    target_accept: float | None
    time_limit: float
    sampler: str


class Diagnostics(TypedDict, total=False):
    """As in diagnostics.json. `runs` has the sampler's own figures for each separate posterior."""

    converged: bool
    max_rhat: float | None
    min_ess_bulk: float | None
    min_ess_tail: float | None
    divergences: int
    seconds: float
    time_limit_reached: float
    problems: list[str]
    method: str
    runs: list[dict[str, Any]]
    fits: bool
    misfits: list[dict[str, Any]]
    caveats: list[str]
    correction: dict[str, Any]


@dataclass(frozen=True, repr=False, eq=False)
class Posterior:
    """Draws of a model's parameters. Fixed values are a posterior with one draw and no table."""

    idata: xr.DataTree
    _table: Table | None
    settings: Settings
    diagnostics: Diagnostics
    versions: dict[str, str]

    @classmethod
    def at(cls, model: str, parameters: Mapping[str, float]) -> Self:
        """Fixed parameter values as one draw."""
        chosen = get_model(model)
        if any(p.size for p in chosen.parameters):
            raise InputError(
                f"{model} has a weight for each of many states, so it cannot be set with --param. Fit it to "
                "quotes, and give the fit's folder."
            )
        of_cycle = [p for p in (PERSISTENCE, LAST_FACTOR) if p.name in parameters]
        own = {p.name for p in chosen.parameters}
        priors = Priors([*chosen.parameters, *(p for p in of_cycle if p.name not in own)], {}, parameters)
        missing = [p.name for p in chosen.parameters if (p.coordinate or p).name in priors.sampled]
        if missing:
            raise InputError(f"{model} also needs {', '.join(missing)}. Give each as --param name=value.")
        values = priors.complete({name: np.full((1, 1), value) for name, value in priors.fixed.items()}, np)
        posterior = xr.Dataset({name: (("chain", "draw"), value) for name, value in values.items()})
        settings: Settings = {"model": model, "priors": {}, "fixed": priors.fixed, "chains": 1}
        diagnostics: Diagnostics = {"caveats": caveats} if (caveats := chosen.caveats(values)) else {}
        return cls(xr.DataTree.from_dict({"posterior": posterior}), None, settings, diagnostics, {})

    @property
    def table(self) -> Table:
        """The rows that were fitted."""
        if self._table is None:
            raise InputError(
                "These are fixed parameter values, fitted to no table. Use fit() to get a posterior."
            )
        return self._table

    @property
    def model(self) -> Model:
        """The model, whose results follow each draw's corrected curve if there is one."""
        model = get_model(self.settings["model"])
        return corrected(model) if self.model_error else model

    @property
    def model_error(self) -> bool:
        """Whether the model's own error was fitted with it."""
        return self.settings.get("model_error", False)

    @property
    def verdict(self) -> str:
        """Whether the fit has converged, and if not what to try."""
        return "Fixed parameter values." if self._table is None else verdict(self.diagnostics)

    @property
    def fit_verdict(self) -> str:
        """Whether the fit agrees with its table, and if not where."""
        return "Fixed parameter values." if self._table is None else fit_verdict(self.diagnostics)

    @property
    def correction(self) -> str | None:
        """How large the correction of the model's curves is, if they have one."""
        size = self.diagnostics.get("correction")
        return correction_in_words(size) if size else None

    def judged(self) -> dict[str, Any]:
        """The diagnostics' `fits`, `misfits` and `caveats`, worked out afresh."""
        return judge(self.problem, self.posteriors())

    @property
    def group(self) -> str:
        """What the posterior is split by: "rating", or "name" for CDS curves."""
        return "name" if "name" in self.idata["posterior"].dims else "rating"

    @property
    def ratings(self) -> list[str]:
        posterior = self.idata["posterior"]
        return [str(name) for name in posterior[self.group].values] if self.group in posterior.dims else []

    @property
    def priors(self) -> dict[str, str]:
        """Every prior and fixed value in force, as text."""
        return self.problem.priors.describe()

    @property
    def sampled(self) -> list[str]:
        """The variables that NUTS moved, but for long vectors."""
        return [name for name in self.settings["priors"] if name not in self.problem.priors.sizes]

    @property
    def reported(self) -> list[str]:
        """The public parameters that vary, and the noise."""
        names = [p.name for p in self.problem.priors.parameters if not p.size]
        return [name for name in names if np.ptp(self.idata["posterior"][name].values) > 0]

    @property
    def is_fitted(self) -> bool:
        """False for fixed parameter values."""
        return self._table is not None

    @property
    def pooling(self) -> str:
        return self.settings.get("pooling", "none")

    @property
    def measure(self) -> str | None:
        """Whether the probabilities are "historical" or "risk-neutral"; None for fixed values."""
        return next(iter(self.problem.likelihoods.values())).measure if self.is_fitted else None

    @property
    def assumes_dependence(self) -> bool:
        """True if the fitted table says little about how names default together."""
        return self.is_fitted and not next(iter(self.problem.likelihoods.values())).shows_dependence

    @property
    def market(self) -> Market:
        return Market.from_settings(self.settings)

    @cached_property
    def problem(self) -> Problem:
        priors, fixed = self.settings["priors"], self.settings["fixed"]
        model, sized = self.model.uncorrected, self.settings.get("cohort_sizes", True)
        chosen = self.settings.get("cycle"), self.settings.get("macro")
        cycle = Cycle.of(self.table.frame, *chosen) if has_cycle(*chosen) else None
        return Problem(
            self.table, model, priors, fixed, self.market, self.pooling, sized, self.model_error, cycle
        )

    @property
    def cycle(self) -> Cycle | None:
        """What joins the years of a history, if anything does."""
        return self.problem.cycle if "cycle" in self.settings else None

    def grade(self, rating: str | None) -> xr.DataTree:
        """One grade's part of `idata`.

        Parameters
        ----------
        rating : str or None
            None for a fit without grades.

        Returns
        -------
        xarray.DataTree
            Its posterior, prior and sampler statistics.

        Examples
        --------
        >>> fit = bc.fit("sp-default-rates", "gamma-drift", rating="B", seed=1)
        >>> energy = fit.grade("B")["sample_stats"]["energy"]
        """
        if rating is None:
            return self.idata
        choose_ratings(rating, self.ratings)
        groups = {name: group.to_dataset() for name, group in self.idata.children.items()}
        return xr.DataTree.from_dict({k: x.sel({self.group: rating}, drop=True) for k, x in groups.items()})

    def warn_if_unconverged(self) -> None:
        """Warn of that, and of anything else that every result from this fit should come with."""
        for caveat in self.diagnostics.get("caveats", ()):
            caution(caveat)
        if not self.diagnostics.get("converged", True):
            caution(self.verdict, ConvergenceWarning)

    def warn_if_unidentified(self, grades: Mapping[str | None, Values]) -> None:
        """Warn if the table says little of how the names of these grades default together."""
        if self.is_fitted:
            both = {key: (self.prior_draws(key), p) for key, p in grades.items()}
            if caveat := dependence_caveat(self.problem, both):
                caution(caveat)

    def draws(self, rating: str | Sequence[str] | None = None) -> dict[str | None, dict[str, np.ndarray]]:
        """The draws as plain arrays, the chains end to end.

        Parameters
        ----------
        rating : str or list of str, optional
            These grades, or names of a CDS table, only.

        Returns
        -------
        dict
            By grade or name, or under None without any: a dict of arrays by variable.

        Examples
        --------
        >>> fit = bc.fit("sp-default-rates", "gamma-drift", rating="B", seed=1)
        >>> fit.draws()["B"]["volatility"].shape
        (4000,)
        """
        if rating and not self.ratings:
            raise InputError("This fit has no ratings to choose from. Leave out --rating.")
        keys: Sequence[str | None] = choose_ratings(rating or self.ratings, self.ratings) or [None]
        posterior, curves = self.idata["posterior"].to_dataset(), xr.Dataset()
        if self.model_error:
            curves = xr.broadcast(self.idata[CURVES].to_dataset())[0].transpose("chain", "draw", ..., "knot")
        return {key: Draws(self._by_draw(posterior, key), self._by_draw(curves, key)) for key in keys}

    def thinned(self, rating: str | Sequence[str] | None, draws: int) -> dict[str | None, Values]:
        """As `draws`, but at most so many."""
        count = whole_number("draws", draws, 1, 100_000)
        return {key: thinned(p, count) for key, p in self.draws(rating).items()}

    def prior_draws(self, rating: str | None) -> dict[str, np.ndarray]:
        """One grade's draws from the priors, by variable."""
        return self._by_draw(self.idata["prior"].to_dataset(), rating)

    def _by_draw(self, group: xr.Dataset, key: str | None) -> dict[str, np.ndarray]:
        part = group.sel({self.group: key}) if self.group in group.dims else group
        return {str(k): v.values.reshape(-1, *v.shape[2:]) for k, v in part.data_vars.items()}

    def with_fewer_draws(self, most: int) -> Self:
        """The same posterior, with at most so many draws in each chain."""
        step = -(-self.idata["posterior"].sizes["draw"] // most)
        return replace(self, idata=self.idata.isel(draw=slice(None, None, step)))

    @property
    def worth_pricing(self) -> Self:
        """The draws behind fitted values and plots: all, unless each is dear and the time ran out in vain."""
        hurried = "time_limit_reached" in self.diagnostics and not self.diagnostics["converged"]
        return self.with_fewer_draws(_HURRIED_DRAWS) if hurried and self.model.simulated else self

    def rng(self) -> np.random.Generator:
        """A fresh generator from the fit's seed, so that simulated results repeat."""
        return np.random.default_rng(self.settings.get("seed", 0))

    def by_rating(self, parts: Mapping[str | None, pd.DataFrame]) -> pd.DataFrame:
        """Tables under the keys of `draws`, as one."""
        if None in parts:
            return parts[None]
        return pd.concat(parts, names=[self.group]).reset_index(level=0).reset_index(drop=True)

    def pair_keys(self, first: str | None, second: str | None) -> dict[str, str | None]:
        """The key columns of a result for two names. Only in a shared fit can their grades differ."""
        keys: dict[str, str | None] = {self.group: first} if first else {}
        return keys | {f"other_{self.group}": second} if self.pooling == "shared" else keys

    def extrapolated(self, times: Any, *ratings: str | None) -> dict[str, Any]:
        """The column that marks the times beyond the table of any of these grades. Fixed values have none."""
        if not self.is_fitted:
            return {}
        seen = min(self.problem.part(rating).longest_horizon for rating in ratings)
        return {"extrapolated": times > seen + 1e-9}

    def posteriors(self) -> list[tuple[Likelihood, dict[str, np.ndarray]]]:
        """Each separate posterior's likelihood, and the draws shaped as it takes them."""
        if self.pooling == "shared":
            return [(self.problem.likelihoods[None], as_scale(list(self.draws().values())))]
        return [(self.problem.likelihoods[key], with_curves(p)) for key, p in self.draws().items()]

    def likelihood(self, rating: str | None) -> Likelihood:
        """What speaks for one grade or name; None for a fit without any."""
        return self.problem.part(rating)

    @cached_property
    def replicated(self) -> list[tuple[Likelihood, np.ndarray, np.ndarray]]:
        """For each separate posterior, by draw and row: the model's values, and replicated observations."""
        posteriors = self.worth_pricing.posteriors()
        return [(likelihood, *likelihood.fitted(p, self.rng())) for likelihood, p in posteriors]

    def fitted(self, interval: float = 0.9) -> pd.DataFrame:
        """The table's rows beside the model's values for them.

        Parameters
        ----------
        interval : float
            The mass of the central bands.

        Returns
        -------
        DataFrame
            Each row's keys, `observed`, `median`, `lower`, `upper` and `unit`, and the predictive band.

        Examples
        --------
        >>> fit = bc.fit("sp-default-rates", "gamma-drift", rating="B", seed=1)
        >>> len(fit.fitted())
        10
        """
        self.warn_if_unconverged()
        parts = [
            likelihood.frame[likelihood.keys].assign(
                observed=likelihood.observed, **bands(values, likelihood.units, replicated, interval)
            )
            for likelihood, values, replicated in self.replicated
        ]
        return pd.concat(parts, ignore_index=True)

    def residuals(self) -> pd.DataFrame:
        """Observed less model, in standard deviations of the noise.

        Returns
        -------
        DataFrame
            Each row's keys and `residual`.

        Examples
        --------
        >>> fit = bc.fit("sp-default-rates", "gamma-drift", rating="B", seed=1)
        >>> worst = fit.residuals()["residual"].abs().max()
        """
        parts = []
        for likelihood, p in self.worth_pricing.posteriors():
            residuals = likelihood.residuals(thinned(p, 1000), self.rng())
            parts.append(likelihood.frame[likelihood.keys].assign(residual=residuals))
        return pd.concat(parts, ignore_index=True)
