"""Whether draws have converged, and what to try if not."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from bayescred.posterior.verdicts import MAX_RHAT, MIN_CHAINS, MIN_ESS


def mixing(draws: np.ndarray) -> dict[str, float]:
    """Rank-normalised R-hat and bulk and tail ESS of one variable's draws, by chain and draw."""
    return dict(_mixing(np.asarray(draws, float).tobytes(), draws.shape))


# The sampler, the summary and the report all ask about the same draws.
@lru_cache(maxsize=512)
@np.errstate(divide="ignore", invalid="ignore")
def _mixing(content: bytes, shape: tuple[int, ...]) -> dict[str, float]:
    from arviz_stats.base import array_stats

    draws = np.frombuffer(content).reshape(shape).copy()
    if np.ptp(draws) == 0:
        return dict.fromkeys(["r_hat", "ess_bulk", "ess_tail"], np.nan)
    return {
        "r_hat": float(array_stats.rhat(draws)) if len(draws) > 1 else np.nan,
        "ess_bulk": float(array_stats.ess(draws, method="bulk")),
        "ess_tail": float(array_stats.ess(draws, method="tail", prob=(0.05, 0.95))),
    }


def diagnose(sampled: Mapping[str, np.ndarray], diverging: np.ndarray) -> dict[str, Any]:
    """One posterior's worst figures over its sampled variables, and the ways in which it falls short."""
    entries = [x for whole in sampled.values() for x in np.moveaxis(np.atleast_3d(whole), -1, 0)]
    figures = np.array([list(mixing(draws).values()) for draws in entries])
    rhat, bulk, tail = figures[:, 0].max(), figures[:, 1].min(), figures[:, 2].min()
    checks = {
        f"fewer than {MIN_CHAINS} chains": len(diverging) >= MIN_CHAINS,
        f"R-hat {rhat:.3f}, above {MAX_RHAT}": rhat <= MAX_RHAT,
        f"bulk ESS {bulk:.0f}, below {MIN_ESS}": bulk >= MIN_ESS,
        f"tail ESS {tail:.0f}, below {MIN_ESS}": tail >= MIN_ESS,
        f"{diverging.sum()} divergent transitions": not diverging.any(),
    }
    return {
        "max_rhat": float(rhat),
        "min_ess_bulk": float(bulk),
        "min_ess_tail": float(tail),
        "divergences": int(diverging.sum()),
        "problems": [text for text, passed in checks.items() if not passed],
    }


def combine(groups: Mapping[str | None, Mapping[str, Any]], seconds: float) -> dict[str, Any]:
    """The diagnostics of a whole fit. A figure that cannot be computed is None."""

    def worst(name: str, pick: Any) -> float | None:
        figure = float(pick([group[name] for group in groups.values()]))
        return figure if np.isfinite(figure) else None

    problems = [
        ("" if key is None else f"{key}: ") + ", ".join(group["problems"])
        for key, group in groups.items()
        if group["problems"]
    ]
    return {
        "converged": not problems,
        "max_rhat": worst("max_rhat", np.max),
        "min_ess_bulk": worst("min_ess_bulk", np.min),
        "min_ess_tail": worst("min_ess_tail", np.min),
        "divergences": sum(group["divergences"] for group in groups.values()),
        "seconds": round(seconds, 2),
        "problems": problems,
    } | next(({"method": group["method"]} for group in groups.values() if "method" in group), {})
