"""What a sampler is asked for and gives; and how a run that does not converge is repeated."""

import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from typing import Any, Protocol

import numpy as np

from bayescred.common.checks import POSITIVE, check_value, whole_number
from bayescred.errors import InputError
from bayescred.posterior.problem import Problem
from bayescred.posterior.verdicts import MIN_CHAINS

_LIMITS = {"seed": (0, 2**63 - 1), "chains": (1, 64), "draws": (10, 100_000), "tune": (10, 100_000)}
# With its saving and its report, a fit then ends within ten minutes.
_USUAL_LIMIT, _LIMIT_A_POSTERIOR = 570, 30


class Announce(Protocol):
    def __call__(self, stage: str, seconds_left: float = 0.0) -> None:
        """Say what a sampler is doing; and, if it can tell, about how long it will go on."""


def silently(stage: str, seconds_left: float = 0.0) -> None:
    """An `Announce` that says nothing."""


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
    """Samples a problem's posteriors. `options` holds chains, draws, tune, target_accept and time_limit."""

    def __init__(self, problem: Problem, options: Mapping[str, Any]) -> None: ...

    def sample(
        self,
        likelihood: Any,
        seed: list[int],
        announce: Announce,
        weights: np.ndarray | None = None,
        deadline: float | None = None,
    ) -> Run:
        """One posterior. `weights` replaces the likelihood's own, to leave observations out.

        At the `deadline`, a reading of `time.monotonic`, it ends with the draws that it has. By default that
        is the time limit from now.
        """


def checked_sampling(**options: Any) -> dict[str, Any]:
    """The options, with the sampler's checked and as plain numbers."""
    for name, (least, most) in _LIMITS.items():
        if options.get(name) is not None:
            options[name] = whole_number(name, options[name], least, most)
    if options.get("target_accept") is not None:
        options["target_accept"] = check_value("target_accept", options["target_accept"], (0.0, 1.0))
    if options.get("time_limit") is not None:
        options["time_limit"] = check_value("time_limit", options["time_limit"], POSITIVE)
    if options.get("sampler") not in (None, "pymc"):
        raise InputError(
            f"sampler is {options['sampler']!r}; give 'pymc', or leave it out for the usual one."
        )
    return options


def time_limit_of(options: Mapping[str, Any], posteriors: int = 1) -> float:
    """In seconds: the user's, or the default for a fit of so many separate posteriors."""
    return float(options.get("time_limit") or max(_USUAL_LIMIT, _LIMIT_A_POSTERIOR * posteriors))


def deadline_of(options: Mapping[str, Any]) -> float:
    return time.monotonic() + time_limit_of(options)


def allowed_attempts(options: Mapping[str, Any], most: int) -> int:
    """A failed run goes no further if the user chose its settings, or too few chains to pass."""
    chosen = any(options[name] is not None for name in ("draws", "tune", "target_accept"))
    return 1 if chosen or options["chains"] < MIN_CHAINS else most


def until_converged(runs: Iterator[Run], attempts: int) -> Run:
    """The first run that has no problems, or else the last there is room for. Each learns from the last."""
    looks = 0
    for run in islice(runs, attempts):
        looks = run.diagnostics["attempts"] = looks + run.diagnostics.get("attempts", 1)
        if not run.diagnostics["problems"] or run.diagnostics.get("timed_out"):
            break
    return run
