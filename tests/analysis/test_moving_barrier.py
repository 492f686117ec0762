"""Moving barriers against straight ones, other solvers, simulation and the wedge formula."""

import io

import numpy as np
import pandas as pd
import pytest
from barrier_checks import curve_by_convolution, curve_by_simulation, spread_fit
from scipy.special import ndtr, ndtri
from scipy.stats import multivariate_normal

import bayescred as bc
from bayescred.cli import main
from bayescred.kernels.joint.wedge import joint_passage
from bayescred.portfolio.moving_barrier import Barrier, Pair, dates, draw_shocks

SP = bc.read("sp-default-rates")
QUARTERS = dates(np.array([5.0]), 0.25)
both_methods = pytest.mark.parametrize("method", ["avellaneda-zhu", "hull-white"])


def column(table, quantity, name="median"):
    return table.loc[table["quantity"] == quantity, name].to_numpy()


def printed_barrier(table):
    """A barrier rebuilt from nothing but a result table."""
    levels, times = column(table, "barrier"), column(table, "default_probability", "horizon_years")
    watched = levels.size > times.size
    return Barrier(times, levels if watched else np.r_[0.0, levels], None, None, watched)


def flat_barrier(distance):
    curve = 2 * ndtr(-distance / np.sqrt(np.r_[QUARTERS[0] / 2, QUARTERS]))
    return Barrier.matching(QUARTERS, curve[1:], curve[0], True)


@both_methods
@pytest.mark.filterwarnings("ignore:.*AAA .0.25 to 2 years")
@pytest.mark.parametrize("rating", ["AAA", "BBB", "CCC"])
def test_the_printed_barrier_gives_the_table_back(method, rating):
    barrier = printed_barrier(bc.moving_barrier(SP, rating=rating, method=method))
    given = SP.frame.loc[SP.frame["rating"] == rating, "cumulative_default_pct"].to_numpy() / 100
    np.testing.assert_allclose(curve_by_convolution(barrier)[3::4], given, rtol=0, atol=1e-7)
    paths = 100_000
    simulated = curve_by_simulation(barrier, paths, np.random.default_rng(0))[3::4]
    assert (abs(simulated - given) <= 4 * np.sqrt(given * (1 - given) / paths)).all()


def test_hull_white_matches_the_multivariate_normal():
    times = np.array([0.5, 1.0, 3.0])
    levels = column(bc.moving_barrier([0.05], times, method="hull-white", step=5), "barrier")
    assert levels[0] == pytest.approx(np.sqrt(0.5) * ndtri(-np.expm1(-0.025)))
    law = multivariate_normal(cov=np.minimum.outer(times, times), seed=0)
    assert law.cdf(-levels) == pytest.approx(np.exp(-0.15), abs=5e-5)


@pytest.mark.parametrize("distance, trend", [(0.6, 0.3), (2.0, -0.2), (6.0, 0.5), (11.0, 0.1)])
def test_a_black_cox_curve_gives_its_straight_barrier(distance, trend):
    fit = bc.from_parameters(
        "black-cox", {"volatility": 0.2, "distance_to_default": distance, "trend": trend}
    )
    table = bc.moving_barrier(fit, [0.9, 10])
    times = column(table, "barrier", "horizon_years")
    np.testing.assert_allclose(column(table, "barrier"), -distance - trend * times, atol=1e-5)
    np.testing.assert_allclose(column(table, "drift"), trend, atol=1e-4)


@pytest.mark.parametrize("watched", [True, False])
def test_rough_curves_with_flat_stretches_are_matched(watched):
    rng = np.random.default_rng(0)
    for _ in range(40):
        knots = np.cumsum(rng.uniform(0.05, 3, 6))
        hazards = 10 ** rng.uniform(-7, 0.3, 6) * (rng.random(6) > 0.25)
        times = dates(knots, rng.choice([0.1, 0.25, 1.0]))
        total = np.r_[0, np.cumsum(hazards * np.diff(knots, prepend=0.0))]
        curve = -np.expm1(-np.interp(np.r_[times[0] / 2, times], np.r_[0, knots], total))
        barrier = Barrier.matching(times, curve[1:], curve[0], watched)
        np.testing.assert_allclose(barrier.curve, curve[1:], rtol=0, atol=1e-6)
        simulated = curve_by_simulation(barrier, 10_000, rng)
        assert (abs(simulated - curve[1:]) <= 4.5 * np.sqrt(curve[1:] * (1 - curve[1:]) / 1e4) + 2e-4).all()


def test_a_flat_stretch_is_reported():
    with pytest.warns(bc.ResultWarning, match=r"AAA \(0.25 to 2 years\)"):
        bc.moving_barrier(SP, rating=["AAA", "B"])


@pytest.mark.parametrize("distances", [(2.0, 2.0), (3.5, 1.5), (7.0, 6.0)])
def test_joint_defaults_match_the_wedge_formula(distances):
    at = np.array([11, 19])
    pair = Pair(*map(flat_barrier, distances), at, draw_shocks(100_000, 20, np.random.default_rng(0)))
    for rho in (0.3, 0.6, 0.9):
        joint, error = pair.joint(rho)
        exact = [joint_passage(distances[0], t, distances[1], t, rho) for t in QUARTERS[at]]
        assert (abs(joint - exact) <= 4 * error).all() and error[-1] < 0.06 * joint[-1]


def test_standard_errors_match_the_spread_over_seeds():
    barriers, rng = (flat_barrier(4.0), flat_barrier(2.0)), np.random.default_rng(0)
    runs = np.array(
        [Pair(*barriers, np.array([7, 19]), draw_shocks(2000, 20, rng)).joint(0.4) for _ in range(100)]
    )
    np.testing.assert_allclose(runs[:, 0].std(axis=0), runs[:, 1].mean(axis=0), rtol=0.25)


def test_one_hull_white_step_is_a_gaussian_copula():
    table = bc.moving_barrier([0.02, 0.1], 2, method="hull-white", step=2, correlation=-0.3)
    exact = 100 * multivariate_normal(cov=[[1, -0.3], [-0.3, 1]]).cdf(ndtri(-np.expm1([-0.04, -0.2])))
    joint, error = (
        column(table, "joint_default_probability", name).item() for name in ("median", "mc_error")
    )
    assert abs(joint - exact) < 4 * error < 0.1 * exact


@both_methods
def test_the_matched_correlation_meets_its_target_on_other_paths(method):
    options = {"rating": ["BBB", "B"], "method": method, "paths": 50_000}
    found = bc.moving_barrier(SP, 5, joint_default_pct=1.5, **options)
    assert column(found, "joint_default_probability") == pytest.approx(1.5, rel=2e-3)
    again = bc.moving_barrier(
        SP, 5, correlation=column(found, "wiener_correlation")[0] / 100, seed=1, **options
    )
    assert abs(again["median"][0] - 1.5) < 4 * np.sqrt(2) * again["mc_error"][0]


def test_like_names_at_full_correlation_default_together():
    table = bc.moving_barrier([0.03], [1, 4], correlation=1, paths=2000)
    np.testing.assert_allclose(column(table, "joint_default_probability"), -100 * np.expm1([-0.03, -0.12]))
    np.testing.assert_allclose(column(table, "default_correlation"), 100)


def test_a_posterior_gives_bands():
    fit = spread_fit("black-cox", volatility=0.2, distance_to_default=np.linspace(2, 4, 21), trend=0.1)
    start = bc.moving_barrier(fit, 2).iloc[0]
    np.testing.assert_allclose(start[["lower", "median", "upper"]].astype(float), [-3.9, -3, -2.1], atol=1e-6)
    with pytest.warns(bc.ResultWarning, match="of the draws, which are held at the limit"):
        rho = bc.moving_barrier(fit, 2, joint_default_pct=1, paths=5000).iloc[0]
    assert rho["lower"] < rho["median"] < rho["upper"] == 100


@pytest.mark.parametrize(
    "options, message",
    [
        ({"rating": ["BBB", "B"], "joint_default_pct": 9, "paths": 1000}, "attainable range is .* to 6.68%"),
        ({"correlation": 0.3}, "one curve or two"),
        ({"rating": "B", "correlation": 30}, "from -1 to 1"),
        ({"rating": "B", "correlation": 0.3, "joint_default_pct": 1}, "not both"),
        ({"rating": "B", "correlation": 0.3, "paths": 10**9}, "whole number"),
        ({"paths": 5000}, "no effect"),
        ({"method": "hull"}, "hull-white"),
        ({"step": 0}, "step"),
        ({"step": 0.002}, "Raise --step"),
        ({"horizons": [1, 1.00001]}, "apart"),
    ],
)
def test_bad_requests_are_refused(options, message):
    with pytest.raises(bc.InputError, match=message):
        bc.moving_barrier(SP, **options)


def test_the_command_prints_and_draws(tmp_path, capsys):
    plot = tmp_path / "barrier.png"
    assert main(f"moving-barrier --curves sp-default-rates --rating B,CCC --plot {plot}".split()) == 0
    table = pd.read_csv(io.StringIO(capsys.readouterr().out))
    assert column(table, "default_probability")[-1] == pytest.approx(57.21)
    assert plot.read_bytes().startswith(b"\x89PNG")
    assert main(["moving-barrier", "sp-default-rates"]) == 2
    assert "--curves" in capsys.readouterr().err
