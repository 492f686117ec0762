"""A whole rating scale in one posterior, and what `predict` gives from it."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from made_fits import unsampled_fit
from places import SAVED
from scipy import stats

import bayescred as bc
from bayescred.cli import main
from bayescred.common.draws import of_grade
from bayescred.models.base import Ability
from bayescred.models.registry import MODELS
from bayescred.posterior.problem import build_problem
from bayescred.sampling.pilots import PilotChains

POOLING = [name for name, model in MODELS.items() if model.ordering and Ability.CURVE in model.abilities]


def rates(**curves):
    return pd.DataFrame(
        [(grade, time, rate) for grade, curve in curves.items() for time, rate in curve.items()],
        columns=["rating", "horizon_years", "cumulative_default_pct"],
    )


@pytest.mark.filterwarnings("ignore:merton gives")
@pytest.mark.parametrize("name", POOLING)
def test_no_draw_from_the_priors_has_curves_that_cross(name):
    fit = unsampled_fit("sp-default-rates", name, pooling="shared")
    times = np.array([0.5, 2, 10, 30])
    curves = np.array([fit.model.default_probability(p, times) for p in fit.draws().values()])
    assert (np.diff(curves, axis=0) >= -2e-3 * curves[1:] - 1e-12).all()
    assert (curves[-1] > curves[0]).mean() > 0.9


def test_a_scale_has_the_likelihood_of_its_grades_whatever_their_horizons():
    table = rates(B={1: 4.1, 2: 9.3, 5: 20.2}, A={2: 0.2, 3: 0.31}, Total={1: 1.5, 2: 3.0})
    problem = build_problem(table, "gamma-drift", pooling="shared", model_error=False)
    assert problem.grades == ["A", "B"] and any("Total" in note for note in problem.table.notes)
    p, scale = (
        problem.values(problem.draw_prior((5,), np.random.default_rng(0)), np),
        problem.likelihoods[None],
    )
    apart = [
        problem.part(grade).pointwise(of_grade(p, i), problem.part(grade).data, np)
        for i, grade in enumerate(problem.grades)
    ]
    np.testing.assert_allclose(scale.pointwise(p, scale.data, np), np.hstack(apart))


@pytest.mark.filterwarnings("ignore:.*worst to best")
def test_other_scales_take_the_file_order_or_a_stated_one():
    table = rates(watch={1: 9.0, 2: 15.0}, good={1: 0.5, 2: 1.5})
    assert build_problem(table, "black-cox", pooling="shared").grades == ["watch", "good"]
    assert build_problem(table, "black-cox", pooling="shared", order=["good", "watch"]).grades == [
        "good",
        "watch",
    ]


def test_a_scale_listed_worst_first_is_warned_of():
    with pytest.warns(bc.ResultWarning, match="worst to best"):
        build_problem(rates(watch={1: 9.0, 2: 15.0}, good={1: 0.5, 2: 1.5}), "black-cox", pooling="shared")


@pytest.mark.parametrize(
    "options, message",
    [
        ({"pooling": "share"}, "Did you mean 'shared'"),
        ({"pooling": "shared", "rating": "B"}, "fewer than two grades"),
        ({"pooling": "shared", "fixed": {"barrier_ratio": 0.5}}, "must leave it free"),
        ({"pooling": "shared", "order": ["A", "B"]}, "leaves out AAA"),
        ({"order": ["A", "B"]}, "Add --pooling shared"),
    ],
)
def test_bad_pooling_is_refused(options, message):
    with pytest.raises(bc.InputError, match=message):
        build_problem("sp-default-rates", "gamma-drift", **options)


def test_shared_draws_match_an_ordered_posterior_on_a_grid(tmp_path):
    # The rates cross, so the order binds.
    table = rates(BB={1: 2.134567, 2: 6.512345}, B={1: 2.534567, 2: 6.212345})
    fixed = {"dimension": 1.7, "noise": 0.03}
    fit = bc.fit(table, "inverse-gamma", pooling="shared", fixed=fixed, model_error=False, seed=1)
    assert fit.diagnostics["converged"]

    def angles(cumulative):
        return np.arcsin(np.sqrt(-np.expm1(np.diff(np.log1p(-cumulative), prepend=0))))

    start = np.geomspace(0.3, 12, 1500)
    model = angles(stats.invgamma.cdf([1, 2], 0.15, scale=start[:, None] / 2))
    better, worse = (
        stats.norm.pdf(angles(observed / 100), model, 0.03).prod(axis=1)
        * stats.norm.pdf(np.log(start), 1, 1.5)
        for observed in table["cumulative_default_pct"].to_numpy().reshape(2, 2)
    )
    joint = np.tril(np.outer(better, worse), -1)
    summary = bc.load(fit.save(tmp_path / "fit", report=False)).summary().set_index(["rating", "parameter"])
    for grade, weights in (("BB", joint.sum(axis=1)), ("B", joint.sum(axis=0))):
        row = summary.loc[grade, "start"]
        assert abs(row["mean"] - np.average(start, weights=weights)) < 4 * row["sd"] / np.sqrt(
            row["ess_bulk"]
        )
    assert ("all", "dimension") in summary.index and ("B", "dimension") not in summary.index


def test_the_built_model_keeps_the_grades_in_order():
    model = bc.build(
        "sp-default-rates", "black-cox", pooling="shared", priors={"barrier_ratio": "Beta(2, 2)"}
    )
    transform = model.rvs_to_transforms[model["barrier_ratio"]]
    free = np.random.default_rng(0).normal(size=7) * 3
    ratios = transform.backward(free).eval(mode="FAST_COMPILE")
    assert (np.diff(ratios) > 0).all()
    np.testing.assert_allclose(transform.forward(ratios).eval(mode="FAST_COMPILE"), free, atol=1e-6)
    assert np.isfinite(model.compile_logp(mode="FAST_COMPILE")(model.initial_point()))


def test_a_rival_mode_that_the_chains_missed_is_a_problem():
    rng = np.random.default_rng(0)
    kept, scouts = rng.normal(size=(4, 1000, 3)), rng.normal(size=(8, 40, 3))
    assert PilotChains(scouts, np.zeros(8)).against(kept) == ({"scouts": 8, "scouts_elsewhere": 0}, [])
    scouts[0, :, 1] += 12
    assert "another mode" in PilotChains(scouts, np.zeros(8)).against(kept)[1][0]
    record, problems = PilotChains(scouts, np.r_[-20.0, np.zeros(7)]).against(kept)
    assert record["other_mode_log_density"] == -20 and not problems


def test_a_cohort_is_binomial_without_a_factor_and_wider_with_one():
    alone = bc.from_parameters("inverse-gamma", {"dimension": 1.5, "start": 3})
    chance, counts = alone.predict([1, 5])["median"] / 100, alone.predict([1, 5], cohort=400)
    np.testing.assert_allclose(counts["median"], 400 * chance)
    for column, level in (("predictive_lower", 0.05), ("predictive_upper", 0.95)):
        np.testing.assert_allclose(counts[column], stats.binom.ppf(level, 400, chance), atol=1)
    together = bc.from_parameters("vasicek", {"pd": 0.02, "correlation": 0.2}).predict(1, cohort=10**6)
    limit = stats.norm.cdf((stats.norm.ppf(0.02) + 0.2**0.5 * stats.norm.ppf(0.95)) / 0.8**0.5)
    assert together["predictive_upper"].item() == pytest.approx(10**6 * limit, rel=0.03)


def test_monthly_curves_go_to_a_workbook_where_names_stay_text(tmp_path, capsys):
    fit = unsampled_fit(rates(**{"=1+1": {1: 2.0, 2: 5.0}}), "black-cox")
    curves = fit.predict([1, 2, 2.5])
    assert list(curves["extrapolated"]) == [False, False, True]
    cell = openpyxl.load_workbook(bc.write_table(curves, tmp_path / "fit.xlsx")).active["A2"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")

    command = [
        "predict",
        "--model",
        "inverse-gamma",
        "--param",
        "dimension=1.5",
        "start=3",
        "--horizons",
        "1m:24m",
        "--out",
    ]
    assert main([*command, str(tmp_path / "monthly.xlsx")]) == 0
    np.testing.assert_allclose(pd.read_excel(tmp_path / "monthly.xlsx")["horizon_years"] * 12, range(1, 25))
    assert main([*command, str(tmp_path / "monthly.xlsx")]) == 2
    assert "--force" in capsys.readouterr().err


def test_a_fit_that_misses_its_table_says_so_with_every_result():
    table = rates(B={1: 30.0, 2: 31.0, 3: 31.5})
    fixed = {"dimension": 1.7, "noise": 0.2}
    with pytest.warns(bc.ResultWarning, match="curves of B miss the table by up to"):
        fit = bc.fit(
            table,
            "inverse-gamma",
            fixed=fixed,
            priors={"start": "LogNormal(1, 0.1)"},
            model_error=False,
            seed=1,
        )
    with pytest.warns(bc.ResultWarning, match="miss the table"):
        fit.predict(5)
    assert bc.load(SAVED / "format-1").diagnostics["caveats"] == []
    loose, close = (
        unsampled_fit("cdx-2008", "gaussian-copula", fixed={"noise": noise}).judged()["caveats"]
        for noise in (0.5, 0.1)
    )
    assert "50% (its noise)" in loose[-1] and not any("its noise" in caveat for caveat in close)
