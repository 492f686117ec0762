"""The Gamma-drift and compound models given their factor, against quadrature, simulation and differences."""

import numpy as np
import oracle
import pandas as pd
import pytest
from checks import assert_jacobian_matches_differences, parse, prior_points
from places import REFERENCE
from scipy import integrate, special, stats

from bayescred.models.registry import MODELS

TIMES = np.array([0.25, 1.0, 5.0, 10.0, 30.0])
QUARTERS = np.arange(1, 41) / 4
both_models = pytest.mark.parametrize("name", ["gamma-drift", "inverse-gamma-compound"])


def gamma_drift_joint(p, t):
    scale = p["drift_variance"] / p["drift_mean"]
    shape = p["drift_mean"] / scale
    u = np.linspace(-45, np.log(2 * shape + 80), 20_001)
    given = oracle.black_cox(p | {"drift": scale * np.exp(u)}, t) ** 2
    density = np.exp(shape * u - np.exp(u) - special.gammaln(shape))
    return integrate.simpson(density * given, x=u) + special.gammainc(shape, np.exp(u[0])) * given[0]


def compound_joint(p, t):
    """Given the common death at s, the own process's level is noncentral chi-squared, so L is a beta law."""
    a, a0 = 1 - p["own_dimension"] / 2, 1 - p["common_dimension"] / 2
    w = np.arange(-25, np.log(400 * t / p["common_start"] + 1), 0.2)
    s = t * special.expit(-w)
    given = stats.ncf.cdf(np.exp(w) * a / (1 - a), 2 * (1 - a), 2 * a, p["own_start"] / s)
    density = stats.invgamma.pdf(s, a0, scale=p["common_start"] / 2)
    return 0.2 * np.sum(given**2 * density * s * special.expit(w))


JOINTS = {"gamma-drift": gamma_drift_joint, "inverse-gamma-compound": compound_joint}


def coarse(model, p, times):
    rows = model.conditional(times).values(model.theta(p, np)).reshape(len(times) + 1, -1)
    return rows[:-1], rows[-1]


def test_joint_defaults_match_the_reference_table():
    table = pd.read_csv(REFERENCE / "joint-default-probabilities.csv")
    assert len(table) == 35
    for (name, text), rows in table.groupby(["model", "parameters"]):
        given, weights = MODELS[name].scenarios(parse(text), rows["horizon_years"].to_numpy())
        np.testing.assert_allclose(given @ weights, rows["default_probability"], rtol=1e-6)
        np.testing.assert_allclose(given**2 @ weights, rows["joint_default_probability"], rtol=1e-6)


@both_models
def test_scenarios_match_quadrature_across_the_priors(name):
    model = MODELS[name]
    for p in prior_points(name, 40):
        given, weights = model.scenarios(p, TIMES)
        assert weights.min() >= 0 and weights.sum() == pytest.approx(1, abs=1e-12)
        curve, joint = model.default_probability(p, TIMES)[0], [JOINTS[name](p, t) for t in TIMES]
        np.testing.assert_allclose(given @ weights, curve, rtol=1e-5, atol=1e-100, err_msg=str(p))
        np.testing.assert_allclose(given**2 @ weights, joint, rtol=1e-5, atol=1e-100, err_msg=str(p))


@both_models
def test_the_samplers_rule_gives_tranche_losses_and_cohort_likelihoods(name):
    model = MODELS[name]
    for p in prior_points(name, 40, tail=0.01):
        rules = coarse(model, p, QUARTERS), model.scenarios(p, QUARTERS)
        for attach, detach in [(0, 0.03), (0.07, 0.1), (0.15, 0.3)]:
            ours, fine = (
                np.clip(0.6 * given, attach, detach)[19:] @ weights - attach for given, weights in rules
            )
            assert abs(ours - fine).mean() <= 0.01 * fine.mean() + 1e-4 * (detach - attach), p
        rules = coarse(model, p, np.ones(1)), model.scenarios(p, np.ones(1))
        defaults = np.array([[0], [3], [30], [300]])
        ours, fine = (
            stats.binom.pmf(defaults, 3000, given.clip(1e-200)) @ weights for given, weights in rules
        )
        np.testing.assert_allclose(ours, fine, rtol=1e-3, atol=1e-7, err_msg=str(p))


@both_models
def test_conditional_gradients_match_finite_differences(name):
    model = MODELS[name]
    for p in prior_points(name, 20, tail=0.01):
        assert_jacobian_matches_differences(model.conditional(TIMES), np.array(model.theta(p, np)), 1e-4)


@both_models
def test_times_may_repeat_and_come_in_any_order(name):
    p, order = prior_points(name, 1, tail=0.2)[0], [3, 0, 3, 1]
    given, weights = MODELS[name].scenarios(p, TIMES[order])
    np.testing.assert_allclose(given @ weights, MODELS[name].default_probability(p, TIMES[order])[0], 1e-6)


@both_models
def test_joint_defaults_of_two_grades_match_the_simulator(name):
    model, rng, pools = MODELS[name], np.random.default_rng(0), 200_000
    graded = list(model.ordering)[-1]
    for p in prior_points(name, 5, tail=0.1):
        grades = p[graded] * np.array([1, 0.7])
        (first, weights), (second, same) = (model.scenarios(p | {graded: value}, TIMES) for value in grades)
        np.testing.assert_array_equal(weights, same)
        joint = first * second @ weights
        later = model.simulate_together(p | {graded: grades}, pools, 2, rng).max(axis=1)
        share = (later[:, None] <= TIMES).mean(axis=0)
        assert (abs(share - joint) <= 4.5 * np.sqrt(joint * (1 - joint) / pools) + 2 / pools).all(), p
