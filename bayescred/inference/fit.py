"""A posterior, and everything that follows from it."""

import json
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
from bayescred.inference.curves import bands, check_horizons, curve_of_kind
from bayescred.inference.diagnostics import mixing, verdict
from bayescred.inference.folder import replace_folder
from bayescred.inference.problem import Problem, choose_ratings, require_kind
from bayescred.inference.storage import read_posterior, write_posterior
from bayescred.likelihoods.default_rates import DefaultRates
from bayescred.likelihoods.tranche_quotes import TrancheQuotes, one_contract
from bayescred.models import get_model
from bayescred.models.base import Model
from bayescred.models.priors import Priors
from bayescred.pricing.tranches import KEYS, Market
from bayescred.tables import Table, read_contracts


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
        return get_model(self.settings["model"])

    @property
    def verdict(self) -> str:
        """Whether the fit has converged, and if not what to try."""
        return "Fixed parameter values." if self._table is None else verdict(self.diagnostics)

    @property
    def ratings(self) -> list[str]:
        posterior = self.idata["posterior"]
        return [str(name) for name in posterior["rating"].values] if "rating" in posterior.dims else []

    @property
    def priors(self) -> dict[str, str]:
        """Every prior and fixed value in force, as text."""
        return self._problem.priors.describe()

    @property
    def sampled(self) -> list[str]:
        """The variables that NUTS moved."""
        return list(self.settings["priors"])

    @property
    def reported(self) -> list[str]:
        """The public parameters that vary, and the noise."""
        names = [p.name for p in self._problem.priors.parameters]
        return [name for name in names if np.ptp(self.idata["posterior"][name].values) > 0]

    @property
    def _market(self) -> Market:
        return Market().updated(self.settings.get("rate"), self.settings.get("recovery"))

    @cached_property
    def _problem(self) -> Problem:
        return Problem(self.table, self.model, self.settings["priors"], self.settings["fixed"], self._market)

    def grade(self, rating: str | None) -> xr.DataTree:
        """One rating's posterior, prior and sampler statistics; None for a fit without ratings."""
        if rating is None:
            return self.idata
        choose_ratings(rating, self.ratings)
        return xr.DataTree.from_dict(
            {
                name: group.to_dataset().sel(rating=rating, drop=True)
                for name, group in self.idata.children.items()
            }
        )

    def warn_if_unconverged(self) -> None:
        if not self.diagnostics.get("converged", True):
            warnings.warn(self.verdict, ConvergenceWarning, stacklevel=3)

    def _draws(self, rating: str | Sequence[str] | None = None) -> dict[str | None, dict[str, np.ndarray]]:
        if rating and not self.ratings:
            raise InputError("This fit has no ratings to choose from. Leave out --rating.")
        keys: Sequence[str | None] = choose_ratings(rating or self.ratings, self.ratings) or [None]
        return {
            key: {k: v.values.ravel() for k, v in self.grade(key)["posterior"].data_vars.items()}
            for key in keys
        }

    def _rng(self) -> np.random.Generator:
        return np.random.default_rng(self.settings["seed"])

    def summary(self, interval: float = 0.9) -> pd.DataFrame:
        """Each public parameter's and sampled coordinate's posterior, with its R-hat and ESS."""
        self.warn_if_unconverged()
        parts = {}
        for key, p in self._draws().items():
            rows = [
                {
                    "parameter": name,
                    **bands(draws, None, None, interval),
                    "mean": draws.mean(),
                    "sd": draws.std(),
                }
                | mixing(draws.reshape(self.settings["chains"], -1))
                for name, draws in p.items()
            ]
            parts[key] = pd.DataFrame(rows).drop(columns="unit")
        return _by_rating(parts)

    @cached_property
    def _replicated(self) -> list[tuple[np.ndarray, np.ndarray]]:
        return [self._problem.likelihoods[key].fitted(p, self._rng()) for key, p in self._draws().items()]

    def fitted(self, interval: float = 0.9) -> pd.DataFrame:
        """The table's rows beside the model's values for them."""
        self.warn_if_unconverged()
        parts = [
            rows.frame[rows.keys].assign(
                observed=rows.observed, **bands(values, rows.units, replicated, interval)
            )
            for rows, (values, replicated) in zip(
                self._problem.likelihoods.values(), self._replicated, strict=True
            )
        ]
        return pd.concat(parts, ignore_index=True)

    def residuals(self) -> pd.DataFrame:
        """Observed less model in noise standard deviations, on the likelihood's scale: posterior medians."""
        parts = []
        for key, draws in self._draws().items():
            rows = self._problem.likelihoods[key]
            p = {name: values[:: max(values.size // 1000, 1)] for name, values in draws.items()}
            gaps = rows.standardised(rows.data["target"], p)
            parts.append(rows.frame[rows.keys].assign(residual=np.median(gaps, axis=0)))
        return pd.concat(parts, ignore_index=True)

    def predict(
        self,
        horizons: Iterable[float] | float,
        kind: str = "cumulative",
        rating: str | Sequence[str] | None = None,
        interval: float = 0.9,
    ) -> pd.DataFrame:
        """Default curves in percent, with bands.

        "marginal", "forward" and "hazard" (the mean a year) cover the period since the previous horizon.
        """
        times = check_horizons(horizons)
        convert = curve_of_kind(kind, times)
        self.warn_if_unconverged()
        parts = {}
        for key, p in self._draws(rating).items():
            rows = None if self._table is None else self._problem.likelihoods[key]
            if isinstance(rows, DefaultRates):
                curve, replicated = map(convert, rows.replicate(p, times, self._rng()))
                columns = bands(curve, "pct", replicated, interval)
            else:
                columns = bands(convert(self.model.default_probability(p, times)), "pct", None, interval)
            parts[key] = pd.DataFrame({"horizon_years": times, **columns})
        return _by_rating(parts)

    def price(
        self,
        quotes: Table | pd.DataFrame | str | Path | None = None,
        *,
        tranche: tuple[float, float] | None = None,
        tenor: float | None = None,
        running_bp: float | None = None,
        index: bool = False,
        rating: str | Sequence[str] | None = None,
        rate: float | None = None,
        recovery: float | None = None,
        interval: float = 0.9,
    ) -> pd.DataFrame:
        """Quotes with bands: for a table of contracts, a tranche (in percent), the index, or fitted rows.

        One contract is quoted as a par spread, or as an upfront if `running_bp` gives its coupon.
        """
        require_kind(self.model, "tranche-quotes")
        from_quotes = self._table is not None and self.table.kind == "tranche-quotes"
        if tranche is not None or tenor is not None or running_bp is not None or index:
            if quotes is not None:
                raise InputError(
                    "Give --quotes or one contract (--tranche or --index, with --tenor), not both."
                )
            frame = one_contract(tranche, tenor, running_bp, index)
        elif quotes is not None:
            frame = read_contracts(quotes).frame
        elif from_quotes:
            frame = self.table.frame
        else:
            raise InputError("Say what to price: --quotes TABLE, or --tranche 4:8 --tenor 6.")
        rows = TrancheQuotes(self.model, frame, self._market.updated(rate, recovery))
        self.warn_if_unconverged()
        if self._table is not None and not from_quotes:
            warnings.warn(
                "This fit is to historical default rates: its prices carry no risk premium, and their "
                "dependence is mostly prior.",
                ResultWarning,
                stacklevel=2,
            )
        parts = {}
        for key, p in self._draws(rating).items():
            values, replicated = rows.fitted(p, self._rng()) if from_quotes else (rows.quotes(p), None)
            parts[key] = frame[KEYS].assign(**bands(values, rows.units, replicated, interval))
        return _by_rating(parts)

    def spec_toml(self) -> str:
        """A specification that repeats this run, on the data.csv saved beside it."""
        sections = {
            "data": {"table": "data.csv"},
            "priors": self.settings["priors"],
            "fixed": self.settings["fixed"],
            "sampler": {k: self.settings[k] for k in ("seed", "chains", "draws", "tune", "target_accept")},
            "pricing": {
                k: self.settings[k] for k in ("rate", "recovery") if self.table.kind == "tranche-quotes"
            },
        }
        lines = [f"model = {json.dumps(self.model.name)}"]
        for title, entries in sections.items():
            if entries:
                lines += [
                    "",
                    f"[{title}]",
                    *(f"{k} = {json.dumps(v)}" for k, v in entries.items() if v is not None),
                ]
        return "\n".join(lines) + "\n"

    def save(self, path: str | Path, force: bool = False) -> Path:
        """Write the fit's folder, whole or not at all. `force` replaces a folder that holds a fit."""
        # The report is built on Fit, so this one import points up the layers.
        from bayescred.report import write_report

        records = {"settings": self.settings, "diagnostics": self.diagnostics, "versions": self.versions}
        with replace_folder(Path(path), force) as folder, warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            write_posterior(folder, self.idata, self.table, records)
            write_csv(self.summary(), folder / "summary.csv")
            write_csv(self.fitted(), folder / "fitted.csv")
            write_csv(self.table.frame, folder / "data.csv")
            (folder / "spec.toml").write_text(self.spec_toml(), encoding="utf-8")
            (folder / "diagnostics.json").write_text(
                json.dumps(self.diagnostics, indent=2) + "\n", encoding="utf-8"
            )
            try:
                write_report(self, folder)
            except Exception as error:  # Whatever stops a plot, the draws must not be lost with it.
                (folder / "report.html").unlink(missing_ok=True)
                message = f"The fit is saved without its report ({error}). Try `bayescred report {path}`."
                warnings.warn(message, ResultWarning, stacklevel=2)
        return Path(path)


def _by_rating(parts: Mapping[str | None, pd.DataFrame]) -> pd.DataFrame:
    if None in parts:
        return parts[None]
    return pd.concat(parts, names=["rating"]).reset_index(level=0).reset_index(drop=True)


def load(path: str | Path) -> Fit:
    """Open a saved fit."""
    fields = read_posterior(Path(path))
    return Fit(fields.pop("idata"), fields.pop("table"), **fields)


def from_parameters(model: str, parameters: Mapping[str, float]) -> Fit:
    """Fixed parameter values as a Fit with one draw, to predict or price from."""
    chosen = get_model(model)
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
    return Fit(xr.DataTree.from_dict({"posterior": posterior}), None, settings, {}, {})
