"""Tranche payoffs by state of the linear M/V model, tabulated and compressed for `mv_expectation`."""

import numpy as np
from scipy.ndimage import spline_filter1d

from bayescred.kernels.mv.table import TILE_EDGES, TILE_LEVELS, mv_expectation, mv_expectation_pullback
from bayescred.kernels.numerics.rules import normal_rule
from bayescred.kernels.passage.brownian import hitting_time_grid
from bayescred.ops.bound_kernel import ReversedKernel
from bayescred.pricing.tranches import Payoffs

_CELLS, _POINTS_A_CELL = 192, 6
_LOGVAR_LEVELS = np.arange(-13, 7, 0.1)
# What a tile may lose, as a share of each payoff's size there; or of the floor, which is 2 bp for five years.
_LOST, _FLOOR = 1e-4, 1e-3


def _drift_at(position: np.ndarray) -> np.ndarray:
    """The drift at a position counted in cells: dense near zero, from -10 to 3."""
    return 0.06 * np.sinh(-5.8 + 10.4 * position / _CELLS)


def _tabulate(contracts: Payoffs) -> np.ndarray:
    """The payoffs at unit distance, as falls by level of ln V, payoff and edge."""
    drifts = _drift_at((np.arange(_CELLS * _POINTS_A_CELL) + 0.5) / _POINTS_A_CELL)
    levels = []
    for x in np.exp(-_LOGVAR_LEVELS / 2):
        payoffs = contracts.payoffs(hitting_time_grid(np.full(drifts.size, x), drifts * x, contracts.times))
        levels.append(payoffs.reshape(-1, _CELLS, _POINTS_A_CELL).mean(axis=-1))
    table = spline_filter1d(np.array(levels), axis=0, mode="nearest")
    # Averaging treats M's density as flat within a cell; this term cancels the leading error of that.
    table[..., 1:-1] -= np.diff(table, 2) / 12
    return -np.diff(table, append=0.0)


def _tiles(table: np.ndarray) -> np.ndarray:
    """By tile, payoff, and level and edge within the tile."""
    split = table.reshape(-1, TILE_LEVELS, table.shape[1], _CELLS // TILE_EDGES, TILE_EDGES)
    return split.transpose(0, 3, 2, 1, 4).reshape(-1, table.shape[1], TILE_LEVELS * TILE_EDGES)


def _compressed(falls: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each tile's leading principal components. They keep linear ties, as of the tranches to their index."""
    padded = np.pad(falls, ((0, 0), (0, -falls.shape[1] % 4), (0, 0)))
    sizes = _tiles(abs(padded[..., ::-1].cumsum(axis=-1)[..., ::-1])).mean(axis=-1, keepdims=True) + _FLOOR
    scaled = _tiles(padded) / sizes
    squares, axes = np.linalg.eigh(scaled @ scaled.mT)
    axes, needed = axes[..., ::-1], (squares > _LOST**2).sum(axis=-1, keepdims=True)
    kept = np.arange(padded.shape[1]) < needed + -needed % 4
    patterns = (axes.mT @ scaled)[kept].reshape(-1, TILE_LEVELS, TILE_EDGES).astype(np.float32)
    mixes = np.ascontiguousarray((axes * sizes).mT[kept][:, : falls.shape[1]])
    return patterns, mixes, np.r_[0.0, kept.sum(axis=-1).cumsum()]


def tabulated_payoffs(contracts: Payoffs) -> ReversedKernel:
    edges = np.append(_drift_at(np.arange(1, _CELLS)), 1e6)
    constants = (*_compressed(_tabulate(contracts)), edges, _LOGVAR_LEVELS, normal_rule(5.4, 37))
    return ReversedKernel(mv_expectation, constants, pullback=mv_expectation_pullback)
