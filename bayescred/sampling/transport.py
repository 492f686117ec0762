"""NUTS behind a transport map that is fitted to pilot runs."""

import time
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from bayescred.kinds.common.likelihood import Likelihood
from bayescred.ops.tape import Tape
from bayescred.posterior.problem import Problem
from bayescred.sampling.chains import Chains, Trace
from bayescred.sampling.extension import DEPTH, Lengths, cut_short, kept_run, stricter
from bayescred.sampling.geometry import Geometry
from bayescred.sampling.pilots import PilotChains
from bayescred.sampling.protocol import Announce, Run, allowed_attempts, deadline_of, until_converged
from bayescred.sampling.transport_map import TransportMap

LogDensity = Callable[[Any], Any]
_TUNE, _TARGET_ACCEPT, _PILOT_DEPTH, _SHORT_DEPTH = 150, 0.87, 6, 4
_FIRST_WINDOWS, _LATER_WINDOWS = (10, 12, 15, 20, 25, 30, 15), (20, 30, 30)
_PILOT, _MOST_LEARNT = 350, 3000
# The rest of a fit usually takes this many times as long as its first pilot's draws.
_AFTER_THE_PILOT = 12
# With the model's error there is no thin ridge, and steps can be longer.
_LOOSE_ACCEPT = 0.8
# How many times as long a run grows while it falls short.
_LONGEST = 40


class TransportSampler:
    """The usual `Sampler`. After a divergence its kept run is tried again, up to so many `attempts`."""

    def __init__(
        self, problem: Problem, options: Mapping[str, Any], lengths: Lengths | None = None, attempts: int = 3
    ) -> None:
        self.problem, self.options, self.geometry = problem, options, Geometry(problem)
        self.lengths, self.attempts = lengths or Lengths(most=_LONGEST), attempts
        # A whole scale has more to learn, and so longer pilots.
        self._length = 1 if self.geometry.names.size < 16 else 2
        # With the model's error it is nearly normal: short orbits find it, and a dense metric suits it.
        self._near_normal = self._length > 1 and problem.integrates_error

    def log_density(self, u: Any, likelihood: Likelihood, weights: np.ndarray | None) -> Any:
        """The posterior's, as a tensor."""
        import pytensor.tensor as pt

        return self.problem.log_density(*self.geometry.variables(u, pt), likelihood, weights)

    def tape(self, likelihood: Likelihood, weights: np.ndarray | None = None) -> Tape:
        from bayescred.ops.recording import record

        return record(lambda u: self.log_density(u, likelihood, weights), self.geometry.centre)

    def _variables(self, u: np.ndarray) -> dict[str, np.ndarray]:
        return self.geometry.variables(u, np)[0]

    def _learnt(self, history: list[Trace]) -> TransportMap:
        earlier = [trace.u[:, :: 1 + len(trace) // _MOST_LEARNT] for trace in history]
        return self.geometry.learn(np.vstack([np.concatenate(u) for u in earlier]))

    def sample(
        self,
        likelihood: Likelihood,
        seed: list[int],
        announce: Announce,
        weights: np.ndarray | None = None,
        deadline: float | None = None,
    ) -> Run:
        """Sample one posterior: two pilot runs and the one that is kept, each behind a map from the last.

        The model's error leaves a posterior with no thin ridge, for which one pilot is enough.
        """
        rng, count = np.random.default_rng(seed), self.options["chains"]
        tape, deadline = self.tape(likelihood, weights), deadline or deadline_of(self.options)
        length, depth = self._length, _SHORT_DEPTH if self._near_normal else _PILOT_DEPTH

        announce("pilot")
        chains = Chains(tape, self.geometry.prior_map, 2 * count, rng, deadline)
        chains.warm_up(_FIRST_WINDOWS, 0.75, depth, dense=True, together=False)
        started = time.monotonic()
        trace = chains.draw(40 * length, depth, careful=False)
        if chains.late:
            return cut_short(chains, trace, self._variables, count)
        pilots = PilotChains(trace.u, trace.log_density.mean(axis=1))

        left = min(_AFTER_THE_PILOT * (time.monotonic() - started), deadline - time.monotonic())
        announce("fitting the map", left)
        if self.problem.integrates_error:
            trace = trace.of(pilots.promising)
        else:
            announce("second pilot", left)
            mapping = self.geometry.learn(trace.u[pilots.promising])
            chains = Chains(tape, mapping, count, rng, deadline)
            chains.warm_up(_LATER_WINDOWS, _TARGET_ACCEPT, _PILOT_DEPTH, dense=False, together=True)
            trace = chains.draw(_PILOT * length, _PILOT_DEPTH)
            if chains.late:
                return cut_short(chains, trace, self._variables, count)

        history, density = [trace], partial(self.log_density, likelihood=likelihood, weights=weights)
        attempts = allowed_attempts(self.options, self.attempts)
        kept = until_converged(self._runs(density, chains, history, rng, announce), attempts)
        record, rivals = pilots.against(history[-1].u)
        kept.diagnostics.update(record, problems=kept.diagnostics["problems"] + rivals)
        return kept

    def _runs(
        self, density: LogDensity, chains: Chains, history: list[Trace], rng: Any, announce: Announce
    ) -> Iterator[Run]:
        """Runs behind a map from the draws in `history`, which each joins. A divergence brings another."""
        options, lengths = self.options, self.lengths.under(self.options)
        usual = _LOOSE_ACCEPT if self.problem.integrates_error else _TARGET_ACCEPT
        tune, target = options["tune"] or _TUNE, options["target_accept"] or usual

        def learn(trace: Trace) -> None:
            nonlocal target
            if not self.problem.integrates_error:
                target = stricter(target)
            chains.remap(self._learnt([*history, trace]), trace.u[:, -1])
            chains.warm_up(_LATER_WINDOWS, target, _PILOT_DEPTH, dense=self._near_normal, together=True)

        while not chains.late:
            announce(f"run {len(history)}")
            chains = Chains(chains.tape, self._learnt(history), options["chains"], rng, chains.deadline)
            windows = (tune // 5, 3 * tune // 10, 3 * tune // 10)
            chains.warm_up(windows, target, _PILOT_DEPTH, dense=self._near_normal, together=True)
            chains.draw(tune // 5, DEPTH)
            if chains.late:
                break
            run, trace = kept_run(chains, self._variables, lengths, announce, learn)
            run.diagnostics.update(target_accept=target, tune=tune)
            history.append(trace)
            yield run
            if not run.diagnostics["divergences"]:
                return
            target = 1 - (1 - target) / 3
        if len(history) == 1:
            yield cut_short(chains, history[0], self._variables, options["chains"])
