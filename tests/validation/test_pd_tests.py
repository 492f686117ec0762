"""Tests of PDs, against SciPy, counting over pairs, simulation and Pluto and Tasche's tables."""

import io

import numpy as np
import pandas as pd
import pytest
from economies import cycle_history, given_factor
from made_fits import unsampled_fit
from places import PUBLIC
from scipy import integrate, stats
from scipy.special import logit

import bayescred as bc
from bayescred.cli import main
from bayescred.validation.pd_tests.statistics import most_prudent

YEAR = pd.DataFrame(
    {
        "rating": ["BBB", "BB", "B", "CCC"],
        "obligors": [900, 1000, 400, 60],
        "defaults": [9, 15, 28, 3],
        "pd": [0.003, 0.01, 0.048, 0.2],
    }
)


def figures(table, *fit, column="median", **options):
    return bc.pd_tests(table, *fit, **options).set_index(["rating", "quantity"])[column]


def mixed_tail(defaults, obligors, pd_, correlation):
    def integrand(z):
        return stats.binom.sf(defaults - 1, obligors, given_factor(pd_, correlation, z)) * stats.norm.pdf(z)

    return integrate.quad(integrand, -9, 9, limit=200)[0]


def test_the_tests_by_grade():
    found = figures(YEAR, correlation=0.12)
    assert [round(found["BB", name], 7) for name in ("binomial_p", "jeffreys_p")] == [0.0824123, 0.0632284]
    assert found["BB", "correlated_p"] == pytest.approx(mixed_tail(15, 1000, 0.01, 0.12))
    assert found["CCC", "monotonicity_p"] == pytest.approx(
        stats.fisher_exact([[3, 57], [28, 372]], "less").pvalue
    )
    assert figures(YEAR, column="light").xs("binomial_p", level=1).tolist()[:4] == [
        "red",
        "green",
        "amber",
        "green",
    ]
    assert figures(YEAR.assign(defaults=[9, 0, 28, 3]), correlation=0)["BB", "binomial_p"] == 1


def test_the_scale_against_its_obligors_one_by_one():
    pds = YEAR["pd"].to_numpy().repeat(YEAR["obligors"])
    bad = np.concatenate([np.arange(n) < d for n, d in zip(YEAR["obligors"], YEAR["defaults"], strict=True)])
    wins = (np.sign(pds[bad, None] - pds[~bad]) + 1) / 2
    area, variance = wins.mean(), sum(wins.mean(axis=k).var(ddof=1) / wins.shape[1 - k] for k in (0, 1))
    found, expected = figures(YEAR.iloc[::-1])["total"], YEAR["obligors"] * YEAR["pd"]
    assert found[["auc", "accuracy_ratio", "brier"]].tolist() == pytest.approx(
        [area, 2 * area - 1, ((bad - pds) ** 2).mean()]
    )
    reach = logit(figures(YEAR, column="upper")["total", "auc"]) - logit(area)
    assert reach * area * (1 - area) == pytest.approx(stats.norm.ppf(0.95) * np.sqrt(variance))
    seen = np.r_[YEAR["defaults"], YEAR["obligors"] - YEAR["defaults"]]
    pearson = stats.chisquare(seen, np.r_[expected, YEAR["obligors"] - expected], ddof=3)
    assert found[["hosmer_lemeshow", "hosmer_lemeshow_p"]].tolist() == pytest.approx(list(pearson))
    assert found["herfindahl"] == pytest.approx((pds[:, None] == pds).mean())
    assert found[["rate_inversions", "pd_inversions"]].tolist() == [1, 0]


def test_the_bounds_pool_each_grade_with_the_worse_ones():
    found = figures(pd.DataFrame({"rating": list("ABC"), "obligors": [100, 400, 300], "defaults": [0, 2, 1]}))
    bounds = found.xs("pluto_tasche", level=1) / 100
    np.testing.assert_allclose(bounds, stats.beta.ppf(0.9, [4, 4, 2], [797, 697, 299]))
    assert mixed_tail(4, 700, found["B", "pluto_tasche_correlated"] / 100, 0.12) == pytest.approx(0.9)


def test_the_published_bounds():
    if not (path := PUBLIC / "pluto-tasche-bounds.csv").exists():
        pytest.skip("the paper's tables are not ours to ship")
    table = pd.read_csv(path)
    cases = table[["pooled_defaults", "pooled_obligors", "asset_correlation", "confidence"]].to_numpy()
    ours = np.array([100 * most_prudent(*case) for case in cases])
    printed, rounded_up = table["pd_upper_bound_pct"], table["table"] == 8
    np.testing.assert_allclose(np.ceil(100 * ours[rounded_up]) / 100, printed[rounded_up])
    # docs/provisions.md explains these four.
    assert printed[~rounded_up & (abs(ours - printed) > 0.005)].tolist() == [0.65, 2.65, 5.77, 0.92]
    for (defaults, obligors, correlation, confidence), bound in zip(cases, ours / 100, strict=True):
        assert mixed_tail(defaults + 1, obligors, bound, correlation) == pytest.approx(confidence)


def test_a_fits_predictive_p_value_mixes_its_draws():
    fit = unsampled_fit(cycle_history()[0], "vasicek", 8, 0.7, model_error=False)
    p, found = fit.draws()["B"], figures(YEAR.iloc[1:3], fit)
    tails = [mixed_tail(28, 400, *draw) for draw in zip(p["pd"], p["correlation"], strict=True)]
    assert found["B"][["pd", "predictive_p"]].tolist() == pytest.approx(
        [100 * p["pd"].mean(), np.mean(tails)]
    )
    with pytest.raises(bc.InputError, match="no rating 'BBB'"):
        bc.pd_tests(YEAR, fit)


def test_a_cycle_is_tested_on_its_forecast_for_the_year():
    counts = cycle_history()[0]
    fit = unsampled_fit(counts, "vasicek", 1, cycle="ar1")
    later = pd.concat([YEAR.iloc[1:3].assign(year=year) for year in (2016, 2015)])
    pds = bc.pd_tests(later, fit).query("rating == 'B' and quantity == 'pd'")["median"]
    np.testing.assert_allclose(pds, fit.predict([1, 2], "point-in-time", "B")["median"], rtol=1e-4)
    with pytest.warns(bc.ResultWarning, match="has seen some of these years"):
        bc.pd_tests(counts.tail(2), fit)


def test_doubtful_tables_are_refused_or_warned_of():
    for change, words in (
        ({"pd": 0}, "not between 0 and 1"),
        ({"defaults": 70}, "more than"),
        ({"rating": "B"}, "duplicate"),
    ):
        with pytest.raises(bc.InputError, match=words):
            bc.pd_tests(YEAR.assign(**change))
    with pytest.warns(bc.ResultWarning, match="--unit pct"):
        bc.pd_tests(YEAR.assign(pd=[0.1, 0.2, 0.5, 0.9], defaults=[1, 2, 2, 1]))
    own = YEAR.assign(rating=["4", "3", "2", "1"]).iloc[::-1]
    assert figures(own)["total", "auc"] == figures(YEAR)["total", "auc"]
    with pytest.warns(bc.ResultWarning, match="worst to best"):
        bc.pd_tests(own.drop(columns="pd").assign(rating=list("wxyz")))


def test_the_command_prints_the_table_and_draws_it(tmp_path, capsys):
    YEAR.rename(columns={"obligors": "no", "defaults": "nb"}).to_csv(tmp_path / "year.csv", index=False)
    assert main(["pd-tests", str(tmp_path / "year.csv"), "--plot", str(tmp_path / "tests.png")]) == 0
    np.testing.assert_allclose(
        pd.read_csv(io.StringIO(capsys.readouterr().out))["median"], bc.pd_tests(YEAR)["median"]
    )
    assert (tmp_path / "tests.png").stat().st_size > 5000
