"""Tranche, CDS and bond prices, against published figures, QuantLib and simulation."""

import io
import json
import warnings

import numpy as np
import pandas as pd
import pytest
from checks import assert_jacobian_matches_differences, prior_points
from numpy.testing import assert_allclose
from places import PUBLIC
from scipy.stats import binom, multivariate_normal, norm

import bayescred as bc
from bayescred.cli import main
from bayescred.kinds.cds_quotes.likelihood import CdsQuotes
from bayescred.kinds.tranche_quotes.likelihood import TrancheQuotes
from bayescred.models.registry import MODELS
from bayescred.posterior.problem import build_problem
from bayescred.pricing.cds import Swaps
from bayescred.pricing.market import Market
from bayescred.pricing.schedule import dated
from bayescred.pricing.tranches import Contracts

needs_shared = pytest.mark.skipif(not PUBLIC.is_dir(), reason="the public tables are not shipped")
COPULA = MODELS["gaussian-copula"]
FACTOR_MODELS = ["gaussian-copula", "gamma-drift", "inverse-gamma-compound"]
HEADER = "tenor_years,attach_pct,detach_pct,quote_type,upfront_pct,running_bp\n"
CURVE = [[1.0, 0.95], [5.0, 0.9], [10.0, 0.72]]


def copula(hazard=0.01, correlation=0.3):
    return bc.from_parameters("gaussian-copula", {"hazard": hazard, "correlation": correlation})


def table(text):
    return pd.read_csv(io.StringIO(text))


def structure(strikes=(0, 3, 7, 10, 15, 30, 100), tenors=(5, 10)):
    """Tranches that cover the pool and then the index, for each tenor, without quotes."""
    ends = [*((a, d, "spread") for a, d in zip(strikes, strikes[1:], strict=False)), (0, 100, "index")]
    return pd.DataFrame(
        [(t, *row, 0.0, np.nan) for t in tenors for row in ends], columns=HEADER[:-1].split(",")
    )


def as_draws(points):
    return {name: values.to_numpy() for name, values in pd.DataFrame(points).items()}


@needs_shared
def test_spreads_match_hull_and_white_2004():
    for row in pd.read_csv(PUBLIC / "hull-white-2004-cdo-spreads.csv").itertuples():
        if np.isinf([row.dof_market, row.dof_idiosyncratic]).all():
            ours = copula(0.01, row.correlation).price(
                tranche=(row.attach_pct, row.detach_pct), tenor=5, names=100
            )
            assert ours["median"][0] == pytest.approx(row.spread_bp, abs=1, rel=0.04)


@needs_shared
def test_implied_correlations_match_hull():
    published = pd.read_csv(PUBLIC / "itraxx-2007-01-31-published-implied-correlations.csv")
    ours = bc.implied_correlations(PUBLIC / "itraxx-2007-01-31.csv", rate=0.03, names=125)
    assert_allclose(ours["median"].to_numpy().reshape(-1, 2), published.iloc[:, 2:], atol=0.5)


@pytest.mark.parametrize("correlation", [0.05, 0.5, 0.95])
def test_large_pool_losses_match_the_bivariate_normal(correlation):
    ours = copula(0.02, correlation).price(tranche=(6, 100), tenor=5, expected_loss=True).iloc[-1]
    link = -np.sqrt(1 - correlation)
    point = [-norm.ppf(0.1), norm.ppf(-np.expm1(-0.1))]
    exact = multivariate_normal.cdf(point, cov=[[1, link], [link, 1]]) * 0.6 / 0.94
    assert (ours["horizon_years"], ours["median"]) == (5, pytest.approx(100 * exact, rel=2e-4))


@pytest.mark.parametrize("names", [1, 2, 125, 3000])
def test_finite_pools_match_the_binomial_sum(names):
    contracts, counts = Contracts(structure(), Market(names=names, write_down=True)), np.arange(names + 1)
    chances = np.r_[0, np.random.default_rng(0).random(60) ** 4, 1]
    exact = np.maximum(counts / names - contracts.strikes[:, None], 0) @ binom.pmf(
        counts[:, None], names, chances
    )
    assert_allclose(contracts.excess(chances[:, None], np.ones(1)), exact, atol=1e-9)


def test_legs_match_simulated_cash_flows_with_write_down():
    frame, p = structure((0, 10, 70, 100), (2,)), {"hazard": 0.15, "correlation": 0.4}
    times = COPULA.simulate_together(p, 100_000, 10, np.random.default_rng(1))
    dates = np.arange(9) / 4
    defaulted = (times[:, :, None] <= dates).mean(axis=1)
    legs = copula(**p).price(frame, names=10, write_down=True, legs=True)["median"].to_numpy().reshape(-1, 4)
    for ours, (attach, detach) in zip(
        legs, frame[["attach_pct", "detach_pct"]].to_numpy() / 100, strict=True
    ):
        bottom, top = (
            np.clip(x, attach, detach) / (detach - attach) for x in (0.6 * defaulted, 1 - 0.4 * defaulted)
        )
        left = top - bottom
        protection = 100 * np.diff(bottom) @ np.exp(-0.05 * (dates[1:] - 0.125))
        annuity = (left[:, 1:] + left[:, :-1]) / 8 @ np.exp(-0.05 * dates[1:])
        for value, paths in ((ours[0], protection), (ours[2], annuity)):
            assert value == pytest.approx(paths.mean(), abs=4 * paths.std() / np.sqrt(paths.size) + 1e-12)


@pytest.mark.parametrize("names", [None, 125])
@pytest.mark.parametrize("name", [*FACTOR_MODELS, "linear-mv"])
def test_losses_rise_with_time_fall_with_seniority_and_add_up(name, names):
    frame = structure(tenors=(10,))
    rows = TrancheQuotes(MODELS[name], frame, Market(names=names, write_down=True))
    p = as_draws(prior_points(name, 12, 0.02))
    losses, widths = rows.losses(p), (frame["detach_pct"] - frame["attach_pct"]).to_numpy()[:-1] / 100
    assert np.diff(losses, axis=2).min() > -1e-9
    assert np.diff(losses[:, :-1], axis=1).max() < 1e-9
    assert_allclose(widths @ losses[:, :-1], losses[:, -1], atol=1e-12)
    pool = 0.6 * MODELS[name].default_probability(p, rows.contracts.times)
    assert_allclose(losses[:, -1], pool, rtol=5e-3, atol=1e-7)
    for leg in rows.legs(p)[1:]:
        assert_allclose(leg[:, :-1] @ widths, leg[:, -1], atol=1e-10)


@pytest.mark.parametrize("names", [None, 125])
@pytest.mark.parametrize("name", FACTOR_MODELS[:2])
def test_the_sampled_kernel_and_its_gradient(name, names):
    model = MODELS[name]
    rows = TrancheQuotes(model, structure(), Market(names=names))
    kernel = model.expected_payoffs(rows.contracts)
    for p in prior_points(name, 5, 0.05):
        theta = np.array(model.theta(p, np))
        fast = rows.contracts.quotes(kernel(theta)[0])
        assert_allclose(fast, rows.quotes(as_draws([p]))[0], rtol=2e-3, atol=4e-3)
        value, jacobian = kernel(theta)
        for i, step in enumerate(np.diag(1e-5 * abs(theta))):
            difference = (kernel(theta + step)[0] - kernel(theta - step)[0]) / 2
            assert (
                abs(step[i] * jacobian[:, i] - difference)
                <= 1e-4 * abs(difference) + 1e-9 * abs(value) + 1e-13
            ).all()


def test_the_copula_curve_and_states_have_their_gradients():
    times = np.array([0.5, 5.0, 30.0])
    for bound in (COPULA.curve(times), COPULA.conditional(times)):
        assert_jacobian_matches_differences(bound, np.array([0.05, 0.3]), 1e-4)


def test_the_sampled_cds_quotes_match_every_payment_date():
    frame = table("tenor_years,spread_bp,upfront_pct,running_bp\n0.6,50,,\n3,,-1,100\n10,90,,\n30,,4,500")
    model = MODELS["black-cox"]
    rows = CdsQuotes(model, frame, Market())
    p = as_draws(prior_points("black-cox", 30, 0.05)) | {"noise": np.full(30, 1e-3)}
    # These quotes are a healthy name's, and so is the rule that samples them.
    healthy = model.default_probability(p, np.ones(1))[:, 0] < 0.2
    p = {name: values[healthy] for name, values in p.items()}
    assert rows.data["times"].size < 25 and healthy.sum() > 20
    assert rows.numerical_error(p) < 0.25


def test_an_index_a_cds_and_a_bond_agree_on_a_flat_hazard():
    fit = copula(0.02)
    cds = fit.price(cds=True, tenor=[1, 5], rate=0)
    assert_allclose(cds["median"], 120, rtol=1e-5)
    assert_allclose(fit.price(index=True, tenor=[1, 5], rate=0, names=125)["median"], cds["median"])
    assert_allclose(fit.price(bond=True, tenor=[1, 5], recovery=0)["median"], 200)
    assert set(cds["measure"]) == {"as given"}
    single = bc.from_parameters("black-cox", {"volatility": 0.2, "barrier_ratio": 0.5, "drift": 0.05})
    assert single.price(index=True, tenor=5)["median"][0] == single.price(cds=True, tenor=5)["median"][0]


def test_an_upfront_at_the_par_spread_is_zero_and_above_it_negative():
    contract = {"tranche": (4, 8), "tenor": 6.1}
    par = copula().price(**contract)["median"][0]
    assert copula().price(running_bp=par, **contract)["median"][0] == pytest.approx(0, abs=1e-10)
    assert copula().price(running_bp=2 * par, **contract)["median"][0] < 0


def test_a_recovery_column_wins_and_a_maturity_date_gives_the_tenor():
    assert Swaps(table("tenor_years,recovery\n5,0.25"), Market(recovery=0.6)).severity == 0.75
    frame = table("maturity_date,attach_pct,detach_pct,quote_type\n2029-12-20,3,6,spread")
    by_date = copula().price(frame, trade_date="2025-01-31")
    by_tenor = copula().price(tranche=(3, 6), tenor=5, trade_date="2025-01-31")
    assert (by_date["tenor_years"][0], by_date["median"][0]) == (4.8877, by_tenor["median"][0])
    with pytest.raises(bc.InputError, match="--trade-date"):
        copula().price(frame)
    with pytest.raises(bc.InputError, match="2029-12-20 is not within"):
        copula().price(frame, trade_date="2030-01-01")
    with pytest.raises(bc.InputError, match="whole quarters"):
        dated(table("tenor_years\n5.1"), Market(trade_date="2025-01-31"))


def test_a_market_survives_json_and_a_rate_replaces_its_curve():
    market = Market().updated(discount_curve=CURVE, names=125, trade_date=pd.Timestamp("2024-03-28"))
    assert Market.from_settings(json.loads(json.dumps(market.settings()))) == market
    assert_allclose(market.discount(np.array([3, 15])), [np.sqrt(0.95 * 0.9), 0.72 * 0.8])
    assert market.updated(rate=0.05, names=0) == Market(trade_date="2024-03-28")


@pytest.mark.parametrize(
    "options",
    [
        {"names": 12.5},
        {"names": -1},
        {"trade_date": "03/04/2024"},
        {"write_down": "no"},
        {"discount_curve": [0.9, 0.8]},
        {"discount_curve": CURVE, "rate": 0.03},
    ],
)
def test_bad_pricing_options_are_refused(options):
    with pytest.raises(bc.InputError, match=next(iter(options)).replace("_", ".")):
        Market().updated(**options)


def test_a_few_quotes_get_a_firmer_prior_for_their_noise():
    few, many = (TrancheQuotes.parameters_for(structure()[:n], COPULA)[0].default for n in (2, 3))
    assert (few, many) == ("LogNormal(-2.7, 0.4)", "LogNormal(-3, 1)")


def test_a_held_out_index_has_no_weight():
    rows = build_problem("cdx-2006", "gaussian-copula", hold_out_index=True, recovery=0).likelihoods[None]
    assert (rows.weights == (rows.frame["quote_type"] != "index")).all()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER + "5,3,7,spread,0,90\n5,3,7,upfront,1,100", "duplicate"),
        (HEADER + "5,7,3,spread,0,90", "not below the detachment"),
        (HEADER + "5,3,7,spread,0,-90", "negative"),
        (HEADER + "0,3,7,spread,0,90", "tenor is zero"),
        ("tenor_years,spread_bp\n5,-90", "negative"),
        ("tenor_years,upfront_pct\n5,3", "no running coupon"),
    ],
)
def test_bad_quotes_are_refused(text, message):
    for use in (bc.read, copula().price):
        with pytest.raises(bc.InputError, match=message):
            use(table(text))


@pytest.mark.parametrize(
    ("text", "named"),
    [
        (
            HEADER + "5,0,3,upfront,30,500\n5,3,7,spread,0,90\n5,7,10,spread,0,120\n5,10,15,spread,0,7",
            "meet 5y 3-7% at 90 bp with 5y 7-10% at 120 bp. ",
        ),
        (
            HEADER + "5,3,7,spread,0,200\n10,3,7,spread,0,50",
            "meet 5y 3-7% at 200 bp with 10y 3-7% at 50 bp. ",
        ),
        (HEADER + "5,3,7,spread,0,200\n5,60,100,spread,0,2", "meet 5y 60-100% at 2 bp. "),
        ("tenor_years,spread_bp\n1,900\n2,200\n10,400", "meet 1y at 900 bp with 2y at 200 bp. "),
    ],
)
def test_an_arbitrage_is_named(text, named):
    with pytest.warns(bc.ResultWarning, match=named):
        copula().price(table(text))


@pytest.mark.parametrize("name", FACTOR_MODELS)
def test_a_models_own_quotes_and_overlapping_bids_and_asks_are_no_arbitrage(name):
    frame = structure()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for quotes in TrancheQuotes(MODELS[name], frame, Market()).quotes(
            as_draws(prior_points(name, 4, 0.1))
        ):
            TrancheQuotes(COPULA, frame.assign(running_bp=quotes), Market()).warn_of_data()
        copula().price(table(HEADER[:-1] + ",bid,ask\n5,3,7,spread,0,90,80,100\n5,7,10,spread,0,95,85,105"))


def test_a_copula_implies_its_own_correlation():
    result = bc.implied_correlations(copula(0.02, 0.45), structure((0, 3, 7, 15, 100), (5,)), names=125)
    assert_allclose(
        result.loc[result["quantity"] == "base_correlation", "median"], [45, 45, 45, np.nan], atol=0.01
    )
    compound = result[result["quantity"] != "base_correlation"]
    assert (abs(compound["median"] - 45).groupby(compound["attach_pct"]).min() < 0.01).all()


def test_two_correlations_none_and_a_gap_are_reported():
    frame = table(HEADER + "5,3,7,spread,0,220\n7,3,7,spread,0,500")
    with pytest.raises(bc.InputError, match="no index quote: 5, 7"):
        bc.implied_correlations(frame)
    result = bc.implied_correlations(frame, index_bp=[45, 45])
    assert [note[:12] for note in result["note"]] == [
        *["two correlat"] * 2,
        *["the quotes l", "no correlati", "the quotes l"],
    ]
    assert result["share"].tolist() == [1, 1, 0, 0, 0]
    hazard = 0.01 * 45 / copula().price(index=True, tenor=5)["median"][0]
    for correlation in result["median"][:2] / 100:
        assert copula(hazard, correlation).price(tranche=(3, 7), tenor=5)["median"][0] == pytest.approx(
            220, rel=1e-3
        )


def test_the_commands_match_their_python_twins(capsys):
    source = "--model gaussian-copula --param hazard=0.01 correlation=0.3"
    assert main(f"price {source} --tranche 4:8 --tenor 5,7 --legs --names 125 --write-down".split()) == 0
    expected = copula().price(tranche=(4, 8), tenor=[5, 7], legs=True, names=125, write_down=True)
    assert_allclose(table(capsys.readouterr().out)["median"], expected["median"])
    assert main(["correlations", "cdx-2008", "--index-bp", "160,150,140"]) == 0
    expected = bc.implied_correlations("cdx-2008", index_bp=[160, 150, 140])
    assert_allclose(table(capsys.readouterr().out)["median"], expected["median"])


@pytest.mark.slow
def test_a_tranche_fit_recovers_simulated_quotes_and_their_correlations():
    frame, rng = structure((0, 3, 7, 15)), np.random.default_rng(2)
    true = copula(0.012, 0.35).price(frame, names=125)["median"]
    quotes = frame.assign(running_bp=true * np.exp(0.02 * rng.standard_normal(len(true))))
    fit = bc.fit(quotes, "gaussian-copula", names=125, hold_out_index=True, seed=1)
    assert fit.diagnostics["converged"]
    assert_allclose(fit.price()["median"], true, rtol=0.05)
    base = bc.implied_correlations(fit).query("quantity == 'base_correlation'")
    band = 100 * np.quantile(fit.draws()[None]["correlation"], [0.5, 0.05, 0.95])
    assert_allclose(base[["median", "lower", "upper"]], np.tile(band, (6, 1)), atol=0.3)


@pytest.mark.slow
def test_a_cds_fit_recovers_a_simulated_inverted_curve_of_upfronts():
    truth = bc.from_parameters("black-cox", {"volatility": 0.2, "barrier_ratio": 0.8, "drift": 0.05})
    contract = {"cds": True, "tenor": [1, 2, 3, 5, 7, 10]}
    upfronts = truth.price(running_bp=500, recovery=0.25, **contract)
    noise = 0.3 * np.random.default_rng(3).standard_normal(6)
    quotes = upfronts[["tenor_years"]].assign(
        upfront_pct=upfronts["median"] + noise, coupon_bp=500, recovery=0.25
    )
    corrected = bc.fit(quotes, "black-cox", seed=1).price(running_bp=500, **contract)
    assert quotes["upfront_pct"].between(corrected["predictive_lower"], corrected["predictive_upper"]).all()
    # The model's error takes quotes as nearly exact, so only the model alone averages their noise away.
    fit = bc.fit(quotes, "black-cox", seed=1, model_error=False)
    spreads = fit.price(**contract)
    assert fit.diagnostics["converged"]
    assert set(spreads["measure"]) == {"risk-neutral"}
    assert spreads["median"].is_monotonic_decreasing
    assert_allclose(spreads["median"], truth.price(recovery=0.25, **contract)["median"], rtol=0.03)
