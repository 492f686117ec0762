"""The run that is kept: judged as it goes, and made longer until it has converged."""

import time
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from bayescred.posterior.verdicts import MAX_RHAT, MIN_ESS
from bayescred.sampling.chains import Chains, Trace
from bayescred.sampling.diagnostics import diagnose
from bayescred.sampling.protocol import Announce, Run, allowed_attempts

Variables = Callable[[np.ndarray], dict[str, np.ndarray]]
DRAWS, DEPTH = 1000, 8
# A run that has failed once is looked at again and again, and so must pass by a margin, or twice running.
_AMPLE_ESS, _AMPLE_RHAT = 1.25 * MIN_ESS, 1 + 0.7 * (MAX_RHAT - 1)
_LEAST_GROWTH, _MOST_GROWTH, _MOST_ACCEPT = 1.3, 2.5, 0.96
# Chains that still disagree so much at this many times the usual length will not come to agree.
_HOPELESS_RHAT, _HOPELESS_LENGTH = 1.1, 6


class Lengths(NamedTuple):
    """The draws to keep of each chain; and how many times as long its run is at least, and at most."""

    draws: int = DRAWS
    least: int = 1
    most: int = 16

    def under(self, options: Mapping[str, Any]) -> "Lengths":
        """With the user's settings."""
        most = max(self.least, allowed_attempts(options, self.most))
        return Lengths(options["draws"] or self.draws, self.least, most)


def _evenly(length: int, count: int) -> np.ndarray:
    return np.arange(count) * length // count


def judged(trace: Trace, variables: Variables, draws: int) -> Run:
    """At most so many draws a chain, evenly spaced. Each answers for the divergences until the next."""
    kept = _evenly(len(trace), min(draws, len(trace)))
    sampled = variables(trace.u[:, kept])
    statistics = {
        "energy": trace.energy[:, kept],
        "n_steps": trace.statistic("n_steps")[:, kept].astype(np.uint64),
        "step_size": trace.statistic("step_size")[:, kept],
        "diverging": np.maximum.reduceat(trace.statistic("diverging"), kept, axis=1) > 0,
    }
    figures = {
        "step_size": float(np.median(statistics["step_size"])),
        "thin": round(len(trace) / kept.size, 2),
        "gradients": int(trace.statistic("n_steps").sum()),
        **{name: int(trace.statistic(name).sum()) for name in ("halved_steps", "irreversible_steps")},
    }
    return Run(sampled, statistics, diagnose(sampled, statistics["diverging"]) | figures)


def shortened(run: Run, draws: int) -> Run:
    """A run thinned to so many draws a chain, and judged again. It keeps any problem that it had."""
    diverging = run.statistics["diverging"]
    if diverging.shape[1] == draws:
        return run
    kept = _evenly(diverging.shape[1], draws)
    sampled, statistics = ({k: v[:, kept] for k, v in part.items()} for part in (run.sampled, run.statistics))
    statistics["diverging"] = np.maximum.reduceat(diverging, kept, axis=1)
    found, earlier = diagnose(sampled, statistics["diverging"]), diagnose(run.sampled, diverging)["problems"]
    found["problems"] += [problem for problem in run.diagnostics["problems"] if problem not in earlier]
    return Run(sampled, statistics, run.diagnostics | found | {"timed_out": True})


def cut_short(chains: Chains, trace: Trace, variables: Variables, count: int) -> Run:
    """What there is to show for `count` chains when the deadline comes before the kept run."""
    trace = chains.at_least_a_few(trace)
    run = judged(trace.of(np.arange(count) % len(trace.states)), variables, DRAWS)
    run.diagnostics["problems"].append("only draws from the warm-up")
    run.diagnostics["timed_out"] = True
    return run


def shortfall(found: Mapping[str, Any]) -> float:
    """About how many times longer a run must be to pass with a margin."""
    least = min(found["min_ess_bulk"], found["min_ess_tail"])
    factor = max(_AMPLE_ESS / least, (found["max_rhat"] - 1) / (_AMPLE_RHAT - 1))
    return float(np.nan_to_num(factor, nan=np.inf))


def stricter(target: float) -> float:
    """An extension's acceptance: chains linger in thin tails, where long steps are seldom reversible."""
    return max(target, min(1 - 0.7 * (1 - target), _MOST_ACCEPT))


def kept_run(
    chains: Chains,
    variables: Variables,
    lengths: Lengths,
    announce: Announce,
    learn: Callable[[Trace], None] = lambda trace: None,
) -> tuple[Run, Trace]:
    """A run that ends once it has converged; or at a divergence, which no further draws would undo.

    Before each extension the chains may `learn` from the draws so far, all of which are kept.
    """
    draws, least, most = lengths
    started, passed_before, looks = time.monotonic(), True, 1
    trace = chains.at_least_a_few(chains.draw(least * draws, DEPTH))
    cut = len(trace) < least * draws
    while True:
        run = judged(trace, variables, draws)
        found, length = run.diagnostics, len(trace)
        passed = not found["problems"]
        settled = passed and (passed_before or shortfall(found) <= 1)
        hopeless = length >= _HOPELESS_LENGTH * draws and not found["max_rhat"] < _HOPELESS_RHAT
        ended = settled or hopeless or found["divergences"] or length >= most * draws
        if ended or chains.late:
            found.update(attempts=looks, timed_out=cut or not ended)
            return run, trace
        wanted = min(round(length * np.clip(shortfall(found), _LEAST_GROWTH, _MOST_GROWTH)), most * draws)
        seconds = (time.monotonic() - started) * (wanted / length - 1)
        announce(f"extending to {wanted:,} draws", min(seconds, chains.deadline - time.monotonic()))
        learn(trace)
        trace, passed_before, looks = trace.then(chains.draw(wanted - length, DEPTH)), passed, looks + 1
