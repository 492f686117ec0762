"""A posterior, and everything that follows from it."""

import json
import re
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayescred.errors import ConvergenceWarning, InputError, ResultWarning
from bayescred.export import write_csv
from bayescred.inference.caveats import fit_verdict, judge
from bayescred.inference.correction import correction_in_words
from bayescred.inference.curves import bands, predict
from bayescred.inference.diagnostics import mixing, verdict
from bayescred.inference.folder import replace_folder
from bayescred.inference.problem import Problem
from bayescred.inference.selection import choose_ratings
from bayescred.inference.spec import spec_toml
from bayescred.inference.storage import read_posterior, write_posterior
from bayescred.likelihoods import takes_model_error
from bayescred.likelihoods.base import Likelihood
from bayescred.models import get_model
from bayescred.models.base import Draws, Model, thinned, with_curves
from bayescred.models.corrected import corrected
from bayescred.models.priors import Priors
from bayescred.pricing.market import Market
from bayescred.tables import Table

# The group of `idata` that holds each draw's corrected curve.
CURVES = "corrected_curves"


@dataclass(frozen=True, repr=False, eq=False)
class Fit:
    """Draws of a model's parameters. Fixed values are a Fit with one draw and no table."""

    idata: xr.DataTree
    _table: Table | None
    settings: dict[str, Any]
    diagnostics: dict[str, Any]
    versions: dict[str, str]

    def __repr__(self) -> str:
        return f"<Fit of {self.model.name}. {self.verdict}>"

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
        return size and correction_in_words(size)

    def judged(self) -> dict[str, Any]:
        """The diagnostics' `fits`, `misfits` and `caveats`, worked out afresh."""
        if takes_model_error(self.table.kind) and not self.model_error:
            remedy = "Fit again with the model's own error, which is the default."
        else:
            remedy = "Check those rows, or try another model" + ", or --pooling none" * (
                self.pooling == "shared"
            )
        return judge(self.posteriors(), remedy.rstrip(".") + ".")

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
        priors, fixed, sized = (self.settings.get(key, True) for key in ("priors", "fixed", "cohort_sizes"))
        model = self.model.uncorrected
        return Problem(self.table, model, priors, fixed, self.market, self.pooling, sized, self.model_error)

    def grade(self, rating: str | None) -> xr.DataTree:
        """One rating's posterior, prior and sampler statistics; None for a fit without ratings."""
        if rating is None:
            return self.idata
        choose_ratings(rating, self.ratings)
        return xr.DataTree.from_dict(
            {
                name: group.to_dataset().sel({self.group: rating}, drop=True)
                for name, group in self.idata.children.items()
            }
        )

    def warn_if_unconverged(self) -> None:
        """Warn of that, and of anything else that every result from this fit should come with."""
        for caveat in self.diagnostics.get("caveats", ()):
            warnings.warn(caveat, ResultWarning, stacklevel=3)
        if not self.diagnostics.get("converged", True):
            warnings.warn(self.verdict, ConvergenceWarning, stacklevel=3)

    def draws(self, rating: str | Sequence[str] | None = None) -> dict[str | None, dict[str, np.ndarray]]:
        """Each grade's or name's draws by variable, the chains end to end; the key is None without grades."""
        if rating and not self.ratings:
            raise InputError("This fit has no ratings to choose from. Leave out --rating.")
        keys: Sequence[str | None] = choose_ratings(rating or self.ratings, self.ratings) or [None]
        posterior, curves = self.idata["posterior"].to_dataset(), xr.Dataset()
        if self.model_error:
            curves = xr.broadcast(self.idata[CURVES].to_dataset())[0].transpose("chain", "draw", ..., "knot")

        def by_draw(group: xr.Dataset, key: str | None) -> dict[str, np.ndarray]:
            part = group.sel({self.group: key}) if self.group in group.dims else group
            return {str(k): v.values.reshape(-1, *v.shape[2:]) for k, v in part.data_vars.items()}

        return {key: Draws(by_draw(posterior, key), by_draw(curves, key)) for key in keys}

    def rng(self) -> np.random.Generator:
        """A fresh generator from the fit's seed, so that simulated results repeat."""
        return np.random.default_rng(self.settings.get("seed", 0))

    def by_rating(self, parts: Mapping[str | None, pd.DataFrame]) -> pd.DataFrame:
        """Tables under the keys of `draws`, as one."""
        if None in parts:
            return parts[None]
        return pd.concat(parts, names=[self.group]).reset_index(level=0).reset_index(drop=True)

    def summary(self, interval: float = 0.9) -> pd.DataFrame:
        """Each public parameter's and sampled coordinate's posterior, with its R-hat and ESS.

        What the grades of a shared fit have in common stands once, under the rating "all".
        """
        self.warn_if_unconverged()
        groups = self.draws()
        if self.pooling == "shared":
            first, *others = groups.values()
            common = {k: v for k, v in first.items() if all(np.array_equal(v, p[k]) for p in others)}
            own = {key: {k: v for k, v in p.items() if k not in common} for key, p in groups.items()}
            groups = {"all": common, **own}
        parts = {}
        for key, p in groups.items():
            rows = [
                {
                    "parameter": name,
                    **bands(draws, None, None, interval),
                    "mean": draws.mean(),
                    "sd": draws.std(),
                }
                | mixing(draws.reshape(self.settings["chains"], -1))
                for name, draws in p.items()
                if draws.ndim == 1
            ]
            parts[key] = pd.DataFrame(rows).drop(columns="unit")
        return self.by_rating(parts)

    def posteriors(self) -> list[tuple[Likelihood, dict[str, np.ndarray]]]:
        """Each separate posterior's likelihood, and the draws shaped as it takes them."""
        draws = {key: with_curves(p) for key, p in self.draws().items()}
        if self.pooling == "shared":
            grades = list(draws.values())
            draws = {None: {name: np.stack([p[name] for p in grades], axis=-1) for name in grades[0]}}
        return [(self.problem.likelihoods[key], p) for key, p in draws.items()]

    @cached_property
    def _replicated(self) -> list[tuple[Likelihood, np.ndarray, np.ndarray]]:
        return [(rows, *rows.fitted(p, self.rng())) for rows, p in self.posteriors()]

    def fitted(self, interval: float = 0.9) -> pd.DataFrame:
        """The table's rows beside the model's values for them."""
        self.warn_if_unconverged()
        parts = [
            rows.frame[rows.keys].assign(
                observed=rows.observed, **bands(values, rows.units, replicated, interval)
            )
            for rows, values, replicated in self._replicated
        ]
        return pd.concat(parts, ignore_index=True)

    def residuals(self) -> pd.DataFrame:
        """Observed less model, in standard deviations of the noise."""
        parts = [
            rows.frame[rows.keys].assign(residual=rows.residuals(thinned(p, 1000), self.rng()))
            for rows, p in self.posteriors()
        ]
        return pd.concat(parts, ignore_index=True)

    def predict(
        self,
        horizons: Iterable[float] | float,
        kind: str = "cumulative",
        rating: str | Sequence[str] | None = None,
        interval: float = 0.9,
        cohort: int | None = None,
    ) -> pd.DataFrame:
        """Default curves in percent, with bands; or the number of defaults in a `cohort` of that size.

        "marginal", "forward" and "hazard" (the mean a year) cover the period since the previous horizon.
        """
        return predict(self, horizons, kind, rating, interval, cohort)

    def price(self, quotes: Table | pd.DataFrame | str | Path | None = None, **options: Any) -> pd.DataFrame:
        """Quotes with bands: for a table of contracts, one contract, or the fitted rows.

        The options are those of the `price` command, such as `tranche=(4, 8), tenor=6`.
        """
        from bayescred.analysis.prices import price

        return price(self, quotes, **options)

    def spec_toml(self) -> str:
        """A specification that repeats this run, on the data.csv saved beside it."""
        return spec_toml(self)

    def save(self, path: str | Path, force: bool = False, report: bool = True) -> Path:
        """Write the fit's folder, whole or not at all. `force` replaces a folder that holds a fit.

        Without `report`, the plots and the report, which take longest, are left to `make_report`.
        """
        records = {"settings": self.settings, "diagnostics": self.diagnostics, "versions": self.versions}
        with replace_folder(Path(path), force) as folder, warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            for caveat in self.diagnostics.get("caveats", ()):
                warnings.filterwarnings("ignore", re.escape(caveat))
            write_posterior(folder, self.idata, self.table, records)
            write_csv(self.summary(), folder / "summary.csv")
            write_csv(self.fitted(), folder / "fitted.csv")
            write_csv(self.table.frame, folder / "data.csv")
            (folder / "spec.toml").write_text(self.spec_toml(), encoding="utf-8")
            (folder / "diagnostics.json").write_text(
                json.dumps(self.diagnostics, indent=2) + "\n", encoding="utf-8"
            )
            if report:
                self._add_report(folder, path)
        return Path(path)

    def _add_report(self, folder: Path, destination: str | Path) -> None:
        # The report is built on Fit, so this one import points up the layers.
        from bayescred.report import write_report

        try:
            write_report(self, folder)
        except Exception as error:  # Whatever stops a plot, the draws must not be lost with it.
            (folder / "report.html").unlink(missing_ok=True)
            message = f"The fit is saved without its report ({error}). Try `bayescred report {destination}`."
            warnings.warn(message, ResultWarning, stacklevel=3)


def load(path: str | Path) -> Fit:
    """Open a saved fit."""
    fields = read_posterior(Path(path))
    fit = Fit(fields.pop("idata"), fields.pop("table"), **fields)
    if "fits" not in fit.diagnostics:
        # Formats 1 to 3 were saved without this verdict.
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ResultWarning)
            fit.diagnostics.update(fit.judged())
    return fit


def from_parameters(model: str, parameters: Mapping[str, float]) -> Fit:
    """Fixed parameter values as a Fit with one draw, to predict or price from."""
    chosen = get_model(model)
    if any(p.size for p in chosen.parameters):
        raise InputError(
            f"{model} has a weight for each of many states, so it cannot be set with --param. Fit it to "
            "quotes, and give the fit's folder."
        )
    priors = Priors(chosen.parameters, {}, parameters)
    missing = [
        p.name
        for p in chosen.parameters
        if {p.name, p.coordinate and p.coordinate.name} & set(priors.sampled)
    ]
    if missing:
        raise InputError(f"{model} also needs {', '.join(missing)}. Give each as --param name=value.")
    values = priors.complete({name: np.full((1, 1), value) for name, value in priors.fixed.items()}, np)
    posterior = xr.Dataset({name: (("chain", "draw"), value) for name, value in values.items()})
    settings = {"model": model, "priors": {}, "fixed": priors.fixed, "chains": 1}
    diagnostics = {"caveats": caveats} if (caveats := chosen.caveats(values)) else {}
    return Fit(xr.DataTree.from_dict({"posterior": posterior}), None, settings, diagnostics, {})
