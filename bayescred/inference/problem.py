"""A table, a model and priors, checked and joined into a PyMC model."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayescred.errors import InputError, unknown_name
from bayescred.inference.selection import order_scale, select
from bayescred.likelihoods import get_likelihood, poolings, takes_model_error
from bayescred.likelihoods.base import Likelihood
from bayescred.models import MODELS, get_model
from bayescred.models.base import Model, Values
from bayescred.models.corrected import corrected
from bayescred.models.priors import Priors
from bayescred.pricing.market import Market
from bayescred.tables import Table, read

POOLINGS = ("none", "shared")


def require_kind(model: Model, kind: str) -> None:
    """Refuse a model that has no use for this kind of table, listing those that have."""
    if kind not in model.tables:
        able = [other.name for other in MODELS.values() if kind in other.tables]
        remedy = (
            f"Use {', '.join(able)}." if able else "No model is fitted to one; see `bayescred portfolio`."
        )
        raise InputError(f"{model.name} does not work with {kind} tables. {remedy}")


class Problem:
    """What is to be sampled: a posterior for each grade or name, or one (key None) for the whole table."""

    def __init__(
        self,
        table: Table,
        model: Model,
        priors: Mapping[str, str],
        fixed: Mapping[str, float],
        market: Market,
        pooling: str = "none",
        cohort_sizes: bool = True,
        model_error: bool = False,
    ):
        self.table, self.market, self.pooling, self.model_error = table, market, pooling, model_error
        frame, shared = table.frame, pooling == "shared"
        sized = table.kind == "default-rates" and cohort_sizes and "obligors" in frame
        likelihood = get_likelihood("cohort-rates" if sized else table.kind, pooling, model_error)
        self.model = model = corrected(model) if model_error else model
        parameters = model.scale_parameters if shared else model.parameters
        # A model may have its own default for a likelihood's parameter.
        taken = {p.name for p in parameters}
        more = [p for p in likelihood.parameters_for(frame, model) if p.name not in taken]
        self.priors = Priors([*parameters, *more], priors, fixed)
        if not self.priors.sampled:
            raise InputError(
                "Every parameter is fixed, so there is nothing to fit. Use --model and --param instead."
            )
        self.group, self.nuisances = likelihood.group, likelihood.nuisances
        self.integrates_error = likelihood.integrates_error
        self.grades: list[str] = list(frame[self.group].unique()) if self.group in frame else []
        groups = frame.groupby(self.group, sort=False) if self.grades and not shared else [(None, frame)]
        self.likelihoods: dict[str | None, Likelihood] = {
            key: likelihood(model, rows, market) for key, rows in groups
        }
        # In a scale: the sampled variables that each grade has its own of, and the one that is kept in order.
        self.graded: list[str] = []
        self.ordered: str | None = None
        if shared:
            self.ordered = next((name for name in model.safer if name in self.priors.sampled), None)
            if self.ordered is None:
                raise InputError(
                    f"Grades differ in {next(iter(model.safer))}, so a shared fit must leave it free."
                )
            own = {p.name for p in likelihood.parameters} - set(likelihood.common)
            self.graded = [name for name in self.priors.sampled if name in own or name == self.ordered]

    def part(self, grade: str | None) -> Likelihood:
        return self.likelihoods[None if self.pooling == "shared" else grade].part(grade)

    def values(self, sampled: Values, xp: Any) -> dict[str, Any]:
        """Every parameter and sampled variable of one posterior, shaped as its likelihood takes them."""
        if self.pooling == "shared":
            every = np.ones(len(self.grades))
            sampled = {k: v if k in self.graded else v[..., None] * every for k, v in sampled.items()}
        return self.priors.complete(sampled, xp) | dict(sampled)

    def draw_prior(self, shape: tuple[int, ...], rng: np.random.Generator) -> dict[str, np.ndarray]:
        """The sampled variables of one posterior, drawn from their priors."""
        sizes = self.priors.sizes | dict.fromkeys(self.graded, len(self.grades))
        drawn = {
            name: prior.law.rvs((*shape, sizes[name]) if name in sizes else shape, random_state=rng)
            for name, prior in self.priors.sampled.items()
        }
        if self.ordered:
            drawn[self.ordered] = np.sort(drawn[self.ordered])[..., :: -self.model.safer[self.ordered]]
        return drawn

    def log_prior(self, sampled: Values) -> Any:
        """The priors' log density as a tensor, up to a constant."""
        import pymc as pm

        return sum(
            pm.logp(getattr(pm, prior.family).dist(**prior.arguments), sampled[name]).sum()
            for name, prior in self.priors.sampled.items()
        )

    def pymc_model(self) -> Any:
        """The whole table as one PyMC model. What differs between grades has that dimension."""
        import pymc as pm
        import pytensor.tensor as pt

        from bayescred.inference.observing import observe

        separate = len(self.likelihoods) > 1
        dims = self.group if separate or self.graded else None
        with pm.Model(coords={self.group: self.grades} if dims else None) as built:
            sampled = {
                name: self._variable(name, separate or name in self.graded) for name in self.priors.sampled
            }
            values = self.values(sampled, pt)
            for name, value in values.items():
                if name not in sampled:
                    pm.Deterministic(name, value, dims=dims)
            observe(
                [
                    (rows, {name: value[i] for name, value in values.items()} if separate else values)
                    for i, rows in enumerate(self.likelihoods.values())
                ]
            )
        return built

    def _variable(self, name: str, by_grade: bool) -> Any:
        import pymc as pm

        prior = self.priors.sampled[name]
        options: dict[str, Any] = {"dims": self.group} if by_grade else {"shape": self.priors.sizes.get(name)}
        if name == self.ordered:
            from bayescred.inference.ordering import ordered_variable

            options |= ordered_variable(prior, len(self.grades), self.model.safer[name])
        return getattr(pm, prior.family)(name, **prior.arguments, **options)


def pose(
    table: Table | pd.DataFrame | str,
    model: str,
    *,
    priors: Mapping[str, str] | None = None,
    fixed: Mapping[str, float] | None = None,
    rating: str | Sequence[str] | None = None,
    max_horizon: float | None = None,
    pooling: str | None = None,
    order: Sequence[str] | None = None,
    model_error: bool = True,
    **pricing: Any,
) -> Problem:
    """Check a user's arguments and join them."""
    chosen, understood = get_model(model), read(table)
    require_kind(chosen, understood.kind)
    market = Market(noise_law=chosen.noise_law).updated(**pricing)
    if market.noise_law != "normal" and not understood.kind.endswith("-quotes"):
        raise InputError(f"Only quotes have a choice of noise, not {understood.kind}. Leave out --noise-law.")
    understood = select(understood, rating, max_horizon)
    if pooling is None:
        offered = poolings(understood.kind)
        one_grade = "rating" in understood.frame and understood.frame["rating"].nunique() == 1
        pooling = "none" if "none" in offered and (one_grade or not chosen.safer) else offered[0]
    elif pooling not in POOLINGS:
        raise unknown_name("pooling", pooling, POOLINGS)
    if pooling == "shared":
        group = get_likelihood(understood.kind, pooling).group
        if not chosen.safer:
            raise InputError(f"{model} cannot put grades in order. Use --pooling none, or another model.")
        understood = order_scale(understood, group, order)
    elif order is not None:
        raise InputError("--order has no effect on grades that are fitted apart. Add --pooling shared.")
    if not isinstance(model_error, bool | np.bool_):
        raise InputError(f"model_error is {model_error!r}; give True or False.")
    model_error = bool(model_error) and takes_model_error(understood.kind)
    if model_error and market.noise_law != "normal":
        note = f"The model's own error needs normal noise, so with {market.noise_law} noise it is left out."
        understood, model_error = replace(understood, notes=(*understood.notes, note)), False
    problem = Problem(understood, chosen, priors or {}, fixed or {}, market, pooling, model_error=model_error)
    for rows in problem.likelihoods.values():
        rows.warn_of_data()
    return problem


def build(table: Table | pd.DataFrame | str, model: str, **options: Any) -> Any:
    """The posterior that `fit` samples, as a plain `pm.Model`. The keywords are `fit`'s."""
    return pose(table, model, **options).pymc_model()
