"""Comparison, backtests and prior checks. Two posteriors are compiled for the quick tests."""

import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logsumexp

import bayescred as bc
from bayescred.cli import main
from bayescred.kinds.common.continuation import fit_baselines
from bayescred.validation import prior_checks
from bayescred.validation.comparison import stacking_weights
from bayescred.validation.loo import log_likelihood, with_log_likelihood

RATES = bc.read("sp-default-rates").frame
# B's rates with one wild year, which importance sampling cannot leave out.
SHOCKED = RATES[RATES["rating"] == "B"].assign(
    cumulative_default_pct=lambda x: x["cumulative_default_pct"] + 12 * (x["horizon_years"] >= 8)
)


@pytest.fixture(scope="module")
def free():
    return bc.fit(SHOCKED, "gamma-drift", model_error=False, seed=1)


@pytest.fixture(scope="module")
def held(free):
    """Only the noise is free, so that quadrature gives every posterior exactly."""
    medians = {name: float(np.median(free.draws()["B"][name])) for name in free.sampled if name != "noise"}
    return bc.fit(SHOCKED, "gamma-drift", fixed=medians, model_error=False, seed=1)


@pytest.fixture(scope="module")
def comparison(free, held):
    return bc.compare({"free": free, "held": held})


@pytest.fixture(scope="module")
def tested():
    return bc.backtest(RATES, "gamma-drift", rating=["BB", "B"], seed=1)


def run(capsys, *words):
    status = main([str(word) for word in words])
    out, err = capsys.readouterr()
    return status, pd.read_csv(io.StringIO(out)) if out else None, err


def test_leave_one_out_matches_quadrature(held, comparison):
    ((rows, p),) = held.posteriors()
    noise = np.geomspace(1e-4, 1, 3000)
    terms = log_likelihood(rows, {k: np.full(noise.size, v[0]) for k, v in p.items()} | {"noise": noise})
    joint = terms.sum(axis=1) + stats.norm(-4.4, 1).logpdf(np.log(noise))
    exact = logsumexp(joint) - logsumexp(joint[:, None] - terms, axis=0)
    scores = comparison.pointwise.query("fit == 'held'")
    wild = (scores["horizon_years"] == 8).to_numpy()
    np.testing.assert_array_equal(scores["refitted"], wild)
    np.testing.assert_allclose(scores["elpd"][~wild], exact[~wild], atol=0.03)
    # The wild year's density comes from the far tail of the refit's draws, so it is rougher.
    with pytest.warns(bc.ResultWarning, match="1 of 10 observations have a high Pareto k"):
        rough = bc.compare([held, held], refits=0).pointwise["elpd"][7]
    assert rough > exact[7] + 1
    assert scores["elpd"][wild].item() < rough - 1


def test_scores_match_arviz(free):
    import arviz_stats

    with pytest.warns(bc.ResultWarning):
        ours = bc.compare([free, free], refits=0)
    with pytest.warns(UserWarning, match="Pareto"):
        theirs = arviz_stats.loo(with_log_likelihood(free), pointwise=True, reff=1.0)
    np.testing.assert_allclose(ours.pointwise["elpd"][:10], theirs.elpd_i, atol=1e-3)
    # ArviZ's own standard error divides the variance by n in 0.8, as we do, and by n - 1 in 1.x.
    se = np.sqrt(10 * np.var(theirs.elpd_i.values))
    np.testing.assert_allclose(ours.table.loc[0, ["se", "p_loo"]].tolist(), [se, theirs.p], atol=0.01)
    np.testing.assert_allclose(ours.table["weight"], 0.5)
    assert "log_likelihood" not in free.idata


def test_stacking_recovers_the_mixture_behind_the_data():
    rng = np.random.default_rng(0)
    x, count = np.unique(rng.normal(rng.choice([-2, 2], 40_000, p=[0.3, 0.7])).round(2), return_counts=True)
    weights = stacking_weights(stats.norm([-2, 2, 9]).logpdf(x[:, None]), count)
    np.testing.assert_allclose(weights, [0.3, 0.7, 0], atol=0.01)


def test_stacked_curves_are_the_weighted_mixture(free, held, comparison):
    def stacked(weight):
        weights = comparison.table["fit"].map({"free": weight, "held": 1 - weight})
        return replace(comparison, table=comparison.table.assign(weight=weights)).predict([5, 30])

    pd.testing.assert_frame_equal(stacked(1.0), free.predict([5, 30]))
    one, other = (100 * fit.model.default_probability(fit.draws()["B"], [30.0]) for fit in (free, held))
    upper = stacked(0.3)["upper"][1]
    assert 0.3 * np.mean(one > upper) + 0.7 * np.mean(other > upper) == pytest.approx(0.05, abs=0.01)


def test_fits_of_different_data_are_refused(free):
    frame = free.table.frame
    nudged = frame.assign(cumulative_default_pct=frame["cumulative_default_pct"] + 0.01)
    for other in (nudged, frame[:7], frame.assign(rating="BB")):
        with pytest.raises(bc.InputError, match="different data"):
            bc.compare([free, replace(free, _table=replace(free.table, frame=other))])
    with pytest.raises(bc.InputError, match="two or more"):
        bc.compare([free])


def test_compare_command(held, tmp_path, capsys):
    held.save(tmp_path, report=False)
    status, table, err = run(capsys, "compare", tmp_path, tmp_path, "--refits", 0)
    assert (status, table["unreliable"].tolist()) == (0, [1, 1])
    assert "Raise --refits" in err
    status, table, err = run(capsys, "compare", tmp_path, tmp_path, "--refits", 0, "--horizons", "1:3")
    np.testing.assert_allclose(table["median"], held.predict([1, 2, 3])["median"])
    assert run(capsys, "compare", tmp_path, tmp_path, "--kind", "hazard")[0] == 2


def test_a_backtest_never_sees_what_it_leaves_out(tested):
    later = RATES["horizon_years"] > 7
    moved = RATES.assign(cumulative_default_pct=RATES["cumulative_default_pct"] + 10 * later)
    other = bc.backtest(moved, "gamma-drift", rating="B", max_horizon=7, seed=1).table
    own = tested.table.query("rating == 'B'")
    forecasts = ["median", "predictive_lower", "predictive_upper", "constant_hazard", "weibull"]
    np.testing.assert_allclose(other[forecasts], own[forecasts])
    assert own["horizon_years"].tolist() == [8, 9, 10]
    assert own["covered"].all() and not other["covered"].any()


@pytest.mark.filterwarnings("ignore:.*observations")
def test_corrected_fits_are_compared_with_the_model_alone_and_show_their_correction(tested):
    alone = bc.fit(tested.fit.table, "gamma-drift", model_error=False, seed=1)
    result = bc.compare({"corrected": tested.fit, "alone": alone})
    table = result.table.set_index("fit")
    assert table.loc["corrected", "elpd"] > table.loc["alone", "elpd"] and not table["unreliable"].any()
    assert table.loc["alone", "correction"] == 1 < table.loc["corrected", "correction"]
    assert (
        table.loc["corrected", "largest_correction"] == tested.fit.diagnostics["correction"]["largest_factor"]
    )


def test_forecasts_continue_from_the_last_rate_seen(tested):
    cells = tested.table.query("rating == 'B'")
    seen = RATES.query("rating == 'B' and horizon_years == 7")["cumulative_default_pct"].item()
    rows, p = tested.fit.posteriors()[1]
    ((_, own_years),) = rows.continuations(p, [1])
    alive = 1 - tested.fit.model.default_probability(own_years, np.array([7.0, 8]))
    assert cells["median"].iloc[0] == pytest.approx(100 - (100 - seen) * np.median(alive[:, 1] / alive[:, 0]))
    assert (cells["predictive_lower"] >= seen).all()
    summary = tested.summary("rating").set_index("rating").loc["B"]
    assert summary["rmse_weibull"] == pytest.approx(
        np.mean((cells["weibull"] - cells["observed"]) ** 2) ** 0.5
    )


def test_backtest_plot_shows_every_value_left_out(tested):
    for panel in bc.plots.backtest(tested).axes:
        observed = tested.table.loc[tested.table["rating"] == panel.get_title(), "observed"]
        np.testing.assert_array_equal(panel.collections[1].get_offsets()[:, 1], observed)


def test_backtest_command(tmp_path, capsys):
    words = ["backtest", "sp-default-rates", "--model", "gamma-drift", "--rating", "B", "--out", tmp_path]
    status, table, err = run(capsys, *words, "--holdout", 2, "--summary", "--seed", 1)
    assert (status, table["horizon_years"].tolist()) == (0, [9, 10])
    assert "of the 2 values left out" in err
    assert (tmp_path / "backtest.png").read_bytes().startswith(b"\x89PNG")
    assert "--force" in run(capsys, *words)[2]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"holdout": 10}, "give 1 to 9"),
        ({"holdout": 1.5}, "give 1 to 9"),
        ({"max_horizon": 10}, "nothing beyond 10"),
        ({"max_horizon": 0.5}, "no horizon up to"),
        ({"max_horizon": 7, "holdout": 3}, "Leave out --max-horizon"),
        ({"interval": 90}, "interval"),
    ],
)
def test_a_cut_that_cannot_be_made_is_refused(options, message):
    with pytest.raises(bc.InputError, match=message):
        bc.backtest(RATES, "gamma-drift", **options)


@pytest.mark.parametrize(("scale", "shape"), [(20, 1.0), (3, 0.4), (300, 2.2)])
def test_baselines_recover_their_own_curves(scale, shape):
    times = np.arange(1.0, 16)
    truth = stats.weibull_min(shape, scale=scale).cdf(times)
    found = fit_baselines(times, lambda curve: 100 * (curve - truth)[:7])
    np.testing.assert_allclose(found["weibull"], truth, rtol=1e-4)
    assert np.allclose(found["constant_hazard"], truth, rtol=1e-4) == (shape == 1)


def test_power_scaling_tells_a_strong_prior_from_strong_data():
    z = stats.norm.ppf(np.linspace(0.001, 0.999, 500))

    def sensitivities(share):
        """Of a normal posterior that has this share of its precision from the prior."""
        return [prior_checks.power_scaling(z, -0.5 * part * z**2) for part in (share, 1 - share)]

    assert sensitivities(0.99)[0] > 0.05 > sensitivities(0.99)[1]
    assert sensitivities(0.01)[0] < 0.05 < sensitivities(0.01)[1]


def test_the_volatility_is_named_as_unidentified_and_the_curve_is_not(tested):
    table = prior_checks.prior_sensitivity(tested.fit).set_index(["quantity", "rating"])
    assert (table.loc["volatility", "finding"] == "not identified").all()
    assert (table.loc["default probability by year 7", "spread"] < 0.2).all()


def test_prior_curves_match_fresh_draws_from_the_priors(free):
    p = free.problem.values(free.problem.draw_prior((4000,), np.random.default_rng(5)), np)
    curves = 100 * free.model.default_probability(p, np.array([10.0]))
    found = prior_checks.prior_curves(free, 10).loc[0, ["lower", "median", "upper"]].to_numpy(float)
    np.testing.assert_allclose((curves < found).mean(axis=0), [0.05, 0.5, 0.95], atol=0.05)


def simulated_loans(size, rng):
    """A constant hazard of 5%, with censoring and late entry, recorded yearly."""
    default, leave = np.ceil(rng.exponential(20, size)), rng.integers(1, 15, size).clip(max=10)
    loans = pd.DataFrame(
        {
            "time_years": np.minimum(default, leave),
            "defaulted": (default <= leave).astype(int),
            "entry_years": rng.integers(0, 3, size),
        }
    )
    return loans[loans["time_years"] > loans["entry_years"]]


@pytest.mark.slow
def test_loan_backtest_continues_the_kaplan_meier_curve():
    loans = simulated_loans(20_000, np.random.default_rng(0))
    cells = bc.backtest(loans, "vasicek", interval=0.99, seed=1).table
    years = np.arange(1, 11)[:, None]
    at_risk = (loans["entry_years"].to_numpy() < years) & (years <= loans["time_years"].to_numpy())
    defaults = (loans["time_years"].to_numpy() == years) @ loans["defaulted"].to_numpy()
    expected = 100 * (1 - np.cumprod(1 - defaults / at_risk.sum(axis=1)))
    np.testing.assert_allclose(cells["observed"], expected[7:])
    np.testing.assert_allclose(cells["median"], cells["constant_hazard"], atol=0.3)
    assert cells["covered"].all()


@pytest.mark.slow
def test_a_common_factor_wins_on_counts_that_have_one():
    rng = np.random.default_rng(0)
    scores = (stats.norm.ppf([0.01, 0.05, 0.2]) + 0.4 * rng.standard_normal((30, 1))) / np.sqrt(1 - 0.4**2)
    counts = pd.DataFrame(
        {
            "year": np.repeat(np.arange(1990, 2020), 3),
            "rating": ["BBB", "BB", "B"] * 30,
            "obligors": 800,
            "defaults": rng.binomial(800, stats.norm.cdf(scores)).ravel(),
        }
    )
    tests = {x: bc.backtest(counts, "vasicek", pooling=x, holdout=5, seed=1) for x in ("none", "shared")}
    table = bc.compare({name: test.fit for name, test in tests.items()}).table
    assert table["fit"][0] == "shared" and table["elpd_diff"][1] < -3 * table["diff_se"][1]
    cells, earlier = tests["shared"].table, counts[counts["year"] < 2015]
    assert set(cells["year"]) == set(range(2015, 2020))
    pooled = earlier.groupby("rating")["defaults"].mean() / 8
    np.testing.assert_allclose(cells["constant_hazard"], cells["rating"].map(pooled))


@pytest.mark.slow
def test_cds_backtest_extends_a_flat_curve():
    quotes = pd.DataFrame({"tenor_years": [1, 2, 3, 5, 7, 10], "spread_bp": 120.0})
    corrected = bc.backtest(quotes, "vasicek", seed=1).table
    assert corrected["covered"].all()
    # Only the model alone knows that the hazard stays flat beyond the quotes.
    cells = bc.backtest(quotes, "vasicek", seed=1, model_error=False).table
    assert cells["tenor_years"].tolist() == [7, 10]
    np.testing.assert_allclose(cells[["median", "constant_hazard", "weibull"]], 120, rtol=0.01)
