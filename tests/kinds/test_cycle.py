"""Years joined by a cycle: the likelihood against dense matrices, and what a fit of it gives."""

import json

import numpy as np
import pandas as pd
import pytest
from checks import assert_tape_matches_differences
from economies import cycle_history, given_factor
from made_fits import unsampled_fit
from places import PUBLIC
from scipy import stats

import bayescred as bc
from bayescred.cli import main
from bayescred.kernels.likelihood.collapse import collapsed
from bayescred.kinds.common.cycle import Dynamics
from bayescred.posterior.problem import build_problem

MODELS = ["vasicek", "creditrisk-plus", "gamma-drift", "inverse-gamma-compound", "regime-switch", "linear-mv"]
GRID = np.linspace(-6, 6, 1201)


def with_gaps(size=300):
    counts, macro = cycle_history(10, size, effect=-1.0)
    macro.loc[[2, 9], "jobless"] = np.nan
    return counts[~counts["year"].isin([1994, 1995])].iloc[:-1], macro.drop(index=6)


def at(problem, **values):
    """The problem's likelihood, and these values as one draw of a scale of two grades."""
    p = {"pd": [0.01, 0.05], "correlation": 0.1} | values
    return problem.likelihoods[None], {
        name: np.broadcast_to(x, (1, 2)).astype(float) for name, x in p.items()
    }


def dense(counts, persistence, means=0.0, sds=1.0):
    """The log-likelihood and each year's smoothed mean factor, with a matrix for every step."""
    years = counts["year"].unique()
    scores = np.broadcast_to(means, years.shape)[:, None] + np.broadcast_to(sds, years.shape)[:, None] * GRID
    likelihoods, steps = np.ones(scores.shape), []
    for row in counts.itertuples():
        year = years.searchsorted(row.year)
        chances = given_factor(0.01 if row.rating == "BB" else 0.05, 0.1, scores[year])
        likelihoods[year] *= stats.binom.pmf(row.defaults, row.obligors, chances)
    for link in np.r_[0.0, persistence ** np.diff(years)]:
        steps.append(0.01 * stats.norm.pdf(GRID, link * GRID[:, None], np.sqrt(1 - link**2)))
    forward, backward = [np.eye(GRID.size)[0]], [np.ones(GRID.size)]
    for step, likelihood in zip(steps, likelihoods, strict=True):
        forward.append(forward[-1] @ step * likelihood)
    for step, likelihood in zip(steps[:0:-1], likelihoods[:0:-1], strict=True):
        backward.insert(0, step @ (likelihood * backward[0]))
    total = forward[-1].sum()
    return np.log(total), (np.array(forward[1:]) * backward * scores).sum(axis=1) / total


@pytest.mark.parametrize("size", [300, 200_000])
@pytest.mark.parametrize("persistence", [-0.4, 0.0, 0.8])
def test_the_likelihood_and_the_factor_match_dense_matrices(size, persistence):
    counts = with_gaps(size)[0]
    rows, p = at(build_problem(counts, "vasicek", cycle="ar1"), persistence=persistence)
    expected, factor = dense(counts, persistence)
    assert rows.log_likelihood(p, rows.weighted(), np).item() == pytest.approx(
        expected, abs=0.02 * factor.size
    )
    many = {name: x.repeat(2000, axis=0) for name, x in p.items()}
    np.testing.assert_allclose(
        rows.factors(many, np.random.default_rng(0))[1].mean(axis=0), factor, atol=0.05
    )


def test_drivers_explain_part_of_a_factor_whose_variance_stays_one():
    counts, macro = with_gaps()
    with pytest.warns(bc.ResultWarning, match="has no (growth for 1996|jobless for 1992, 1996, 1999)"):
        problem = build_problem(counts, "vasicek", cycle="ar1", macro=macro)
    rows, p = at(problem, persistence=0.5, coefficient_growth=-0.9, coefficient_jobless=0.4)
    means, sds = problem.cycle.path(rows.of_cycle(p), rows.years, np)[0, :-1].reshape(2, -1)
    assert rows.log_likelihood(p, rows.weighted(), np).item() == pytest.approx(
        dense(counts, 0.5, means, sds)[0], abs=0.05
    )
    # 1996 has no driver, and 1992 only one.
    assert (means[4], sds[4]) == pytest.approx((0, 1)) and sds[0] < sds[2] < 1

    problem = build_problem(*cycle_history()[:1], "vasicek", macro=cycle_history()[1])
    means, sds = problem.cycle.path(rows.of_cycle(p), 1990 + np.arange(25), np)[0, :-1].reshape(2, -1)
    assert (means.mean(), means.var() + sds[0] ** 2) == pytest.approx((0, 1))


def test_a_term_is_a_year_given_all_the_others():
    rows, p = at(build_problem(with_gaps()[0], "vasicek", cycle="ar1"), persistence=0.7)
    whole = rows.log_likelihood(p, rows.weighted(), np)
    without = [rows.log_likelihood(p, rows.weighted(1 - one), np) for one in np.eye(rows.years.size)]
    # One steps over the year, and the other interpolates through it.
    np.testing.assert_allclose(rows.pointwise(p, rows.data, np)[0], (whole - without).ravel(), atol=0.01)


@pytest.mark.filterwarnings("ignore::bayescred.ResultWarning")
@pytest.mark.parametrize("model, rates", [*((name, False) for name in MODELS), ("vasicek", True)])
def test_the_gradient_matches_differences(model, rates):
    counts, macro = with_gaps()
    if rates:
        counts = counts[["year", "rating"]].assign(default_rate_pct=counts["defaults"] / 3)
    assert_tape_matches_differences(build_problem(counts, model, cycle="ar1", macro=macro), 2e-3, 1e-7)


@pytest.mark.parametrize("model", MODELS[:-1])
def test_without_persistence_the_years_are_independent(model):
    joined = build_problem(with_gaps()[0], model, cycle="ar1", fixed={"persistence": 0})
    p = joined.values(joined.draw_prior((5,), np.random.default_rng(0)), np)
    both = joined.likelihoods[None], build_problem(with_gaps()[0], model).likelihoods[None]
    np.testing.assert_allclose(*(rows.log_likelihood(p, rows.weighted(), np) for rows in both), rtol=1e-6)


def test_collapsing_keeps_the_mean_and_spreads_an_atom():
    rng = np.random.default_rng(0)
    chances, weights = np.r_[rng.random(40), 0.0], np.r_[0.1 * rng.dirichlet(np.ones(40)), 0.9]
    lined, shares = collapsed(np.r_[chances, weights], np.empty((82, 0)))[0].reshape(2, -1)
    assert lined @ shares == pytest.approx(chances @ weights) and shares.sum() == pytest.approx(1)
    assert (np.diff(lined) > -1e-9).all() and not lined[shares.cumsum() < 0.9].any()


def test_a_state_of_great_weight_is_spread_over_its_scores():
    """Until the common process dies nobody defaults. So two years without a default are a normal quadrant."""
    counts = pd.DataFrame({"year": [2001, 2002, 2004], "obligors": 10**9, "defaults": 0})
    rows = build_problem(counts, "inverse-gamma-compound", cycle="ar1").likelihoods["all"]
    values = {
        "common_dimension": 1.0,
        "common_start": 1.0,
        "own_dimension": 1.0,
        "own_start": 1e-3,
        "persistence": 0.7,
    }
    p = {name: np.array([value]) for name, value in values.items()}
    one, two = (
        np.exp(rows.log_likelihood(p, rows.weighted(np.array(x)), np)).item() for x in ([1, 0, 0], [1, 1, 0])
    )
    quadrant = stats.multivariate_normal.cdf([stats.norm.ppf(one)] * 2, cov=[[1, 0.7], [0.7, 1]])
    assert 0.6 < one < 0.75 and two == pytest.approx(quadrant, rel=0.005)


def test_the_future_is_that_of_two_ar1_parts_given_the_scenario():
    dynamics = Dynamics(np.array([[0.3, 0.8]]), np.array([[0.4, 0.6]]), np.array([[0.5]]))
    start, t = np.array([[1.0, -0.5]]), np.arange(1, 6)
    means = [x * r**t for x, r in zip(start[0], (0.3, 0.8), strict=True)]
    parts = [v * (r ** abs(t - t[:, None]) - r ** (t + t[:, None])) for r, v in ((0.3, 0.4), (0.8, 0.6))]
    mean, covariance = sum(means), sum(parts)
    gain = covariance[:, :2] @ np.linalg.inv(covariance[:2, :2])
    mean, covariance = mean + gain @ ([2, 1] - mean[:2]), covariance - gain @ covariance[:2]
    future, sd = dynamics.future(start, 5, factors=[2, 1]), np.sqrt(np.diag(covariance)[2:])
    np.testing.assert_allclose(future.mean[0], mean)
    np.testing.assert_allclose(future.sd[0], [0, 0, *sd])
    np.testing.assert_allclose(future.link[0, 3:], np.diag(covariance, 1)[2:] / (sd[1:] * sd[:-1]))

    future = dynamics.future(start, 3, drivers=np.array([[4.0], [2.0]]))
    np.testing.assert_allclose(future.mean[0], [2, 1, 0.3] + means[1][:3])
    np.testing.assert_allclose(future.sd[0] ** 2, np.diag(parts[1])[:3] + [0, 0, 0.4 * (1 - 0.09)])


@pytest.fixture(scope="module")
def fit():
    counts, macro = cycle_history(40, effect=-1.0)
    return bc.fit(
        counts,
        "vasicek",
        cycle="ar1",
        macro=macro.rename(columns={"growth": "Croissance réelle (%)"}),
        seed=1,
    )


def test_a_fit_finds_the_cycle_that_made_its_history(fit):
    summary = fit.summary(0.99).set_index("parameter")
    truth = {"persistence": 0.6, "coefficient_croissance_réelle_pct": -1.0, "coefficient_jobless": 0.0}
    assert fit.diagnostics["converged"] and fit.diagnostics["fits"]
    assert all(summary["lower"][name] < value < summary["upper"][name] for name, value in truth.items())
    assert summary["upper"]["coefficient_croissance_réelle_pct"] < 0
    years = bc.point_in_time(fit).query("rating == 'B'")
    np.testing.assert_allclose(years["median"], years["observed"], rtol=0.35)


def test_forecasts_start_from_the_last_year_and_return_to_the_long_run(fit):
    factor = bc.cycle_factor(fit, ahead=30).set_index("year")
    assert list(factor.loc[2029:2030, "forecast"]) == [False, True]
    assert factor.loc[2059, ["lower", "upper"]].tolist() == pytest.approx([-1.645, 1.645], abs=0.08)
    curve = fit.predict(range(1, 31), "point-in-time", "B")
    assert curve["median"].iloc[-1] == pytest.approx(curve["long_run_median"].iloc[-1], rel=0.005)
    assert "Year 1 is 2030" in curve.attrs["notes"][0]


def test_a_saved_cycle_forecasts_the_same_and_its_specification_repeats_it(fit, tmp_path):
    folder = fit.save(tmp_path / "fit")
    pd.testing.assert_frame_equal(bc.load(folder).predict([1, 3]), fit.predict([1, 3]))
    assert (folder / "plots" / "cycle.png").exists()
    assert bc.fit_spec(folder / "spec.toml").summary().equals(fit.summary())


def test_a_cycle_is_compared_and_built_as_any_other_fit(fit):
    counts, macro = cycle_history(40, effect=-1.0)
    comparison = bc.compare({"cycle": fit, "independent": bc.fit(counts, "vasicek", seed=1)}, refits=1)
    assert comparison.table["fit"][0] == "cycle" and len(comparison.predict([1, 2])) == 4
    model = bc.build(counts, "vasicek", cycle="ar1", macro=macro)
    assert np.isfinite(model.compile_logp(mode="FAST_COMPILE")(model.initial_point()))


@pytest.mark.filterwarnings("ignore::bayescred.ConvergenceWarning")
def test_a_backtest_knows_only_the_earlier_years():
    counts, macro = cycle_history(20, effect=-1.0)
    options = {"holdout": 4, "cycle": "ar1", "seed": 1, "draws": 100, "tune": 50}
    before = bc.backtest(counts, "vasicek", macro=macro, **options).table
    counts.loc[counts["year"] == 2008, "defaults"] *= 3
    macro.loc[macro["year"] == 2008, "growth"] = -6
    after = bc.backtest(counts, "vasicek", macro=macro, **options).table
    known = before["year"] <= 2008
    np.testing.assert_allclose(after["median"][known], before["median"][known])
    assert (after["median"][~known] > 1.2 * before["median"][~known]).all()
    assert before["log_score"].sum() > after["log_score"].sum()


def test_a_grade_that_ends_early_is_forecast_from_the_tables_last_year():
    counts = cycle_history(12)[0].query("rating == 'B' or year < 1997")
    fit = unsampled_fit(counts, "vasicek", 200, pooling="none", cycle="ar1")
    assert bc.cycle_factor(fit, 1).groupby("rating")["year"].max().tolist() == [2002, 2002]
    assert len(fit.predict([1, 2])) == 4


@pytest.mark.parametrize(
    "change, words",
    [
        (lambda m: m.iloc[:3], "growth for 3 of the history's years"),
        (lambda m: m.assign(growth=2), "growth is the same"),
        (lambda m: m.assign(growth="about 2"), "'about 2' is not a number"),
        (lambda m: m.drop(columns="year"), "a column is missing: year.* Add it.$"),
        (lambda m: pd.concat([m, m]), "duplicate of .*one row a year"),
    ],
)
def test_a_bad_macro_table_is_refused(change, words):
    counts, macro = cycle_history()
    with pytest.raises(bc.InputError, match=words):
        build_problem(counts, "vasicek", macro=change(macro))


def test_a_cycle_needs_calendar_years(capsys, tmp_path):
    assert (
        main(
            ["fit", "sp-default-rates", "--model", "vasicek", "--cycle", "ar1", "--out", str(tmp_path / "a")]
        )
        == 2
    )
    assert "cohort-counts, annual-rates" in capsys.readouterr().err
    with pytest.raises(bc.InputError, match="Did you mean 'ar1'"):
        build_problem(cycle_history()[0], "vasicek", cycle="ar2")
    with pytest.warns(bc.ResultWarning, match="'country' has no numbers"):
        build_problem(cycle_history()[0], "vasicek", macro=cycle_history()[1].assign(country="US"))
    with pytest.warns(bc.ResultWarning, match="only trends"):
        build_problem(
            cycle_history()[0], "vasicek", macro={"year": range(1990, 2015), "gdp": range(100, 125)}
        )


def test_a_batch_sends_the_drivers_with_its_job(tmp_path):
    from bayescred.batching.jobs import plan

    counts, macro = cycle_history()
    macro.to_csv(tmp_path / "macro.csv", index=False)
    (job,) = plan([counts], None, {"model": "vasicek", "macro": tmp_path / "macro.csv"})
    assert json.loads(job.order)["settings"]["macro"] == macro.to_dict("list")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayescred.ResultWarning")
def test_the_later_half_of_moodys_years_is_forecast_better_with_a_cycle():
    path = PUBLIC / "moodys-annual-default-rates-1920-2014.csv"
    if not path.exists():
        pytest.skip("the agencies' tables are not ours to ship")
    alone, joined = (
        bc.backtest(path, "vasicek", holdout=47, cycle=cycle, seed=1) for cycle in ("independent", "ar1")
    )
    assert joined.fit.diagnostics["converged"] and 0.8 <= joined.table["covered"].mean() <= 0.97
    assert joined.table["log_score"].sum() > alone.table["log_score"].sum()
