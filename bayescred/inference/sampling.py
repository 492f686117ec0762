"""NUTS through nutpie. What differs between its releases is here."""

import inspect
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayescred.errors import InputError
from bayescred.inference.diagnostics import MIN_CHAINS, diagnose
from bayescred.inference.geometry import Geometry
from bayescred.inference.problem import Problem
from bayescred.likelihoods.base import Likelihood

_TUNE, _DRAWS = 300, 1000
_TARGET_ACCEPT = (0.98, 0.993, 0.998, 0.999, 0.9995)


@dataclass(frozen=True)
class Run:
    """One posterior's draws and sampler statistics, by chain and draw."""

    sampled: dict[str, np.ndarray]
    statistics: dict[str, np.ndarray]
    diagnostics: dict[str, Any]


def _nuts(compiled: Any, low_rank: bool = False, **settings: Any) -> Any:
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


class Sampler:
    """A problem, compiled once for all of its groups."""

    def __init__(self, problem: Problem, options: Mapping[str, Any]) -> None:
        import nutpie

        self.options, self.geometry = options, Geometry(problem.priors.sampled, problem.model.ridges)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", message=r".*(BLAS|Cannot cache|g\+\+).*")
            compiled = nutpie.compile_pymc_model(problem.sampling_model(self.geometry), var_names=["z"])
        # Chains start all over the priors for the pilot, and then wider than the pilot's draws.
        self.compiled = replace(
            compiled,
            initial_point_func=lambda seed: np.random.default_rng(seed).uniform(-2, 2, compiled.n_dim),
        )

    def sample(self, rows: Likelihood, seed: list[int], announce: Callable[[str], None]) -> Run:
        """Sample one posterior: two pilot runs and the one that is kept, each behind a map from the last.

        Unless the user chose draws, tune or target_accept, a run that does not converge becomes the next
        pilot. The next has smaller steps after divergences, and is longer, and thinned, after poor mixing.
        """
        options, rng = self.options, np.random.default_rng(seed)

        def run(label: str, chart: Mapping[str, np.ndarray], **settings: Any) -> tuple[np.ndarray, Any]:
            announce(label)
            compiled = self.compiled.with_data(**rows.data, **chart)
            trace = _nuts(compiled, chains=options["chains"], seed=int(rng.integers(2**62)), **settings)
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
