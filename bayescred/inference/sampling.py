"""NUTS through nutpie. What differs between its releases is here."""

import inspect
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from bayescred.errors import InputError
from bayescred.inference.diagnostics import MIN_CHAINS, diagnose
from bayescred.inference.geometry import Geometry
from bayescred.inference.problem import Problem
from bayescred.likelihoods.base import Likelihood
from bayescred.ops import Bound

_TUNE, _DRAWS = 300, 1000
_TARGET_ACCEPT = (0.98, 0.993, 0.998, 0.999, 0.9995)


@dataclass(frozen=True)
class Run:
    """One posterior's draws and sampler statistics, by chain and draw."""

    sampled: dict[str, np.ndarray]
    statistics: dict[str, np.ndarray]
    diagnostics: dict[str, Any]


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
        raise InputError(
            f"The sampler stopped ({str(error).splitlines()[0]}). Check that the priors and fixed values "
            "allow the data."
        ) from error


def compile_model(model: Any, names: list[str] | None = None) -> Any:
    import nutpie

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=r".*(BLAS|Cannot cache|g\+\+).*")
        return nutpie.compile_pymc_model(model, var_names=names)


def _compile(problem: Problem, rows: Likelihood, geometry: Geometry) -> Any:
    """One posterior behind a map. Data, weights and map are containers, so they can change afterwards."""
    import pymc as pm
    import pytensor.tensor as pt

    with pm.Model() as built:
        arrays = rows.data | geometry.prior_map | {"weights": rows.weights}
        data = {name: pm.Data(name, value) for name, value in arrays.items()}
        z = pm.Flat("z", shape=geometry.names.size)
        sampled, log_determinant = geometry.variables(geometry.kernel(data).graph(z), pt)
        terms = rows.pointwise(problem.values(sampled, pt), data, pt, Bound.graph)
        pm.Potential(
            "posterior", log_determinant + problem.log_prior(sampled) + (data["weights"] * terms).sum()
        )
    compiled = compile_model(built, ["z"])
    # Chains start all over the priors for the pilot, and then wider than the pilot's draws.
    return replace(
        compiled, initial_point_func=lambda seed: np.random.default_rng(seed).uniform(-2, 2, compiled.n_dim)
    )


class Sampler:
    """Samples a problem's posteriors. `options` holds chains, draws, tune and target_accept."""

    # Compiled posteriors that any rows of their kind can use, for the life of the process.
    _reusable: ClassVar[dict[Any, Any]] = {}

    def __init__(self, problem: Problem, options: Mapping[str, Any]) -> None:
        self.problem, self.options, self.geometry = problem, options, Geometry(problem)
        self._own: dict[Any, Any] = {}

    def _compiled(self, rows: Likelihood) -> Any:
        problem = self.problem
        kind = (problem.model.name, type(rows), *problem.priors.describe().items(), self.geometry.names.size)
        store, key = (self._reusable, kind) if rows.reusable else (self._own, rows)
        if key not in store:
            store[key] = _compile(problem, rows, self.geometry)
        return store[key]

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
        options, rng = self.options, np.random.default_rng(seed)
        posterior, data = (
            self._compiled(rows),
            rows.data | {"weights": rows.weights if weights is None else weights},
        )

        def run(label: str, chart: Mapping[str, np.ndarray], **settings: Any) -> tuple[np.ndarray, Any]:
            announce(label)
            compiled = posterior.with_data(**data, **chart)
            trace = nuts(compiled, chains=options["chains"], seed=int(rng.integers(2**62)), **settings)
            z = trace["posterior"]["z"].to_numpy()
            u = self.geometry.kernel(chart).values(list(z.reshape(-1, z.shape[-1]).T))
            return u.reshape(*z.shape[:2], -1), trace["sample_stats"]

        chosen = any(options[name] is not None for name in ("draws", "tune", "target_accept"))
        attempts = 1 if chosen or options["chains"] < MIN_CHAINS else len(_TARGET_ACCEPT)
        draws, tune = options["draws"] or _DRAWS, options["tune"] or _TUNE
        u, _ = run("pilot", self.geometry.prior_map, draws=150, tune=250, target_accept=0.8, low_rank=True)
        u, _ = run("second pilot", self.geometry.learn(u), draws=400, tune=100, target_accept=0.9)
        caution, thin = 0, 1
        for attempt in range(1, attempts + 1):
            settings = {"target_accept": options["target_accept"] or _TARGET_ACCEPT[caution], "tune": tune}
            u, stats = run(f"run {attempt}", self.geometry.learn(u), draws=draws * thin, **settings)
            sampled = self.geometry.variables(u[:, ::thin], np)[0]
            statistics = {
                name: stats[name].to_numpy()[:, ::thin] for name in ("energy", "n_steps", "step_size")
            }
            # Thinning must not hide a divergence.
            statistics["diverging"] = stats["diverging"].to_numpy().reshape(-1, draws, thin).any(axis=-1)
            found = (
                diagnose(sampled, statistics["diverging"]) | settings | {"thin": thin, "attempts": attempt}
            )
            if not found["problems"]:
                break
            caution += found["divergences"] > 0
            thin *= 2 if len(found["problems"]) > (found["divergences"] > 0) else 1
        return Run(sampled, statistics, found)
