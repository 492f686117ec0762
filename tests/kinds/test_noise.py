"""The choice of noise for quotes."""

import numpy as np
import pandas as pd
import pytest
from made_fits import unsampled_fit
from scipy import stats

import bayescred as bc
from bayescred.kinds.common.noise import NOISES
from bayescred.posterior.problem import build_problem
from bayescred.posterior.pymc_model import pymc_model
from bayescred.pricing.market import NOISE_LAWS

SCIPY = {"normal": stats.norm(), "laplace": stats.laplace(0, 0.5**0.5)}
every_law = pytest.mark.parametrize("law", NOISE_LAWS)


@every_law
def test_density_and_draws_match_scipy(law):
    gaps = np.linspace(-6, 6, 13)
    np.testing.assert_allclose(NOISES[law].log_density(gaps), SCIPY[law].logpdf(gaps))
    assert SCIPY[law].std() == pytest.approx(1)
    assert stats.kstest(NOISES[law].draw(np.random.default_rng(0), (20_000,)), SCIPY[law].cdf).pvalue > 1e-3


@every_law
def test_the_pymc_model_has_the_likelihood_that_fit_samples(law):
    problem = build_problem("cdx-2008", "gaussian-copula", noise_law=law)
    built, rows = pymc_model(problem), problem.part(None)
    point = built.initial_point()
    values = built.compile_fn(built.replace_rvs_by_values(built.free_RVs), inputs=built.value_vars)(point)
    p = problem.values({v.name: np.array([x]) for v, x in zip(built.free_RVs, values, strict=True)}, np)
    expected = rows.pointwise(p, rows.data, np).sum()
    assert built.compile_logp(built.observed_RVs)(point) == pytest.approx(expected)


def test_laplace_bands_are_narrower_in_the_middle():
    """The quartiles of the two laws are at 0.490 and 0.674 standard deviations."""
    widths = []
    for law in ("laplace", "normal"):
        fit = unsampled_fit("cdx-2008", "gaussian-copula", draws=400, shrink=1.0, noise_law=law)
        widths.append(fit.fitted(0.5).eval("(predictive_upper - predictive_lower) / median").mean())
    assert widths[0] / widths[1] == pytest.approx(0.490 / 0.674, rel=0.08)


@pytest.mark.filterwarnings("ignore::bayescred.ResultWarning")
def test_one_wrong_quote_pulls_a_laplace_fit_less():
    quotes = pd.DataFrame(
        {"tenor_years": [1.0, 2, 3, 4, 5, 7, 10], "spread_bp": [100.0, 101, 99, 300, 100, 101, 99]}
    )
    fixed = {"correlation": 0.3}
    spreads = {
        law: bc.fit(quotes, "gaussian-copula", fixed=fixed, noise_law=law, seed=1).fitted()["median"][4]
        for law in NOISE_LAWS
    }
    assert abs(spreads["laplace"] - 100) < 5 < 12 < spreads["normal"] - 100


def test_bad_choices_are_explained():
    with pytest.raises(bc.InputError, match="laplace"):
        bc.fit("cdx-2008", "linear-mv", noise_law="laplce")
    with pytest.raises(bc.InputError, match="Leave out --noise-law"):
        bc.fit("sp-default-rates", "gamma-drift", noise_law="laplace")
