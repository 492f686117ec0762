"""A barrier's default curve by routes that share nothing with the solver, and a stand-in posterior."""

from dataclasses import replace

import numpy as np
import xarray as xr
from scipy.signal import fftconvolve

import bayescred as bc


def spread_fit(model, **values):
    """A Fit with a draw for each entry of these arrays."""
    fits = [
        bc.from_parameters(model, dict(zip(values, row, strict=True)))
        for row in np.broadcast(*values.values())
    ]
    posterior = xr.concat([fit.idata["posterior"].to_dataset() for fit in fits], "draw")
    return replace(fits[0], idata=xr.DataTree.from_dict({"posterior": posterior}))


def _on_even_grid(barrier, cell):
    """Survivors by distance above the barrier, moved by convolution and the method of images."""
    lost, steps = [], np.diff(barrier.times, prepend=0.0)
    top = 8 * np.sqrt(barrier.times[-1]) - barrier.levels.min()
    gaps = cell * (0.5 + np.arange(int(top / cell)))
    starts, masses = -barrier.levels[:1], np.ones(1)
    for step, drift in zip(steps, barrier.drift, strict=True):
        half = int((9 * np.sqrt(step) + abs(drift) * step) / cell)
        near = starts < (9 * np.sqrt(step) + abs(drift) * step if masses.size > 1 else np.inf)

        def bell(moves, step=step, drift=drift):
            return -((moves - drift * step) ** 2) / (2 * step) - np.log(2 * np.pi * step) / 2

        if masses.size == 1:
            density = np.exp(bell(gaps - starts))
        else:
            density = fftconvolve(masses, np.exp(bell(cell * np.arange(-half, half + 1))), mode="same")
        if barrier.watched:
            old, new = starts[near, None], gaps[:half]
            density[:half] -= masses[near] @ np.exp(bell(new - old) - 2 * old * new / step)
        starts, masses = gaps, cell * density
        lost.append(1 - masses.sum())
    return np.array(lost)


def curve_by_convolution(barrier, cell=0.02):
    """The midpoint rule on two grids, extrapolated to a cell of zero."""
    return (4 * _on_even_grid(barrier, cell / 2) - _on_even_grid(barrier, cell)) / 3


def curve_by_simulation(barrier, paths, rng):
    """The default curve of simulated paths, each step's crossing drawn from the Brownian bridge."""
    level, lost = np.zeros(paths), []
    for i, step in enumerate(np.diff(barrier.times, prepend=0.0)):
        moved = level + np.sqrt(step) * rng.standard_normal(level.size)
        alive = moved > barrier.levels[i + 1]
        if barrier.watched:
            gaps = (level - barrier.levels[i]) * (moved - barrier.levels[i + 1])
            alive &= 2 * gaps / step > rng.standard_exponential(level.size)
        level = moved[alive]
        lost.append(1 - level.size / paths)
    return np.array(lost)
