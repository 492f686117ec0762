"""Fits to the yield spreads of zero-coupon bonds."""

import numpy as np
import pandas as pd
import pytest
from made_fits import unsampled_fit
from scipy.special import ndtr

import bayescred as bc

TENORS = np.array([1.0, 2, 3, 5, 7, 10, 20])


def black_cox_spreads(recovery=0.3, distance=2.8, trend=0.1):
    roots = np.sqrt(TENORS)
    direct, mirrored = (ndtr(-distance / roots + sign * trend * roots) for sign in (-1, 1))
    prices = 1 - (1 - recovery) * (direct + np.exp(-2 * trend * distance) * mirrored)
    spreads = -1e4 * np.log(prices) / TENORS
    return pd.DataFrame(
        {"name": "Acme", "tenor_years": TENORS, "yield_spread_bp": spreads, "recovery": recovery}
    )


def test_stochastic_vol_meets_the_spreads_and_recovers_the_curve(tmp_path):
    table = black_cox_spreads()
    fit = bc.load(bc.fit(table, "stochastic-vol", seed=1).save(tmp_path / "fit", report=False))
    assert fit.table.kind == "bond-spreads" and fit.measure == "risk-neutral" and fit.diagnostics["converged"]
    for prices in (fit.fitted(), fit.price(), fit.price(bond=True, tenor=TENORS)):
        np.testing.assert_allclose(prices["median"], table["yield_spread_bp"], rtol=0.01)
    implied = -100 * np.expm1(-table["yield_spread_bp"] / 1e4 * TENORS) / 0.7
    np.testing.assert_allclose(fit.predict(TENORS)["median"], implied, rtol=0.01)
    assert bc.read(tmp_path / "fit" / "data.csv").kind == "bond-spreads"


def test_the_samplers_spreads_are_the_closed_form():
    table = black_cox_spreads()
    likelihood = unsampled_fit(table, "black-cox", model_error=False).likelihood("Acme")
    firm = {"volatility": 0.2, "barrier_ratio": np.exp(-0.56), "drift": 0.04}
    p = bc.from_parameters("black-cox", firm).draws()[None]
    np.testing.assert_allclose(
        likelihood._unscaled(likelihood.mean(p, likelihood.data, np))[0], table["yield_spread_bp"]
    )


def test_the_spreads_give_curves_without_a_fit():
    table = black_cox_spreads()
    found = bc.time_change(table, TENORS).query("quantity == 'default_probability'")["median"]
    np.testing.assert_allclose(-1e4 * np.log1p(-0.7 * found / 100) / TENORS, table["yield_spread_bp"])


def test_an_expected_loss_that_falls_is_warned_of_or_refused():
    table = pd.DataFrame({"tenor_years": [1, 2, 3], "yield_spread_bp": [100, 200, 100]})
    with pytest.warns(bc.ResultWarning, match="2y at 200 bp with 3y at 100 bp"):
        bc.build(table, "black-cox")
    with pytest.raises(bc.InputError, match="3-year spread needs a negative hazard"):
        bc.time_change(table, 3)


@pytest.mark.parametrize(
    "text, message",
    [
        ("tenor,yield spread (bp),coupon\n5,120,4.5\n", "pays the coupon"),
        ("tenor,z-spread (bp)\n5,-3\n", "negative or zero"),
        ("tenor,bond spread (bp)\n5,120\n5,130\n", "3"),
    ],
)
def test_a_bad_table_is_refused(text, message, tmp_path):
    (tmp_path / "bonds.csv").write_text(text)
    with pytest.raises(bc.InputError, match=message):
        bc.read(tmp_path / "bonds.csv")
