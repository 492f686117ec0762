"""Contracts as they trade, against QuantLib's ISDA engine and Markit's upfronts."""

import io

import numpy as np
import pandas as pd
import pytest
from made_fits import unsampled_fit
from places import PUBLIC
from texts import read_text

import bayescred as bc
from bayescred.cli import main
from bayescred.kinds.cds_quotes.likelihood import CdsQuotes
from bayescred.models.registry import MODELS
from bayescred.pricing.bootstrap import bootstrap
from bayescred.pricing.market import Market

CURVE = [(1, 0.97), (3, 0.9), (12, 0.6)]
TODAY = {"trade_date": "2025-03-28", "rate": 0.04}


def flat(hazard):
    return bc.from_parameters("gaussian-copula", {"hazard": hazard, "correlation": 0.3})


def quantlib_cds(trade, tenor, hazard, coupon):
    """A standard contract's maturity, par spread in bp and upfront in percent, at the rates of CURVE.

    `hazard` is a number, or the cumulative hazard day by day.
    """
    ql = pytest.importorskip("QuantLib")
    today = ql.Settings.instance().evaluationDate = ql.DateParser.parseISO(trade)
    year, calendar = ql.Actual365Fixed(), ql.WeekendsOnly()
    rule = ql.DateGeneration.CDS2015 if trade > "2016" else ql.DateGeneration.CDS
    maturity = ql.cdsMaturity(today, ql.Period(round(12 * tenor), ql.Months), rule)
    dates = ql.Schedule(today, maturity, ql.Period("3M"), calendar, ql.Following, ql.Unadjusted, rule, False)
    rates = ql.DiscountCurve(
        [today, *(today + int(365 * t) for t, _ in CURVE)], [1, *(f for _, f in CURVE)], year
    )
    if np.ndim(hazard):
        daily = list(365 * np.diff(hazard, prepend=0))
        curve = ql.HazardRateCurve([today + i for i in range(len(hazard))], daily, year)
    else:
        curve = ql.FlatHazardRate(today, ql.QuoteHandle(ql.SimpleQuote(hazard)), year)
    handles = ql.DefaultProbabilityTermStructureHandle(curve), 0.4, ql.YieldTermStructureHandle(rates)
    swap = ql.CreditDefaultSwap(
        *(ql.Protection.Buyer, 1.0, 0.0, coupon, dates, ql.Following, ql.Actual360(), True, True, today),
        *(calendar.advance(today, 3, ql.Days), ql.FaceValueClaim(), ql.Actual360(True), True, today),
    )
    swap.setPricingEngine(ql.IsdaCdsEngine(*handles))
    return maturity.ISO(), 1e4 * swap.fairSpread(), 100 * swap.fairUpfront()


def assert_matches_quantlib(fit, trade, hazard):
    tenors = [0.5, 1, 3, 5, 10]
    options = {"tenor": tenors, "trade_date": trade, "discount_curve": CURVE}
    spreads, upfronts = fit.price(cds=True, **options), fit.price(cds=True, running_bp=500, **options)
    maturities, *quotes = zip(*(quantlib_cds(trade, tenor, hazard, 0.05) for tenor in tenors), strict=True)
    assert tuple(spreads["maturity_date"]) == maturities
    np.testing.assert_allclose(spreads["median"], quotes[0], rtol=1e-3)
    np.testing.assert_allclose(upfronts["median"], quotes[1], atol=0.002)


@pytest.mark.parametrize("trade", ["2006-11-01", "2017-01-23", "2024-03-20", "2025-03-28", "2025-09-17"])
def test_cds_quotes_match_the_isda_engine(trade):
    for hazard in (0.0001, 0.01, 0.3, 1.0, 3.3, 9.999):
        assert_matches_quantlib(flat(hazard), trade, hazard)
    for values in ((0.2, 0.55, 0.04), (0.3, 0.7, 0.08)):
        fit = bc.from_parameters(
            "black-cox", dict(zip(["volatility", "barrier_ratio", "drift"], values, strict=True))
        )
        curve = fit.model.default_probability(fit.draws()[None], np.arange(1, 11.5 * 365) / 365)[0]
        assert_matches_quantlib(fit, trade, -np.log1p(-np.r_[0, curve]))


@pytest.mark.skipif(not PUBLIC.is_dir(), reason="the third-party tables in ../shared/data are absent")
def test_markits_upfronts():
    markit = pd.read_csv(PUBLIC / "isda-2009-05-21-upfronts.csv").rename_axis("name").reset_index()
    curve = next(path for path in PUBLIC.glob("isda-2009-05-21-*") if "upfronts" not in path.name)
    table = bc.upfronts(bc.read(markit, coupon=100), trade_date="2009-05-21", discount_curve=curve)
    misses = abs(-1e5 * table["upfront_pct"] - markit["markit_received_by_buyer"])
    assert len(misses) == 20 and misses.max() < 100


def test_a_seasoned_contract_keeps_its_maturity():
    table = read_text("name,tenor_years,maturity_date,upfront_pct,running_bp\nOld,5,2027-12-20,-10,500\n")
    price = flat(0.02).price(table, **TODAY).iloc[0]
    assert (price["maturity_date"], round(price["median"], 2)) == ("2027-12-20", -9.69)
    for use in (lambda: flat(0.02).price(table), lambda: bc.build(table, "black-cox")):
        with pytest.raises(bc.InputError, match="--trade-date.*--ignore maturity_date"):
            use()


def test_0_to_100_is_the_index():
    header = "tenor_years,attach_pct,detach_pct,upfront_pct,running_bp\n5,0,100,-5.5,500\n"
    alone, beside = read_text(header), read_text(header + "5,0,3,60,500\n")
    prices = [flat(0.06).price(table, **TODAY)["median"][0] for table in (alone, beside)]
    prices.append(flat(0.06).price(index=True, tenor=5, running_bp=500, **TODAY)["median"][0])
    assert np.round(prices, 2).tolist() == [-5.89] * 3
    fit = unsampled_fit(beside, "gaussian-copula", hold_out_index=True)
    assert list(fit.likelihood(None).weights) == [0, 1]


def test_a_distressed_name_is_priced_exactly():
    for contract in ("cds", "index"):
        price = flat(3.3).price(tenor=5, **{contract: True}, **TODAY)["median"][0]
        assert price == pytest.approx(19533, rel=1e-4)
    # With no interest, protection at a flat hazard costs the hazard times the loss.
    for hazard in (1.0, 3.3, 9.0):
        assert flat(hazard).price(cds=True, tenor=5, rate=0)["median"][0] == pytest.approx(
            6000 * hazard, rel=1e-4
        )


def test_a_distressed_quote_has_a_hazard_a_basket_and_a_likelihood(recwarn):
    table = read_text("name,tenor_years,spread_bp,recovery\nWreck,1,17000,0.8\n")
    hazard = bootstrap(table.frame, Market(), "").hazards[0]
    assert hazard == pytest.approx(8.5, abs=0.1)
    assert bc.basket(table, "gaussian-copula", correlation=0.3, tenor=1)["median"][0] == pytest.approx(17000)
    rows = CdsQuotes(MODELS["gaussian-copula"], table.frame, Market())
    rows.warn_of_data()
    p = {"hazard": np.array([hazard]), "correlation": np.array([0.3])}
    assert abs(rows.mean(p, rows.data, np) - rows.data["target"]).max() < 1e-3 and not recwarn


@pytest.mark.parametrize("trade_date", [None, "2025-03-28"])
def test_the_sampled_legs_match_the_exact_ones(trade_date):
    frame = pd.DataFrame({"tenor_years": [0.5, 1, 5, 10]})
    # Without a trade date, prices keep the mid-period rule while it is within 0.1%.
    for hazard in (0.002, 0.09, 0.5, 5.0):
        spreads = flat(hazard).price(cds=True, tenor=frame["tenor_years"], trade_date=trade_date)["median"]
        rows = CdsQuotes(
            MODELS["gaussian-copula"], frame.assign(spread_bp=spreads), Market(trade_date=trade_date)
        )
        p = {"hazard": np.array([hazard]), "correlation": np.array([0.3])}
        assert abs(rows.mean(p, rows.data, np) - rows.data["target"]).max() < (5e-4 if trade_date else 1e-3)


def test_quoted_spreads_become_upfronts_in_fits_curves_and_the_command(tmp_path, capsys):
    (path := tmp_path / "q.csv").write_text(
        "name,tenor_years,spread_bp,coupon,bid,ask\nA,1,100,500,,\nA,5,900,500,880,920\n"
    )
    assert main(["upfronts", str(path), "--trade-date", "2025-03-28", "--rate", "0.04"]) == 0
    table = pd.read_csv(io.StringIO(capsys.readouterr().out))
    for row in table.itertuples():
        contract = {"cds": True, "tenor": row.tenor_years} | TODAY
        assert flat(row.hazard).price(**contract)["median"][0] == pytest.approx(row.quoted_spread_bp)
        assert flat(row.hazard).price(running_bp=500, **contract)["median"][0] == pytest.approx(
            row.upfront_pct
        )
    assert table["accrued_pct"][0] == pytest.approx(5 * 9 / 360)
    rows = unsampled_fit(bc.read(path), "black-cox", **TODAY).likelihood("A")
    np.testing.assert_allclose(rows.observed, table["upfront_pct"])
    assert rows.bid[1] < rows.observed[1] < rows.ask[1] < 20
    traded = table[["name", "tenor_years", "upfront_pct", "running_bp"]]
    np.testing.assert_allclose(bc.upfronts(traded, **TODAY)["quoted_spread_bp"], [100, 900])
    curves = [bootstrap(bc.read(source).frame, Market(**TODAY), "").hazards for source in (path, traded)]
    np.testing.assert_allclose(*curves)
