"""A table, a model and priors, checked and joined into a PyMC model."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayescred.errors import InputError, unknown_name
from bayescred.inference.geometry import Geometry
from bayescred.likelihoods.base import Likelihood
from bayescred.likelihoods.default_rates import DefaultRates
from bayescred.likelihoods.tranche_quotes import TrancheQuotes
from bayescred.models import MODELS, get_model
from bayescred.models.base import POSITIVE, Model, Values
from bayescred.models.priors import Priors, check_value
from bayescred.ops import Bound
from bayescred.pricing.tranches import Market
from bayescred.tables import Table, read

LIKELIHOODS: dict[str, type[Likelihood]] = {"default-rates": DefaultRates, "tranche-quotes": TrancheQuotes}


def require_kind(model: Model, kind: str) -> None:
    """Refuse a model that has no use for this kind of table, listing those that have."""
    if kind not in model.tables:
        able = [other.name for other in MODELS.values() if kind in other.tables]
        remedy = (
            f"Use {', '.join(able)}." if able else f"The models fit {' and '.join(LIKELIHOODS)} tables only."
        )
        raise InputError(f"{model.name} does not work with {kind} tables. {remedy}")


def choose_ratings(wanted: str | Sequence[str], known: Sequence[str]) -> list[str]:
    names = [wanted] if isinstance(wanted, str) else list(wanted)
    for name in names:
        if name not in known:
            raise unknown_name("rating", name, known)
    return [name for name in known if name in names]


def _select(table: Table, rating: str | Sequence[str] | None, max_horizon: float | None) -> Table:
    frame, notes = table.frame, list(table.notes)
    if rating:
        if "rating" not in frame:
            raise InputError(f"{table.source} has no ratings to choose from. Leave out --rating.")
        frame = frame[frame["rating"].isin(choose_ratings(rating, list(frame["rating"].unique())))]
    if max_horizon is not None:
        horizons = frame["horizon_years" if "horizon_years" in frame else "tenor_years"]
        frame = frame[horizons <= check_value("max_horizon", max_horizon, POSITIVE)]
        if frame.empty:
            raise InputError(
                f"{table.source} has no horizon up to {max_horizon:g} years. Raise --max-horizon."
            )
    if "obligors" in frame:
        notes.append(
            "The obligors column is not used: the noise, and so the effective cohort size, is learnt."
        )
    return replace(table, frame=frame.reset_index(drop=True), notes=tuple(notes))


class Problem:
    """What is to be sampled. Each rating, or else the whole table (key None), is its own posterior."""

    def __init__(
        self,
        table: Table,
        model: Model,
        priors: Mapping[str, str],
        fixed: Mapping[str, float],
        market: Market,
    ):
        self.table, self.model, self.market = table, model, market
        likelihood = LIKELIHOODS[table.kind]
        self.priors = Priors([*model.parameters, likelihood.noise], priors, fixed)
        if not self.priors.sampled:
            raise InputError(
                "Every parameter is fixed, so there is nothing to fit. Use --model and --param instead."
            )
        frame = table.frame
        groups = frame.groupby("rating", sort=False) if "rating" in frame else [(None, frame)]
        self.likelihoods: dict[str | None, Likelihood] = {
            key: likelihood(model, rows, market) for key, rows in groups
        }

    def _observe(self, pairs: Sequence[tuple[Likelihood, Values, Values]]) -> None:
        """Add the observations of each (likelihood, parameters, data) to the PyMC model in context."""
        import pymc as pm
        import pytensor.tensor as pt

        means = pt.concatenate([rows.mean(p, data, pt, Bound.graph) for rows, p, data in pairs])
        sds = pt.concatenate([rows.sd(p["noise"], data) for rows, p, data in pairs])
        targets = [data["target"] for _, _, data in pairs]
        pm.Normal("observed", means, sds, observed=np.concatenate(targets) if len(pairs) > 1 else targets[0])

    def pymc_model(self) -> Any:
        """The whole table as one PyMC model. With several ratings, every variable has that dimension."""
        import pymc as pm
        import pytensor.tensor as pt

        dims = "rating" if len(self.likelihoods) > 1 else None
        with pm.Model(coords={"rating": list(self.likelihoods)} if dims else None) as built:
            sampled = {
                name: getattr(pm, prior.family)(name, **prior.arguments, dims=dims)
                for name, prior in self.priors.sampled.items()
            }
            values = self.priors.complete(sampled, pt)
            for name, value in values.items():
                if name not in sampled:
                    pm.Deterministic(name, value, dims=dims)
            self._observe(
                [
                    (rows, {name: value[i] for name, value in values.items()} if dims else values, rows.data)
                    for i, rows in enumerate(self.likelihoods.values())
                ]
            )
        return built

    def sampling_model(self, geometry: Geometry) -> Any:
        """One group's posterior behind a map. Data and map are containers, so one compilation serves all."""
        import pymc as pm
        import pytensor.tensor as pt

        rows = next(iter(self.likelihoods.values()))
        with pm.Model() as built:
            data = {name: pm.Data(name, value) for name, value in (rows.data | geometry.prior_map).items()}
            z = pm.Flat("z", shape=len(self.priors.sampled))
            sampled, log_density = geometry.variables(geometry.kernel(data).graph(z), pt)
            for name, prior in self.priors.sampled.items():
                log_density += pm.logp(getattr(pm, prior.family).dist(**prior.arguments), sampled[name])
            pm.Potential("prior", log_density)
            self._observe([(rows, self.priors.complete(sampled, pt), data)])
        return built


def pose(
    table: Table | pd.DataFrame | str,
    model: str,
    priors: Mapping[str, str] | None,
    fixed: Mapping[str, float] | None,
    rating: str | Sequence[str] | None,
    max_horizon: float | None,
    rate: float | None,
    recovery: float | None,
) -> Problem:
    """Check a user's arguments and join them."""
    chosen, understood = get_model(model), read(table)
    require_kind(chosen, understood.kind)
    market = Market().updated(rate, recovery)
    return Problem(_select(understood, rating, max_horizon), chosen, priors or {}, fixed or {}, market)


def build(
    table: Table | pd.DataFrame | str,
    model: str,
    *,
    priors: Mapping[str, str] | None = None,
    fixed: Mapping[str, float] | None = None,
    rating: str | Sequence[str] | None = None,
    max_horizon: float | None = None,
    rate: float | None = None,
    recovery: float | None = None,
) -> Any:
    """The posterior that `fit` samples, as a plain `pm.Model`."""
    problem = pose(table, model, priors, fixed, rating, max_horizon, rate, recovery)
    return problem.pymc_model()
