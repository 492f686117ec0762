"""A simulated model's posterior: NUTS on a surrogate, corrected by importance sampling.

The surrogate is trained in rounds. The first prices draws from the priors; each later one prices draws from
the surrogate's own posterior, with the noise widened by the surrogate's latest error.
"""

import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from bayescred.common.draws import Values, thinned
from bayescred.posterior.problem import Problem
from bayescred.sampling.diagnostics import diagnose
from bayescred.sampling.extension import Lengths
from bayescred.sampling.protocol import (
    Announce,
    Run,
    allowed_attempts,
    deadline_of,
    silently,
    until_converged,
)
from bayescred.sampling.training import FIRST_POINTS, MAX_ERROR, TrainingSet
from bayescred.sampling.transport import TransportSampler

_MAX_PARETO_K = 0.7
_POINTS_A_ROUND, _ROUNDS, _ATTEMPTS = 140, 12, 4
# A draw costs the full model as much as 500 gradients cost the surrogate, so each should be independent.
# Where the surrogate has a false mode, longer runs cannot help, so it is soon trained again instead.
_PROPOSAL = Lengths(least=3, most=6)
# Training ends once the vector of the surrogate's errors is typically this many noises long.
_CLOSE_ENOUGH = 0.6
# Powers of the likelihood. Training points reach beyond the proposal, and that beyond the posterior.
_TRAINING, _PROPOSING = 0.65, 0.95
# A fit usually takes this many times as long as pricing its first points.
_TIMES_THE_FIRST = 80
# Its results are dear too, and are left this share of the time limit, up to so many seconds.
_RESULTS_SHARE, _RESULTS_SECONDS = 0.35, 70


def _smoothed(log_ratios: np.ndarray) -> tuple[np.ndarray, float]:
    """Pareto-smoothed importance weights of the same shape, and Pareto k."""
    from arviz_stats.base import array_stats

    try:
        # This takes a log-likelihood to leave out, and negates it.
        log_weights, k = array_stats.psislw(-log_ratios.ravel())
    except ValueError:  # stuck chains, or a handful of draws, leave no tail to fit
        log_weights, k = log_ratios - log_ratios.max(), np.inf
    return np.exp(log_weights).reshape(log_ratios.shape) + 1e-300, float(k)


def _resampled(run: Run, weights: np.ndarray, k: float, rng: np.random.Generator) -> Run:
    """Systematic resampling within each chain. Repeats stay side by side, so the ESS counts their cost."""
    chains, draws = weights.shape
    ends = np.cumsum(weights, axis=1) / weights.sum(axis=1, keepdims=True)
    picked = np.array([np.searchsorted(row[:-1], (np.arange(draws) + rng.random()) / draws) for row in ends])
    sampled = {name: values[np.arange(chains)[:, None], picked] for name, values in run.sampled.items()}
    found = diagnose(sampled, run.statistics["diverging"])
    # The surrogate's run can know of a mode that these draws do not show.
    found["problems"] += [problem for problem in run.diagnostics["problems"] if "mode" in problem]
    found["problems"] += [] if k < _MAX_PARETO_K else [f"Pareto k {k:.2f}, above {_MAX_PARETO_K}"]
    efficiency = float(weights.mean() ** 2 / (weights**2).mean())
    figures = {"importance_efficiency": efficiency, "pareto_k": k}
    return Run(sampled, run.statistics, run.diagnostics | found | figures)


def _joined(first: Run, second: Run) -> Run:
    """Two runs on one surrogate, each chain of the second after one of the first."""
    sampled = {k: np.hstack([v, second.sampled[k]]) for k, v in first.sampled.items()}
    statistics = {k: np.hstack([v, second.statistics[k]]) for k, v in first.statistics.items()}
    return Run(sampled, statistics, second.diagnostics)


def _is_corrected(run: Run) -> bool:
    return "pareto_k" in run.diagnostics


def _assessed(run: Run, training: TrainingSet, problem: Problem, weights: np.ndarray) -> Run:
    """The run with its method, that method's figures, and any problem that those show."""
    found, p = run.diagnostics, run.values(problem)
    model, paths, k = training.model, training.paths, found["pareto_k"]
    error = model.monte_carlo_error(training.likelihood, p, paths)
    of_steps = model.step_error(training.likelihood, p)
    worst = training.share_of_noise(error, p, weights)
    by_quote = ", ".join(f"{share:.2%}" for share in error)
    noisy = [] if worst < MAX_ERROR else [f"Monte Carlo error of {worst:.2f} noise standard deviations"]
    figures = {
        "method": (
            f"NUTS on a surrogate, corrected by importance sampling against the full model on "
            f"{paths:,} paths (Pareto k {k:.2f}). The Monte Carlo error of a quote is at most "
            f"{error.max():.1%}, and {worst:.2f} of the noise; that of the time steps is about "
            f"{of_steps.max():.1%}. Results are repriced on {model.result_paths:,} fresh paths."
        ),
        "paths": paths,
        "pareto_k": k if np.isfinite(k) else None,
        "monte_carlo_error": f"Monte Carlo error of each quote, in the table's order: {by_quote}.",
        "monte_carlo_share": worst,
        "quadrature_error": training.share_of_noise(of_steps, p, weights),
        "problems": found["problems"] + noisy,
    }
    return Run(run.sampled, run.statistics, found | figures)


class SurrogateSampler:
    """A `Sampler` for a `SimulatedModel`. What it learns of a likelihood serves every later run on it."""

    def __init__(self, problem: Problem, options: Mapping[str, Any]) -> None:
        self.problem, self.options = problem, options
        short = {"draws": _POINTS_A_ROUND // 2, "tune": 40, "target_accept": 0.85}
        self._pilot = TransportSampler(problem, {**options, **short})
        self._nuts = TransportSampler(problem, options, _PROPOSAL, attempts=1)
        self._training: dict[Any, TrainingSet] = {}
        # The runs of the posterior in hand, of which one is shown if time runs out.
        self._so_far: list[Run] = []

    def _train(
        self, training: TrainingSet, weights: np.ndarray, rng: np.random.Generator, announce: Announce
    ) -> Values:
        """Add rounds of points until two show the surrogate to be close. Returns the last round's."""
        close = 0
        for number in range(1, _ROUNDS + 1):
            announce(f"training the surrogate, round {number}")
            surrogate = training.surrogate(weights)
            seed = [int(rng.integers(2**62))]
            run = self._pilot.sample(surrogate, seed, silently, _TRAINING * weights, training.deadline)
            self._so_far.append(run)
            p = thinned(run.values(self.problem), _POINTS_A_ROUND)
            close += training.add(p, training.priced(p), surrogate, weights) < _CLOSE_ENOUGH
            if close == 2:
                break
        return p

    def _corrected(
        self, training: TrainingSet, weights: np.ndarray, rng: np.random.Generator, announce: Announce
    ) -> Iterator[Run]:
        """Runs, corrected against the full model; but for any before the last that are not worth that.

        The surrogate learns from a run that does not converge, and after a high k from the draws that it had
        most wrong. If only the resampled chains fall short, another run lengthens them.
        """
        likelihood, surrogate = training.likelihood, training.surrogate(weights)
        earlier: tuple[Run, np.ndarray] | None = None
        for left in reversed(range(allowed_attempts(self.options, _ATTEMPTS))):
            seed = [int(rng.integers(2**62))]
            proposed = self._nuts.sample(surrogate, seed, announce, _PROPOSING * weights, training.deadline)
            self._so_far.append(proposed)
            if left and proposed.diagnostics["problems"]:
                yield proposed
                p = thinned(proposed.values(self.problem), _POINTS_A_ROUND)
                training.add(p, training.priced(p), surrogate, weights)
                surrogate, earlier = training.surrogate(weights), None
                continue
            announce("correcting against the full model")
            priced = training.priced(proposed.values(self.problem))
            prices = priced.reshape(self.options["chains"], -1, weights.size)
            if earlier:
                proposed, prices = _joined(earlier[0], proposed), np.hstack([earlier[1], prices])
            p, outputs = proposed.values(self.problem), prices.reshape(-1, weights.size)
            full = likelihood.log_density(outputs, p, likelihood.data, np) @ weights
            approximate = surrogate.pointwise(p, surrogate.data, np) @ weights
            importance, k = _smoothed((full - _PROPOSING * approximate).reshape(self.options["chains"], -1))
            self._so_far.append(_resampled(proposed, importance, k, rng))
            yield self._so_far[-1]
            sound = k < _MAX_PARETO_K and not proposed.diagnostics["problems"]
            earlier = (proposed, prices) if sound else None
            if not earlier:
                order = np.argsort(full - approximate)
                telling = np.unique(np.r_[order[-40:], order[:20], rng.choice(order, _POINTS_A_ROUND)])
                points = {name: v[telling] for name, v in p.items()}
                training.add(points, outputs[telling], surrogate, weights)
                surrogate = training.surrogate(weights)

    def sample(
        self,
        likelihood: Any,
        seed: list[int],
        announce: Announce,
        weights: np.ndarray | None = None,
        deadline: float | None = None,
    ) -> Run:
        rng, weights = np.random.default_rng(seed), likelihood.weights if weights is None else weights
        started = time.monotonic()
        allowed = (deadline or deadline_of(self.options)) - started
        allowed -= min(_RESULTS_SHARE * allowed, _RESULTS_SECONDS)
        if likelihood not in self._training:
            announce("pricing draws from the priors")
            prior = self.problem.values(self.problem.draw_prior((FIRST_POINTS,), rng), np)
            self._training[likelihood] = TrainingSet(likelihood, prior)
            announce("training", min(_TIMES_THE_FIRST * (time.monotonic() - started), allowed))
        training, self._so_far = self._training[likelihood], []
        training.deadline = started + allowed
        with suppress(TimeoutError):
            p = self._train(training, weights, rng, announce)
            if (paths := training.paths_needed(p, weights)) > training.paths:
                announce(f"pricing on {paths:,} paths")
                training.reprice(paths)
            run = until_converged(self._corrected(training, weights, rng, announce), _ATTEMPTS)
            if _is_corrected(run):
                return _assessed(run, training, self.problem, weights)
        run = max(reversed(self._so_far), key=lambda run: (_is_corrected(run), run.sampled["noise"].size))
        run.diagnostics["timed_out"] = True
        if _is_corrected(run):
            return _assessed(run, training, self.problem, weights)
        missed = f"was still {training.miss:.1f} noises off" if training.miss else "had not been tested"
        run.diagnostics["problems"].append(f"uncorrected draws from a surrogate that {missed}")
        run.diagnostics["quadrature_error"] = 0.0
        return run
