"""regime-switch against reference values, the thesis's double integral, simulation and finite differences."""

import numpy as np
import pandas as pd
import pytest
from checks import assert_jacobian_matches_differences, parse, prior_points
from places import PUBLIC, REFERENCE
from scipy import integrate, stats

import bayescred as bc
from bayescred.cli import main
from bayescred.kernels.joint.wedge import joint_passage
from bayescred.kernels.numerics.complex_math import complex_exp
from bayescred.models.regime_switch.pairs import regime_dependence
from bayescred.models.registry import MODELS

MODEL = MODELS["regime-switch"]
TIMES = np.array([0.25, 1.0, 5.0, 10.0, 30.0])
ROWS = pd.read_csv(REFERENCE / "regime-and-barrier.csv").query("model == @MODEL.name")
POINT = parse(ROWS["parameters"].iloc[0])
UNICREDIT = PUBLIC / "cds-curve-unicredit-2017-01-23.csv"


def theta(p):
    return np.array(MODEL.theta(p, np))


def hit(x, m, s, t):
    scale = s * np.sqrt(t)
    return stats.norm.cdf((-x - m * t) / scale) + np.exp(
        stats.norm.logcdf((m * t - x) / scale) - 2 * m * x / s**2
    )


def thesis_curve(p, t):
    """The integral over the switch time and the killed density, in the public parameters."""
    x, s0, s1, rate = (
        -np.log(p["barrier_ratio"]),
        p["volatility_before"],
        p["volatility_after"],
        p["switch_rate"],
    )
    m0, m1 = p["drift_before"] - s0**2 / 2, p["drift_after"] - s1**2 / 2
    nodes, weights = np.polynomial.legendre.leggauss(200)
    s = t * (nodes[:, None] + 1) / 2
    centre, sd = x + m0 * s, s0 * np.sqrt(s)
    y = np.linspace(np.maximum(centre - 12 * sd, 0), np.maximum(centre, 0) + 12 * sd, 2001, axis=1)[..., 0]
    killed = stats.norm.pdf(y, centre, sd) * -np.expm1(-2 * x * y / sd**2)
    after = hit(x, m0, s0, s[:, 0]) + integrate.simpson(killed * hit(y, m1, s1, t - s), x=y)
    given = p["shock_default"] + (1 - p["shock_default"]) * after
    return hit(x, m0, s0, t) * np.exp(-rate * t) + t / 2 * weights @ (given * rate * np.exp(-rate * s[:, 0]))


def joint_rows(table):
    return table[table["quantity"] == "joint_default_probability"]


def test_curve_matches_the_reference_table():
    curve = bc.from_parameters(MODEL.name, POINT).predict(ROWS["horizon_years"])["median"] / 100
    np.testing.assert_allclose(curve, ROWS["default_probability"], rtol=1e-8)


def test_curve_matches_the_double_integral_with_and_without_the_shock():
    for i, p in enumerate(prior_points(MODEL.name, 8)):
        p["shock_default"] *= i % 2
        expected = [thesis_curve(p, t) for t in TIMES[1:4]]
        np.testing.assert_allclose(
            MODEL.default_probability(p, TIMES[1:4])[0], expected, rtol=1e-5, atol=1e-10
        )


@pytest.mark.parametrize("rate", [1e-9, 0.3, 20.0])
@pytest.mark.parametrize(("distance", "trend"), [(3.0, 0.4), (0.2, 0.0), (12.0, -2.0)])
def test_equal_regimes_give_black_cox(rate, distance, trend):
    times = np.geomspace(0.02, 200, 40)
    curve = MODEL.curve(times)(np.array([distance, trend, 1.0, trend, rate, 0.0]))[0]
    np.testing.assert_allclose(curve, hit(distance, trend, 1.0, times), atol=1e-8)


def test_curves_rise_with_finite_gradients():
    bound = MODEL.curve(np.geomspace(0.02, 100, 30))
    for p in prior_points(MODEL.name, 500, tail=1e-5):
        value, jacobian = bound(theta(p))
        assert np.isfinite(jacobian).all() and (np.diff(value) > -1e-9).all(), p


def test_gradients_match_finite_differences():
    for p in prior_points(MODEL.name, 10, tail=0.01):
        assert_jacobian_matches_differences(MODEL.conditional(TIMES[:4]), theta(p), 2e-3)
        # The inversion's rounding error of 1e-11 calls for longer steps than the shared check takes.
        bound, at = MODEL.curve(TIMES), theta(p)
        for slopes, step in zip(bound(at)[1].T, 1e-4 * np.eye(6), strict=True):
            differences = (bound(at + step)[0] - bound(at - step)[0]) / 2e-4
            np.testing.assert_allclose(slopes, differences, rtol=1e-4, atol=1e-6)


def test_complex_exp_matches_numpy():
    for z in np.random.default_rng(0).uniform(-40, 40, (200, 2)) @ [1, 1j]:
        assert complex_exp(z) == pytest.approx(np.exp(z), rel=1e-13, abs=0)


def test_both_factor_rules_average_to_the_curve():
    for p in prior_points(MODEL.name, 20, tail=0.01):
        curve = MODEL.default_probability(p, TIMES)[0]
        given, weights = MODEL.scenarios(p, TIMES)
        assert weights.sum() == pytest.approx(1, abs=1e-12)
        np.testing.assert_allclose(given @ weights, curve, rtol=1e-4, atol=1e-9)
        rows = MODEL.conditional(TIMES)(theta(p))[0].reshape(TIMES.size + 1, -1)
        np.testing.assert_allclose(rows[:-1] @ rows[-1], curve, rtol=5e-3, atol=1e-9)


def test_single_and_joint_defaults_match_the_simulator():
    rng, size = np.random.default_rng(0), 200_000
    for p in [POINT, *prior_points(MODEL.name, 4, tail=0.05)]:
        defaulted = MODEL.simulate_together(p, size, 2, rng)[..., None] <= TIMES
        given, weights = MODEL.scenarios(p, TIMES)
        for events, exact in (
            (defaulted[:, 0], given @ weights),
            (defaulted.all(axis=1), given**2 @ weights),
        ):
            assert (
                abs(events.mean(axis=0) - exact) <= 4.5 * np.sqrt(exact * (1 - exact) / size) + 2 / size
            ).all()


def test_uncorrelated_simulation_gives_the_factor_model():
    fit = bc.from_parameters(MODEL.name, POINT)
    ours = joint_rows(regime_dependence(fit, [1, 5], 0.0, paths=100_000))
    exact = joint_rows(bc.dependence(fit, [1, 5]))["median"].to_numpy()
    assert (abs(ours["median"] - exact) < 4 * ours["simulation_error"]).all()


@pytest.mark.parametrize("rho", [-0.5, 0.4, 0.95])
def test_correlated_simulation_gives_the_wedge_formula(rho):
    same = {"drift_before": 0.02, "drift_after": 0.02, "volatility_before": 0.2, "volatility_after": 0.2}
    first, second = (
        POINT | same | {"shock_default": 0.0, "barrier_ratio": np.exp(-0.2 * x)} for x in (1.5, 2)
    )
    joint, error = MODEL.joint_default(first, second, rho, TIMES[2:4], 100_000, np.random.default_rng(0))
    assert (abs(joint - [joint_passage(1.5, t, 2.0, t, rho) for t in TIMES[2:4]]) < 4 * error).all()


def test_rare_joint_defaults_are_flagged():
    fit = bc.from_parameters(MODEL.name, POINT | {"shock_default": 0.0, "barrier_ratio": 0.3})
    with pytest.warns(bc.ResultWarning, match="Raise --paths"):
        regime_dependence(fit, 1, 0.3, paths=1000)


def test_the_command_refuses_an_impossible_correlation(capsys):
    source = ["--model", MODEL.name, "--param", *ROWS["parameters"].iloc[0].split()]
    assert main(["regime-dependence", *source, "--horizons", "5", "--correlation", "30"]) == 2
    assert "between -1 and 1" in capsys.readouterr().err


@pytest.mark.slow
def test_converges_on_the_unicredit_curve():
    if not UNICREDIT.exists():
        pytest.skip("the shared data are not beside this checkout")
    assert bc.fit(bc.read(UNICREDIT, unit="fraction"), MODEL.name, seed=1).diagnostics["converged"]
