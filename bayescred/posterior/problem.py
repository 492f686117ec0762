"""A table, a model and priors, checked and joined."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayescred.common.draws import Values
from bayescred.errors import InputError, listing, unknown_name
from bayescred.kinds.common.cycle import Cycle, has_cycle
from bayescred.kinds.common.cyclical import with_cycle
from bayescred.kinds.common.likelihood import Likelihood
from bayescred.kinds.constituents import market_with
from bayescred.kinds.registry import KINDS, read, require_kind
from bayescred.models.base import Model
from bayescred.models.checking import check_differentiable
from bayescred.models.corrected import corrected
from bayescred.models.priors import Priors
from bayescred.models.registry import get_model, is_built_in
from bayescred.posterior.selection import order_scale, select
from bayescred.pricing.market import Market
from bayescred.tables.table import Table

POOLINGS = ("none", "shared")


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
        cycle: Cycle | None = None,
    ):
        self.cycle = cycle
        self.table, self.market, self.pooling, self.model_error = table, market, pooling, model_error
        frame, shared = table.frame, pooling == "shared"
        self.kind = KINDS[table.kind]
        used = frame if cohort_sizes else frame.drop(columns="obligors", errors="ignore")
        likelihood = self.kind.under(self.kind.likelihood(used, pooling, model_error), model, market)
        if cycle:
            likelihood = with_cycle(likelihood, cycle)
        self.model = model = corrected(model) if model_error else model
        own = model.scale_parameters if shared else model.parameters
        parameters = [p for p in own if p.name not in likelihood.replaces]
        taken, more = {p.name for p in parameters}, likelihood.parameters_for(frame, model)
        # A built-in model may have its own default for a likelihood's parameter.
        if (clashes := taken & {p.name for p in more}) and not is_built_in(model):
            raise InputError(
                f"{model.name}: {min(clashes)} is a parameter of {table.kind} too. Rename yours."
            )
        self.priors = Priors([*parameters, *(p for p in more if p.name not in taken)], priors, fixed)
        if not self.priors.sampled:
            raise InputError(
                "Every parameter is fixed, so there is nothing to fit. Use --model and --param instead."
            )
        self.group, self.nuisances = likelihood.group, likelihood.nuisances_for(frame)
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
            self.ordered = next((name for name in model.ordering if name in self.priors.sampled), None)
            if self.ordered is None:
                raise InputError(
                    f"Grades differ in {next(iter(model.ordering))}, so a shared fit must leave it free."
                )
            apart = {p.name for p in likelihood.parameters} - set(likelihood.common)
            self.graded = [name for name in self.priors.sampled if name in apart or name == self.ordered]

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
        drawn = self.priors.draw(shape, rng, dict.fromkeys(self.graded, len(self.grades)))
        if self.ordered:
            drawn[self.ordered] = np.sort(drawn[self.ordered])[..., :: -self.model.ordering[self.ordered]]
        return drawn

    def log_density(
        self, sampled: Values, log_determinant: Any, likelihood: Likelihood, weights: np.ndarray | None
    ) -> Any:
        """One posterior's as a tensor, up to a constant, behind a map that has this log determinant."""
        import pytensor.tensor as pt

        p, data = self.values(sampled, pt), likelihood.weighted(weights)
        return log_determinant + self.priors.log_density(sampled, pt) + likelihood.log_likelihood(p, data, pt)


def build_problem(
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
    cycle: str | None = None,
    macro: Any = None,
    **pricing: Any,
) -> Problem:
    """Check a user's arguments and join them."""
    chosen, understood = get_model(model), read(table)
    require_kind(chosen, understood.kind)
    kind = KINDS[understood.kind]
    market = market_with(Market(noise_law=chosen.noise_law), pricing)
    if market.noise_law != "normal" and not kind.has_noise_law:
        raise InputError(f"Only quotes have a choice of noise, not {understood.kind}. Leave out --noise-law.")
    understood = select(understood, rating, max_horizon)
    if pooling is None:
        offered = list(kind.likelihoods)
        one_grade = "rating" in understood.frame and understood.frame["rating"].nunique() == 1
        pooling = "none" if "none" in offered and (one_grade or not chosen.ordering) else offered[0]
    elif pooling not in POOLINGS:
        raise unknown_name("pooling", pooling, POOLINGS)
    if pooling == "shared":
        group = kind.likelihood(understood.frame, pooling, False).group
        if not chosen.ordering:
            raise InputError(f"{model} cannot put grades in order. Use --pooling none, or another model.")
        understood = order_scale(understood, group, order)
    elif order is not None:
        raise InputError("--order has no effect on grades that are fitted apart. Add --pooling shared.")
    if not isinstance(model_error, bool | np.bool_):
        raise InputError(f"model_error is {model_error!r}; give True or False.")
    model_error = bool(model_error) and bool(kind.corrected)
    if model_error and market.noise_law != "normal":
        note = f"The model's own error needs normal noise, so with {market.noise_law} noise it is left out."
        understood, model_error = replace(understood, notes=(*understood.notes, note)), False
    if has_cycle(cycle, macro) and not kind.takes_cycle:
        able = listing(other.name for other in KINDS.values() if other.takes_cycle)
        raise InputError(
            f"Only these kinds of table take a cycle: {able}. For {kind.name}, leave out --cycle and --macro."
        )
    joined = Cycle.of(understood.frame, cycle, macro) if has_cycle(cycle, macro) else None
    problem = Problem(
        understood, chosen, priors or {}, fixed or {}, market, pooling, model_error=model_error, cycle=joined
    )
    if not is_built_in(chosen):
        check_differentiable(chosen, priors or {}, fixed or {})
    for likelihood in problem.likelihoods.values():
        likelihood.warn_of_data()
        problem.table = replace(problem.table, notes=(*problem.table.notes, *likelihood.notes()))
    return problem
