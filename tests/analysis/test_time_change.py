"""The time-change model and baskets, against published tables, the Bessel series and simulation."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from checks import assert_jacobian_matches_differences
from made_fits import unsampled_fit
from places import PUBLIC, REFERENCE
from scipy import special

import bayescred as bc
from bayescred.analysis.time_change import time_change
from bayescred.cli import main
from bayescred.kernels.joint.wedge import joint_passage
from bayescred.portfolio.time_change import joint_default, joint_default_curve
from bayescred.pricing.bootstrap import bootstrap
from bayescred.pricing.cds import Swaps
from bayescred.pricing.market import Market
from bayescred.simulation import time_change_default_times
from bayescred.tables.dependence import correlation_matrix

SCHMIDT = pd.DataFrame({"name": list("ABCDE"), "tenor_years": 5, "spread_bp": [80, 90, 100, 110, 120]})
pytestmark = pytest.mark.filterwarnings("ignore:From k =")


def across(table, quantity):
    return table.loc[
        (table["quantity"] == quantity) & (table["name"] != table["other_name"]), "median"
    ].to_numpy()


def survival_series(x1, t1, x2, t2, rho):
    """Schmidt's proposition 2 for t1 <= t2, by brute force."""
    alpha, start = np.arccos(-rho), np.arctan2(x2 * np.sqrt(1 - rho**2), x1 - rho * x2)
    r0, (nodes, weights) = x2 / np.sin(start), special.roots_sh_legendre(120)
    reach, orders = r0 + 9 * np.sqrt(t1), np.arange(1, 90)[:, None] * np.pi / alpha
    r, angle = reach * nodes, alpha * nodes
    radial = special.ive(orders, r * r0 / t1) * np.exp(-((r - r0) ** 2) / (2 * t1)) * r * weights * reach
    density = 2 / t1 * (radial * np.sin(orders * start)).T @ (np.sin(orders * angle) * weights)
    return (density * special.erf(r[:, None] * np.sin(angle) / np.sqrt(2 * (t2 - t1) + 1e-300))).sum()


def test_joint_passage_sums_the_bessel_series():
    rng = np.random.default_rng(0)
    for x1, x2, lead, rho in rng.uniform([0.2, 0.2, -2, -0.9], [3, 3, 6, 0.95], (20, 4)):
        t2 = 1.5 + max(lead, 0)
        single = special.erfc(x1 / np.sqrt(3)) + special.erfc(x2 / np.sqrt(2 * t2))
        expected = survival_series(x1, 1.5, x2, t2, rho) - 1 + single
        assert joint_passage(x2, t2, x1, 1.5, rho) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(
    ("x1", "x2", "t2"), [(6.0, 7.0, 1.0), (12.0, 12.0, 9.0), (9.0, 3.0, 1.001), (0.01, 0.02, 50.0)]
)
def test_joint_passage_keeps_its_digits_and_rises_with_the_correlation(x1, x2, t2):
    product = special.erfc(x1 / np.sqrt(2)) * special.erfc(x2 / np.sqrt(2 * t2))
    assert joint_passage(x1, 1.0, x2, t2, 0.0) == pytest.approx(product, rel=1e-9, abs=0)
    values = np.array([joint_passage(x1, 1.0, x2, t2, rho) for rho in np.linspace(-1, 1, 41)])
    assert (np.diff(values) >= -1e-9 * values[1:]).all()


def test_the_samplers_series_matches_the_joint_default_and_its_own_slope():
    rng = np.random.default_rng(0)
    barriers, clocks = -rng.uniform(0.5, 4, (2, 30)), rng.uniform(1, 3, (2, 30))
    barriers[1, :10], clocks[1, :15] = barriers[0, :10] + np.linspace(0, 0.1, 10), clocks[0, :15]
    curve, scale = (
        joint_default_curve(barriers, clocks),
        np.sqrt(special.ndtr(barriers / clocks**0.5).prod(0)),
    )
    for rho in (-0.9, 0.0, 0.3, 0.9, 0.999):
        exact = joint_default(barriers[0], clocks[0], barriers[1], clocks[1], rho)
        assert (abs(curve(np.array([rho]))[0] - exact) < 1e-6 * scale).all()
    assert_jacobian_matches_differences(curve, np.array([0.4]), 1e-4)


def test_schmidts_barriers():
    table = time_change([0.01, 0.02, 0.03], [1, 5]).set_index("quantity")
    np.testing.assert_allclose(table.loc["barrier", "median"], [-4.406, -3.731, -3.306], atol=5e-4)
    np.testing.assert_allclose(table.loc["clock", "median"][1::2], 5)


def test_schmidts_80_wiener_correlations():
    published = pd.read_csv(REFERENCE / "time-change-correlations.csv").to_numpy() / 100
    assert len(published) == 80
    for *hazards, event, wiener in published:
        table = time_change(hazards, 5, event_correlation=event)
        assert across(table, "wiener_correlation") == pytest.approx(100 * wiener, abs=0.01)
        assert across(table, "default_correlation") == pytest.approx(100 * event, abs=1e-6)


def test_an_unattainable_event_correlation_gets_the_range():
    # At a Wiener correlation of 1 the safer name defaults only if the other does.
    most = 100 * np.sqrt(np.expm1(0.05) / np.expm1(0.15))
    with pytest.raises(bc.InputError, match=f"attainable range is -.*% to {most:.4g}%"):
        time_change([0.01, 0.03], 5, event_correlation=0.6)


@pytest.mark.parametrize("rho", [-0.5, 0.3, 0.9])
def test_simulated_times_match_the_curves_and_the_joint_default_on_unequal_clocks(rho):
    hazards, horizons, paths = [0.05, 0.2], np.array([1.0, 2.5, 5.0]), 200_000
    times = time_change_default_times(hazards, rho, 5, paths, seed=0)
    joint = across(time_change(hazards, horizons, correlation=rho), "joint_default_probability") / 100
    expected = np.array([*-np.expm1(-np.outer(hazards, horizons)), joint])
    share = (np.array([*times.T, times.max(axis=1)])[..., None] <= horizons).mean(axis=1)
    assert (abs(share - expected) <= 4 * np.sqrt(expected * (1 - expected) / paths)).all()


def test_posterior_curves_give_bands():
    fit = unsampled_fit("sp-default-rates", "inverse-gamma", rating=["BB", "B"], shrink=0.7)
    table = time_change(fit, [2, 5], event_correlation=0.05).set_index("quantity")
    for name in ("barrier", "wiener_correlation", "joint_survival_probability"):
        assert (table.loc[name, "lower"] < table.loc[name, "upper"]).all()
    np.testing.assert_allclose(table.loc["default_probability", "median"], fit.predict([2, 5])["median"])


@pytest.mark.slow
def test_nuts_recovers_the_correlation_of_simulated_joint_default_rates(tmp_path, capsys):
    horizons, paths = np.array([1, 2, 3, 5]), 50_000
    times = time_change_default_times([0.02, 0.02, 0.06], 0.4, 5, paths, seed=0)
    rows = [
        (name, other, horizon, 100 * np.mean(times[:, pair].max(axis=1) <= horizon))
        for name, other, pair in [(1, 1, [0, 1]), (2, 1, [0, 2])]
        for horizon in horizons
    ]
    observed = pd.DataFrame(rows, columns=["name", "other_name", "horizon_years", "joint_default_pct"])
    observed.to_csv(tmp_path / "seen.csv", index=False)
    assert main(["time-change", "--hazard", "0.02,0.06", "--observed", str(tmp_path / "seen.csv")]) == 0
    table = pd.read_csv(io.StringIO(capsys.readouterr().out))
    found = table[table["quantity"] == "wiener_correlation"].iloc[0]
    width = found["upper"] - found["lower"]
    assert abs(found["median"] - 40) < width < 3
    np.testing.assert_allclose(sorted(table["observed"].dropna()), sorted(observed["joint_default_pct"]))


def schmidt_errors(model, rho, paths):
    """The published spreads less ours, in standard errors of the difference. The talk states no rate."""
    published = pd.read_csv(REFERENCE / "basket-spreads.csv")
    published = published[(published["model"] == model) & (published["wiener_correlation_pct"] == rho)]
    market, correlation = {"rate": 0.04, "recovery": 0.15}, rho / 100
    if model == "gaussian-copula":
        # The talk's copula has the time-change model's pairwise joint defaults.
        upper = np.zeros((5, 5))
        table = time_change(SCHMIDT, 5, correlation=correlation, **market)
        upper[np.triu_indices(5, 1)] = across(table, "asset_correlation") / 100
        correlation = np.eye(5) + upper + upper.T
    ours = bc.basket(SCHMIDT, model, correlation=correlation, paths=paths, **market)
    error = np.hypot(ours["mc_error"] * np.sqrt(1 + paths / 10_000), 0.05)
    return ((100 * published["spread_pct"].to_numpy() - ours["median"]) / error).to_numpy()


@pytest.mark.parametrize("model", ["time-change", "gaussian-copula"])
def test_schmidts_basket_spreads(model):
    errors = np.array([schmidt_errors(model, rho, 100_000) for rho in range(10, 80, 10)])
    assert abs(errors).max() < 3


@pytest.mark.skipif(not PUBLIC.is_dir(), reason="the public tables are not shipped")
def test_hull_and_whites_nth_to_default_spreads():
    table = pd.read_csv(PUBLIC / "hull-white-2004-nth-to-default.csv")
    swap = Swaps(pd.DataFrame({"tenor_years": [5.0]}), Market())
    quotes = pd.DataFrame({"name": list("ABCDEFGHIJ"), "tenor_years": 5})
    quotes["spread_bp"] = swap.quotes(-np.expm1(-0.01 * swap.times))[0]
    gaussian = table[np.isinf(table["dof_market"]) & np.isinf(table["dof_idiosyncratic"])]
    assert len(gaussian) == 30
    for correlation, rows in gaussian.groupby("correlation"):
        ours = bc.basket(quotes, "gaussian-copula", correlation=correlation)["median"].to_numpy()
        assert (abs(ours - rows["spread_bp"]) <= np.maximum(1, 0.015 * rows["spread_bp"])).all()


def test_quadrature_and_simulation_agree_with_unequal_recoveries():
    quotes = SCHMIDT.assign(recovery=[0.1, 0.8, 0.4, 0.6, 0.2], spread_bp=[50, 400, 100, 700, 250])
    exact = bc.basket(quotes, "gaussian-copula", correlation=0.5)
    simulated = bc.basket(quotes, "gaussian-copula", correlation=0.5 + 0.5 * np.eye(5), paths=400_000)
    assert (exact["mc_error"] == 0).all()
    assert (abs(exact["median"] - simulated["median"]) < 4 * simulated["mc_error"]).all()


def test_the_monte_carlo_error_is_the_scatter_between_seeds():
    table = bc.read(SCHMIDT.assign(spread_bp=500)[:2])
    runs = [bc.basket(table, "time-change", correlation=0.5, paths=1000, seed=seed) for seed in range(60)]
    np.testing.assert_allclose(np.std([run["median"] for run in runs], axis=0), runs[0]["mc_error"], rtol=0.3)


@pytest.mark.parametrize("market", [{}, {"trade_date": "2024-03-28", "rate": 0.02}])
def test_a_bootstrapped_curve_reprices_its_quotes(market):
    quotes = pd.DataFrame({"name": "A", "tenor_years": [1.0, 3.0, 5.0], "spread_bp": [300.0, 220.0, 260.0]})
    swaps = Swaps(quotes, Market(**market))
    np.testing.assert_allclose(
        swaps.quotes(bootstrap(quotes, Market(**market), "")(swaps.times)), [300, 220, 260]
    )
    assert bc.basket(quotes, "gaussian-copula", correlation=0.4, tenor=3, **market)["median"][
        0
    ] == pytest.approx(220)


def test_a_fit_of_the_quotes_gives_a_basket_bands():
    fit = unsampled_fit(SCHMIDT[:3], "gaussian-copula", shrink=0.5, model_error=False)
    copula, changed = (bc.basket(fit, model, correlation=0.0) for model in ("gaussian-copula", "time-change"))
    assert (copula["upper"] > 1.2 * copula["lower"]).all()
    for column in ("lower", "median", "upper"):
        assert (abs(copula[column] - changed[column]) < 4 * changed["mc_error"])[:2].all()


@pytest.mark.parametrize(
    "text",
    [
        "1,0.2,0.3\n0.2,1,0.4\n0.3,0.4,1",
        "A,B,C\n1,,\n0.2,1,\n0.3,0.4,1",
        "name;C;X;A;B\nA;30;0;100;20\nB;40;0;20;100\nC;100;0;30;40\nX;0;100;0;0",
    ],
)
def test_matrix_files_are_matched_by_name(text, tmp_path):
    (tmp_path / "matrix.csv").write_text(text)
    matrix = correlation_matrix(tmp_path / "matrix.csv", ["A", "B", "C"])
    np.testing.assert_allclose(matrix, [[1, 0.2, 0.3], [0.2, 1, 0.4], [0.3, 0.4, 1]])
    for index in (None, list("ABC")):
        np.testing.assert_allclose(
            correlation_matrix(pd.DataFrame(matrix, index, index), list("ABC")), matrix
        )


@pytest.mark.parametrize(
    ("options", "text", "words"),
    [
        ("--correlation-matrix m.csv", "1,0.9,-0.9\n0.9,1,0.9\n-0.9,0.9,1", "not positive semi-definite"),
        ("--correlation-matrix m.csv", "1,0.1,0\n0.2,1,0\n0,0,1", "A with B differs"),
        ("--correlation-matrix m.csv", "1,0,0\n0,2,0\n0,0,1", "B with B is not 1"),
        ("--correlation-matrix m.csv", "1,0,0\n0,1,x\n0,0,1", "row 2: 'x' is not a number"),
        ("--correlation-matrix m.csv", ",A,B\nA,1,0\nB,0,1", "headed 'C'"),
        ("--param correlation=-0.6", "", "not positive semi-definite"),
        ("--param correlation=30", "", "0.3 for 30%"),
        ("--param rho=0.3", "", "one parameter is correlation"),
        ("--param correlation=0.3 --members A,Z", "", "Unknown name 'Z'"),
        ("--param correlation=0.3 --members A,D", "", "D: the 5-year quote is so low"),
    ],
)
def test_bad_baskets_are_refused(options, text, words, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    inverted = "D,3,900\nD,5,100\n" if "A,D" in options else ""
    Path("q.csv").write_text(f"name,tenor_years,spread_bp\nA,5,80\nB,5,90\nC,5,100\n{inverted}")
    Path("m.csv").write_text(text)
    assert main(f"basket q.csv --model time-change {options}".split()) == 2
    assert words in capsys.readouterr().err
