"""NUTS through nutpie. What differs between its releases is here."""

import inspect
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from bayescred.errors import InputError
from bayescred.sampling.diagnostics import diagnose
from bayescred.sampling.protocol import Run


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


def from_dispersed_starts(compiled: Any) -> Any:
    """Chains start within 2 of zero: all over the priors, or wider than a pilot's draws."""
    return replace(
        compiled, initial_point_func=lambda seed: np.random.default_rng(seed).uniform(-2, 2, compiled.n_dim)
    )


def kept_run(sampled: dict[str, np.ndarray], stats: Any, thin: int, settings: Mapping[str, Any]) -> Run:
    """Every `thin`th draw, with its statistics and diagnostics. Thinning must not hide a divergence."""
    diverging = stats["diverging"].to_numpy()
    statistics = {name: stats[name].to_numpy()[:, ::thin] for name in ("energy", "n_steps", "step_size")}
    statistics["diverging"] = diverging.reshape(len(diverging), -1, thin).any(axis=-1)
    return Run(sampled, statistics, diagnose(sampled, statistics["diverging"]) | {**settings, "thin": thin})
