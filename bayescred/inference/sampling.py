"""NUTS through nutpie. What differs between its releases is here."""

import inspect
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayescred.errors import InputError
from bayescred.inference.diagnostics import MIN_CHAINS, diagnose

STATISTICS = ("diverging", "energy", "n_steps", "step_size")
_TARGET_ACCEPT = (0.9, 0.98, 0.995, 0.999)


@dataclass(frozen=True)
class Run:
    """One posterior's draws and sampler statistics, by chain and draw."""

    sampled: dict[str, np.ndarray]
    statistics: dict[str, np.ndarray]
    diagnostics: dict[str, Any]


def compile_model(model: Any) -> Any:
    """Compile once; chains start from independent uniform jitter around the priors' centres."""
    import nutpie

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*(BLAS|Cannot cache|g\\+\\+).*")
        return nutpie.compile_pymc_model(model, var_names=[variable.name for variable in model.free_RVs])


def _nuts(compiled: Any, tick: Callable[[], None], **settings: Any) -> Any:
    import nutpie

    if "adaptation" in inspect.signature(nutpie.sample).parameters:
        settings["adaptation"] = "low_rank"
    else:
        settings["low_rank_modified_mass_matrix"] = True
    # A blocking call would swallow Ctrl-C and hand back a short trace.
    sampler = nutpie.sample(compiled, blocking=False, progress_bar=False, save_warmup=False, **settings)
    try:
        while True:
            try:
                return sampler.wait(timeout=0.2)
            except TimeoutError:
                tick()
    except KeyboardInterrupt:
        sampler.cancel()
        raise
    except RuntimeError as error:
        raise InputError(
            f"The sampler stopped ({str(error).splitlines()[0]}). Check that the priors and fixed values "
            "allow the data."
        ) from error


def sample(
    compiled: Any, names: list[str], options: Mapping[str, Any], draws: int, announce: Callable[[int], None]
) -> Run:
    """Sample one posterior, keeping `draws` a chain.

    Unless the user chose draws, tune or target_accept, a run that does not converge is thrown away and
    repeated: with smaller steps after divergences, and for longer, thinned, after poor mixing.
    """
    automatic = options["chains"] >= MIN_CHAINS and all(
        options[k] is None for k in ("draws", "tune", "target_accept")
    )
    caution, thin = 0, 1
    for attempt in range(len(_TARGET_ACCEPT) if automatic else 1):
        settings = {
            "target_accept": options["target_accept"] or _TARGET_ACCEPT[caution],
            "tune": options["tune"] or 1000,
        }
        trace = _nuts(
            compiled,
            lambda attempt=attempt: announce(attempt),
            draws=draws * thin,
            chains=options["chains"],
            seed=int(np.random.SeedSequence([*options["seed"], attempt]).generate_state(1)[0]),
            **settings,
        )
        sampled = {name: trace["posterior"][name].to_numpy()[:, ::thin] for name in names}
        statistics = {name: trace["sample_stats"][name].to_numpy()[:, ::thin] for name in STATISTICS}
        # Thinning must not hide a divergence.
        statistics["diverging"] = (
            trace["sample_stats"]["diverging"].to_numpy().reshape(-1, draws, thin).any(axis=-1)
        )
        found = (
            diagnose(sampled, statistics["diverging"]) | settings | {"thin": thin, "attempts": attempt + 1}
        )
        if not found["problems"]:
            break
        caution += found["divergences"] > 0
        thin *= 2 if len(found["problems"]) > (found["divergences"] > 0) else 1
    return Run(sampled, statistics, found)
