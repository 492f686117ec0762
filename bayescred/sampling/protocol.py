"""What a sampler is asked for and gives; and how a run that does not converge is repeated."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from typing import Any, Protocol

import numpy as np

from bayescred.common.checks import check_value, whole_number
from bayescred.posterior.problem import Problem
from bayescred.posterior.verdicts import MIN_CHAINS

_LIMITS = {"seed": (0, 2**63 - 1), "chains": (1, 64), "draws": (10, 100_000), "tune": (10, 100_000)}
Announce = Callable[[str], None]


@dataclass(frozen=True)
class Run:
    """One posterior's draws and sampler statistics, by chain and draw."""

    sampled: dict[str, np.ndarray]
    statistics: dict[str, np.ndarray]
    diagnostics: dict[str, Any]

    def values(self, problem: Problem) -> dict[str, np.ndarray]:
        """Every parameter by draw, the chains end to end."""
        return problem.values({k: v.reshape(-1, *v.shape[2:]) for k, v in self.sampled.items()}, np)


class Sampler(Protocol):
    """Samples a problem's posteriors. `options` holds chains, draws, tune and target_accept."""

    def __init__(self, problem: Problem, options: Mapping[str, Any]) -> None: ...

    def sample(
        self, likelihood: Any, seed: list[int], announce: Announce, weights: np.ndarray | None = None
    ) -> Run:
        """One posterior. `weights` replaces the likelihood's own, to leave observations out."""


def checked_sampling(**options: Any) -> dict[str, Any]:
    """The options, with the sampler's checked and as plain numbers."""
    for name, (least, most) in _LIMITS.items():
        if options.get(name) is not None:
            options[name] = whole_number(name, options[name], least, most)
    if options.get("target_accept") is not None:
        options["target_accept"] = check_value("target_accept", options["target_accept"], (0.0, 1.0))
    return options


def allowed_attempts(options: Mapping[str, Any], most: int) -> int:
    """A failed run is not tried again if the user chose its settings, or too few chains to pass."""
    chosen = any(options[name] is not None for name in ("draws", "tune", "target_accept"))
    return 1 if chosen or options["chains"] < MIN_CHAINS else most


def until_converged(runs: Iterator[Run], attempts: int) -> Run:
    """The first run that has no problems, or else the last allowed. Each learns from the one before."""
    for attempt, run in enumerate(islice(runs, attempts), start=1):
        run.diagnostics["attempts"] = max(attempt, run.diagnostics.get("attempts", 1))
        if not run.diagnostics["problems"]:
            break
    return run


def mixed_poorly(run: Run) -> bool:
    """Whether it has a problem other than divergences, which a longer run may mend."""
    return len(run.diagnostics["problems"]) > (run.diagnostics["divergences"] > 0)
