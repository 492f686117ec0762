"""A simulated model's posterior: NUTS on a surrogate, corrected by importance sampling.

The surrogate is trained in rounds. The first prices draws from the priors; each later one prices draws from
the surrogate's own posterior, with the noise widened by the surrogate's latest error.
"""

import math
import time
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from bayescred.common.draws import Values, thinned
from bayescred.kernels.numerics.radial import radial_sum
from bayescred.kinds.common.likelihood import NoisyLikelihood
from bayescred.models.simulated import SimulatedModel
from bayescred.ops.bound_kernel import BoundKernel
from bayescred.posterior.problem import Problem
from bayescred.sampling.diagnostics import diagnose
from bayescred.sampling.extension import Lengths
from bayescred.sampling.gaussian_process import GaussianProcess
from bayescred.sampling.protocol import (
    Announce,
    Run,
    allowed_attempts,
    deadline_of,
    silently,
    until_converged,
)
from bayescred.sampling.transport import Plan, TransportSampler

_MAX_PARETO_K, _MAX_ERROR = 0.7, 1 / 3
_FIRST_POINTS, _POINTS_A_ROUND, _MOST_POINTS, _ROUNDS, _ATTEMPTS = 200, 140, 1200, 12, 4
# A draw costs the full model as much as 500 gradients cost the surrogate, so each should be independent.
# Where the surrogate has a false mode, longer runs cannot help, so it is soon trained again instead.
_PROPOSAL = Plan(Lengths(least=3, most=6), attempts=1, gentle_map=True)
# Training ends once the vector of the surrogate's errors is typically this many noises long.
_CLOSE_ENOUGH = 0.6
# Powers of the likelihood. Training points reach beyond the proposal, and that beyond the posterior.
_TRAINING, _PROPOSING = 0.65, 0.95
# In noises: how far from zero the kink of Laplace noise is rounded.
_ROUNDING = 0.25
_PRICED_AT_ONCE = 48
# A fit usually takes this many times as long as pricing its first points.
_TIMES_THE_FIRST = 80


class _SurrogateLikelihood(NoisyLikelihood):
    """The quotes' likelihood with a surrogate for their means, and its error added to their noise."""

    model: SimulatedModel

    def __init__(self, likelihood: Any, arrays: Mapping[str, np.ndarray], error: np.ndarray) -> None:
        super().__init__(likelihood.model, likelihood.frame, likelihood.market)
        self.keys, self.law = likelihood.keys, likelihood.law
        self.data = {**likelihood.data, **arrays, "known_sd": np.hypot(likelihood.data["known_sd"], error)}

    def mean(self, p: Values, data: Values, xp: Any) -> Any:
        surrogate = BoundKernel(radial_sum, tuple(data[k] for k in ("metric", "centres", "heights", "trend")))
        return surrogate.evaluate(self.model.surrogate_inputs(p, xp), xp)

    def log_density(self, mean: Any, p: Values, data: Values, xp: Any) -> Any:
        """A kink at zero would force short steps. The importance weights undo its rounding."""
        sd = self.sd(p["noise"], data)
        return self.law.log_density(xp.sqrt(((data["target"] - mean) / sd) ** 2 + _ROUNDING**2)) - xp.log(sd)

    def fitted(self, p: Values, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        raise NotImplementedError("Results come from the full model.")


class _TrainingSet:
    """The points at which the full model has priced the quotes, and the surrogate that they train."""

    def __init__(self, likelihood: Any, p: Values) -> None:
        self.likelihood, self.model = likelihood, likelihood.model
        self.points, self.paths = dict(p), self.model.fitting_paths
        self.deadline = math.inf
        self.outputs = self.priced(p)
        self.process, self.error = GaussianProcess(self._inputs()), self.outputs.std(axis=0) / 8

    def priced(self, p: Values) -> np.ndarray:
        """Raises TimeoutError after the deadline."""
        parts = []
        for first in range(0, len(p["noise"]), _PRICED_AT_ONCE):
            if time.monotonic() >= self.deadline:
                raise TimeoutError
            part = {name: values[first : first + _PRICED_AT_ONCE] for name, values in p.items()}
            parts.append(self.model.priced(self.likelihood, part, self.paths))
        return np.vstack(parts)

    def _inputs(self) -> np.ndarray:
        return np.column_stack(self.model.surrogate_inputs(self.points, np))

    def paths_needed(self, p: Values, weights: np.ndarray) -> int:
        """Doubled until the Monte Carlo error is small. Training widens the noise, hence the margin."""
        paths = self.paths
        while paths < self.model.result_paths:
            error = self.model.monte_carlo_error(self.likelihood, p, paths)
            if self.share_of_noise(error, p, weights) <= 0.8 * _MAX_ERROR:
                break
            paths *= 2
        return paths

    def reprice(self, paths: int) -> None:
        earlier, self.paths = self.paths, paths
        try:
            self.outputs = self.priced(self.points)
        except TimeoutError:
            self.paths = earlier
            raise

    def add(
        self, p: Values, outputs: np.ndarray, surrogate: _SurrogateLikelihood, weights: np.ndarray
    ) -> float:
        """Keep new points, and always the first. Returns how far off `surrogate` was, in noises."""
        errors = outputs - surrogate.mean(p, surrogate.data, np)
        self.error = np.quantile(abs(errors), 0.68, axis=0)
        older = slice(_FIRST_POINTS, max(len(self.outputs) + len(outputs) + _FIRST_POINTS - _MOST_POINTS, 0))
        self.points = {name: np.delete(np.append(old, p[name]), older) for name, old in self.points.items()}
        self.outputs = np.delete(np.vstack([self.outputs, outputs]), older, axis=0)
        lengths = np.sqrt((errors / self.likelihood.sd(p["noise"], self.likelihood.data)) ** 2 @ weights)
        return float(np.quantile(lengths, 0.75))

    def surrogate(self, weights: np.ndarray) -> _SurrogateLikelihood:
        gaps = self.outputs - self.likelihood.data["target"]
        misfit = np.sqrt(np.average((gaps) ** 2, axis=1, weights=weights))
        arrays = self.process.fit(self._inputs(), self.outputs, misfit)
        return _SurrogateLikelihood(self.likelihood, arrays, self.error)

    def share_of_noise(self, error: np.ndarray, p: Values, weights: np.ndarray) -> float:
        """The largest share that its error makes of a fitted quote's noise."""
        shares = error / np.median(self.likelihood.sd(p["noise"], self.likelihood.data), axis=0)
        return float(shares[weights > 0].max())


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


def _assessed(
    found: dict[str, Any], training: _TrainingSet, p: Values, weights: np.ndarray
) -> dict[str, Any]:
    """The diagnostics with the method, its figures, and any problem that those show."""
    model, paths, k = training.model, training.paths, found["pareto_k"]
    error = model.monte_carlo_error(training.likelihood, p, paths)
    of_steps = model.step_error(training.likelihood, p)
    worst = training.share_of_noise(error, p, weights)
    by_quote = ", ".join(f"{share:.2%}" for share in error)
    noisy = [] if worst < _MAX_ERROR else [f"Monte Carlo error of {worst:.2f} noise standard deviations"]
    return found | {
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


class SurrogateSampler:
    """A `Sampler` for a `SimulatedModel`. What it learns of a likelihood serves every later run on it."""

    def __init__(self, problem: Problem, options: Mapping[str, Any]) -> None:
        self.problem, self.options = problem, options
        short = {
            "chains": options["chains"],
            "draws": _POINTS_A_ROUND // 2,
            "tune": 40,
            "target_accept": 0.85,
        }
        self._pilot = TransportSampler(problem, short, Plan(gentle_map=True))
        self._nuts = TransportSampler(problem, options, _PROPOSAL)
        self._training: dict[Any, _TrainingSet] = {}

    def _sampled(
        self,
        sampler: TransportSampler,
        surrogate: Any,
        weights: Any,
        rng: Any,
        announce: Announce,
        deadline: float,
    ) -> Run:
        self._latest = sampler.sample(surrogate, [int(rng.integers(2**62))], announce, weights, deadline)
        return self._latest

    def _train(
        self, training: _TrainingSet, weights: np.ndarray, rng: np.random.Generator, announce: Announce
    ) -> Values:
        """Add rounds of points until two show the surrogate to be close. Returns the last round's."""
        close = 0
        for number in range(1, _ROUNDS + 1):
            announce(f"training the surrogate, round {number}")
            surrogate = training.surrogate(weights)
            run = self._sampled(self._pilot, surrogate, _TRAINING * weights, rng, silently, training.deadline)
            p = thinned(run.values(self.problem), _POINTS_A_ROUND)
            close += training.add(p, training.priced(p), surrogate, weights) < _CLOSE_ENOUGH
            if close == 2:
                break
        return p

    def _corrected(
        self, training: _TrainingSet, weights: np.ndarray, rng: np.random.Generator, announce: Announce
    ) -> Iterator[Run]:
        """Runs, corrected against the full model; but for any before the last that are not worth that.

        The surrogate learns from a run that does not converge, and after a high k from the draws that it had
        most wrong. If only the resampled chains fall short, another run lengthens them.
        """
        likelihood, surrogate = training.likelihood, training.surrogate(weights)
        earlier: tuple[Run, np.ndarray] | None = None
        for left in reversed(range(allowed_attempts(self.options, _ATTEMPTS))):
            proposed = self._sampled(
                self._nuts, surrogate, _PROPOSING * weights, rng, announce, training.deadline
            )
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
            yield _resampled(proposed, importance, k, rng)
            sound = k < _MAX_PARETO_K and not proposed.diagnostics["problems"]
            earlier = (proposed, prices) if sound else None
            if not earlier:
                order = np.argsort(full - approximate)
                telling = np.unique(np.r_[order[-40:], order[:20], rng.choice(order, _POINTS_A_ROUND)])
                points = {name: v[telling] for name, v in p.items()}
                training.add(points, outputs[telling], surrogate, weights)
                surrogate = training.surrogate(weights)

    def _noted(self, runs: Iterator[Run], corrected: list[Run]) -> Iterator[Run]:
        for run in runs:
            corrected += [run] if "pareto_k" in run.diagnostics else []
            yield run

    def sample(
        self,
        likelihood: Any,
        seed: list[int],
        announce: Announce,
        weights: np.ndarray | None = None,
        deadline: float | None = None,
    ) -> Run:
        rng, weights = np.random.default_rng(seed), likelihood.weights if weights is None else weights
        deadline, started = deadline or deadline_of(self.options), time.monotonic()
        if likelihood not in self._training:
            announce("pricing draws from the priors")
            prior = self.problem.values(self.problem.draw_prior((_FIRST_POINTS,), rng), np)
            self._training[likelihood] = _TrainingSet(likelihood, prior)
            announce(
                "training", min(_TIMES_THE_FIRST * (time.monotonic() - started), deadline - time.monotonic())
            )
        training, corrected = self._training[likelihood], []
        training.deadline = deadline
        try:
            p = self._train(training, weights, rng, announce)
            if (paths := training.paths_needed(p, weights)) > training.paths:
                announce(f"pricing on {paths:,} paths")
                training.reprice(paths)
            runs = self._noted(self._corrected(training, weights, rng, announce), corrected)
            run = until_converged(runs, _ATTEMPTS)
        except TimeoutError:
            run = corrected[-1] if corrected else self._latest
            run.diagnostics["timed_out"] = True
        if "pareto_k" not in run.diagnostics:
            run.diagnostics["problems"].append(
                "draws from the surrogate, not yet corrected by the full model"
            )
            run.diagnostics.update(timed_out=True, quadrature_error=0.0)
            return run
        found = _assessed(run.diagnostics, training, run.values(self.problem), weights)
        return Run(run.sampled, run.statistics, found)
