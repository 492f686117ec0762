"""NUTS through nutpie. What differs between its releases is here."""

import inspect
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from bayescred.errors import InputError
from bayescred.inference.charts import Chart
from bayescred.inference.diagnostics import MIN_CHAINS, diagnose
from bayescred.inference.geometry import Geometry
from bayescred.inference.modes import Scouts
from bayescred.inference.problem import Problem
from bayescred.likelihoods.base import Likelihood
from bayescred.ops import Bound

_TUNE, _DRAWS, _STARTS, _MOST_THINNING = 150, 1000, 3, 8


@dataclass(frozen=True)
class Plan:
    """How much care the kept run takes from the start, and how often it is tried."""

    attempts: int = 5
    thin: int = 1
    gentle_chart: bool = False
    # Steps are cut even if the pilot never diverged.
    short_steps: bool = False


@dataclass(frozen=True)
class Run:
    """One posterior's draws and sampler statistics, by chain and draw."""

    sampled: dict[str, np.ndarray]
    statistics: dict[str, np.ndarray]
    diagnostics: dict[str, Any]

    def values(self, problem: Problem) -> dict[str, np.ndarray]:
        """Every parameter by draw, the chains end to end."""
        return problem.values({k: v.reshape(-1, *v.shape[2:]) for k, v in self.sampled.items()}, np)


def nuts(compiled: Any, low_rank: bool = False, **settings: Any) -> Any:
    import nutpie

    if low_rank and "adaptation" in inspect.signature(nutpie.sample).parameters:
        settings["adaptation"] = "low_rank"
    elif low_rank:
        settings["low_rank_modified_mass_matrix"] = True
    # A blocking call would swallow Ctrl-C and hand back a short trace.
    sampler = nutpie.sample(compiled, blocking=False, progress_bar=False, save_warmup=False, **settings)
    try:
        while True:
            try:
                return sampler.wait(timeout=0.2)
            except TimeoutError:
                continue
    except KeyboardInterrupt:
        sampler.cancel()
        raise
    except RuntimeError as error:
        # Chains that outlive the interpreter crash it.
        with suppress(RuntimeError, ValueError):
            sampler.cancel()
        raise InputError(
            f"The sampler stopped ({str(error).splitlines()[0]}). Check that the priors and fixed values "
            "allow the data."
        ) from error


def compile_model(model: Any, names: list[str] | None = None) -> Any:
    import nutpie
    import pytensor

    # With fast math, freshly compiled code rounds differently from cached code, and a seed does not repeat.
    with warnings.catch_warnings(), pytensor.config.change_flags(numba__fastmath=False):
        warnings.filterwarnings("ignore", message=r".*(BLAS|Cannot cache|g\+\+).*")
        return nutpie.compile_pymc_model(model, var_names=names)


class _Containers(dict[str, Any]):
    """Arrays as PyMC's containers, each made when the graph first reads it."""

    def __init__(self, arrays: Mapping[str, np.ndarray]) -> None:
        self.arrays = arrays

    def __missing__(self, name: str) -> Any:
        import pymc as pm

        return self.setdefault(name, pm.Data(name, self.arrays[name]))


def _compile(problem: Problem, rows: Likelihood, geometry: Geometry) -> tuple[Any, set[str]]:
    """One posterior behind a map; and the names of its containers of data, weights and map."""
    import pymc as pm
    import pytensor.tensor as pt

    with pm.Model() as built:
        data = _Containers(rows.weighted() | geometry.prior_map)
        z = pm.Flat("z", shape=geometry.names.size)
        sampled, log_determinant = geometry.variables(geometry.kernel(data).graph(z), pt)
        log_likelihood = rows.log_likelihood(problem.values(sampled, pt), data, pt, Bound.graph)
        pm.Potential("posterior", log_determinant + problem.log_prior(sampled) + log_likelihood)
    compiled = compile_model(built, ["z"])
    # Chains start all over the priors for the pilot, and then wider than the pilot's draws.
    return replace(
        compiled, initial_point_func=lambda seed: np.random.default_rng(seed).uniform(-2, 2, compiled.n_dim)
    ), set(data)


def may_repeat(options: Mapping[str, Any]) -> bool:
    """Whether a failed run is tried again: not if the user chose its settings, or too few chains to pass."""
    chosen = any(options[name] is not None for name in ("draws", "tune", "target_accept"))
    return not chosen and options["chains"] >= MIN_CHAINS


def thinned_statistics(stats: Any, thin: int) -> dict[str, np.ndarray]:
    """The sampler's statistics for every `thin`th draw. Thinning must not hide a divergence."""
    diverging = stats["diverging"].to_numpy()
    kept = {name: stats[name].to_numpy()[:, ::thin] for name in ("energy", "n_steps", "step_size")}
    return kept | {"diverging": diverging.reshape(len(diverging), -1, thin).any(axis=-1)}


def _step_size(stats: Any) -> float:
    return float(np.median(stats["step_size"]))


def _fixed(step: float) -> dict[str, Any]:
    """Adapting to a very high acceptance gives each chain another step size, and the largest diverges."""
    return {"step_size_adapt_method": f"{step:.3g}"}


def _first_steps(pilot: Any, short: bool) -> dict[str, Any]:
    """How to set the step size of the first kept run, from how the second pilot fared."""
    diverged, step = pilot["diverging"].to_numpy().mean(), _step_size(pilot)
    if not (diverged or short):
        return {"target_accept": 0.95}
    if diverged <= 0.01:
        return _fixed(step * (0.55 if diverged <= 0.002 else 0.4))
    # The shorter the pilot's steps, the worse the map fits the posterior's corners.
    return _fixed(step * np.clip(0.85 * step, 1 / 7, 0.4))


class Sampler:
    """Samples a problem's posteriors. `options` holds chains, draws, tune and target_accept."""

    # Compiled posteriors that any rows of their kind can use, for the life of the process.
    _reusable: ClassVar[dict[Any, Any]] = {}

    def __init__(self, problem: Problem, options: Mapping[str, Any], plan: Plan | None = None) -> None:
        self.problem, self.options, self.geometry = problem, options, Geometry(problem)
        self.plan = plan or Plan()
        self._own: dict[Any, Any] = {}

    def _compiled(self, rows: Likelihood, weights: np.ndarray | None = None) -> Any:
        problem = self.problem
        kind: tuple[Any, ...] = (problem.model.name, type(rows), problem.market.noise_law)
        kind += (*problem.priors.describe().items(), self.geometry.names.size)
        store, key = (self._reusable, kind) if rows.reusable else (self._own, rows)
        if key not in store:
            store[key] = _compile(problem, rows, self.geometry)
        compiled, names = store[key]
        return compiled.with_data(**{k: v for k, v in rows.weighted(weights).items() if k in names})

    def sample(
        self,
        rows: Likelihood,
        seed: list[int],
        announce: Callable[[str], None],
        weights: np.ndarray | None = None,
    ) -> Run:
        """Sample one posterior: two pilot runs and the one that is kept, each behind a map from the last.

        Unless the user chose draws, tune or target_accept, a run that does not converge becomes the next
        pilot. The next has smaller steps after divergences, and is longer, and thinned, after poor mixing.
        `weights` replaces the likelihood's own, to leave observations out.
        """
        rng, chains = np.random.default_rng(seed), self.options["chains"]
        posterior = self._compiled(rows, weights)

        def run(label: str, chart: Chart, chains: int = chains, **settings: Any) -> tuple[np.ndarray, Any]:
            announce(label)
            trace = nuts(
                posterior.with_data(**chart), chains=chains, seed=int(rng.integers(2**62)), **settings
            )
            z = trace["posterior"]["z"].to_numpy()
            return self.geometry.kernel(chart).values(list(np.moveaxis(z, -1, 0))), trace["sample_stats"]

        # A whole scale has more to learn, and so longer pilots.
        length = 1 if self.geometry.names.size < 16 else 2
        settings: dict[str, Any] = {"draws": 40 * length, "tune": 130, "target_accept": 0.75, "maxdepth": 6}
        u, stats = run("pilot", self.geometry.prior_map, 2 * chains, low_rank=True, **settings)
        scouts = Scouts(u, stats["logp"].to_numpy().mean(axis=1))
        settings = {"draws": 350 * length, "tune": 80, "target_accept": 0.88, "maxdepth": 6}
        u, stats = run(
            "second pilot", self.geometry.learn(scouts.promising, self.plan.gentle_chart), **settings
        )
        u, kept = self._attempt(run, u, _first_steps(stats, self.plan.short_steps))
        record, rivals = Scouts(scouts.draws[..., :-1], scouts.heights).against(u[..., :-1])
        kept.diagnostics.update(record, problems=kept.diagnostics["problems"] + rivals)
        return kept

    def _attempt(
        self, run: Callable[..., Any], pilot: np.ndarray, steps: dict[str, Any]
    ) -> tuple[np.ndarray, Run]:
        options, thin = self.options, self.plan.thin
        attempts = self.plan.attempts if may_repeat(options) else 1
        draws, tune = options["draws"] or _DRAWS, options["tune"] or _TUNE
        if options["target_accept"]:
            steps = {"target_accept": options["target_accept"]}
        for attempt in range(1, attempts + 1):
            chart = self.geometry.learn(pilot, self.plan.gentle_chart)
            # At a fixed step size, a chain that starts in a steep corner of the map never leaves it.
            for _ in range(_STARTS):
                u, stats = run(f"run {attempt}", chart, draws=draws * thin, tune=tune, **steps)
                if "target_accept" in steps or stats["diverging"].to_numpy().mean(axis=1).max() < 0.9:
                    break
            sampled = self.geometry.variables(u[:, ::thin], np)[0]
            statistics = thinned_statistics(stats, thin)
            found: dict[str, Any] = diagnose(sampled, statistics["diverging"]) | {
                "target_accept": steps.get("target_accept"),
                "step_size": _step_size(stats),
                "tune": tune,
                "thin": thin,
                "attempts": attempt,
            }
            if not found["problems"]:
                break
            pilot = np.concatenate([pilot, u[:, ::thin]], axis=1)
            if found["divergences"]:
                # Divergences fall roughly as the square of the step.
                steps = _fixed(found["step_size"] * max(0.55 / found["divergences"] ** 0.5, 0.3))
            if len(found["problems"]) > (found["divergences"] > 0):
                thin = min(2 * thin, _MOST_THINNING)
        return u, Run(sampled, statistics, found)
