"""The full stochastic-volatility model, with no expansion: its backward equation, and its paths.

Name j has volatility σ_j exp(a_j Y - a_j² + b_j Z). Y and Z are Ornstein-Uhlenbeck processes with standard
normal stationary laws and speeds 1/ε and δ; they start at zero, and Z has the further drift √(2δ) PREMIUM.
"""

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
from scipy import sparse

from bayescred.models.registry import MODELS
from bayescred.models.stochastic_vol.covariance import covariance_terms

PREMIUM = 0.3


@dataclass(frozen=True)
class Name:
    volatility: float
    barrier_ratio: float
    drift: float
    fast_loading: float
    slow_loading: float
    fast_correlation: float
    slow_correlation: float


NAMES = (Name(0.25, 0.65, 0.05, 0.25, 0.2, -0.5, -0.4), Name(0.2, 0.75, 0.03, 0.2, 0.25, -0.35, -0.5))


def one_link(speed, moving):
    """The names, joined only in that one's assets move with a factor of the other's volatility."""
    bare = {"fast_loading": 1e-9, "slow_loading": 0.0, "fast_correlation": 0.0, "slow_correlation": 0.0}
    links = [{f"{speed}_correlation": -0.6}, {f"{speed}_loading": 0.1}]
    return [replace(name, **bare | links[i != moving]) for i, name in enumerate(NAMES)]


def skews(moving, moved, epsilon, delta):
    """The fast and slow coefficients of one name's assets with another's volatility, or with its own."""
    mean = moving.volatility * np.exp(-(moving.fast_loading**2) / 2)
    fast = np.expm1(2 * moving.fast_loading * moved.fast_loading) / moving.fast_loading * moved.volatility**2
    return (
        np.sqrt(epsilon / 2) * moving.fast_correlation * mean * fast,
        np.sqrt(2 * delta) * moving.slow_correlation * mean * moved.slow_loading * moved.volatility,
    )


def parameters(name, epsilon, delta):
    fast, slow = skews(name, name, epsilon, delta)
    return {
        "volatility": name.volatility,
        "barrier_ratio": name.barrier_ratio,
        "barrier_growth": 0.0,
        "drift": name.drift,
        "fast_skew": fast,
        "slow_skew": slow,
        "slow_drift": np.sqrt(2 * delta) * PREMIUM * name.slow_loading * name.volatility,
    }


def _factor(count, spread=1.0):
    """Gauss-Hermite nodes, with the first derivative and the generator of the polynomial through them."""
    nodes = spread * np.polynomial.hermite_e.hermegauss(count)[0]
    values = np.polynomial.hermite_e.hermevander(nodes, count - 1)
    inverse, orders = np.linalg.inv(values), np.arange(count, dtype=float)
    return nodes, values @ np.diag(orders[1:], 1) @ inverse, values @ np.diag(-orders) @ inverse


def _differences(name, cells):
    """∂y and ∂y² - ∂y on a grid with `cells` steps from the barrier to the start, and no slope far away."""
    step = -np.log(name.barrier_ratio) / cells
    size = cells + int(4.5 * name.volatility / step)
    up, down = sparse.eye(size, k=1).tolil(), sparse.eye(size, k=-1)
    up[-1, -2] = 1
    first = (up - down) / (2 * step)
    return first, (up + down - 2 * sparse.eye(size)) / step**2 - first


def survival(names, horizon, epsilon, delta, cells, constant=False):
    """Joint survival by finite differences in the assets and collocation in the factors.

    With `constant` volatilities it is Black-Cox on the same grid, which shows the grid's own error.
    """
    y, by_y, fast = _factor(1 if constant else 5)
    # Z's nodes span only what it reaches by half the horizon.
    z, by_z, slow = _factor(1 if constant else 3, np.sqrt(-np.expm1(-delta * horizon)))
    grids = [_differences(name, cells) for name in names]
    one_y, one_z = np.eye(y.size), np.eye(z.size)

    def lift(factors, j=None, operator=None):
        parts = [operator if i == j else sparse.eye(grid[0].shape[0]) for i, grid in enumerate(grids)]
        return reduce(sparse.kron, [*parts, sparse.csr_matrix(factors)]).tocsr()

    own = np.kron(fast / epsilon, one_z) + np.kron(one_y, delta * slow + np.sqrt(2 * delta) * PREMIUM * by_z)
    generator = lift(own)
    for j, (name, (first, second)) in enumerate(zip(names, grids, strict=True)):
        level = np.add.outer(name.fast_loading * (y - name.fast_loading), name.slow_loading * z).ravel()
        volatility = np.diag(name.volatility * np.exp(0 * level if constant else level))
        shocks = name.fast_correlation * np.sqrt(2 / epsilon) * np.kron(by_y, one_z)
        shocks += name.slow_correlation * np.sqrt(2 * delta) * np.kron(one_y, by_z)
        generator += lift(volatility**2 / 2, j, second)
        generator += lift(name.drift * np.eye(len(own)) + volatility @ shocks, j, first)
    generator.eliminate_zeros()
    steps = max(int(0.6 * horizon * abs(generator).sum(axis=1).max()), 200)
    generator *= horizon / steps
    alive = np.ones(generator.shape[0])
    for _ in range(steps):
        alive += generator @ (alive + generator @ alive / 2)
    return alive.reshape(*(grid[0].shape[0] for grid in grids), -1)[
        (*[cells - 1] * len(names), len(own) // 2)
    ]


def errors(count, size, cells, horizon=2.0):
    """The errors of Black-Cox and of the expansion in the survival of `count` names, at ε = δ = size."""
    names, times = NAMES[:count], np.array([horizon])
    points = [parameters(name, size, size) for name in names]
    plain, corrected = (
        np.prod([1 - MODELS[model].default_probability(p, times) for p in points])
        for model in ("black-cox", "stochastic-vol")
    )
    if count == 2:
        cross = np.transpose([skews(*names, size, size), skews(*names[::-1], size, size)]).ravel()
        corrected += covariance_terms(*points, times)[0, 0] @ cross
    solved, on_grid = (survival(names, horizon, size, size, cells, constant) for constant in (False, True))
    exact = solved - on_grid + plain
    return plain - exact, corrected - exact


def simulated_survival(names, horizon, epsilon, delta, paths, steps, rng):
    """By name and path, the chance of survival given the Euler steps, from the Brownian bridge."""
    dt = horizon / steps
    volatility, ratio, drift, a, b, rho_y, rho_z = np.array([list(vars(x).values()) for x in names]).T[
        ..., None
    ]
    # The names' own shocks are correlated so as to cancel what they share through the factors.
    own = np.linalg.cholesky(np.eye(len(names)) - rho_y @ rho_y.T - rho_z @ rho_z.T)
    y, z = np.zeros((2, paths))
    gap, alive = -np.log(ratio) * np.ones(paths), np.ones((len(names), paths))
    for _ in range(steps):
        shocks = np.sqrt(dt) * rng.standard_normal((2 + len(names), paths))
        f = volatility * np.exp(a * (y - a) + b * z)
        after = gap + (drift - f**2 / 2) * dt + f * (rho_y * shocks[0] + rho_z * shocks[1] + own @ shocks[2:])
        alive *= -np.expm1(-2 * np.maximum(gap, 0) * np.maximum(after, 0) / (f**2 * dt))
        y = y - y * dt / epsilon + np.sqrt(2 / epsilon) * shocks[0]
        z = z - delta * z * dt + np.sqrt(2 * delta) * (PREMIUM * dt + shocks[1])
        gap = after
    return alive
