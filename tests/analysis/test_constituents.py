"""Tranches on unequal names: their prices, their fits, and their tables."""

import io
import itertools

import numpy as np
import pandas as pd
import pytest
from made_fits import unsampled_fit
from places import PUBLIC, REFERENCE
from pools import LINEAR, STRUCTURE, copula, made_names, observed, quoted_by
from scipy.special import ndtri

import bayescred as bc
from bayescred.analysis.pool_choice import priced_tranches
from bayescred.cli import main
from bayescred.common.draws import each_draw
from bayescred.kernels.joint.layers import held_passing, passed_layers
from bayescred.kernels.joint.names import advance_names
from bayescred.kernels.joint.pool import pool_excess
from bayescred.kinds.constituents import market_with
from bayescred.pricing.cds import Swaps
from bayescred.pricing.layers import Law, levels_for
from bayescred.pricing.market import Market
from bayescred.pricing.pool import Pool
from bayescred.pricing.pool_contracts import PoolContracts
from bayescred.pricing.pool_states import index_states

NAMES = made_names(40)
FIVE = STRUCTURE.query("tenor_years == 5")


def market(names=NAMES, **options):
    return market_with(Market(), {"constituents": names, **options})


@pytest.mark.skipif(not PUBLIC.is_dir(), reason="the third-party tables in ../shared/data are absent")
def test_prices_and_hedges_are_those_of_an_exact_recursion():
    reference = pd.read_csv(REFERENCE / "unequal-names-tranches.csv")
    names = pd.read_csv(PUBLIC / "cds-curves-cdx-ig7-constituents.csv").query("tenor_years == 5")
    tranches = FIVE.query("quote_type != 'index'")
    prices = copula().price(tranches, constituents=names)["median"]
    np.testing.assert_allclose(prices, reference["unequal_bp"], rtol=1e-4)
    hedges = bc.risk(copula(), tranches, constituents=names).query("detach_pct <= 30")
    by_spread = names.sort_values("spread_bp", kind="stable")["name"]
    columns = {("cs01", ""): "cs01_pct", ("delta", ""): "delta"}
    for end, name in (("tightest", by_spread.iloc[0]), ("widest", by_spread.iloc[-1])):
        columns |= {("name_delta", name): f"name_delta_{end}", ("jump_to_default", name): f"jtd_pct_{end}"}
    for key, column in columns.items():
        found = hedges.groupby(["quantity", "name"]).get_group(key)["median"]
        np.testing.assert_allclose(found, reference[column][:5], rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("options", [{}, {"trade_date": "2025-03-28", "rate": 0.02}])
def test_each_name_reprices_its_own_quotes(options):
    ragged = NAMES.sample(frac=0.8, random_state=0).sort_values(["name", "tenor_years"])
    ragged = ragged.assign(weight=1.0)
    pool = Pool.of(market(ragged, **options))
    for name in ragged["name"].unique()[:5]:
        rows = ragged[ragged["name"] == name]
        place = list(pool.names).index(name)

        swaps = Swaps(rows, market(**options))
        np.testing.assert_allclose(swaps.quotes(pool.curves(swaps.times)[:, place]), rows["spread_bp"], 1e-9)


@pytest.mark.parametrize("fallen", [0.0, 0.6])
def test_the_recursion_is_the_sum_over_every_set_of_defaults(fallen):
    rng = np.random.default_rng(0)
    chances, terms = rng.random((10, 1)) ** 2, rng.dirichlet(np.ones(10), 2) * [[1], [0.5]]
    strikes = np.array([0, 0.05, 0.3, 0.7])
    fates = np.array(list(itertools.product([0, 1], repeat=10)))
    law = np.where(fates, chances.T, 1 - chances.T).prod(axis=1)
    exact = law @ np.maximum((fates @ (terms[0] + fallen * terms[1]))[:, None] - strikes, 0)
    found = pool_excess(chances, np.array([fallen]), terms, strikes, 75.0)[:, 0]
    np.testing.assert_allclose(found, exact, rtol=1e-3)


def test_unequal_weights_and_recoveries_price_as_simulated_default_times():
    rng, pool, times = np.random.default_rng(1), Pool.of(market()), np.arange(1, 21) / 4
    scores = np.sqrt(0.3) * rng.standard_normal((200_000, 1)) + np.sqrt(0.7) * rng.standard_normal(
        (200_000, 40)
    )
    dead = scores < ndtri(pool.curves(times))[-1]
    loss = dead @ (pool.weights * (1 - pool.recoveries))
    attach, detach = FIVE[["attach_pct", "detach_pct"]].to_numpy().T / 100
    shares = 100 * np.clip((loss[:, None] - attach) / (detach - attach), 0, 1)
    found = copula().price(FIVE, constituents=NAMES, expected_loss=True).query("horizon_years == 5")["median"]
    assert (abs(found - shares.mean(axis=0)) < 4 * shares.std(axis=0) / np.sqrt(len(loss))).all()


@pytest.mark.parametrize("falling", [False, True])
@pytest.mark.parametrize(
    "fit, tolerance", [(copula(0.02), 1e-3), (LINEAR, 0.01)], ids=["copula", "linear-mv"]
)
def test_like_names_give_the_prices_of_a_like_pool(fit, tolerance, falling):
    quotes = fit.price(cds=True, tenor=np.arange(1, 29) / 4)
    curve = quotes[["tenor_years"]].assign(spread_bp=quotes["median"])
    names = pd.DataFrame({"name": [f"N{i}" for i in range(60)]}).merge(curve, how="cross")
    unequal = fit.price(
        STRUCTURE, constituents=bc.Table("cds-quotes", names, "like"), falling_recovery=falling
    )
    like = fit.price(STRUCTURE, names=60, falling_recovery=falling)
    np.testing.assert_allclose(unequal["median"], like["median"], rtol=tolerance, atol=0.01)


@pytest.mark.parametrize("options", [{}, {"falling_recovery": True}, {"write_down": True}])
@pytest.mark.parametrize("fit", [copula(), LINEAR], ids=["copula", "linear-mv"])
def test_tranches_are_free_of_arbitrage_and_add_up_to_the_names(fit, options):
    seven, pool = STRUCTURE.query("tenor_years == 7"), Pool.of(market())
    table = fit.price(seven, constituents=NAMES, expected_loss=True, **options)
    losses, times = table["median"].to_numpy().reshape(len(seven), -1), table["horizon_years"].unique()
    widths = (seven["detach_pct"] - seven["attach_pct"]).to_numpy()[:-1] / 100
    own = 100 * pool.curves(times) @ (pool.weights * (1 - pool.recoveries))
    np.testing.assert_allclose([widths @ losses[:-1], losses[-1]], [own, own], rtol=1e-8)
    assert np.diff(losses, axis=1).min() > -1e-9 and np.diff(losses[:-1], axis=0).max() < 1e-9
    legs = fit.price(seven, constituents=NAMES, legs=True, **options).query("quantity == 'risky_annuity'")
    *tranches, index = legs["median"]
    assert index == pytest.approx(pool.index_legs(PoolContracts(seven, market(), pool).schedule)[1][0])
    assert (widths @ tranches == pytest.approx(index)) == ("write_down" in options)


def test_the_names_add_up_to_the_models_law_of_the_default_fraction():
    pool, times = Pool.of(market()), np.arange(1, 21) / 4
    priced = priced_tranches(LINEAR, FIVE, market(basis=False), None)
    law = priced.fraction_law(next(each_draw(LINEAR.draws()[None])), times, levels_for(priced.contracts))
    states = index_states(law, priced.pools.index)
    *_, last = priced.contracts._paths(states, priced.contracts.curves)
    assert (
        states.weights @ abs(pool.amounts @ last - states.fractions[-1])
        < 0.01 * law.excess(priced.contracts)[0, -1]
    )


def test_names_keep_their_curves_under_a_law_that_they_cannot_share_out():
    """All default together more often than the safest name does."""
    contracts = PoolContracts(FIVE, market(), Pool.of(market()))
    levels, mean = levels_for(contracts), contracts.pool.mean_curve(contracts.times)
    law = Law(levels, contracts.times, np.tile(mean[:, None], levels.size - 1))
    excess = contracts.excess_in(index_states(law, contracts.pool), contracts.curves)
    np.testing.assert_allclose(excess[0], mean, rtol=1e-5)


def test_names_keep_their_curves_where_the_states_come_in_lumps():
    rng, terms = np.random.default_rng(0), np.array([np.ones(100), np.zeros(100)])
    for _ in range(300):
        lumps, weights = np.sort(rng.normal(-1, 4, 6)), rng.dirichlet(np.full(6, 0.5))
        defaulted, shifts, losses = np.zeros((100, 6)), np.zeros(100), rng.uniform(0.001, 0.2, 100)
        for _ in range(5):
            probits, losses = np.sort(lumps + rng.normal(0, 0.3, 6)), losses * rng.uniform(1, 1.2, 100)
            advance_names(probits, weights, np.zeros(6), terms, losses, shifts, defaulted)
            np.testing.assert_allclose(defaulted @ weights, losses, rtol=1e-9)


def test_the_pool_keeps_its_loss_whatever_the_speeds():
    rng, widths = np.random.default_rng(0), np.full(10, 0.1)
    for _ in range(2000):
        odds, losses = rng.lognormal(0, 4, (20, 10)), np.cumsum(rng.uniform(0, 0.04, 20))
        chances = passed_layers(held_passing(odds, widths, losses))
        np.testing.assert_allclose(chances @ widths, losses, rtol=1e-6)


@pytest.fixture(scope="module")
def quotes():
    """The index is a tenth wider than its names."""
    return quoted_by(copula(), constituents=NAMES.assign(spread_bp=1.1 * NAMES["spread_bp"]))


@pytest.fixture(scope="module")
def fit(quotes):
    return bc.fit(quotes, "gaussian-copula", constituents=NAMES, seed=1)


def test_a_fit_finds_the_correlation_and_the_basis(fit, quotes):
    assert fit.diagnostics["converged"] and fit.diagnostics["fits"]
    assert np.median(fit.draws()[None]["correlation"]) == pytest.approx(0.3, abs=0.003)
    fitted, index = fit.fitted()["median"], quotes["quote_type"] == "index"
    np.testing.assert_allclose(fitted[index], observed(quotes)[index], rtol=1e-8)
    np.testing.assert_allclose(fitted, observed(quotes), rtol=0.02)
    assert any("multiplied by 1.1 up to 5 years, 1.1 up to 7" in note for note in fit.table.notes)
    assert len(fit.residuals()) == len(quotes)


def test_a_bespoke_pool_has_the_basis_only_on_the_indexs_names(fit):
    def index(names, **options):
        return fit.price(index=True, tenor=5, constituents=names, **options)["median"].item()

    strangers, own = NAMES.assign(name="X" + NAMES["name"]), index(NAMES, basis=False)
    assert index(NAMES) == pytest.approx(1.1 * own, rel=0.002)
    assert index(strangers) == pytest.approx(own)
    assert index(strangers, basis=True) == pytest.approx(index(NAMES))


def test_a_saved_fit_and_its_specification_keep_the_names(fit, tmp_path):
    folder = fit.save(tmp_path / "fit", report=False)
    pd.testing.assert_frame_equal(bc.load(folder).price(FIVE), fit.price(FIVE))
    again = bc.fit_spec(folder / "spec.toml", draws=50, tune=50)
    assert again.market == fit.market and again.market.constituents


@pytest.mark.parametrize(
    "model, level, priors",
    [
        ("gaussian-copula", 1, {}),
        ("gamma-drift", 1, {}),
        ("free-mv", 0.33, {"tilt": "Normal(0, 0.2)", "lateness": "Normal(0, 0.2)"}),
    ],
)
@pytest.mark.parametrize("unequal", [True, False])
def test_the_samplers_quotes_are_within_the_error_that_it_admits(model, level, priors, unequal):
    """As in a fit, the `level` of the names' spreads is near the model's own."""
    names = NAMES.assign(spread_bp=level * NAMES["spread_bp"])
    quotes = quoted_by(copula(), constituents=names)
    options = {"constituents": names} if unequal else {"falling_recovery": True, "names": 40}
    fit = unsampled_fit(quotes, model, 3, shrink=0.8, priors=priors, **options)
    likelihood, p = fit.posteriors()[0]
    exact = likelihood.scaled(likelihood.quotes(p))
    errors = likelihood.mean(p, likelihood.data, np)[:, : len(quotes)] - exact
    assert np.sqrt((errors**2).mean()) < likelihood.approximation


@pytest.mark.parametrize("model", ["gamma-drift", "free-mv"])
@pytest.mark.parametrize("options", [{"constituents": NAMES}, {"falling_recovery": True}])
def test_the_clocks_gradient_matches_differences(quotes, model, options):
    likelihood, p = unsampled_fit(quotes, model, 1, **options).posteriors()[0]
    theta = likelihood.model.theta(p, np)
    if likelihood.model.state_curves:
        theta, kernel = theta[:, 0].copy(), likelihood._clock_of_states
    else:
        theta, kernel = likelihood._payoffs.values(theta)[0], likelihood._clock
    direction = theta * np.random.default_rng(0).standard_normal(theta.size)
    up, down = (kernel.values(theta + h * direction)[0] for h in (1e-7, -1e-7))
    np.testing.assert_allclose(kernel(theta)[1] @ direction, (up - down) / 2e-7, rtol=1e-4, atol=1e-8)


def test_matching_meets_the_quotes_and_keeps_the_names(quotes):
    far = unsampled_fit(quotes, "gaussian-copula", 6, fixed={"correlation": 0.45}, constituents=NAMES)
    assert abs(far.price()["median"] / observed(quotes) - 1).max() > 0.3
    matched = far.price(match_quotes=True)
    np.testing.assert_allclose(matched["median"], observed(quotes), rtol=0.01, atol=0.02)
    short = far.price(index=True, tenor=2, match_quotes=True)
    assert short["lower"].item() == pytest.approx(short["upper"].item())


@pytest.mark.parametrize("tenor", [0.25, 0.5, 4.75, 5])
def test_the_quick_prices_that_aim_a_match_are_near_the_full_ones(tenor):
    priced = priced_tranches(LINEAR, FIVE.assign(tenor_years=tenor), market(basis=False), None)
    law = priced._own_law(next(each_draw(LINEAR.draws()[None])))
    quick, full = priced.quick_excess_under(law), priced.excess_under(law)
    np.testing.assert_allclose(quick, full, rtol=0.01, atol=1e-5)


@pytest.mark.parametrize("gap", [0.99, 1.01])
def test_an_index_a_little_off_its_tranches_gives_way_to_them(quotes, gap):
    index = quotes["quote_type"] == "index"
    apart = quotes.assign(running_bp=quotes["running_bp"] * np.where(index, gap, 1))
    made = unsampled_fit(apart, "gaussian-copula", 6, fixed={"correlation": 0.3}, constituents=NAMES)
    errors = made.price(match_quotes=True)["median"] / observed(apart) - 1
    assert abs(errors[~index]).max() < 0.003 and abs(errors[index]).max() < 0.01


def test_names_far_from_the_index_are_warned_of(quotes):
    with pytest.warns(bc.ResultWarning, match="far more than a basis"):
        bc.build(quotes, "gaussian-copula", constituents=NAMES.assign(spread_bp=3 * NAMES["spread_bp"]))


HEAD = "name,tenor_years,spread_bp,weight\n"


@pytest.mark.parametrize(
    "text, message",
    [
        (HEAD + "A,5,50,1\nB,5,60,1\nA,5,55,1\n", r"pool.csv.*(row|line) 4"),
        (HEAD + "Acme,5,50,1\nACME,5,60,1\n", "repeats another name"),
        (HEAD + "A,5,50,1\nB,5,60,-1\n", r"pool.csv.*3.*the weight '-1' is negative"),
        (HEAD + "A,5,50,1\nB,5,60,\n", "the weight is missing"),
        (HEAD + "A,5,50,1\nA,7,60,2\n", "differs from the name's first"),
        (HEAD + "A,5,50,0\nB,5,60,0\n", "weight of zero"),
        (HEAD + "A,5,50,1\nB,5,,1\n", "'B' has no quote at any tenor.*defaulted"),
        (
            HEAD + "A,5,50,1\nB,3,300,1\nB,5,60,1\n",
            "pool.csv, B: the 5-year quote .* needs a negative hazard",
        ),
        (
            "name,tenor_years,spread_bp,defaulted\nA,5,50,no\nB,5,9000,yes\n",
            "has defaulted.*restate each strike",
        ),
        ("Ticker,3Y,5Y,Status\nA,40,50,active\nB,,,Default\n", "has defaulted"),
    ],
)
def test_a_bad_table_is_refused(text, message, tmp_path):
    (tmp_path / "pool.csv").write_text(text)
    with pytest.raises(bc.InputError, match=message):
        copula().price(tranche=(3, 7), tenor=5, constituents=tmp_path / "pool.csv")


def test_a_wide_table_keeps_its_weights_and_loses_a_name_without_any(tmp_path):
    (tmp_path / "pool.csv").write_text("Ticker,3Y,5Y,Notional\nA,40,50,10\nB,70,80,30\nC,,,0\n")
    pool = Pool.of(market(tmp_path / "pool.csv"))
    assert dict(zip(pool.names, pool.weights, strict=True)) == {"A": 0.25, "B": 0.75}


def test_options_that_do_not_go_with_names_are_refused():
    calls = {
        "Leave out --names": lambda: copula().price(FIVE, constituents=NAMES, names=125),
        "for tranches and the index": lambda: copula().price(cds=True, tenor=5, constituents=NAMES),
        "Give those with --constituents": lambda: copula().price(FIVE, basis=True),
        "are for tranches": lambda: bc.build("sp-default-rates", "vasicek", constituents=NAMES),
        "of like names": lambda: bc.implied_correlations("cdx-2006", falling_recovery=True),
    }
    for message, call in calls.items():
        with pytest.raises(bc.InputError, match=message):
            call()


def test_the_command_needs_only_a_correlation(tmp_path, capsys):
    NAMES.to_csv(tmp_path / "pool.csv", index=False)
    model = ["--model", "gaussian-copula", "--param", "correlation=0.3"]
    assert (
        main(
            [
                "price",
                *model,
                "--tranche",
                "3:7",
                "--tenor",
                "5",
                "--constituents",
                str(tmp_path / "pool.csv"),
            ]
        )
        == 0
    )
    printed = capsys.readouterr()
    expected = copula(0.5).price(tranche=(3, 7), tenor=5, constituents=NAMES)["median"].item()
    assert pd.read_csv(io.StringIO(printed.out))["median"].item() == pytest.approx(expected)
    assert "40 names, weighted as in their table" in printed.err
