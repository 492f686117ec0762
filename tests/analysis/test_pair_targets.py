"""Baskets that meet each pair's joint default, baskets on moving barriers, and the default speed."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq
from scipy.special import ndtri
from scipy.stats import multivariate_normal, norm

import bayescred as bc
from bayescred.cli import main
from bayescred.portfolio import baskets
from bayescred.portfolio.dependence import as_default_correlation, gaussian_joint
from bayescred.portfolio.moving_barrier import Barrier
from bayescred.pricing.bootstrap import flat_hazards
from bayescred.pricing.market import Market

QUOTES = pd.DataFrame({"name": list("XYZ"), "tenor_years": 5.0, "spread_bp": [120.0, 180.0, 300.0]})
HAZARDS, DATES = flat_hazards(QUOTES, Market(), ""), np.arange(1, 21) / 4
CURVES = -np.expm1(-np.outer(HAZARDS, DATES))
TARGETS = pd.DataFrame(
    {
        "name": list("XZY"),
        "other_name": list("YXZ"),
        "horizon_years": [5, 5, 3],
        "joint_default_pct": [3, 4, 2.5],
    }
)
MODELS = {
    "gaussian-copula": baskets.gaussian_copula,
    "time-change": lambda matrix, rng: baskets.time_change_copula(matrix, CURVES[None, :, -1], rng),
    "moving-barrier": lambda matrix, rng: baskets.barrier_copula(matrix, DATES, CURVES[None], rng),
}


@pytest.mark.parametrize("model", MODELS)
def test_the_baskets_own_paths_meet_each_pairs_target(model):
    matrix = pd.DataFrame(bc.basket(QUOTES, model, pair_targets=TARGETS, paths=5000).attrs["correlations"])
    levels = MODELS[model](matrix.to_numpy(), np.random.default_rng(5))(200_000)
    for row in TARGETS.itertuples():
        pair = ["XYZ".index(row.name), "XYZ".index(row.other_name)]
        joint = (levels < CURVES[:, 4 * row.horizon_years - 1])[:, pair].all(axis=1).mean()
        # Four standard errors are 5% of the least target.
        assert 100 * joint == pytest.approx(row.joint_default_pct, rel=0.06)


def test_an_event_correlation_gives_schmidts_wiener_correlations(tmp_path, capsys):
    swaps = [
        bc.from_parameters("gaussian-copula", {"hazard": h, "correlation": 0}) for h in (0.01, 0.02, 0.03)
    ]
    quotes = QUOTES.assign(spread_bp=[x.price(cds=True, tenor=5)["median"].item() for x in swaps])
    quotes.to_csv(tmp_path / "cds.csv", index=False)
    assert (
        main(["basket", str(tmp_path / "cds.csv"), "--model", "time-change", "--event-correlation", "0.2"])
        == 0
    )
    # The talk's table has 48.16, 47.63 and 42.59.
    assert "X and Y 48.2%, X and Z 47.6%, Y and Z 42.6%" in capsys.readouterr().err


@pytest.mark.parametrize(
    "targets, message",
    [
        (TARGETS[:2], "no row for Y and Z"),
        (pd.concat([TARGETS, TARGETS[:1]]), "several rows for X and Y"),
        (TARGETS.assign(joint_default_pct=30), "attainable range"),
        (TARGETS.assign(joint_default_pct=[8, 8.5, 0.1]), "not positive semi-definite"),
    ],
)
def test_targets_that_cannot_be_met_are_refused(targets, message):
    with pytest.raises(bc.InputError, match=message):
        bc.basket(QUOTES, "time-change", pair_targets=targets)


def test_a_basket_on_moving_barriers_agrees_with_a_quadrature():
    """Over two dates, the chance that three names all survive is an orthant of six normals."""
    dates, matrix = np.array([0.25, 0.5]), np.array([[1, 0.6, 0.2], [0.6, 1, 0.4], [0.2, 0.4, 1]])
    quotes = QUOTES.assign(spread_bp=10 * QUOTES["spread_bp"] / 4)
    curves = -np.expm1(-np.outer(flat_hazards(quotes, Market(), ""), dates))
    barriers = np.array([Barrier.on_dates(dates, curve).levels[1:] for curve in curves]).T
    laws = [
        multivariate_normal(cov=np.kron(np.minimum.outer(x, x), matrix), seed=0) for x in (dates[:1], dates)
    ]
    alive = np.array([1, laws[0].cdf(-barriers[0]), laws[1].cdf(-barriers.ravel())])
    protection = 0.6 * np.exp(-0.05 * (dates - 0.125)) @ -np.diff(alive)
    exact = 1e4 * protection / (np.exp(-0.05 * dates) @ (alive[1:] + alive[:-1]) / 8)
    first = bc.basket(quotes, "moving-barrier", correlation=matrix, tenor=0.5, paths=400_000).iloc[0]
    assert abs(first["median"] - exact) < 4 * first["mc_error"] < 0.03 * exact


def test_independent_names_on_barriers_are_the_independent_copula():
    exact = bc.basket(QUOTES, "gaussian-copula", correlation=0.0)["median"]
    found = bc.basket(QUOTES, "moving-barrier", correlation=0.0)
    assert (abs(found["median"] - exact) < 4 * found["mc_error"]).all()


def test_barriers_go_on_for_the_draws_above_the_median():
    draws = np.array([0.7 * CURVES, CURVES, 1.5 * CURVES])
    levels = baskets.barrier_copula(
        np.full((3, 3), 0.5) + np.eye(3) / 2, DATES, draws, np.random.default_rng(0)
    )
    dead, high = levels(100_000) < draws[2, :, -1], draws[2, :, -1]
    np.testing.assert_allclose(dead.mean(axis=0), high, rtol=0.03)
    assert dead[:, :2].all(axis=1).mean() == pytest.approx(gaussian_joint(*high[:2], 0.5), rel=0.1)


def test_the_default_speed_is_schmidts_closed_form():
    times = np.array([0.5, 2.0, 5.0])
    table = bc.time_change([0.02], times, speed=True).query("quantity == 'default_speed'")
    scores = ndtri(-np.expm1(-0.02 * times) / 2)
    barrier = scores[-1] * np.sqrt(5)
    squares = -((barrier / scores) ** 3) * 0.02 * np.exp(-0.02 * times) / (barrier * norm.pdf(scores))
    np.testing.assert_allclose(table["median"], np.sqrt(squares), rtol=1e-4)


@pytest.mark.parametrize("rho", [-0.6, 0.0, 0.3, 0.9])
def test_a_copula_correlation_is_turned_into_the_bivariate_normals_default_correlation(rho):
    p = np.array([0.02, 0.3])

    def event(rho):
        joint = multivariate_normal(cov=[[1, rho], [rho, 1]], abseps=1e-10).cdf(ndtri(p))
        return (joint - p.prod()) / np.sqrt((p * (1 - p)).prod())

    found = as_default_correlation("asset_correlation", np.array([rho]), 0.05, *p)
    np.testing.assert_allclose(
        np.ravel(found), [event(rho), (event(rho + 0.05) - event(rho - 0.05)) / 2], atol=1e-6
    )


def test_cross_coefficients_are_fitted_to_copula_correlations():
    firm = {"volatility": 0.25, "barrier_ratio": 0.5, "drift": 0.05}
    fit = bc.from_parameters(
        "stochastic-vol", firm | {"fast_skew": -2e-4, "slow_skew": -1e-3, "slow_drift": 2e-3}
    )
    cross, times = dict.fromkeys(("slow_skew_12", "slow_skew_21"), -4e-3), [2, 3, 5, 7, 10]
    truth = bc.vol_dependence(fit, times, cross=cross).query("quantity == 'joint_default_probability'")
    single = ndtri(fit.predict(times)["median"] / 100)

    def implied(score, joint):
        return brentq(
            lambda r: multivariate_normal(cov=[[1, r], [r, 1]]).cdf([score, score]) - joint, -0.9, 0.9
        )

    rhos = [100 * implied(*pair) for pair in zip(single, truth["median"] / 100, strict=True)]
    table = bc.vol_dependence(
        fit, observed=pd.DataFrame({"horizon_years": times, "asset_correlation_pct": rhos})
    )
    found = table.query("quantity == 'asset_correlation'")
    np.testing.assert_allclose(found["median"], found["observed"], rtol=0.05)
    slow = table.set_index("quantity").loc["slow_skew_12"]
    assert slow["lower"] < -4e-3 < slow["upper"] < 0
