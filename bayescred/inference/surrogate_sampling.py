"""diffusion-mv's posterior: NUTS on a surrogate, corrected against the full model by importance sampling.

The surrogate is taught in rounds. The first prices draws from the priors; each later one prices draws from
the surrogate's own posterior, with the noise widened by the surrogate's latest error.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from bayescred.inference.diagnostics import diagnose
from bayescred.inference.monte_carlo import monte_carlo_error, priced, step_error
from bayescred.inference.problem import Problem
from bayescred.inference.sampling import Plan, Run, Sampler, may_repeat
from bayescred.inference.surrogate import Surrogate
from bayescred.kernels.radial import radial_sum
from bayescred.likelihoods.base import NoisyLikelihood
from bayescred.models.base import Values, thinned
from bayescred.models.diffusion_mv import FITTING_PATHS, RESULT_PATHS
from bayescred.ops import Bound

_MAX_PARETO_K, _MAX_ERROR = 0.7, 1 / 3
_FIRST_POINTS, _POINTS_A_ROUND, _MOST_POINTS, _ROUNDS, _ATTEMPTS = 200, 140, 1200, 12, 4
# A draw costs the full model as much as 500 gradients cost the surrogate, so each should be independent.
# Where the surrogate has a false mode, longer runs cannot help, so it is soon taught again instead.
_PROPOSAL = Plan(attempts=2, thin=3, gentle_chart=True, short_steps=True)
# Teaching ends once the vector of the surrogate's errors is typically this many noises long.
_CLOSE_ENOUGH = 0.6
# Powers of the likelihood. Lessons reach beyond the proposal, and that beyond the posterior.
_TEACHING, _PROPOSING = 0.65, 0.95
# In noises: how far from zero the kink of Laplace noise is rounded.
_ROUNDING = 0.25


def _inputs(theta: list[Any], xp: Any) -> list[Any]:
    """The model's arguments on scales along which quotes are smooth."""
    mode, up, down, v_mode, v_up, v_down, rho, root_speed, v_root_speed = theta
    log_distance = (v_down - v_mode - v_up) / 2
    distance = xp.exp(log_distance)
    scales = [up * distance, down * distance, v_up / 4, v_down / 4, root_speed**2, 4 * v_root_speed**2]
    trend = (mode + up - down) * distance
    return [log_distance, trend, xp.arcsin(rho), *(xp.log(scale + 0.08) for scale in scales)]


class _Imitation(NoisyLikelihood):
    """The quotes' likelihood with a surrogate for their means, and its error added to their noise."""

    reusable = True

    def __init__(self, rows: Any, arrays: Mapping[str, np.ndarray], error: np.ndarray) -> None:
        super().__init__(rows.model, rows.frame, rows.market)
        self.keys, self.law = rows.keys, rows.law
        self.data = {**rows.data, **arrays, "known_sd": np.hypot(rows.data["known_sd"], error)}

    def mean(self, p: Values, data: Values, xp: Any, run: Callable[..., Any]) -> Any:
        surrogate = Bound(radial_sum, tuple(data[k] for k in ("metric", "centres", "heights", "trend")))
        return run(surrogate, _inputs(self.model.theta(p, xp), xp))

    def log_density(self, mean: Any, p: Values, data: Values, xp: Any) -> Any:
        """A kink at zero would force short steps. The importance weights undo its rounding."""
        sd = self.sd(p["noise"], data)
        return self.law.log_density(xp.sqrt(((data["target"] - mean) / sd) ** 2 + _ROUNDING**2)) - xp.log(sd)

    def fitted(self, p: Values, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        raise NotImplementedError("Results come from the full model.")


class _Lessons:
    """The points at which the full model has priced some rows, and the surrogate that they teach."""

    def __init__(self, rows: Any, p: Values) -> None:
        self.rows, self.points, self.paths = rows, dict(p), FITTING_PATHS
        self.outputs = priced(rows, p, self.paths)
        self.surrogate, self.error = Surrogate(self._inputs()), self.outputs.std(axis=0) / 8

    def _inputs(self) -> np.ndarray:
        return np.column_stack(_inputs(self.rows.model.theta(self.points, np), np))

    def paths_needed(self, p: Values, weights: np.ndarray) -> int:
        """Doubled until the Monte Carlo error is small. Teaching widens the noise, hence the margin."""
        paths = self.paths
        while paths < RESULT_PATHS:
            if self.share_of_noise(monte_carlo_error(self.rows, p, paths), p, weights) <= 0.8 * _MAX_ERROR:
                break
            paths *= 2
        return paths

    def reprice(self, paths: int) -> None:
        self.paths, self.outputs = paths, priced(self.rows, self.points, paths)

    def add(self, p: Values, outputs: np.ndarray, imitation: _Imitation, weights: np.ndarray) -> float:
        """Keep new points, and always the first. Returns how far off `imitation` was, in noises."""
        errors = outputs - imitation.mean(p, imitation.data, np, Bound.values)
        self.error = np.quantile(abs(errors), 0.68, axis=0)
        older = slice(_FIRST_POINTS, max(len(self.outputs) + len(outputs) + _FIRST_POINTS - _MOST_POINTS, 0))
        self.points = {name: np.delete(np.append(old, p[name]), older) for name, old in self.points.items()}
        self.outputs = np.delete(np.vstack([self.outputs, outputs]), older, axis=0)
        lengths = np.sqrt((errors / self.rows.sd(p["noise"], self.rows.data)) ** 2 @ weights)
        return float(np.quantile(lengths, 0.75))

    def imitation(self, weights: np.ndarray) -> _Imitation:
        misfit = np.sqrt(np.average((self.outputs - self.rows.data["target"]) ** 2, axis=1, weights=weights))
        return _Imitation(self.rows, self.surrogate.fit(self._inputs(), self.outputs, misfit), self.error)

    def share_of_noise(self, error: np.ndarray, p: Values, weights: np.ndarray) -> float:
        """The largest share that its error makes of a fitted quote's noise."""
        shares = error / np.median(self.rows.sd(p["noise"], self.rows.data), axis=0)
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


def _resampled(run: Run, weights: np.ndarray, rng: np.random.Generator) -> Run:
    """Systematic resampling within each chain. Repeats stay side by side, so the ESS counts their cost."""
    chains, draws = weights.shape
    ends = np.cumsum(weights, axis=1) / weights.sum(axis=1, keepdims=True)
    picked = np.array([np.searchsorted(row[:-1], (np.arange(draws) + rng.random()) / draws) for row in ends])
    sampled = {name: values[np.arange(chains)[:, None], picked] for name, values in run.sampled.items()}
    found = diagnose(sampled, run.statistics["diverging"])
    # The surrogate's run can know of a mode that these draws do not show.
    found["problems"] += [problem for problem in run.diagnostics["problems"] if "mode" in problem]
    efficiency = float(weights.mean() ** 2 / (weights**2).mean())
    return Run(sampled, run.statistics, run.diagnostics | found | {"importance_efficiency": efficiency})


def _joined(first: Run, second: Run) -> Run:
    """Two runs on one surrogate, each chain of the second after one of the first."""
    sampled = {k: np.hstack([v, second.sampled[k]]) for k, v in first.sampled.items()}
    statistics = {k: np.hstack([v, second.statistics[k]]) for k, v in first.statistics.items()}
    return Run(sampled, statistics, second.diagnostics)


def _assessed(
    found: dict[str, Any], lessons: _Lessons, k: float, p: Values, weights: np.ndarray
) -> dict[str, Any]:
    """The diagnostics with the method, its figures, and any problem that those show."""
    paths = lessons.paths
    error, of_steps = monte_carlo_error(lessons.rows, p, paths), step_error(lessons.rows, p)
    worst = lessons.share_of_noise(error, p, weights)
    checks = {
        f"Pareto k {k:.2f}, above {_MAX_PARETO_K}": k < _MAX_PARETO_K,
        f"Monte Carlo error of {worst:.2f} noise standard deviations": worst < _MAX_ERROR,
    }
    return found | {
        "method": (
            f"NUTS on a surrogate, corrected by importance sampling against the full model on "
            f"{paths:,} paths (Pareto k {k:.2f}). The Monte Carlo error of a quote is at most "
            f"{error.max():.1%}, and {worst:.2f} of the noise; that of the time steps is about "
            f"{of_steps.max():.1%}. Results are repriced on {RESULT_PATHS:,} fresh paths."
        ),
        "paths": paths,
        "pareto_k": k if np.isfinite(k) else None,
        "monte_carlo_error": "Monte Carlo error of each quote, in the table's order: "
        + ", ".join(f"{share:.2%}" for share in error)
        + ".",
        "monte_carlo_share": worst,
        "quadrature_error": lessons.share_of_noise(of_steps, p, weights),
        "problems": found["problems"] + [text for text, passed in checks.items() if not passed],
    }


class SurrogateSampler:
    """Has the interface of `Sampler`. What it learns of some rows serves every later run on them."""

    def __init__(self, problem: Problem, options: Mapping[str, Any]) -> None:
        self.problem, self.options = problem, options
        short = {"chains": 4, "draws": _POINTS_A_ROUND // 2, "tune": 40, "target_accept": 0.85}
        self._scout = Sampler(problem, short, Plan(gentle_chart=True))
        self._nuts = Sampler(problem, options, _PROPOSAL)
        self._lessons: dict[Any, _Lessons] = {}

    def _teach(
        self,
        lessons: _Lessons,
        weights: np.ndarray,
        rng: np.random.Generator,
        announce: Callable[[str], None],
    ) -> Values:
        """Add rounds of points until two show the surrogate to be close. Returns the last round's."""
        close = 0
        for number in range(1, _ROUNDS + 1):
            announce(f"teaching the surrogate, round {number}")
            imitation = lessons.imitation(weights)
            run = self._scout.sample(
                imitation, [int(rng.integers(2**62))], lambda _: None, _TEACHING * weights
            )
            p = thinned(run.values(self.problem), _POINTS_A_ROUND)
            outputs = priced(lessons.rows, p, lessons.paths)
            close += lessons.add(p, outputs, imitation, weights) < _CLOSE_ENOUGH
            if close == 2:
                break
        return p

    def _corrected(
        self,
        lessons: _Lessons,
        weights: np.ndarray,
        rng: np.random.Generator,
        announce: Callable[[str], None],
    ) -> tuple[Run, float]:
        """A run and its Pareto k. Unless the user chose draws, tune or target_accept, a failure is retried.

        The surrogate learns from a run that does not converge, and after a high k from the draws that it had
        most wrong. If only the resampled chains fall short, another run lengthens them.
        """
        rows, imitation = lessons.rows, lessons.imitation(weights)
        earlier: tuple[Run, np.ndarray] | None = None
        for left in reversed(range(_ATTEMPTS if may_repeat(self.options) else 1)):
            proposed = self._nuts.sample(
                imitation, [int(rng.integers(2**62))], announce, _PROPOSING * weights
            )
            if left and proposed.diagnostics["problems"]:
                p = thinned(proposed.values(self.problem), _POINTS_A_ROUND)
                lessons.add(p, priced(rows, p, lessons.paths), imitation, weights)
                imitation, earlier = lessons.imitation(weights), None
                continue
            announce("correcting against the full model")
            prices = priced(rows, proposed.values(self.problem), lessons.paths)
            prices = prices.reshape(self.options["chains"], -1, weights.size)
            if earlier:
                proposed, prices = _joined(earlier[0], proposed), np.hstack([earlier[1], prices])
            p, outputs = proposed.values(self.problem), prices.reshape(-1, weights.size)
            full = rows.log_density(outputs, p, rows.data, np) @ weights
            imitated = imitation.pointwise(p, imitation.data, np, Bound.values) @ weights
            importance, k = _smoothed((full - _PROPOSING * imitated).reshape(self.options["chains"], -1))
            run = _resampled(proposed, importance, rng)
            if k < _MAX_PARETO_K and not run.diagnostics["problems"]:
                break
            earlier = (
                (proposed, prices) if k < _MAX_PARETO_K and not proposed.diagnostics["problems"] else None
            )
            if not earlier:
                order = np.argsort(full - imitated)
                telling = np.unique(np.r_[order[-40:], order[:20], rng.choice(order, _POINTS_A_ROUND)])
                lessons.add({name: v[telling] for name, v in p.items()}, outputs[telling], imitation, weights)
                imitation = lessons.imitation(weights)
        return run, k

    def sample(
        self, rows: Any, seed: list[int], announce: Callable[[str], None], weights: np.ndarray | None = None
    ) -> Run:
        """Sample one posterior. `weights` replaces the likelihood's own, to leave observations out."""
        rng, weights = np.random.default_rng(seed), rows.weights if weights is None else weights
        if rows not in self._lessons:
            announce("pricing draws from the priors")
            prior = self.problem.values(self.problem.draw_prior((_FIRST_POINTS,), rng), np)
            self._lessons[rows] = _Lessons(rows, prior)
        lessons = self._lessons[rows]
        p = self._teach(lessons, weights, rng, announce)
        if (paths := lessons.paths_needed(p, weights)) > lessons.paths:
            announce(f"pricing on {paths:,} paths")
            lessons.reprice(paths)
        run, k = self._corrected(lessons, weights, rng, announce)
        found = _assessed(run.diagnostics, lessons, k, run.values(self.problem), weights)
        return Run(run.sampled, run.statistics, found)
