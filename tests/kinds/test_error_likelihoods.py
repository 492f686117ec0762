"""The likelihoods that integrate the model's error out, each against an independent route."""

import numpy as np
import pandas as pd
import pytest
from checks import assert_jacobian_matches_differences
from scipy import stats
from scipy.special import logsumexp

import bayescred as bc
from bayescred.kernels.likelihood.discrepancy import discrepancy_density
from bayescred.kinds.common.graded import cumulative_hazard
from bayescred.kinds.default_times.corrected import _log_mean_chance
from bayescred.models.corrected import corrected_hazard
from bayescred.posterior.problem import build_problem

RATES = bc.read("sp-default-rates").frame
SPREADS = pd.DataFrame({"tenor_years": [1, 3, 5, 10], "spread_bp": [50, 90, 120, 150]})
UPFRONTS = pd.DataFrame({"tenor_years": [1, 3, 5], "upfront_pct": [8, 25, 36], "running_bp": 500})


def loans(count, yearly=False, hazard=0.03):
    rng = np.random.default_rng(0)
    times = rng.exponential(1 / hazard, count) / np.repeat([1, 3], count // 2)
    times = np.ceil(times) if yearly else times
    columns = {"time_years": np.minimum(times, 4), "defaulted": (times <= 4).astype(int)}
    return pd.DataFrame({"rating": np.repeat(["A", "B"], count // 2), **columns})


def at_typical_values(table, model="vasicek", draws=1, fixed=None, **options):
    """The first likelihood, and `draws` copies of the medians of its priors, or of the `fixed` values."""
    problem = build_problem(table, model, **options)
    drawn = problem.draw_prior((999,), np.random.default_rng(0))
    typical = {name: np.median(values, axis=0) for name, values in drawn.items()} | (fixed or {})
    p = problem.values(
        {k: np.repeat(np.array(v, float)[None], draws, axis=0) for k, v in typical.items()}, np
    )
    return next(iter(problem.likelihoods.values())), p


def total(rows, p, weights=None):
    return rows.log_likelihood(p, rows.weighted(weights), np)


@pytest.mark.parametrize("grades, size", [(1, 5), (4, 3), (7, 10)])
def test_the_filter_gives_the_dense_normal_density(grades, size):
    rng = np.random.default_rng(grades)
    cells = np.array([rng.normal(size=grades * size), *rng.uniform(0.1, 1, (2, grades * size))])
    shape, lags = np.cov(rng.normal(size=(size, 30))), abs(np.arange(10)[:, None] - np.arange(10))
    correlation = 0.7 ** lags[:size, :size]
    dense = np.kron(0.6 ** lags[:grades, :grades], 0.8 * shape) + np.diag(cells[1])
    dense += np.kron(np.eye(grades), correlation) * np.outer(cells[2], cells[2])
    found = discrepancy_density(cells, shape, 0.8, 0.6, correlation)[0]
    assert found == pytest.approx(stats.multivariate_normal(cov=dense).logpdf(cells[0]), rel=1e-11)


@pytest.mark.parametrize(
    "table, options",
    [
        (RATES, {"pooling": "shared"}),
        (RATES.drop([3, 14, 15, 69]).assign(obligors=500), {"pooling": "shared"}),
        (RATES, {"rating": "AAA"}),
        (loans(600), {"pooling": "shared"}),
        (loans(600, yearly=True), {}),
        (SPREADS, {}),
        (UPFRONTS, {}),
    ],
)
def test_gradients_match_differences(table, options):
    rows, p = at_typical_values(table, "creditrisk-plus", **options)
    data, theta = rows.weighted(), rows.thetas(p)[0]
    constants = [data[name] for name in (*rows.constants, "error_shape", "error_correlation")]
    # What a kind has no parameter for is zero, and stays so.
    used = theta > 0

    def in_logs(logs):
        moved = theta.copy()
        moved[used] = np.exp(logs)
        value, jacobian = rows.kernels.likelihood(moved, *constants)
        return value, jacobian[:, used] * moved[used]

    assert_jacobian_matches_differences(in_logs, np.log(theta[used]), rtol=1e-5)


@pytest.mark.parametrize("count", [100, 600, 3000])
def test_loans_agree_with_their_exact_likelihood_averaged_over_the_errors_prior(count):
    """With two to 200 defaults: the evidence for three PDs within the prior draws' reach, and the curve."""
    table, times, exact, found = loans(count, yearly=True), np.arange(1.0, 5), [], []
    for logit in (-3.9, -3.1, -3.6):
        rows, p = at_typical_values(table, draws=40_000, rating="A", fixed={"pd_logit": logit})
        prior = p | rows.draw_curves(p, [1], prior=True)
        logs = rows.terms(rows.exact_steps(prior), rows.data, np).sum(axis=1)
        exact.append(logsumexp(logs))
        found.append(total(rows, {k: v[:1] for k, v in p.items()}).item())
    np.testing.assert_allclose(np.diff(found), np.diff(exact), atol=0.3)
    weights, curves = np.exp(logs - exact[-1]), np.log(corrected_hazard(prior, times))
    mean = weights @ curves
    sd = np.sqrt(weights @ (curves - mean) ** 2)
    few = {k: v[:4000] for k, v in p.items()}
    drawn = np.log(corrected_hazard(rows.draw_curves(few, [2]), times))
    assert (abs(drawn.mean(axis=0) - mean) < 0.2 * sd).all()
    np.testing.assert_allclose(drawn.std(axis=0), sd, rtol=0.1)


def test_quotes_agree_with_their_exact_likelihood_averaged_over_the_errors_prior():
    """A wide error and noise, so that some hundreds of the prior's draws come near the quotes."""
    fixed = {"pd_logit": -4.6, "noise": 0.03, "error_size": 0.8}
    rows, p = at_typical_values(SPREADS[1:3], draws=100_000, fixed=fixed)
    prior = p | rows.draw_curves(p, [1], prior=True)
    quotes = rows.scaled(rows.contracts.quotes(rows.model.default_probability(prior, rows.contracts.times)))
    exact = logsumexp(rows.log_density(quotes, p, rows.data, np).sum(axis=1)) - np.log(len(quotes))
    assert total(rows, {k: v[:1] for k, v in p.items()}).item() == pytest.approx(exact, abs=0.25)


def test_a_quotes_score_is_what_it_adds_to_the_likelihood_of_the_others():
    rows, p = at_typical_values(SPREADS)
    without = np.array([total(rows, p, weights).item() for weights in 1 - np.eye(4)])
    # A quote without weight is still there, with a variance of 1e8.
    expected = total(rows, p) - without + stats.norm(0, 1e4).logpdf(0)
    np.testing.assert_allclose(rows.pointwise(p, rows.data, np)[0], expected, atol=1e-4)


def test_a_periods_score_is_what_it_adds_to_the_likelihood_of_the_others():
    table = loans(3000, yearly=True)
    rows, p = at_typical_values(table, rating="B", fixed={"pd_logit": -2.8})
    prior = {k: v.repeat(40_000) for k, v in p.items()}
    terms = rows.terms(rows.exact_steps(prior | rows.draw_curves(prior, [1], prior=True)), rows.data, np)
    whole = terms.sum(axis=1)
    exact = logsumexp(whole) - logsumexp(whole[:, None] - terms, axis=0)
    found = rows.pointwise(p | rows.draw_curves(p, [1]), rows.data, np)[0]
    np.testing.assert_allclose(found, exact, atol=0.1)


def test_laplaces_mean_of_a_poisson_likelihood_matches_quadrature():
    errors = np.linspace(-6, 6, 20001)
    for defaults, expected in [(0, 0.3), (0, 20), (3, 1.0), (400, 100)]:
        logs = defaults * errors - expected * np.exp(errors) + stats.norm(0.2, 0.5).logpdf(errors)
        exact = logsumexp(logs) + np.log(errors[1] - errors[0])
        assert _log_mean_chance(defaults, expected, 0.2, 0.25) == pytest.approx(exact, abs=0.01)


def with_last_rate(percent, table=RATES):
    """BB's tenth year, which no later cell follows from."""
    changed = table.copy()
    changed.loc[49, "cumulative_default_pct"] = percent
    return changed


def test_a_cell_that_is_left_out_says_nothing_of_its_own_correction():
    weights, seen = 1.0 * (np.arange(70) != 49), []
    for table in (RATES, with_last_rate(40.01)):
        rows, p = at_typical_values(table, "gamma-drift", draws=3, pooling="shared")
        curves = rows.draw_curves(p, [1], weights)["knot_hazard"]
        seen.append([total(rows, p, weights), curves, *(x[:, 49] for x in rows.left_out(p)[1])])
    for usual, wild in zip(*seen, strict=True):
        np.testing.assert_allclose(usual, wild, rtol=1e-6)


def test_a_cells_score_is_a_density_of_its_angle():
    alive, angles = 1 - 19.6 / 100, np.linspace(0.03, 0.25, 60)
    scores = []
    for angle in angles:
        rows, p = at_typical_values(
            with_last_rate(19.6 + round(100 * alive * np.sin(angle) ** 2, 2)), rating="BB"
        )
        scores.append((rows.targets[-1], rows.pointwise(p, rows.data, np)[0, -1]))
    targets, logs = np.transpose(scores)
    assert np.trapezoid(np.exp(logs), targets) == pytest.approx(1, abs=0.01)


def test_a_cells_score_is_a_chance_of_its_count():
    table, chances = RATES.query("rating == 'B'").head(3).assign(obligors=100), []
    for defaults in range(40):
        table["cumulative_default_pct"] = [6.0001, 13.0001, 13.0001 + defaults]
        rows, p = at_typical_values(table, fixed={"pd_logit": -3.0})
        chances.append(np.exp(rows.pointwise(p, rows.data, np)[0, -1]))
    assert sum(chances) == pytest.approx(1, abs=0.01)


def test_monthly_and_ragged_tables_are_met_at_their_own_horizons():
    months = np.arange(1, 241) / 12
    truth = {"A": 0.004 * months**1.3, "B": 0.08 * months**0.7}
    parts = [
        pd.DataFrame(
            {"rating": grade, "horizon_years": months, "cumulative_default_pct": -100 * np.expm1(-x)}
        )
        for grade, x in truth.items()
    ]
    for table in (
        pd.concat([parts[0], parts[1][:100]]),
        pd.concat([parts[0][11:120:12], parts[1][11:120:36]]),
    ):
        fixed = {"pd_logit": [-5, -3.5], "noise": [1e-4, 1e-4], "error_size": 0.7}
        rows, p = at_typical_values(table, draws=200, pooling="shared", fixed=fixed)
        fitted = np.median(rows.fitted(p | rows.draw_curves(p, [1]), np.random.default_rng(0))[0], axis=0)
        later = rows.frame["horizon_years"] >= 0.5
        ratio = cumulative_hazard(fitted / 100, np) / cumulative_hazard(rows.observed / 100, np)
        np.testing.assert_allclose(ratio[later], 1, atol=0.05)
