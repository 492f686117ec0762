"""Every result follows each draw's corrected curve. The draws here are of the priors, given the table."""

import numpy as np
import pandas as pd
import pytest
from made_fits import unsampled_fit

import bayescred as bc
from bayescred.analysis.named_curves import named_curves
from bayescred.common.draws import each_draw
from bayescred.models.base import Ability
from bayescred.models.factor import FactorModel
from bayescred.models.registry import MODELS
from bayescred.pricing.cds import Swaps
from bayescred.validation import holdout

pytestmark = pytest.mark.filterwarnings("ignore::bayescred.ResultWarning")
WITH_CURVES = [name for name, model in MODELS.items() if Ability.CURVE in model.abilities]
WITH_FACTORS = [name for name in WITH_CURVES if isinstance(MODELS[name], FactorModel)]
GRADES = ["A", "BB", "CCC"]


def scale(model, draws=5, **options):
    return unsampled_fit("sp-default-rates", model, draws, 0.5, pooling="shared", rating=GRADES, **options)


def curves(fit, times):
    """By grade, draw and time."""
    return np.array([fit.model.default_probability(p, np.array(times, float)) for p in fit.draws().values()])


@pytest.mark.parametrize("model", WITH_CURVES)
def test_curves_rise_and_stay_in_order_at_any_horizon(model):
    options = {"pooling": "shared"} if MODELS[model].ordering else {"rating": "B"}
    drawn = curves(unsampled_fit("sp-default-rates", model, **options), np.geomspace(1e-3, 200, 700))
    assert (drawn > 0).all() and (drawn <= 1).all()
    assert (np.diff(drawn, axis=0) >= 0).all() and (np.diff(drawn, axis=2) >= -1e-15).all()


def test_the_draws_are_still_a_plain_table_of_parameters():
    draws = pd.DataFrame(scale("gamma-drift").draws()["BB"])
    assert len(draws) == 5 and {"barrier_ratio", "error_size"} <= set(draws)
    plain, times = {name: column.to_numpy() for name, column in draws.items()}, np.array([1.0, 5])
    own = MODELS["gamma-drift"].default_probability(plain, times)
    np.testing.assert_array_equal(scale("gamma-drift").model.default_probability(plain, times), own)


def test_predict_keeps_the_papers_curve_in_a_last_column():
    fit = scale("gamma-drift", 50)
    table = fit.predict([1, 7.5, 30], rating="BB")
    assert list(table)[-2:] == ["extrapolated", "model_median"]
    own = MODELS["gamma-drift"].default_probability(fit.draws()["BB"], np.array([1, 7.5, 30]))
    np.testing.assert_allclose(table["model_median"], 100 * np.median(own, axis=0))
    np.testing.assert_allclose(table["median"], 100 * np.median(curves(fit, [1, 7.5, 30])[1], axis=0))
    marginal = fit.predict([1, 7.5], "marginal", "BB", cohort=1000)["model_median"]
    assert marginal[1] == pytest.approx(1000 * np.median(own[:, 1] - own[:, 0]))
    pd.testing.assert_frame_equal(
        fit.predict([1, 2, 7.5, 8, 30], rating="BB")[::2].reset_index(drop=True), table
    )


@pytest.mark.parametrize("model", WITH_FACTORS)
def test_dependence_and_losses_have_the_curves_marginals(model):
    fit, times = scale(model, 21), [0.5, 1, 30]
    single = bc.dependence(fit, times).query("quantity == 'default_probability'")
    np.testing.assert_allclose(single["median"], fit.predict(times)["median"], rtol=1e-9)
    yearly = curves(fit, [1])[..., 0]
    pool = bc.pool_loss(fit, 1, recovery=0.5).query("quantity == 'expected_loss'")
    np.testing.assert_allclose(pool["median"], 50 * np.median(yearly, axis=1), rtol=1e-3)
    book = pd.DataFrame({"obligor": range(60), "exposure": 1.0, "rating": ["A"] * 57 + ["BB", "BB", "CCC"]})
    loss = bc.portfolio_risk(book, fit=fit).summary().iloc[0]
    assert loss["median"] == pytest.approx(np.median([57, 2, 1] @ yearly), rel=1e-3)
    assert loss["plug_in"] == pytest.approx([57, 2, 1] @ np.median(yearly, axis=1), rel=1e-3)


@pytest.mark.parametrize("model", [name for name in WITH_FACTORS if MODELS[name].fixed_states])
def test_states_that_are_said_to_be_fixed_are(model):
    p = next(each_draw(scale(model).draws()["BB"]))
    np.testing.assert_array_equal(*(MODELS[model].scenarios(p, np.array(t))[1] for t in ([0.3], [2.0, 90.0])))


def test_a_gaussian_factor_keeps_its_asset_correlation():
    table = bc.dependence(scale("vasicek", fixed={"correlation": 0.2}), [1, 5, 20])
    np.testing.assert_allclose(table.query("quantity == 'asset_correlation'")["median"], 20, atol=0.02)


@pytest.mark.parametrize("model", WITH_FACTORS)
def test_simulated_default_times_agree_with_the_curves_and_the_joint_defaults(model):
    fit, pools = scale(model, 1), 60_000
    times = bc.simulation.default_times(fit, {"BB": 2, "CCC": 1}, pools, seed=1)
    table = bc.dependence(fit, [1, 5, 40], rating=["BB", "CCC"]).set_index(
        ["quantity", "rating", "other_rating"]
    )
    down = times[..., None] <= np.array([1, 5, 40])
    for key, seen in {
        ("default_probability", "BB", "BB"): down[:, 0],
        ("default_probability", "CCC", "CCC"): down[:, 2],
        ("joint_default_probability", "BB", "BB"): down[:, 0] & down[:, 1],
        ("joint_default_probability", "BB", "CCC"): down[:, 0] & down[:, 2],
    }.items():
        expected = table.sort_index(kind="stable").loc[key, "median"].to_numpy() / 100
        assert (abs(seen.mean(axis=0) - expected) < 4 * np.sqrt(expected / pools) + 0.005 * expected).all(), (
            key
        )


def test_correlated_regimes_start_from_the_same_joint_defaults():
    fit = scale("regime-switch", 1)
    query = "quantity == 'joint_default_probability'"
    exact = bc.dependence(fit, [1, 5], rating=GRADES[1:]).query(query)
    simulated = bc.regime_dependence(fit, [1, 5], 0.0, rating=GRADES[1:], paths=100_000).query(query)
    gap = abs(simulated["median"].to_numpy() - exact["median"].to_numpy())
    assert (gap < 4 * simulated["simulation_error"].to_numpy() + 0.005 * exact["median"].to_numpy()).all()


def test_prices_and_the_commands_that_start_from_curves_use_them():
    fit = scale("gamma-drift")
    swaps, five = Swaps(pd.DataFrame({"tenor_years": [5.0]}), fit.market), curves(fit, [5])[..., 0]
    spreads = np.median(swaps.quotes(curves(fit, swaps.times))[..., 0], axis=1)
    np.testing.assert_allclose(fit.price(cds=True, tenor=5)["median"], spreads)
    np.testing.assert_allclose(fit.price(index=True, tenor=5)["median"], spreads, rtol=1e-3)
    bonds = -1e4 * np.log1p(-0.6 * np.median(five, axis=1)) / 5
    np.testing.assert_allclose(fit.price(bond=True, tenor=5)["median"], bonds)
    np.testing.assert_array_equal(named_curves(fit, None, fit.market, 5)(np.array([5.0]))[..., 0], five.T)


def test_the_models_own_commands_give_the_same_default_probability():
    for model, command in {"merton": bc.merton_values, "stochastic-vol": bc.vol_terms}.items():
        fit = unsampled_fit("sp-default-rates", model, rating="B")
        shown = command(fit, [1, 5]).query("quantity == 'default_probability'")
        np.testing.assert_allclose(shown["median"], fit.predict([1, 5])["median"])


@pytest.mark.parametrize("column", ["defaults", "default_rate_pct"])
def test_long_run_pds_leave_a_model_that_is_far_off_for_their_record(column):
    rng = np.random.default_rng(0)
    years = pd.DataFrame({"year": np.repeat(range(1980, 2020), 2), "rating": ["BB", "B"] * 40})
    defaults = rng.binomial(2000, np.outer(rng.lognormal(0, 0.3, 40), [0.01, 0.05]).ravel())
    counted = {"obligors": 2000, "defaults": defaults}
    table = years.assign(**counted if column == "defaults" else {column: defaults / 20})
    options = {"priors": {"pd_logit": "Normal(-2.5, 0.02)"}, "fixed": {"correlation": 0.1}}
    fit = unsampled_fit(table, "vasicek", 200, **options)
    curves, record = fit.predict(1), defaults.reshape(-1, 2).mean(axis=0) / 20
    assert (curves["model_median"] > 1.4 * record).all() and fit.judged()["fits"]
    assert ((curves["lower"] < record) & (record < curves["upper"]) & (curves["upper"] < 1.3 * record)).all()
    assert not unsampled_fit(table, "vasicek", model_error=False, **options).judged()["fits"]
    asset = bc.dependence(fit, 1, draws=5).query("quantity == 'asset_correlation'")
    np.testing.assert_allclose(asset["median"], 10, atol=0.02)


def test_loans_that_outlive_a_cut_are_forecast_on_the_corrected_curve():
    times = np.ceil(np.random.default_rng(0).exponential(20, 2000))
    loans = pd.DataFrame({"time_years": np.minimum(times, 6), "defaulted": (times <= 6).astype(int)})
    fit = unsampled_fit(loans, "inverse-gamma", 50, max_horizon=4)
    cells, alive = holdout.forecast(fit, bc.read(loans), 4, 0.9), 1 - curves(fit, [4, 6])[0]
    expected = 100 - 100 * np.mean(times > 4) * np.median(alive[:, 1] / alive[:, 0])
    assert cells["median"].iloc[-1] == pytest.approx(expected)


def test_a_book_with_its_own_pds_keeps_them():
    book = pd.DataFrame({"obligor": range(50), "exposure": 1.0, "pd": 0.02})
    assert bc.portfolio_risk(book, fit=scale("vasicek")).summary()["median"][0] == pytest.approx(1, rel=1e-3)
