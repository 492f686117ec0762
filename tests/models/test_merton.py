"""Merton's firm against quadrature and simulation, and Black-Cox's growing barrier."""

import io

import numpy as np
import pandas as pd
import pytensor
import pytensor.tensor as pt
import pytest
from barrier_checks import curve_by_simulation, spread_fit
from checks import assert_jacobian_matches_differences, prior_points
from scipy.stats import lognorm

import bayescred as bc
from bayescred.cli import main
from bayescred.models.merton import merton_values
from bayescred.models.registry import MODELS
from bayescred.portfolio.moving_barrier import Barrier

FIRM = {"volatility": 0.25, "barrier_ratio": 0.7, "drift": 0.09}


def values(fit, horizon, **options):
    return merton_values(fit, horizon, **options).set_index("quantity")


@pytest.mark.parametrize("face, maturity", [(0.3, 2.0), (0.7, 0.5), (0.7, 20.0), (1.4, 3.0)])
def test_values_match_quadrature_over_the_assets(face, maturity):
    ours = values(bc.from_parameters("merton", FIRM | {"barrier_ratio": face}), maturity, rate=0.03)["median"]
    actual, neutral = (
        lognorm(0.25 * np.sqrt(maturity), scale=np.exp((drift - 0.25**2 / 2) * maturity))
        for drift in (0.09, 0.03)
    )
    shortfall, discount = neutral.expect(lambda v: face - v, ub=face), np.exp(-0.03 * maturity)
    expected = {
        "default_probability": 100 * actual.cdf(face),
        "risk_neutral_default_probability": 100 * neutral.cdf(face),
        "equity": 100 * discount * neutral.expect(lambda v: v - face, lb=face),
        "debt": 100 * discount * (face - shortfall),
        "spread": -1e4 * np.log1p(-shortfall / face) / maturity,
    }
    assert ours.to_dict() == pytest.approx(expected, rel=1e-6)


def test_default_matches_simulated_assets():
    steps = np.random.default_rng(0).standard_normal((100_000, 100))
    short = ((1 + 0.09 * 0.03 + 0.25 * np.sqrt(0.03) * steps).prod(axis=1) < 0.7).mean()
    ours = bc.from_parameters("merton", FIRM).predict(3)["median"].item() / 100
    assert abs(ours - short) < 4 * np.sqrt(ours * (1 - ours) / len(steps))


def test_gradients_match_finite_differences():
    model, theta = MODELS["merton"], pt.vector(shape=(3,))
    outputs = model.curve(np.array([0.5, 5, 30])).linearised([theta[i] for i in range(3)])
    curve = pytensor.function([theta], list(outputs), mode="FAST_COMPILE")
    for p in prior_points("merton", 20):
        assert_jacobian_matches_differences(curve, np.array(model.theta(p, np)), 1e-5)


def test_a_posterior_gives_bands_in_currency():
    fit = spread_fit("merton", **FIRM | {"volatility": np.linspace(0.2, 0.3, 21)})
    table = values(fit, 5, assets=250)
    assert table["unit"].tolist() == ["pct", "pct", "currency", "currency", "bp"]
    assert (table["lower"] < table["upper"]).all()
    assert table["lower"]["equity"] + table["upper"]["debt"] == pytest.approx(250)


def test_merton_is_not_passed_off_as_a_default_time_law():
    fit = bc.from_parameters("merton", FIRM)
    with pytest.warns(bc.ResultWarning, match="falls as the maturity grows"):
        assert fit.predict([7, 30])["median"].is_monotonic_decreasing
    with pytest.raises(bc.InputError, match="merton"):
        fit.predict([1, 2], kind="hazard")
    with pytest.raises(bc.InputError, match="no curve of default times"):
        bc.moving_barrier(fit, 1)
    with pytest.raises(bc.InputError, match="does not work with cds-quotes"):
        bc.build(pd.DataFrame({"tenor_years": [1, 5], "spread_bp": [50, 90]}), "merton")
    with pytest.raises(bc.InputError, match="Use a fit of merton"):
        merton_values(bc.from_parameters("black-cox", FIRM), 1)


def test_the_command_needs_no_model_name(capsys):
    line = "merton --param volatility=0.25 barrier_ratio=0.7 drift=0.09 --horizons 5"
    assert main(line.split()) == 0
    printed = pd.read_csv(io.StringIO(capsys.readouterr().out))
    np.testing.assert_allclose(printed["median"], values(bc.from_parameters("merton", FIRM), 5)["median"])


def test_a_growing_barrier_matches_simulation():
    times, paths = np.arange(1.0, 9), 100_000
    ours = bc.from_parameters("black-cox", FIRM | {"barrier_growth": 0.04}).predict(times)["median"] / 100
    # The Brownian motion at which the assets equal 0.7 exp(0.04 t).
    levels = (np.log(0.7) + (0.04 - 0.09 + 0.25**2 / 2) * np.r_[0, times]) / 0.25
    simulated = curve_by_simulation(Barrier(times, levels, None, None, True), paths, np.random.default_rng(0))
    assert (abs(ours - simulated) < 4 * np.sqrt(ours * (1 - ours) / paths)).all()


def test_the_trend_absorbs_the_barrier_growth():
    point = {"volatility": 0.2, "distance_to_default": 2, "trend": 0.1}
    flat, growing = (bc.from_parameters("black-cox", point | {"barrier_growth": g}) for g in (0, 0.03))
    np.testing.assert_allclose(growing.predict([1, 10])["median"], flat.predict([1, 10])["median"])
    assert growing.draws()[None]["drift"] - flat.draws()[None]["drift"] == pytest.approx(0.03)
