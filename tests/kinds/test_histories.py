"""The likelihoods of default histories, against direct formulas, quadrature and simulation."""

import numpy as np
import pandas as pd
import pytest
from checks import assert_jacobian_matches_differences, prior_points
from economies import given_factor
from places import PUBLIC
from scipy import integrate, stats
from scipy.special import logsumexp, ndtri

import bayescred as bc
from bayescred.kernels.likelihood.yearly import scale_states, year_terms
from bayescred.models.registry import MODELS
from bayescred.posterior.problem import build_problem

VASICEK = MODELS["vasicek"]
BLACK_COX = {"volatility": 0.2, "barrier_ratio": 0.6, "barrier_growth": 0.0, "drift": 0.06}


def public(name):
    path = PUBLIC / name
    if not path.exists():
        pytest.skip("the agencies' tables are not ours to ship")
    return path


def likelihood(frame, model, **options):
    return next(iter(build_problem(frame, model, model_error=False, **options).likelihoods.values()))


def repeated(p, draws=1):
    return {name: np.array([value] * draws, dtype=float) for name, value in p.items()}


def terms(rows, p):
    return rows.pointwise(repeated(p), rows.data, np)[0]


def cohorts(size, years=8):
    """Simulated counts for two grades, the worse of which lacks its last year."""
    rng = np.random.default_rng(0)
    defaults = rng.binomial(size, given_factor(np.array([0.004, 0.05]), 0.1, rng.standard_normal((years, 1))))
    frame = pd.DataFrame({"year": np.arange(2000, 2000 + years).repeat(2), "rating": ["BBB", "B"] * years})
    return frame.assign(obligors=size, defaults=defaults.ravel()).iloc[:-1]


def as_rates(counts):
    return counts[["year", "rating"]].assign(default_rate_pct=100 * counts["defaults"] / counts["obligors"])


def loans(count, periods=None, p=BLACK_COX):
    """Simulated loans, censored at random, half of which enter late."""
    rng = np.random.default_rng(1)
    default = MODELS["black-cox"].simulate(p, count, rng)
    entry = rng.uniform(0, 3, count) * (rng.random(count) < 0.5)
    end = entry + rng.uniform(1, 7, count)
    if periods:
        default, entry, end = (np.ceil(times * periods) / periods for times in (default, entry, end))
    frame = {"time_years": np.minimum(default, end), "defaulted": 1 * (default <= end), "entry_years": entry}
    return pd.DataFrame(frame)[default > entry]


def black_cox_curve(times, p=BLACK_COX):
    times = np.asarray(times, dtype=float)
    return MODELS["black-cox"].default_probability(repeated(p), np.maximum(times, 1e-9))[0] * (times > 0)


def test_vasicek_matches_its_formula_and_its_gradients():
    times, z = np.array([0.25, 1.0, 30.0]), np.linspace(-6, 6, 121)
    for p in prior_points("vasicek", 20):
        theta, curve = np.array(VASICEK.theta(p, np)), -np.expm1(times * np.log1p(-p["pd"]))
        np.testing.assert_allclose(VASICEK.curve(times)(theta)[0], curve, rtol=1e-12)
        states, weights = VASICEK.scenarios(p, times)
        np.testing.assert_allclose(states @ weights, curve, rtol=1e-5)
        year = VASICEK.conditional(times)(theta)[0].reshape(4, -1)[1]
        np.testing.assert_allclose(year, given_factor(p["pd"], p["correlation"], z), rtol=1e-7, atol=1e-200)
        for bound in (VASICEK.curve(times), VASICEK.conditional(times)):
            assert_jacobian_matches_differences(bound, theta + [1e-3, 0], 1e-4)


def test_simulated_vasicek_firms_default_together_as_a_bivariate_normal_says():
    times = VASICEK.simulate_together({"pd": 0.1, "correlation": 0.3}, 200_000, 2, np.random.default_rng(0))
    both = stats.multivariate_normal(cov=[[1, 0.3], [0.3, 1]]).cdf([ndtri(0.19)] * 2)
    assert (times <= 2).all(axis=1).mean() == pytest.approx(both, abs=4 * np.sqrt(both / 200_000))


@pytest.mark.parametrize("size", [20, 2000, 100_000, 5_000_000])
def test_counts_match_direct_quadrature_for_cohorts_of_any_size(size):
    frame, pds, z = cohorts(size), {"BBB": 0.004, "B": 0.05}, np.linspace(-7, 7, 28_001)
    expected = [
        logsumexp(
            stats.norm.logpdf(z)
            + sum(
                stats.binom.logpmf(row.defaults, size, given_factor(pds[row.rating], 0.1, z))
                for row in year.itertuples()
            ),
            b=z[1] - z[0],
        )
        for _, year in frame.groupby("year")
    ]
    rows, p = likelihood(frame, "vasicek"), {"pd": [0.004, 0.05], "correlation": [0.1, 0.1]}
    np.testing.assert_allclose(terms(rows, p), expected, atol=1e-6 if size <= 2000 else 0.02)
    assert rows.numerical_error(repeated(p)) < 0.02
    assert list(rows.points["year"]) == list(range(2000, 2008))


@pytest.mark.parametrize("name", ["vasicek", "gamma-drift", "inverse-gamma-compound", "linear-mv"])
@pytest.mark.parametrize("frame", [cohorts(300), cohorts(200_000), as_rates(cohorts(300))], ids=len)
def test_yearly_gradients_match_differences(name, frame):
    problem = build_problem(frame, name)
    rows = problem.likelihoods[None]
    p = problem.values(problem.draw_prior((3,), np.random.default_rng(2)), np)
    entries, thetas = rows._theta(p, np)

    def bound(theta):
        by_grade = [rows._conditional(row[: len(entries)].copy()) for row in theta.reshape(rows.grades, -1)]
        values, jacobians = (np.ascontiguousarray(part) for part in zip(*by_grade, strict=True))
        return year_terms(*scale_states(theta, values, jacobians), rows.data["statistics"])

    for theta in thetas:
        assert_jacobian_matches_differences(bound, theta, 2e-3)


def test_annual_rates_have_a_proper_law_with_the_models_mean_that_replicates_follow():
    p = {"pd": 0.01, "correlation": 0.1, "cohort_size": 150.0, "dispersion": 0.3}
    rates = np.r_[0, np.geomspace(2e-4, 0.6, 399)]
    frame = pd.DataFrame({"year": np.arange(1800, 2200), "rating": "B", "default_rate_pct": 100 * rates})
    rows = likelihood(frame, "vasicek")
    zero, *density = np.exp(terms(rows, p))
    assert zero + integrate.simpson(density, x=rates[1:]) == pytest.approx(1, abs=1e-4)
    assert integrate.simpson(density * rates[1:], x=rates[1:]) == pytest.approx(0.01, rel=1e-3)
    drawn = rows.fitted(repeated(p, 250), np.random.default_rng(0))[1].ravel() / 100
    below = zero + integrate.cumulative_trapezoid(density, rates[1:], initial=0)
    np.testing.assert_allclose(np.searchsorted(np.sort(drawn), rates[1:]) / drawn.size, below, atol=0.007)


def test_a_large_cohort_shows_its_years_default_probability():
    rows = likelihood(cohorts(1_000_000), "vasicek", rating="B")
    drawn = rows.point_in_time(repeated({"pd": 0.05, "correlation": 0.1}, 400), np.random.default_rng(0))
    sd = np.sqrt(rows.observed * (100 - rows.observed) / 1e6)
    assert (abs(drawn.mean(axis=0) - rows.observed) < 0.3 * sd).all()
    np.testing.assert_allclose(drawn.std(axis=0), sd, rtol=0.2)


def sized_rates(rating="B", percent=(2.0, 6.0, 6.0, 18.4)):
    return pd.DataFrame(
        {"rating": rating, "horizon_years": [1, 2, 3, 5], "cumulative_default_pct": percent, "obligors": 250}
    )


def test_rates_with_cohort_sizes_are_beta_binomial_counts_at_risk():
    forward = 1 - np.exp(np.diff(np.log1p(-black_cox_curve([0, 1, 2, 3, 5]))))
    law = stats.betabinom([250, 245, 235, 235], 625 * forward, 625 * (1 - forward))
    one = terms(likelihood(sized_rates(), "black-cox"), BLACK_COX | {"noise": 0.02})
    np.testing.assert_allclose(one, law.logpmf([5, 10, 0, 31]), rtol=1e-5)

    both = pd.concat([sized_rates(), sized_rates("A", (0, 0, 0.4, 0.8)).iloc[1:]])
    p = {name: [value] * 2 for name, value in BLACK_COX.items()} | {"noise": [0.1, 0.02]}
    scale = terms(likelihood(both, "black-cox", pooling="shared"), p | {"barrier_ratio": [0.3, 0.6]})
    np.testing.assert_allclose(scale[3:], one)


def test_replicated_cohorts_have_the_likelihoods_spread_whatever_horizons_are_asked_for():
    rows, p = likelihood(sized_rates(), "black-cox"), repeated(BLACK_COX | {"noise": 0.02}, 20_000)
    q = black_cox_curve([1.0])[0]
    for times in (np.array([1.0, 9.0]), np.array([0.3, 0.7, 1.0, 4.0, 9.0])):
        curve, replicated = rows.replicate(p, times, np.random.default_rng(0))
        np.testing.assert_allclose(replicated.mean(axis=0), curve[0], atol=1e-3)
        first = replicated[:, list(times).index(1.0)]
        assert first.std() == pytest.approx(
            stats.betabinom(250, 625 * q, 625 * (1 - q)).std() / 250, rel=0.03
        )
        assert (np.diff(replicated) >= 0).all()


@pytest.mark.parametrize("periods", [1, 4, 12])
def test_times_on_a_grid_are_interval_censored_and_conditioned_on_entry(periods):
    frame = loans(2000, periods)
    time, defaulted = frame["time_years"], frame["defaulted"] == 1
    exits = np.where(
        defaulted, black_cox_curve(time) - black_cox_curve(time - 1 / periods), 1 - black_cox_curve(time)
    )
    expected = np.log(exits / (1 - black_cox_curve(frame["entry_years"]))).sum()
    table = bc.read(frame.round(2))
    assert any("ending then" in note for note in table.notes)
    assert terms(likelihood(table, "black-cox"), BLACK_COX).sum() == pytest.approx(expected, rel=1e-9)


def test_exact_times_give_the_posterior_that_the_density_gives():
    frame = loans(100_000)
    rows, time, defaulted = likelihood(frame, "black-cox"), frame["time_years"], frame["defaulted"] == 1

    def by_density(p):
        x, m = MODELS["black-cox"].theta(p, np)
        density = stats.norm.pdf((x + m * time) / np.sqrt(time)) * x / time**1.5
        exits = np.where(defaulted, density, 1 - black_cox_curve(time, p))
        return np.log(exits / (1 - black_cox_curve(frame["entry_years"], p))).sum()

    for name in ("barrier_ratio", "drift"):
        points = [BLACK_COX | {name: BLACK_COX[name] + step} for step in (-1e-3, 0, 1e-3)]
        ours, exact = np.array([[terms(rows, p).sum(), by_density(p)] for p in points]).T
        curvature = -np.diff(exact, 2)[0]
        assert -np.diff(ours, 2)[0] == pytest.approx(curvature, rel=0.01)
        assert abs((ours - exact)[2] - (ours - exact)[0]) / 2 < 0.1 * np.sqrt(curvature)


def test_the_life_table_is_kaplan_meiers_and_stays_small():
    frame = loans(5000, 12).query("entry_years == 0")
    rows = likelihood(frame, "black-cox")
    times = stats.CensoredData.right_censored(frame["time_years"], frame["defaulted"] == 0)
    expected = stats.ecdf(times).cdf.evaluate(rows.frame["horizon_years"] + 1e-9)
    np.testing.assert_allclose(rows.observed, 100 * expected, atol=1e-9)
    assert len(rows.frame) <= 20
    assert rows.longest_horizon == 7


def test_a_horizon_within_a_year_adds_no_exposure_to_yearly_times():
    cut, whole = (likelihood(loans(2000, 1), "black-cox", max_horizon=years) for years in (3.5, 3))
    np.testing.assert_allclose(terms(cut, BLACK_COX), terms(whole, BLACK_COX))


def test_a_scale_of_loans_is_the_sum_of_its_grades():
    safe = BLACK_COX | {"barrier_ratio": 0.4}
    grades = {"A": (loans(3000, 12, safe).query("time_years < 6"), safe), "B": (loans(500, 12), BLACK_COX)}
    frame = pd.concat([rows.assign(rating=name) for name, (rows, _) in grades.items()])
    scale = likelihood(frame, "black-cox", pooling="shared")
    apart = np.hstack([terms(likelihood(rows, "black-cox"), p) for rows, p in grades.values()])
    np.testing.assert_allclose(terms(scale, {name: [safe[name], BLACK_COX[name]] for name in safe}), apart)
    assert scale.part("A").longest_horizon < 6 < scale.part("B").longest_horizon


@pytest.mark.parametrize("pooling", ["none", "shared"])
@pytest.mark.parametrize(
    "frame",
    [
        cohorts(300),
        as_rates(cohorts(300)),
        pd.concat([sized_rates("A", (0, 0, 0.4, 0.8)), sized_rates()]),
        loans(400, 4).assign(rating=lambda frame: np.where(frame.index % 2, "A", "B")),
        loans(400).assign(rating=lambda frame: np.where(frame.index % 2, "A", "B")),
    ],
    ids=["counts", "annual", "sized", "quarterly", "exact"],
)
def test_the_graph_has_the_value_and_slope_of_the_arrays(frame, pooling):
    import pytensor
    import pytensor.tensor as pt

    problem = build_problem(frame, "vasicek", pooling=pooling, model_error=False)
    rows, rng = next(iter(problem.likelihoods.values())), np.random.default_rng(0)
    drawn, shift = {k: v[0] for k, v in problem.draw_prior((1,), rng).items()}, pt.scalar("shift")
    p = problem.values({name: pt.as_tensor(value) * (1 + shift) for name, value in drawn.items()}, pt)
    total = rows.pointwise(p, rows.data, pt).sum()
    value, slope = pytensor.function(
        [shift], [total, pt.grad(total, shift)], mode=pytensor.compile.mode.Mode("py", None)
    )(0)

    p = problem.values({k: np.multiply.outer([1 - 1e-5, 1, 1 + 1e-5], v) for k, v in drawn.items()}, np)
    below, at, above = rows.pointwise(p, rows.data, np).sum(axis=1)
    assert (value, slope) == (pytest.approx(at), pytest.approx((above - below) / 2e-5, rel=1e-4))
    assert rows.fitted(p, rng)[1].shape == (3, len(rows.frame))
    assert rows.residuals(p, rng).shape == (len(rows.frame),)
    assert rows.numerical_error(p) < 0.01


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("year,rating,obligors,defaults\n2000,A,10,1\n2001,A,10,11\n", "row 3.*more than the obligors"),
        ("time_years,defaulted\n1,0\n2,1\n-3,0\n", "row 4.*-3"),
        ("time_years,defaulted,entry_years\n1,0,0\n2,1,-1\n", "row 3.*-1"),
        ("time_years,defaulted,entry_years\n1,0,0\n2,1,2.5\n", "row 3.*after the exit"),
        ("time_years,defaulted,rating\n1,1,B\n0,0,A\n", "No loan of grade A is observed"),
    ],
)
def test_impossible_histories_are_refused(tmp_path, text, message):
    (tmp_path / "table.csv").write_text(text)
    with pytest.raises(bc.InputError, match=message):
        build_problem(tmp_path / "table.csv", "vasicek")


@pytest.mark.slow
def test_vasicek_matches_mcneil_frey_and_embrechts_table_8_8():
    fit = bc.fit(public("sp-default-counts-1981-2000.csv"), "vasicek", seed=1)
    assert fit.diagnostics["converged"]
    for row in pd.read_csv(public("sp-1981-2000-published-probit-fit.csv")).itertuples():
        p = fit.draws()[row.rating]
        rest = np.sqrt(1 - p["correlation"])
        ours = {"pd": p["pd"], "mu": ndtri(p["pd"]) / rest, "sigma": np.sqrt(p["correlation"]) / rest}
        for name, draws in ours.items():
            assert np.quantile(draws, 0.05) < getattr(row, name) < np.quantile(draws, 0.95)


@pytest.mark.slow
def test_cerep_counts_converge_and_give_aaa_a_positive_pd():
    fit = bc.fit(public("cerep-sp-default-counts-2000-2025.csv"), "vasicek", seed=1)
    aaa, aa = fit.predict(1).iloc[:2].itertuples()
    assert fit.diagnostics["converged"]
    assert 0 < aaa.lower < aaa.upper < aa.upper < 0.1


@pytest.mark.slow
@pytest.mark.parametrize("periods", [1, 12, None])
def test_simulated_loans_give_back_their_curve(periods):
    fit = bc.fit(loans(100_000, periods), "black-cox", seed=1, model_error=False)
    curve, truth = fit.predict([1, 3, 8], interval=0.999), 100 * black_cox_curve([1, 3, 8])
    assert fit.diagnostics["converged"]
    assert ((curve["lower"] < truth) & (truth < curve["upper"])).all()
    # No wider than the same interval for a plain count among the 50,000 loans seen from the start.
    assert (curve["upper"] - curve["lower"] < 2 * ndtri(0.9995) * np.sqrt(100 * truth / 50_000)).all()


def greenwood_error(frame, horizon):
    """The standard error of the Kaplan-Meier default rate, in points."""
    defaulted = frame.query("defaulted == 1 and time_years <= @horizon")
    times, defaults = np.unique(defaulted["time_years"], return_counts=True)
    entered, left = (np.searchsorted(np.sort(frame[k]), times) for k in ("entry_years", "time_years"))
    at_risk = entered - left
    return 100 * np.prod(1 - defaults / at_risk) * np.sqrt(np.sum(defaults / at_risk / (at_risk - defaults)))


@pytest.mark.slow
@pytest.mark.parametrize("periods", [1, 12, None])
def test_the_corrected_curve_of_many_loans_is_as_sure_as_kaplan_meiers(periods):
    frame, horizons = loans(100_000, periods), [1, 3, 8]
    fit = bc.fit(frame, "black-cox", seed=1)
    wide, truth = fit.predict(horizons, interval=0.999), 100 * black_cox_curve(horizons)
    assert fit.diagnostics["converged"]
    assert ((wide["lower"] < truth) & (truth < wide["upper"])).all()
    band = fit.predict(horizons, interval=0.9)
    errors = (band["upper"] - band["lower"]) / (2 * ndtri(0.95))
    np.testing.assert_allclose(errors, [greenwood_error(frame, t) for t in horizons], rtol=0.2)


def test_a_years_gradient_compiles_in_the_samplers_backend():
    counts = pd.DataFrame({"year": [2001, 2002, 2003], "rating": "B", "obligors": 200, "defaults": [3, 9, 5]})
    built = bc.build(counts, "vasicek")
    point = built.initial_point()
    compiled, plain = (built.compile_dlogp(mode=mode)(point) for mode in ("NUMBA", "FAST_COMPILE"))
    np.testing.assert_allclose(compiled, plain, rtol=1e-6)
