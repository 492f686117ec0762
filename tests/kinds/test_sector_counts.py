"""CreditRisk+'s sectors, fitted to yearly counts and carried into a book."""

import numpy as np
import pandas as pd
import pytest
from checks import assert_jacobian_matches_differences, assert_tape_matches_differences
from economies import sector_history
from made_fits import unsampled_fit
from scipy import stats
from scipy.special import gammaln, logsumexp

import bayescred as bc
from bayescred.kernels.likelihood.sector_counts import sector_terms
from bayescred.ops.bound_kernel import BoundKernel
from bayescred.posterior.problem import build_problem

NAMES = ["retail", "oil_gas", "building"]


def by_grade():
    counts = sector_history(12)
    return pd.concat(
        [counts.assign(rating="B"), counts.assign(rating="BB", defaults=counts["defaults"] // 4)]
    ).iloc[:-1]


@pytest.mark.parametrize("size", [30, 4000, 2_000_000])
@pytest.mark.parametrize(
    "common, own", [(0.2, (0.05, 0.3, 0.8)), (2.0, (0.002, 0.01, 3.0)), (0.01, (1.0, 1.0, 1.0))]
)
def test_the_likelihood_is_a_gamma_mixture_of_negative_binomials(size, common, own):
    defaults = sector_history(6, own, common, size)["defaults"].to_numpy(float).reshape(6, 3, 1)
    bound = BoundKernel(sector_terms, (0 * defaults + size, defaults))
    theta, own, x = np.r_[common, own, 0.5, 1.0, 1.5, 0.02], np.array(own), np.arange(-60, 5, 0.004)
    prior = stats.gamma.logpdf(np.exp(x), 1 / common, scale=common) + x + np.log(0.004)
    chance = 1 / (1 + own * size * np.array([0.01, 0.02, 0.03]))
    given = stats.nbinom.logpmf(defaults, np.exp(x) / own[:, None], chance[:, None]).sum(axis=1)
    constant = (defaults * np.log(size) - gammaln(defaults + 1)).sum(axis=(1, 2))
    np.testing.assert_allclose(bound(theta)[0] + constant, logsumexp(given + prior, axis=1), atol=1e-5)
    if size < 10_000:
        assert_jacobian_matches_differences(bound, theta, 2e-2)


def test_the_samplers_gradient_matches_differences():
    assert_tape_matches_differences(build_problem(by_grade(), "creditrisk-plus"), 1e-4)


def test_a_sector_column_makes_the_kind_only_where_it_splits_a_year():
    counts = sector_history(5)
    assert bc.read(counts).kind == bc.read(by_grade()).kind == "sector-counts"
    assert bc.read(counts, select={"sector": "Retail"}).kind == "cohort-counts"
    assert bc.read(counts, columns={"rating": "sector"}).kind == "cohort-counts"
    assert bc.read(counts.assign(rating=["A", "B", "C"] * 5)).kind == "cohort-counts"
    with pytest.raises(bc.InputError, match="cannot be told from another sector"):
        bc.read(counts.replace("Retail", "oil-gas"))
    with pytest.raises(bc.InputError, match="Use creditrisk-plus"):
        build_problem(counts, "vasicek")
    with pytest.raises(bc.InputError, match="common to its grades"):
        build_problem(by_grade(), "creditrisk-plus", pooling="none")


def test_a_fit_finds_the_variances_and_is_saved_whole(tmp_path):
    fit = bc.fit(sector_history(60), "creditrisk-plus", seed=1)
    summary = fit.summary(0.99).set_index("parameter")
    truth = {
        "common_variance": 0.2,
        "sector_variance_retail": 0.25,
        "sector_variance_building": 1.0,
        "relative_pd_retail": 0.5,
    }
    assert fit.diagnostics["converged"] and fit.diagnostics["fits"]
    assert all(summary["lower"][name] < value < summary["upper"][name] for name, value in truth.items())
    cells = fit.fitted()
    assert (
        0.85 < cells["observed"].between(cells["predictive_lower"], cells["predictive_upper"]).mean() < 0.97
    )
    folder = fit.save(tmp_path / "fit")
    assert (
        bc.load(folder).summary().equals(fit.summary()) and (folder / "plots" / "sector-years.png").exists()
    )


def book():
    return pd.DataFrame(
        {
            "obligor": range(90),
            "exposure": 1000.0,
            "pd": 0.02,
            "sector": ["Building", "Retail", "Oil & gas"] * 30,
        }
    )


@pytest.mark.filterwarnings("ignore::bayescred.ResultWarning")
def test_a_book_under_the_fit_is_the_book_at_its_variances():
    fit = unsampled_fit(
        by_grade(), "creditrisk-plus", 21, 1.0, fixed={"own_variance_retail": 0.0, "level_retail": 1.0}
    )
    p = {name: values[0] for name, values in fit.draws()["B"].items()}
    typed = {
        f"sector_variance_{x}": p[f"sector_variance_{y}"]
        for x, y in zip(["Retail", "Oil & gas", "Building"], NAMES, strict=True)
    }
    typed["common_variance"] = p["common_variance"]
    rated = book().assign(pd=p["pd"] * np.tile([p[f"relative_pd_{name}"] for name in np.roll(NAMES, 1)], 30))
    for given, loans in ((book(), book()), (rated, book().drop(columns="pd").assign(rating="B"))):
        expected, found = (
            bc.portfolio_risk(given, "creditrisk-plus", parameters=typed),
            bc.portfolio_risk(loans, fit=fit),
        )
        np.testing.assert_allclose(found.summary()["median"], expected.summary()["median"])
        np.testing.assert_allclose(
            found.contributions()["median"], expected.contributions()["median"], rtol=1e-5
        )
    with pytest.raises(bc.InputError, match="no sector 'mining'"):
        bc.portfolio_risk(book().replace("Retail", "Mining"), fit=fit)
    assert "names no sectors" in " ".join(bc.portfolio_risk(book().drop(columns="sector"), fit=fit).notes)
