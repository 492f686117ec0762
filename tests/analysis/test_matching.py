"""Draws adjusted to reprice their quotes, and the base-correlation baseline."""

import io

import numpy as np
import pandas as pd
import pytest
from made_fits import unsampled_fit
from pools import observed

import bayescred as bc
from bayescred.analysis.matched_prices import MatchedTranches
from bayescred.cli import main
from bayescred.kernels.joint.layers import filled_layers
from bayescred.pricing import matching

SHAPE = matching._TIME_KNOTS.size, matching._LEVEL_KNOTS.size
CDX = bc.read("cdx-2008").frame


def copula_fit(table, hazard=0.03, correlation=0.45, **options):
    """A model that is far from its quotes, so that there is much to adjust."""
    priors = {"hazard": f"LogNormal({np.log(hazard)}, 0.05)"}
    return unsampled_fit(
        table, "gaussian-copula", 12, priors=priors, fixed={"correlation": correlation}, **options
    )


@pytest.fixture(scope="module")
def fit():
    return copula_fit("cdx-2008")


def test_layers_are_the_excesses_between_levels():
    rng, levels = np.random.default_rng(0), np.array([0, 0.01, 0.2, 0.5, 1.0])
    defaulted, chances = np.c_[rng.random((3, 30)) ** 3, np.zeros(3), np.ones(3)], rng.dirichlet(np.ones(32))
    expected = chances @ np.clip((defaulted[..., None] - levels[:-1]) / np.diff(levels), 0, 1)
    np.testing.assert_allclose(filled_layers(defaulted, chances, levels), expected)


def test_without_an_error_the_law_is_the_models(fit):
    priced, p = MatchedTranches(fit, CDX, fit.market), {"hazard": 0.03, "correlation": 0.45}
    chances = filled_layers(
        *fit.model.scenarios(p, priced.matching.matcher.times), priced.matching.matcher.levels
    )
    expected = priced.matching.matcher._trial(matching._speeds(chances), np.zeros(SHAPE)).expected
    own = bc.from_parameters("gaussian-copula", p).price(CDX)["median"]
    # The speeds are blurred a little, as docs/matching.md says.
    np.testing.assert_allclose(priced.contracts.quotes(expected), own, rtol=0.01)


@pytest.mark.parametrize("curve", [None, lambda times: 0.03 * times])
def test_the_slopes_match_differences(fit, curve):
    matcher, rng = MatchedTranches(fit, CDX, fit.market).matching.matcher, np.random.default_rng(0)
    matcher = matching.Matcher(matcher.contracts, matcher.quoted, 10, curve)
    chances = -np.sort(-np.sort(rng.random((matcher.times.size, matcher.levels.size - 1)), axis=0))
    law = matching._speeds(chances)
    error, direction = rng.standard_normal((2, *SHAPE))
    trial = matcher._trial(law, error)
    up, down = (matcher._trial(law, error + h * direction).scaled for h in (1e-5, -1e-5))
    np.testing.assert_allclose(np.tensordot(matcher._slopes(trial), direction), (up - down) / 2e-5, 1e-4)


@pytest.mark.parametrize(
    "market", [{}, {"names": 125, "write_down": True}, {"trade_date": "2008-03-10", "rate": 0.03}]
)
def test_every_draw_reprices_the_quotes(fit, market):
    prices = fit.price(match_quotes=True, interval=0.99, **market)
    assert abs(fit.price(**market)["median"] / observed(CDX) - 1).max() > 0.2
    for column in ("lower", "upper"):
        np.testing.assert_allclose(prices[column], observed(CDX), rtol=0.01)


def test_every_draw_is_free_of_arbitrage_at_any_strike_and_time(fit):
    strikes = np.array([0, 1, 3, 4.5, 7, 8, 12, 22, 40, 100])
    rows = pd.DataFrame(
        {"attach_pct": [*strikes[:-1], 0], "detach_pct": [*strikes[1:], 100], "quote_type": "spread"}
    )
    rows = rows.merge(
        pd.DataFrame({"tenor_years": [6.1, 15], "upfront_pct": np.nan, "running_bp": np.nan}), how="cross"
    )
    losses = MatchedTranches(fit, rows, fit.market).losses(fit.draws()[None])[:, ::2]
    assert np.diff(losses, axis=2).min() > -1e-12 and np.diff(losses[:, :-1], axis=1).max() < 1e-12
    assert losses.min() > -1e-12 and losses.max() < 1 + 1e-12
    np.testing.assert_allclose(np.diff(strikes) / 100 @ losses[:, :-1], losses[:, -1])


def test_a_price_does_not_depend_on_what_is_priced_beside_it(fit):
    alone, among = (fit.price(tranche=(4, 8), tenor=tenor, match_quotes=True) for tenor in (6, [2.1, 6, 20]))
    np.testing.assert_allclose(
        among.iloc[1][["median", "lower", "upper"]].tolist(),
        alone.iloc[0][["median", "lower", "upper"]].tolist(),
        1e-4,
    )


def test_bands_are_tight_at_the_quotes_and_widen_away(fit):
    prices = fit.price(tranche=(3, 7), tenor=[2, 4, 5, 10, 14], match_quotes=True)
    width = ((prices["upper"] - prices["lower"]) / prices["median"]).tolist()
    assert width[0] > width[1] > 10 * width[2] and width[4] > 10 * width[3]


def test_quotes_of_the_model_itself_leave_its_other_prices_nearly_alone():
    truth = bc.from_parameters("gaussian-copula", {"hazard": 0.03, "correlation": 0.45})
    quotes, spread = truth.price(CDX)["median"], CDX["quote_type"] == "spread"
    table = CDX.assign(upfront_pct=quotes.mask(spread, 0), running_bp=quotes.where(spread, 500))
    matched = copula_fit(table).price(tranche=(4, 8), tenor=[6, 8.5], match_quotes=True)
    np.testing.assert_allclose(
        matched["median"], truth.price(tranche=(4, 8), tenor=[6, 8.5])["median"], rtol=0.015
    )


def test_a_quote_is_moved_only_as_far_as_its_bid_or_ask():
    table = CDX.assign(bid=0.95 * observed(CDX), ask=1.05 * observed(CDX))
    prices = copula_fit(table).price(match_quotes=True, interval=0.99)
    assert (prices["lower"] > table["bid"]).all() and (prices["upper"] < table["ask"]).all()
    assert abs(prices["median"] / observed(CDX) - 1).max() > 0.03


def test_quotes_that_admit_an_arbitrage_are_named_and_the_rest_are_met():
    table = CDX.query("tenor_years == 5").assign(running_bp=[500, 727, 403, 204, 230])
    with pytest.warns(bc.ResultWarning, match="no arbitrage-free"):
        fit = copula_fit(table)
        with pytest.warns(bc.ResultWarning, match="admit an arbitrage: 5y (10-15|15-30)% at .* is priced at"):
            prices = fit.price(match_quotes=True)["median"]
    np.testing.assert_allclose(prices[:3], observed(table)[:3], rtol=0.01)
    assert 200 < prices[3] < 245 and 0.88 * prices[3] < prices[4] < prices[3]


def test_matching_needs_a_fit_of_tranches(fit):
    fixed = bc.from_parameters("vasicek", {"pd": 0.02, "correlation": 0.15})
    with pytest.raises(bc.InputError, match="Give a fit of some"):
        fixed.price(tranche=(3, 7), tenor=5, match_quotes=True)
    with pytest.raises(bc.InputError, match="give --index"):
        fit.price(cds=True, tenor=5, match_quotes=True)


def copula_quotes(correlation):
    table = bc.read("cdx-2006").frame
    quotes = bc.from_parameters("gaussian-copula", {"hazard": 0.01, "correlation": correlation}).price(table)[
        "median"
    ]
    upfront = table["quote_type"] == "upfront"
    return table.assign(upfront_pct=quotes.where(upfront, 0), running_bp=quotes.mask(upfront, 500))


@pytest.mark.parametrize("tranche", [(4, 8), (1, 2), (20, 100), (0, 100)])
def test_a_flat_base_correlation_is_the_gaussian_copula(tranche):
    copula = bc.from_parameters("gaussian-copula", {"hazard": 0.01, "correlation": 0.3})
    with_a_gap = copula_quotes(0.3).query("attach_pct != 7")
    found = bc.base_correlation_prices(with_a_gap, tranche=tranche, tenor=[3, 6])["median"]
    np.testing.assert_allclose(found, copula.price(tranche=tranche, tenor=[3, 6])["median"], 1e-3, 0.005)


def test_base_correlations_reprice_their_quotes_across_a_gap():
    table = bc.read("cdx-2006").frame.query("attach_pct not in (7, 30)").reset_index(drop=True)
    np.testing.assert_allclose(bc.base_correlation_prices(table)["median"], observed(table), rtol=1e-3)
    with pytest.raises(bc.InputError, match="--index-bp"):
        bc.base_correlation_prices("cdx-2008")


def test_the_command_prices_both_ways(fit, tmp_path, capsys):
    folder, contract = str(fit.save(tmp_path / "fit", report=False)), ["--tranche", "3:7", "--tenor", "5"]
    for source, way, expected in (
        (folder, "--match-quotes", 727),
        (folder, "--base-correlation", 727),
        ("cdx-2006", "--base-correlation", 90),
    ):
        assert main(["price", source, way, *contract]) == 0
        assert pd.read_csv(io.StringIO(capsys.readouterr().out))["median"].item() == pytest.approx(
            expected, rel=0.005
        )
    assert main(["price", folder, "--base-correlation", "--legs"]) == 2
