"""Curves under scenarios, a persistent factor and an age, against closed forms and simulation."""

import io

import numpy as np
import pandas as pd
import pytest
from economies import cycle_history, given_factor
from made_fits import unsampled_fit
from scipy.special import ndtr, ndtri

import bayescred as bc
from bayescred.cli import main
from bayescred.models.registry import MODELS

VALUES = {"pd": 0.02, "correlation": 0.12}
VASICEK = bc.from_parameters("vasicek", VALUES)
BLACK_COX = bc.from_parameters("black-cox", {"volatility": 0.25, "barrier_ratio": 0.55, "drift": 0.06})


def path(*factors, **more):
    return pd.DataFrame({"horizon_years": np.arange(len(factors)) + 1, "factor": factors, **more})


def weighted(table):
    return table[table["scenario"] == "weighted"]["median"].to_numpy()


def test_a_path_of_the_factor_gives_vasiceks_pds():
    yearly = weighted(VASICEK.predict([1, 2, 3], "forward", scenarios=path(2, 1, 0)))
    assert yearly.round(4).tolist() == [7.3424, 3.4377, 1.4287]
    assert weighted(VASICEK.predict(3, scenarios=path(2, 1, 0))).round(4) == 11.8060
    assert weighted(VASICEK.predict([3, 4, 5], "forward", scenarios=path(2, 1, 0)))[1:] == pytest.approx(2)


def test_a_persistent_factor_fades_and_its_years_do_not_compound():
    fixed = bc.from_parameters("vasicek", VALUES | {"persistence": 0.5, "last_factor": 2})
    yearly = fixed.predict([1, 2, 3], "point-in-time")["median"]
    assert yearly.round(4).tolist() == [4.1500, 2.9537, 2.4477]
    in_all = fixed.predict(3)["median"].item()
    assert round(in_all, 2) == 9.19 < 100 * (1 - (1 - yearly / 100).prod()) - 0.05
    # After a scenario ends, the cycle takes over.
    later = weighted(VASICEK.predict([1, 4], scenarios=path(2), persistence=0.5)) / 100
    assert 100 * (later[1] - later[0]) / (1 - later[0]) == pytest.approx(in_all)


@pytest.mark.parametrize("persistence, correlation", [(0.95, 0.3), (-0.6, 0.12), (0.7, 0.6)])
def test_survival_under_a_cycle_matches_dense_matrices(persistence, correlation):
    z = np.linspace(-8, 8, 801)
    step = np.exp(-((z - persistence * z[:, None]) ** 2) / (2 * (1 - persistence**2)))
    alive, expected = (z == z[450]).astype(float), []
    for _ in range(20):
        alive = (alive / step.sum(axis=1)) @ step * (1 - given_factor(0.05, correlation, z))
        expected.append(100 * (1 - alive.sum()))
    fixed = bc.from_parameters("vasicek", {"pd": 0.05, "correlation": correlation})
    curve = fixed.predict(range(1, 21), persistence=persistence, last_factor=1.0)
    np.testing.assert_allclose(curve["median"], expected, rtol=2e-5)


def test_the_predictive_band_is_that_of_the_years_shocks():
    band = VASICEK.predict(1, persistence=0.5, last_factor=2)[["predictive_lower", "predictive_upper"]]
    expected = 100 * given_factor(0.02, 0.12, 1 + np.sqrt(0.75) * ndtri([0.05, 0.95]))
    np.testing.assert_allclose(band.iloc[0], expected, rtol=0.06)
    counts = VASICEK.predict(1, cohort=1000, scenarios=path(2)).iloc[0]
    assert (counts["predictive_lower"], counts["predictive_upper"]) == pytest.approx((60, 87), abs=1)


def test_scenarios_are_weighted_within_each_draw():
    fit = unsampled_fit(cycle_history()[0], "vasicek", 41, 0.7, model_error=False)
    both = pd.concat([path(2, scenario="=bad", weight="30%"), path(-1, scenario="good", weight="70%")])
    p = fit.draws()["B"]
    draws = 0.3 * given_factor(p["pd"], p["correlation"], 2) + 0.7 * given_factor(
        p["pd"], p["correlation"], -1
    )
    table = fit.predict(1, rating="B", scenarios=both).set_index("scenario")
    assert list(table.index) == ["=bad", "good", "weighted"]
    np.testing.assert_allclose(
        table.loc["weighted", ["median", "lower", "upper"]].tolist(),
        100 * np.quantile(draws, [0.5, 0.05, 0.95]),
        1e-6,
    )


def test_an_age_conditions_on_survival():
    born = BLACK_COX.predict([2.5, 3, 3.5, 4.5])["median"].to_numpy() / 100
    aged = BLACK_COX.predict([0.5, 1, 2], age=2.5)["median"].to_numpy() / 100
    np.testing.assert_allclose(aged, (born[1:] - born[0]) / (1 - born[0]))
    forward = (born[2:] - born[[0, 2]]) / (1 - born[[0, 2]])
    moved = BLACK_COX.predict([1, 2], "forward", age=2.5, scenarios=path(2, -1), correlation=0.2)
    np.testing.assert_allclose(weighted(moved), 100 * given_factor(forward, 0.2, np.array([2, -1])), 1e-6)
    counts = VASICEK.predict(1, age=5, cohort=10_000).iloc[0]
    assert (
        counts["median"] == pytest.approx(200)
        and counts["predictive_lower"] < 200 < counts["predictive_upper"]
    )
    with pytest.raises(bc.InputError, match="nobody survives"):
        bc.from_parameters("vasicek", VALUES | {"pd": 0.6}).predict(1, age=40)


def test_average_curves_take_basels_correlation_and_say_so():
    pd_ = BLACK_COX.predict(1)["median"].item() / 100
    share = (1 - np.exp(-50 * pd_)) / (1 - np.exp(-50))
    with pytest.warns(bc.ResultWarning, match="seen no cycle.*Basel"):
        moved = BLACK_COX.predict(1, scenarios=path(2))
    assert weighted(moved) == pytest.approx(100 * given_factor(pd_, 0.12 * share + 0.24 * (1 - share), 2))


@pytest.mark.parametrize("model", ["creditrisk-plus", "gamma-drift", "inverse-gamma-compound", "linear-mv"])
def test_every_factor_model_returns_to_its_long_run(model):
    fit = unsampled_fit(cycle_history()[0], model, 5, 0.8, cycle="ar1")
    curve = fit.predict([59, 60], "point-in-time", "B").iloc[-1]
    assert curve["median"] == pytest.approx(curve["long_run_median"], rel=0.01)
    bad, good = (weighted(fit.predict(1, rating="B", scenarios=path(z))) for z in (3, -1))
    assert bad > fit.predict(1, rating="B")["long_run_median"].item() > good


def test_a_gamma_factor_is_met_at_its_quantile():
    from scipy.stats import gamma

    fixed = bc.from_parameters("creditrisk-plus", {"pd": 0.02, "sector_variance": 0.5})
    hazard = (0.98**-0.5 - 1) / 0.5 * gamma.ppf(ndtr(2), 2, scale=0.5)
    assert weighted(fixed.predict(1, scenarios=path(2))) == pytest.approx(-100 * np.expm1(-hazard), rel=0.005)


@pytest.fixture(scope="module")
def driven():
    counts, macro = cycle_history(effect=-1.0)
    fixed = {"coefficient_growth": -1.0, "coefficient_jobless": 0.0, "correlation": 0.1}
    return unsampled_fit(counts, "vasicek", 21, 0.9, macro=macro, fixed=fixed, model_error=False), macro[
        "growth"
    ]


def test_drivers_move_the_factor_and_leave_its_unexplained_part(driven):
    fit, growth = driven
    slump = pd.DataFrame({"horizon_years": [1], "Growth (%)": -1.0, "jobless": 6})
    mean = (growth.mean() + 1) / growth.std(ddof=0) / np.sqrt(2)
    expected = ndtr((ndtri(np.median(fit.draws()["B"]["pd"])) + np.sqrt(0.1) * mean) / np.sqrt(0.95))
    assert weighted(fit.predict(1, rating="B", scenarios=slump)) == pytest.approx(100 * expected)
    # Another fit's curve borrows that cycle.
    expected = ndtr((ndtri(BLACK_COX.predict(1)["median"] / 100) + np.sqrt(0.1) * mean) / np.sqrt(0.95))
    assert weighted(BLACK_COX.predict(1, scenarios=slump, cycle_fit=fit)) == pytest.approx(100 * expected)
    with pytest.raises(bc.InputError, match="no column for the driver jobless"):
        fit.predict(1, scenarios=slump.drop(columns="jobless"))
    with pytest.warns(bc.ResultWarning, match="jobless at 0.06, far outside"):
        fit.predict(1, scenarios=slump.assign(jobless=0.06))


@pytest.mark.parametrize(
    "rows, words",
    [
        ("a,0.5,1,2\nb,0.4,1,0", "add up to 90%"),
        ("a,1.2,1,2\nb,-0.2,1,0", "row 3.*negative"),
        ("a,1,1,2\na,0.5,2,0", "not the scenario's first weight"),
        ("a,1,1,2\na,1,3,0", "row 3.*a year before '3' is missing"),
        ("a,1,1,2\na,1,2,", "row 3.*factor is missing"),
        ("a,1,1,2\na,1,1,1", "duplicate"),
        ("a,1,0.5,2", "not a year ahead"),
        ("a,1,2027,2", "calendar year. Count whole years from 1"),
        ("a,1,1,25", "too far out"),
        ("weighted,1,1,2", "name of their mean"),
    ],
)
def test_a_bad_scenario_is_refused(rows, words, tmp_path):
    (tmp_path / "s.csv").write_text(f"scenario,weight,horizon_years,factor\n{rows}\n")
    with pytest.raises(bc.InputError, match=f"^s.csv.*{words}"):
        VASICEK.predict(1, scenarios=tmp_path / "s.csv")


def test_options_that_contradict_a_fit_are_refused(driven):
    for options, words in (({"correlation": 0.2}, "of its own"), ({"last_factor": 1}, "gives last_factor")):
        with pytest.raises(bc.InputError, match=words):
            driven[0].predict(1, **options)
    with pytest.raises(bc.InputError, match="no factor column"):
        VASICEK.predict(1, scenarios=path(1).rename(columns={"factor": "growth"}))
    with pytest.raises(bc.InputError, match="needs a fit of yearly"):
        BLACK_COX.predict(1, cycle_fit=VASICEK)


def test_a_models_own_persistence_is_no_cycle(monkeypatch):
    class Weibull(bc.Model):
        name, parameters = "weibull", (bc.Parameter("persistence", "shape", "Beta(2, 2)", (0, 1)),)

        def default_curve(self, p, times, xp):
            return -xp.expm1(-0.02 * times ** p["persistence"])

    monkeypatch.setitem(MODELS, "weibull", Weibull())
    curve = bc.from_parameters("weibull", {"persistence": 0.5}).predict(4)
    assert curve["median"].item() == pytest.approx(-100 * np.expm1(-0.04))


def test_the_command_prints_each_scenario_and_draws_the_fan(tmp_path, capsys):
    (tmp_path / "s.csv").write_text(
        "scenario,weight,horizon_years,factor\n$a$,0.333,1,2\n$a$,,2,1\nb,0.666,1,0\n"
    )
    fixed = ["--model", "vasicek", "--param", "pd=0.02", "correlation=0.12", "persistence=0.5"]
    more = ["--scenarios", str(tmp_path / "s.csv"), "--age", "6m", "--plot", str(tmp_path / "fan.png")]
    assert main(["predict", *fixed, "--horizons", "1:3", *more]) == 0
    printed = capsys.readouterr()
    assert weighted(pd.read_csv(io.StringIO(printed.out)))[0] == pytest.approx(
        (7.3424 + 2 * 1.4287) / 3, abs=1e-4
    )
    assert "scaled to 1" in printed.err and (tmp_path / "fan.png").stat().st_size > 5000
