"""diffusion-mv: the solver, the paths, the gradients, the surrogate, and fits."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from checks import assert_jacobian_matches_differences, parse, prior_points
from places import REFERENCE
from scipy import stats
from scipy.interpolate import make_interp_spline

import bayescred as bc
from bayescred.kernels.mv.diffusion import diffusion_conditional, first_passages
from bayescred.kernels.mv.grazing import default_fraction
from bayescred.kernels.mv.paths import drift_paths, variance_paths
from bayescred.kernels.mv.volterra import solve_on_dates
from bayescred.kernels.numerics.radial import radial_sum
from bayescred.kernels.passage.brownian import hitting_time_grid
from bayescred.models.diffusion_mv import RESULT_PATHS, grid
from bayescred.models.registry import MODELS
from bayescred.ops.bound_kernel import BoundKernel
from bayescred.posterior.problem import build_problem
from bayescred.sampling.diagnostics import mixing
from bayescred.sampling.gaussian_process import GaussianProcess
from bayescred.sampling.protocol import Run
from bayescred.sampling.surrogate import _resampled, _smoothed

MODEL = MODELS["diffusion-mv"]
POINT = parse(
    "distance=1 drift_mode=0.06 drift_up=0.04 drift_down=0.07 logvar_mode=-2.7 logvar_up=0.25 "
    "logvar_down=0.6 rho=0.8 drift_reversion=0.2 variance_reversion=0.3"
)
THETA = np.array(MODEL.theta(POINT, np))


@pytest.fixture(scope="module")
def rows():
    return build_problem("cdx-2006", "diffusion-mv").part(None)


def random_paths(theta, steps, count):
    scores = np.random.default_rng(0).standard_normal((2, steps.size + 1, count))
    return drift_paths(theta, steps, scores, 1), variance_paths(theta, steps, scores, 1)


def test_the_solver_matches_the_closed_form_on_constant_paths():
    m, v = (a.ravel() for a in np.meshgrid(np.linspace(-2.01, 1, 61), np.geomspace(1e-10, 10, 23)))
    times = np.array([0.01, 0.3, 1, 2.6, 2.7, 5, 10, 30])
    dates = grid(times[-1])
    solved = default_fraction(np.tile(m, (dates.size, 1, 1)), np.tile(v, (dates.size, 1, 1)), dates, times)
    error = abs(solved[:, 0] - hitting_time_grid(v**-0.5, m / v**0.5, times)).max()
    print(f"largest error on constant paths: {error:.1e}")
    assert error < 1e-4


# At 1e-5 the solver's known limit shows: a recovery from near-total default adds a few false defaults.
@pytest.mark.parametrize("scale, slack", [*((v, 0.002) for v in (0.08, 1e-2, 1e-3, 1e-4)), (1e-5, 0.005)])
def test_the_solver_matches_a_bridge_corrected_simulation_on_moving_paths(scale, slack):
    """Crises and recoveries of several depths; the first two take a tiny V to the barrier's edge."""

    t = grid(10)[:, None, None]
    drift = -np.array([0.31, 0.32, 0.2, -0.1]) * np.sin(2 * np.pi * t / 10)
    variance = scale * np.exp(np.array([0, -1.0, 1.0, 1.5]) * np.sin(0.9 * t))
    fine = (make_interp_spline(grid(10), path, 1)(np.arange(601) / 60) for path in (drift, variance))
    times, names = np.array([1.0, 3.0, 4.1, 5.0, 7.0, 10.0]), 20_000
    solved = default_fraction(drift, variance, grid(10), times)[:, 0]
    simulated = first_passages(*fine, 1 / 60, names, np.random.default_rng(0))
    share = (simulated <= times[:, None, None]).mean(axis=-1)
    print(f"largest gap from simulation: {abs(solved - share).max():.4f}")
    assert (abs(solved - share) <= 4 * np.sqrt(share * (1 - share) / names) + slack).all()


def test_shorter_steps_for_grazing_paths_keep_gradients_and_earlier_values():
    theta, dates = np.array([0.0, 0.1, 0.1, -8.0, 0.2, 0.6, 0.5, 0.7, 0.5]), grid(10)
    scores = np.random.default_rng(0).standard_normal((2, dates.size, 512))

    def solved(solver, theta, slots=1, last=41):
        arguments = theta, np.diff(dates[:last]), scores, slots
        return solver(drift_paths(*arguments), variance_paths(*arguments), dates[:last], dates[1:last])

    refined = solved(default_fraction, theta, 10)
    assert abs(refined[:, 0] - solved(solve_on_dates, theta)[:, 0]).max() > 0.01
    np.testing.assert_allclose(solved(default_fraction, theta, last=25)[:, 0], refined[:24, 0], atol=1e-9)
    for k, h in enumerate(1e-8 * np.eye(9), start=1):
        difference = (solved(default_fraction, theta + h) - solved(default_fraction, theta - h))[:, 0] / 2e-8
        assert abs(refined[:, k] - difference).max() <= 1e-3 * abs(difference).max()


def test_the_stated_step_error_grows_with_the_speeds(rows):
    errors = [
        MODEL.step_error(rows, {k: np.array([v]) for k, v in (POINT | speeds).items()}).max()
        for speeds in (dict.fromkeys(("drift_reversion", "variance_reversion"), x) for x in (0.0, 0.3, 8.0))
    ]
    print("step errors at speeds 0, 0.3 and 8:", errors)
    assert errors[0] < 1e-4 and errors[1] < 0.02 and errors[2] > 0.05


@pytest.mark.parametrize(("step", "most"), [(1 / 4, 0.02), (1 / 32, 0.012)])
def test_m_and_v_keep_their_stationary_laws(step, most):
    """20,000 exact draws would pass 0.0115 one time in a hundred."""
    drift, variance = random_paths(THETA, np.full(round(10 / step), step), 20_000)
    for values, (mode, up, down) in ((drift[-1, 0], THETA[:3]), (np.log(variance[-1, 0]), THETA[3:6])):
        law = stats.laplace_asymmetric(np.sqrt(down / up), mode, np.sqrt(up * down))
        distance = stats.kstest(values, law.cdf).statistic
        print(f"step {step}: Kolmogorov distance {distance:.4f}")
        assert distance < most
    assert np.corrcoef(drift[0, 0], drift[-1, 0])[0, 1] == pytest.approx(np.exp(-2), abs=0.03)


def test_zero_reversion_gives_the_linear_models_quotes(rows):
    reference = pd.read_csv(REFERENCE / "linear-mv-quotes.csv")
    for text, expected in reference.groupby("parameters"):
        p = parse(text) | {"drift_reversion": 0, "variance_reversion": 0}
        both = bc.from_parameters("diffusion-mv", p).price("cdx-2006").merge(expected, validate="1:1")
        sets = [
            MODEL.payoffs_on_paths(rows.contracts, RESULT_PATHS, k).values(MODEL.theta(p, np))
            for k in range(2, 8)
        ]
        error = rows.contracts.quotes(np.vstack(sets)).std(axis=0, ddof=1)
        print(f"largest gap from linear-mv: {abs(both['median'] / both['quote'] - 1).max():.2%}")
        # The reference itself is good to about 1e-3.
        assert (abs(both["median"] - both["quote"]) <= 4 * error + 1e-3 * both["quote"]).all()


def test_pathwise_gradients_match_finite_differences(rows):
    for p in [POINT, *prior_points("diffusion-mv", 4, tail=0.02)]:
        bound, theta = MODEL.payoffs_on_paths(rows.contracts, 64, 0), np.array(MODEL.theta(p, np))
        jacobian = bound(theta)[1]
        differences = np.array(
            [(bound(theta + h)[0] - bound(theta - h)[0]) / 2e-7 for h in 1e-7 * np.eye(9)]
        ).T
        assert (abs(jacobian - differences) <= 1e-3 * abs(differences).max(axis=0) + 1e-7).all(), p


def test_default_fractions_rise_within_zero_and_one_across_the_priors():
    dates = grid(40)
    for p in prior_points("diffusion-mv", 100, tail=1e-4):
        paths = random_paths(np.array(MODEL.theta(p, np)), np.diff(dates), 64)
        solved = default_fraction(*paths, dates, np.geomspace(0.1, 40, 20))
        assert solved.min() >= 0 and solved.max() <= 1 and (np.diff(solved, axis=0) >= 0).all(), p


def test_the_curve_matches_the_simulator_and_does_not_depend_on_other_horizons():
    times, size = np.array([5.0, 2.0, 20.0]), 6000
    curve = MODEL.default_probability(POINT, times)[0]
    share = (MODEL.simulate(POINT, size, np.random.default_rng(0))[:, None] <= times).mean(axis=0)
    assert (abs(share - curve) <= 4 * np.sqrt(curve / size)).all()
    defaulted, weights = MODEL.scenarios(POINT, times[:1])
    assert defaulted[0] @ weights == pytest.approx(curve[0])


def test_many_draws_give_the_curves_that_each_gives_alone():
    draws = {name: np.full(40, value) for name, value in POINT.items()} | {"rho": np.linspace(0.7, 0.9, 40)}
    alone = [MODEL.default_probability(POINT | {"rho": rho}, [1, 5])[0] for rho in (0.7, 0.9)]
    np.testing.assert_allclose(MODEL.default_probability(draws, [1, 5])[[0, -1]], alone, rtol=0.02, atol=1e-5)


def test_likelihoods_of_many_draws_skip_the_derivatives(rows):
    asked = []

    def spy(theta, *constants):
        asked.append(bool(constants[-1][0]))
        return diffusion_conditional(theta, *constants)

    BoundKernel.values(
        replace(MODEL.payoffs_on_paths(rows.contracts, 64, 0), kernel=spy), np.tile(THETA[:, None], 3)
    )
    assert asked == [False]


def test_fixed_speeds_too_fast_for_the_steps_are_warned_of():
    with pytest.warns(bc.ResultWarning, match="Reversion at 8 a year"):
        bc.from_parameters("diffusion-mv", POINT | {"variance_reversion": 8}).predict([1])
    assert not bc.from_parameters("diffusion-mv", POINT).diagnostics


def test_v_needs_a_mean():
    with pytest.raises(bc.InputError, match="logvar_up"):
        bc.from_parameters("diffusion-mv", POINT | {"logvar_up": 1.2})


def test_the_surrogate_learns_an_oblique_function_with_its_gradient():
    def function(x):
        return np.column_stack([np.sin(x @ [1.0, -1.0, 0.5, 0.0]), np.exp(x @ [0.3, 0.3, 0.0, 0.1])])

    taught, fresh = np.random.default_rng(0).standard_normal((2, 150, 4))
    bound = BoundKernel(
        radial_sum, tuple(GaussianProcess(taught).fit(taught, function(taught), np.ones(150)).values())
    )
    assert np.median(abs(bound.values(list(fresh.T)) - function(fresh))) < 2e-3
    assert_jacobian_matches_differences(bound, np.full(4, 0.7), 1e-3)


def test_the_correction_turns_one_normal_into_another():
    rng = np.random.default_rng(0)
    x = 1.3 * rng.standard_normal((4, 2000))
    weights, k = _smoothed(stats.norm.logpdf(x, 0.5) - stats.norm.logpdf(x, 0, 1.3))
    run = _resampled(Run({"x": x}, {"diverging": x > 99}, {"problems": ["another mode"]}), weights, k, rng)
    assert k < 0.5 and run.diagnostics["problems"] == ["another mode"]
    assert (run.sampled["x"].mean(), run.sampled["x"].std()) == pytest.approx((0.5, 1), abs=0.05)
    assert run.diagnostics["min_ess_bulk"] < mixing(x)["ess_bulk"]
    assert _smoothed(3 * x**2)[1] > 0.7


def test_build_gives_the_log_density_and_its_gradient():
    """In the backend that nutpie uses. This model's Jacobian is transposed in memory."""
    built = bc.build("cdx-2008", "diffusion-mv")
    point = built.initial_point()
    logp, slopes = built.compile_logp(mode="NUMBA"), built.compile_dlogp(mode="NUMBA")(point)
    for name, slope in zip((v.name for v in built.value_vars), slopes, strict=True):
        above, below = (logp(point | {name: point[name] + h}) for h in (1e-6, -1e-6))
        assert slope == pytest.approx((above - below) / 2e-6, rel=5e-3, abs=1e-3), name


@pytest.mark.slow
@pytest.mark.parametrize("table, published", [("cdx-2006", 0.151), ("cdx-2008", 0.053)])
def test_fits_converge_and_name_their_method(table, published, record):
    """Metzler's 3.3% on 2008 is not reached (see docs/sources.md); 5.3% is his linear model's."""
    fit = bc.fit(table, "diffusion-mv", seed=1)
    (run,), quotes = fit.diagnostics["runs"], fit.fitted().query("quote_type != 'index'")
    error = abs(quotes["median"] / quotes["observed"] - 1).mean()
    record(model="diffusion-mv", table=table, error_pct=100 * error, seconds=fit.diagnostics["seconds"])
    assert fit.diagnostics["converged"] and "Pareto k" in fit.verdict
    assert run["pareto_k"] < 0.7 and run["monte_carlo_share"] < 1 / 3
    assert quotes["observed"].between(quotes["predictive_lower"], quotes["predictive_upper"]).mean() >= 0.8
    assert error <= published


@pytest.mark.slow
def test_the_corrected_posterior_matches_quadrature_of_the_full_model():
    """With two of the model's parameters free, and the noise."""
    fixed = parse(
        "logvar_up=0.16 logvar_down=0.26 distance_to_default=3.12 trend_up=0.1 trend=0.27 rho=0.95 "
        "variance_reversion=0.6"
    )
    fit = bc.fit("cdx-2008", "diffusion-mv", fixed=fixed, seed=1, draws=500)
    problem, draws, rows = fit.problem, fit.draws()[None], fit.problem.part(None)
    axes = {
        "trend_down": np.linspace(0.27, 0.75, 49),
        "drift_reversion": np.linspace(0.02, 1.5, 38) ** 2,
        "noise": np.linspace(0.03, 0.25, 45),
    }
    points = dict(zip(axes, (a.ravel() for a in np.meshgrid(*axes.values(), indexing="ij")), strict=True))
    quotes = rows.mean(problem.values(points, np), rows.data, np)
    log_mass = stats.laplace.logpdf(rows.data["target"], quotes, points["noise"][:, None] / 2**0.5).sum(
        axis=1
    )
    log_mass += sum(problem.priors.sampled[name].law.logpdf(x) for name, x in points.items())
    # The speed's grid is even in its root.
    mass = np.exp(log_mass - log_mass.max()) * np.sqrt(points["drift_reversion"])
    for name, x in points.items():
        mean = np.average(x, weights=mass)
        sd = np.sqrt(np.average((x - mean) ** 2, weights=mass))
        print(f"{name}: {draws[name].mean():.4f} ± {draws[name].std():.4f} against {mean:.4f} ± {sd:.4f}")
        assert abs(draws[name].mean() - mean) < 4 * sd / np.sqrt(fit.diagnostics["min_ess_bulk"])
        assert draws[name].std() == pytest.approx(sd, rel=0.12)
