"""PyMC's own NUTS for the run that is kept: slower, but a second opinion that owes nothing to the tape."""

import time
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from bayescred.kernels.numerics.transport import transport, transport_pullback
from bayescred.kernels.sampler.nuts import STATISTICS
from bayescred.ops.bound_kernel import ReversedKernel
from bayescred.sampling.chains import LEAST_DRAWS, Chains, Trace
from bayescred.sampling.extension import DRAWS, cut_short, judged
from bayescred.sampling.protocol import Announce, Run
from bayescred.sampling.transport import LogDensity, TransportSampler

_TUNE, _TARGET_ACCEPT = 300, 0.97


class PyMCSampler(TransportSampler):
    """The pilots only give it a map, which changes its speed and never its target."""

    def _runs(
        self, density: LogDensity, chains: Chains, history: list[Trace], rng: Any, announce: Announce
    ) -> Iterator[Run]:
        import pymc as pm

        announce("compiling for PyMC")
        options, mapping = (
            self.options,
            ReversedKernel(transport, self._learnt(history), pullback=transport_pullback),
        )
        draws, tune = options["draws"] or DRAWS, options["tune"] or _TUNE
        target = options["target_accept"] or _TARGET_ACCEPT
        with pm.Model(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", message=r".*(BLAS|Cannot cache|g\+\+).*")
            mapped = mapping.graph(pm.Flat("z", shape=chains.tape.size))
            pm.Potential("posterior", density(mapped[:-1]) + mapped[-1])
            step = pm.NUTS(target_accept=target, compile_kwargs={"mode": "NUMBA"}, rng=rng.spawn(1)[0])
        announce("PyMC's NUTS")
        parts = []
        for left in range(options["chains"], 0, -1):
            deadline = time.monotonic() + (chains.deadline - time.monotonic()) / left
            parts.append(_one_chain(step, rng.uniform(-2, 2, chains.tape.size), tune, draws, deadline))
        if (length := min(map(len, parts))) < LEAST_DRAWS:
            yield cut_short(chains, history[0], self._variables, options["chains"])
            return
        z = np.array([[point for point, _ in part[:length]] for part in parts])
        u = mapping.values(list(np.moveaxis(z, -1, 0)))[..., :-1]

        def statistic(name: str) -> np.ndarray:
            return np.array([[found.get(name, 0) for _, found in part[:length]] for part in parts], float)

        states = np.dstack([z, 0 * z, 0 * z, u, statistic("model_logp"), statistic("energy")])
        records = np.dstack([statistic("tree_size" if name == "n_steps" else name) for name in STATISTICS])
        run = judged(Trace(states, records), self._variables, draws)
        run.diagnostics.update(target_accept=target, tune=tune, timed_out=length < draws)
        yield run


def _one_chain(step: Any, start: np.ndarray, tune: int, draws: int, deadline: float) -> list[tuple[Any, Any]]:
    """Each draw after the tuning, with its statistics. `pm.sample` could not be given a deadline."""
    step.reset_tuning()
    point, kept = {"z": start}, []
    for number in range(tune + draws):
        if number == tune:
            step.stop_tuning()
        point, (statistics,) = step.step(point)
        if number >= tune:
            kept.append((point["z"], statistics))
        if time.monotonic() >= deadline:
            break
    return kept
