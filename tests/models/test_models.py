"""Each model's curve and quotes against reference values, slow oracles, simulation and finite differences."""

import numpy as np
import oracle
import pandas as pd
import pytest
from checks import assert_jacobian_matches_differences, parse, prior_points
from places import REFERENCE

import bayescred as bc
from bayescred.models.registry import MODELS
from bayescred.pricing.market import Market
from bayescred.pricing.tranches import Contracts

TIMES = np.array([0.25, 1.0, 5.0, 10.0, 30.0])
every_model = pytest.mark.parametrize("name", oracle.CURVES)


def tolerance(name):
    return 3e-3 if name == "linear-mv" else 1e-6


@pytest.fixture(scope="module")
def cdx():
    frame = bc.read("cdx-2006").frame
    contracts = Contracts(frame, Market())
    return frame, contracts, MODELS["linear-mv"].expected_payoffs(contracts)


def test_curves_match_the_reference_table():
    table = pd.read_csv(REFERENCE / "default-probabilities.csv")
    for (name, text), rows in table.groupby(["model", "parameters"]):
        curve = bc.from_parameters(name, parse(text)).predict(rows["horizon_years"])["median"] / 100
        np.testing.assert_allclose(curve, rows["default_probability"], rtol=tolerance(name))


def test_quotes_match_the_reference_table(cdx):
    for text, rows in pd.read_csv(REFERENCE / "linear-mv-quotes.csv").groupby("parameters"):
        ours = bc.from_parameters("linear-mv", parse(text)).price("cdx-2006")
        both = ours.merge(rows, validate="1:1")
        assert len(both) == 21
        tabulated = cdx[1].quotes(cdx[2].values(MODELS["linear-mv"].theta(parse(text), np)))[0]
        for quotes in (both["median"], tabulated):
            assert (abs(quotes - both["quote"]) <= np.maximum(0.005 * both["quote"], 0.02)).all()


@every_model
def test_curves_match_the_oracle_across_the_priors(name):
    for p in prior_points(name, 25):
        ours = bc.from_parameters(name, p).predict(TIMES)["median"] / 100
        expected = [oracle.CURVES[name](p, t) for t in TIMES]
        # The M/V rule stops at 7.5 standard deviations; the others have no such floor.
        floor = 1e-12 if name == "linear-mv" else 1e-200
        np.testing.assert_allclose(ours, expected, rtol=tolerance(name), atol=floor, err_msg=str(p))


def test_quotes_match_the_oracle_across_the_priors(cdx):
    frame, contracts, _ = cdx
    for p in prior_points("linear-mv", 20):
        ours = bc.from_parameters("linear-mv", p).price(frame)["median"]
        expected = oracle.linear_mv_quotes(p, frame)
        # 0.02 bp is 0.0002 points of upfront.
        allowed = np.maximum(0.005 * abs(expected), np.where(contracts.upfront, 2e-4, 0.02))
        assert (abs(ours - expected) <= allowed).all(), p


@every_model
def test_curves_rise_within_zero_and_one_with_finite_gradients(name):
    model = MODELS[name]
    bound = model.curve(np.geomspace(0.02, 100, 30))
    for p in prior_points(name, 500, tail=1e-5):
        value, jacobian = bound.kernel(np.array(model.theta(p, np)), *bound.constants)
        assert np.isfinite(jacobian).all(), p
        assert value.min() >= 0 and value.max() <= 1 + 1e-9, p
        assert (np.diff(value) >= -1e-9 * value[1:] - 1e-200).all(), p


@every_model
def test_curve_gradients_match_finite_differences(name):
    model = MODELS[name]
    for p in prior_points(name, 20, tail=0.01):
        assert_jacobian_matches_differences(model.curve(TIMES), np.array(model.theta(p, np)), 1e-4)


def test_payoff_gradients_match_finite_differences(cdx):
    for p in prior_points("linear-mv", 20, tail=0.01):
        assert_jacobian_matches_differences(cdx[2], np.array(MODELS["linear-mv"].theta(p, np)), 1e-4)


@every_model
def test_curves_match_the_simulator(name):
    rng, size = np.random.default_rng(0), 200_000
    for p in prior_points(name, 6, tail=0.05):
        curve = MODELS[name].default_probability(p, TIMES)[0]
        times = MODELS[name].simulate(p, size, rng)
        assert not np.isnan(times).any()
        share = (times[:, None] <= TIMES).mean(axis=0)
        assert (abs(share - curve) <= 4.5 * np.sqrt(curve * (1 - curve) / size) + 2 / size).all(), p


def test_a_full_structure_adds_up_to_the_pool(cdx):
    frame, _, payoffs = cdx
    protection = payoffs.values(MODELS["linear-mv"].theta(prior_points("linear-mv", 1)[0], np))[
        0, : len(frame)
    ]
    signed = np.where(frame["quote_type"] == "index", -1, 1) * (frame["detach_pct"] - frame["attach_pct"])
    np.testing.assert_allclose((signed * protection).groupby(frame["tenor_years"]).sum(), 0, atol=1e-9)
