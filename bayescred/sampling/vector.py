"""NUTS for models with long vectors of parameters, which are too many for a transport map."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, Protocol, cast

import numpy as np

from bayescred.common.draws import Values
from bayescred.kinds.common.likelihood import Likelihood
from bayescred.models.priors import Prior
from bayescred.ops.tape import Tape
from bayescred.posterior.constraints import over_the_bulk
from bayescred.posterior.problem import Problem
from bayescred.sampling.chains import Chains, Trace
from bayescred.sampling.extension import DEPTH, Lengths, cut_short, kept_run, stricter
from bayescred.sampling.protocol import Announce, Run, allowed_attempts, deadline_of, until_converged
from bayescred.sampling.transport_map import NO_MAP

_TUNE, _TARGET_ACCEPT, _ATTEMPTS = 300, 0.87, 3
_PILOT_WINDOWS, _PILOT = (10, 15, 25, 30, 20), 60
# The share of the tuning in each window.
_EARLY_SHARES, _SPREAD_SHARE, _LATE_SHARE = (0.05, 0.1, 0.15), 0.5, 0.2


class Scaled(Protocol):
    """A model whose vectors are sampled on scales that the runs so far have shown."""

    def scales(self, pilot: Values | None) -> np.ndarray: ...

    def scaled(self, name: str, prior: Prior, free: Any, earlier: Values, scales: Any, xp: Any) -> Any:
        """A variable and its log slope; or None, for the usual map onto its prior's support."""


def _tuned(chains: Chains, tune: int, target: float) -> Trace:
    """Warm up, and return the last draws.

    The metric ends as the draws' own spread. One that heeds the gradients too would slow the few variables
    that move many others at once, and those are the last to mix.
    """
    windows = [math.ceil(share * tune) for share in _EARLY_SHARES]
    chains.warm_up(windows, target, DEPTH, dense=False, together=True)
    chains.rescale(chains.tune(math.ceil(_SPREAD_SHARE * tune), target, DEPTH))
    chains.warm_up([math.ceil(_LATE_SHARE * tune)], target, DEPTH, dense=False, together=True)
    return chains.draw(tune // 10, DEPTH)


class VectorSampler:
    """A `Sampler` for a `Scaled` model."""

    def __init__(self, problem: Problem, options: Mapping[str, Any]) -> None:
        self.problem, self.options, self.model = problem, options, cast(Scaled, problem.model)
        self._places: dict[str, int | slice] = {}
        self._size = 0
        for name in problem.priors.sampled:
            size = problem.priors.sizes.get(name)
            self._places[name] = slice(self._size, self._size + size) if size else self._size
            self._size += size or 1

    def _variables(self, u: Any, scales: Any, xp: Any) -> tuple[dict[str, Any], Any]:
        """The sampled variables and the log determinant. Within 1 of zero, `u` covers the priors' bulk."""
        variables: dict[str, Any] = {}
        free, log_determinant = {name: u[..., at] for name, at in self._places.items()}, 0.0
        for name, prior in self.problem.priors.sampled.items():
            own = self.model.scaled(
                name, prior, free[name], self.problem.priors.fixed | variables, scales, xp
            )
            variables[name], log_slope = own or over_the_bulk(free[name], prior, xp)
            log_determinant = log_determinant + log_slope.sum()
        return variables, log_determinant

    def _tape(self, likelihood: Likelihood, weights: np.ndarray | None, scales: np.ndarray) -> Tape:
        import pytensor.tensor as pt

        from bayescred.ops.recording import record

        def log_density(u: Any) -> Any:
            return self.problem.log_density(*self._variables(u, scales, pt), likelihood, weights)

        return record(log_density, np.full(self._size, 0.5))

    def sample(
        self,
        likelihood: Likelihood,
        seed: list[int],
        announce: Announce,
        weights: np.ndarray | None = None,
        deadline: float | None = None,
    ) -> Run:
        rng, deadline = np.random.default_rng(seed), deadline or deadline_of(self.options)
        runs = self._runs(partial(self._tape, likelihood, weights), rng, announce, deadline)
        return until_converged(runs, allowed_attempts(self.options, _ATTEMPTS))

    def _runs(
        self,
        tape: Callable[[np.ndarray], Tape],
        rng: np.random.Generator,
        announce: Announce,
        deadline: float,
    ) -> Iterator[Run]:
        """After a pilot, a run on its scales; and after each divergence another, with shorter steps."""
        options, count, scales = self.options, self.options["chains"], self.model.scales(None)
        tune, target = options["tune"] or _TUNE, options["target_accept"] or _TARGET_ACCEPT

        def variables(u: np.ndarray) -> dict[str, np.ndarray]:
            return self._variables(u, scales, np)[0]

        def learn(trace: Trace) -> None:
            nonlocal target
            target = stricter(target)
            chains.rescale(trace)
            chains.warm_up([math.ceil(_LATE_SHARE * tune)], target, DEPTH, dense=False, together=True)

        announce("pilot")
        chains = Chains(tape(scales), NO_MAP, count, rng, deadline)
        chains.warm_up(_PILOT_WINDOWS, 0.8, DEPTH, dense=False, together=True)
        trace = chains.draw(_PILOT, DEPTH, careful=False)
        for attempt in itertools.count(1):
            if not chains.late:
                announce(f"run {attempt}")
                scales = self.model.scales(self.problem.priors.fixed | variables(trace.u))
                chains = Chains(tape(scales), NO_MAP, count, rng, deadline)
                trace = _tuned(chains, tune, target)
            if chains.late:
                yield cut_short(chains, trace, variables, count)
                return
            run, trace = kept_run(chains, variables, Lengths().under(options), announce, learn)
            run.diagnostics.update(target_accept=target, tune=tune)
            yield run
            if not run.diagnostics["divergences"]:
                return
            target = 1 - (1 - target) / 3
