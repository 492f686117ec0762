"""credit-barrier against reference values, the thesis's density, its diffusion and finite differences."""

import numpy as np
import pandas as pd
import pytest
from checks import assert_jacobian_matches_differences, parse, prior_points
from places import REFERENCE
from scipy import integrate, special

import bayescred as bc
from bayescred.kernels.passage.credit_barrier import log_bessel_ratio
from bayescred.models.credit_barrier import local_volatility
from bayescred.models.registry import MODELS

MODEL = MODELS["credit-barrier"]
TIMES = np.array([0.25, 1.0, 5.0, 10.0, 30.0])
ROWS = pd.read_csv(REFERENCE / "regime-and-barrier.csv").query("model == @MODEL.name")
POINT = parse(ROWS["parameters"].iloc[0])
ORDER, DECAY, MIX = POINT["order"], POINT["decay"], POINT["mix"]
RADII, LEVELS = np.array([7.0, 4.0, 1.5]), np.array([5.2, 2.5])


def points(count, tail):
    """Every other one has jumps, from hardly any to a few large ones."""
    variances = np.geomspace(0.003, 10, count) * (np.arange(count) % 2)
    return [
        p | {"jump_variance": v}
        for p, v in zip(prior_points(MODEL.name, count, tail), variances, strict=True)
    ]


def w(r):
    z = np.sqrt(2 * DECAY) * r
    return MIX * special.iv(ORDER, z) + special.kv(ORDER, z)


def quality(r):
    return MIX * special.iv(ORDER, np.sqrt(2 * DECAY) * r) / w(r)


def migration_theta(variance):
    return np.r_[ORDER, DECAY, np.log(MIX), variance, RADII, LEVELS]


def matrix(time, variance):
    return MODEL.migration(np.array([time]))(migration_theta(variance))[0].reshape(3, 4)


def thesis_bands(start, s):
    """The transition density integrated over each band, by band and time."""
    nodes, weights = special.roots_sh_legendre(80)
    shares = []
    for low, high in zip([*LEVELS, 0.0], [np.inf, *LEVELS], strict=True):
        reach = 9 * np.sqrt(s) + s
        low, high = (
            np.clip(edge, np.maximum(start - reach, 0), start + reach)[:, None] for edge in (low, high)
        )
        r, t = np.maximum(low + (high - low) * nodes**2, 1e-12), s[:, None]
        bell = np.exp(-DECAY * t - (r - start) ** 2 / (2 * t))
        # SciPy's Bessel function stops at 1e9, where √u exp(-u) I(u) is constant.
        u = np.minimum(r * start / t, 1e9)
        density = bell * w(r) / w(start) * np.sqrt(r / (start * t) * u) * special.ive(ORDER, u)
        shares.append((density * (high - low) * 2 * nodes) @ weights)
    return np.array(shares)


def diffuse(start, durations, rng):
    """Where the radius is after each duration, or zero: Euler steps that shrink towards the barrier."""
    grid = np.linspace(np.log(1e-5), np.log(80), 4000)
    pull = 0.5 + np.gradient(np.log(w(np.exp(grid))), grid)
    r, left = np.full(durations.size, start), durations.copy()
    while (live := np.flatnonzero((left > 0) & (r > 0))).size:
        step = np.minimum(np.minimum(left[live], 0.1), 0.02 * r[live] ** 2)
        drift = np.interp(np.log(r[live]), grid, pull) / r[live]
        moved = r[live] + drift * step + np.sqrt(step) * rng.standard_normal(live.size)
        r[live], left[live] = np.where(moved > 5e-3, moved, 0.0), left[live] - step
    return r


def test_curve_matches_the_reference_table():
    curve = bc.from_parameters(MODEL.name, POINT).predict(ROWS["horizon_years"])["median"] / 100
    np.testing.assert_allclose(curve, ROWS["default_probability"], rtol=1e-8)


def test_curve_matches_the_thesis_integral_across_the_priors():
    for p in points(12, 0.001):
        order, decay, start, variance = (p[k] for k in ("order", "decay", "start", "jump_variance"))
        z = np.sqrt(2 * decay * start)
        front = (
            (start / (2 * decay)) ** (order / 2)
            / (p["mix"] * special.iv(order, z) + special.kv(order, z))
            / 2
        )
        for t, ours in zip(TIMES, MODEL.default_probability(p, TIMES)[0], strict=True):
            s = np.geomspace(1e-5, 1e4 if variance else t, 2**13 + 1)
            passed = special.gammaincc(t / variance, s / variance) if variance else 1
            flux = front * s**-order * np.exp(-decay * s - start / (2 * s))
            assert ours == pytest.approx(integrate.simpson(flux * passed, x=np.log(s)), rel=1e-5, abs=1e-15)


def test_bessel_ratio_matches_scipy():
    for order in (0.01, 0.5, 3.0, 12.0, 60.0):
        for z in (0.01, 1.0, 13.9, 14.2, 70.0, 900.0):
            expected = np.log(special.ive(order, z)) - np.log(special.kve(order, z)) + 2 * z
            assert log_bessel_ratio(np.array([order, z]))[0][0] == pytest.approx(expected, abs=1e-9)


def test_survival_logit_gives_the_share_that_never_defaults():
    p = {"order": 1.5, "decay": 0.2, "start": 3.0, "survival_logit": 0.7}
    curve = bc.from_parameters(MODEL.name, p).predict(200)["median"].item()
    assert curve == pytest.approx(100 * special.expit(-0.7), rel=1e-8)


def test_an_order_beyond_the_kernels_is_refused():
    with pytest.raises(bc.InputError, match="order up to 150"):
        bc.from_parameters(MODEL.name, POINT | {"order": 200.0}).predict(1)


def test_curves_rise_with_finite_gradients():
    bound = MODEL.curve(np.geomspace(0.02, 100, 30))
    for p in points(300, 1e-5):
        value, jacobian = bound(np.array(MODEL.theta(p, np)))
        assert np.isfinite(jacobian).all() and (np.diff(value) >= -1e-7 * value[1:] - 1e-200).all(), p


def test_gradients_match_finite_differences():
    for p in points(20, 0.01)[1::2]:
        assert_jacobian_matches_differences(MODEL.curve(TIMES), np.array(MODEL.theta(p, np)), 1e-4)
    for variance in (0.05, 2.0):
        assert_jacobian_matches_differences(MODEL.migration(TIMES[1:3]), migration_theta(variance), 1e-4)


def test_curve_matches_the_simulator():
    rng, size = np.random.default_rng(0), 40_000
    for p in points(6, 0.05):
        curve = MODEL.default_probability(p, TIMES)[0]
        share = (MODEL.simulate(p, size, rng)[:, None] <= TIMES).mean(axis=0)
        assert (abs(share - curve) <= 4.5 * np.sqrt(curve * (1 - curve) / size) + 2 / size).all(), p


@pytest.mark.parametrize("time", [1.0, 10.0])
@pytest.mark.parametrize("variance", [0.0, 0.1, 2.0])
def test_matrix_matches_the_thesis_transition_density(time, variance):
    s, weights = np.array([time]), np.ones(1)
    if variance:
        s, shape = np.geomspace(1e-16, 150, 600), time / variance
        weights = np.exp(shape * np.log(s / variance) - s / variance - special.gammaln(shape)) * np.log(
            s[1] / s[0]
        )
    expected = np.array([thesis_bands(start, s) @ weights for start in RADII])
    ours = matrix(time, variance)
    np.testing.assert_allclose(ours[:, :3], expected, rtol=1e-5, atol=1e-8)
    np.testing.assert_allclose(ours[:, 3], 1 - expected.sum(axis=1), atol=1e-6)
    np.testing.assert_allclose(ours.sum(axis=1), 1, atol=1e-14)


@pytest.mark.parametrize("variance", [0.0, 1.5])
def test_matrix_matches_the_simulated_diffusion(variance):
    rng, size, time = np.random.default_rng(0), 20_000, 3.0
    for start, exact in zip(RADII[1:], matrix(time, variance)[1:], strict=True):
        durations = rng.gamma(time / variance, variance, size) if variance else np.full(size, time)
        ends = np.digitize(diffuse(start, durations, rng), [*LEVELS, 1e-9])
        assert (
            abs(np.bincount(ends, minlength=4) / size - exact) < 4.5 * np.sqrt(exact * (1 - exact) / size)
        ).all()


def test_local_volatility_is_the_slope_of_quality_in_the_radius():
    radii = np.array([0.05, 1.0, 4.0, 15.0])
    curve = local_volatility(bc.from_parameters(MODEL.name, POINT), 100 * quality(radii))
    np.testing.assert_allclose(
        curve["median"], 100 * (quality(radii + 1e-5) - quality(radii - 1e-5)) / 2e-5, rtol=1e-6
    )


def test_local_volatility_is_refused_outside_its_range_and_model():
    with pytest.raises(bc.InputError, match="between 0 and 100"):
        local_volatility(bc.from_parameters(MODEL.name, POINT), [100])
    with pytest.raises(bc.InputError, match="Use credit-barrier"):
        local_volatility(bc.from_parameters("inverse-gamma", {"dimension": 1.0, "start": 1.0}))
