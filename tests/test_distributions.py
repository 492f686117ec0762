"""The PyMC distributions against SciPy, the models' curves, their own draws and finite differences."""

import pickle
import re

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from checks import parse
from places import ROOT
from pymc.logprob.utils import ParameterValueError
from scipy import integrate, special, stats

import bayescred as bc
from bayescred import distributions
from bayescred.distributions import BlackCox, GammaDrift, InverseGammaTime
from bayescred.kernels.passage import tails

LAWS = {
    "BlackCox": "barrier_ratio=0.6 drift=0.06 volatility=0.2",
    "GammaDrift": "barrier_ratio=0.6 drift_mean=0.1 drift_variance=0.01 volatility=0.2",
    "InverseGammaTime": "start=3 dimension=1.4",
    "InverseGammaCompound": "own_start=2 own_dimension=1 common_start=1 common_dimension=1.2",
    "LinearMV": "distance=2 drift_mode=0.2 drift_up=0.1 drift_down=0.15 logvar_mode=0 logvar_up=0.2 "
    "logvar_down=0.3 rho=-0.3",
    "RegimeSwitch": "barrier_ratio=0.6 drift_before=0.08 volatility_before=0.2 drift_after=0.07 "
    "volatility_after=0.3 switch_rate=0.15 shock_default=0.05",
    "CreditBarrier": "start=4 order=0.6 decay=0.03 mix=2",
}
TIMES = np.array([0.25, 1.0, 5.0, 30.0])
# Without rewrites or compilation, which would take most of the time.
PLAIN = pytensor.compile.mode.Mode("py", None)


def value(tensor, **inputs):
    return tensor.eval(inputs, mode=PLAIN)


def test_black_cox_is_a_defective_inverse_gaussian():
    x, m, times = 2.0, 0.3, np.geomspace(0.01, 60, 30)
    law = BlackCox.dist(distance_to_default=x, trend=m, volatility=0.25)
    given_default, ever = stats.invgauss(1 / (m * x), scale=x**2), -2 * m * x
    np.testing.assert_allclose(value(pm.logp(law, times)), ever + given_default.logpdf(times), atol=1e-5)
    np.testing.assert_allclose(value(pm.logcdf(law, times)), ever + given_default.logcdf(times), atol=1e-7)
    edges = np.array([-1, 0, np.inf])
    np.testing.assert_allclose(value(pm.logp(law, edges)), [-np.inf, -np.inf, np.log1p(-np.exp(ever))])
    np.testing.assert_allclose(value(pm.logcdf(law, edges)), [-np.inf, -np.inf, 0])
    assert value(pm.logp(law, 1e-4)) == pytest.approx(ever + given_default.logpdf(1e-4), rel=1e-9)


def censored(law, times):
    return value(pm.logp(pm.Censored.dist(law, lower=None, upper=times), times))


def test_the_far_tails_are_right():
    times = np.array([1e-4, 0.01, 0.8, 8, 20, 500])
    law, exact = (
        BlackCox.dist(distance_to_default=2, trend=-2.5, volatility=0.2),
        stats.invgauss(0.2, scale=4),
    )
    np.testing.assert_allclose(value(pm.logp(law, times)), exact.logpdf(times), rtol=1e-9)
    np.testing.assert_allclose(value(pm.logcdf(law, times)), exact.logcdf(times), rtol=1e-7, atol=1e-250)
    np.testing.assert_allclose(censored(law, times), exact.logsf(times), rtol=1e-7, atol=1e-250)
    assert (round(float(value(pm.logp(law, 8.0))), 2), round(censored(law, times)[4], 2)) == (-23.59, -63.48)

    times = np.array([1e-4, 0.005, 0.3, 1e11])
    law, exact = InverseGammaTime.dist(dimension=0.02, start=3), stats.invgamma(0.99, scale=1.5)
    np.testing.assert_allclose(value(pm.logp(law, times)), exact.logpdf(times), rtol=1e-9)
    np.testing.assert_allclose(censored(law, times)[1:], exact.logsf(times[1:]), rtol=1e-7, atol=1e-100)
    np.testing.assert_allclose(value(pm.logcdf(law, times))[1:], exact.logcdf(times[1:]), rtol=1e-4)


@pytest.mark.parametrize(("shape", "trend"), [(0.05, 0.5), (1, 0.5), (400, 2.5)])
def test_the_gamma_drifts_density_is_right_in_both_tails(shape, trend):
    times, logs = np.array([1e-3, 1, 30, 300]), np.linspace(-600, 5, 400_001)[:, None]
    drift = np.exp(logs)
    given = np.log(2) - 1.5 * np.log(times) + stats.norm.logpdf((2 + (drift - 0.1) * times) / np.sqrt(times))
    weights = stats.gamma.logpdf(drift, shape, scale=trend / shape) + logs + np.log(logs[1] - logs[0])
    law = GammaDrift.dist(distance_to_default=2, mean_trend=trend, drift_shape=shape, volatility=0.2)
    np.testing.assert_allclose(
        value(pm.logp(law, times)), special.logsumexp(given + weights, axis=0), atol=1e-5
    )


@pytest.mark.parametrize(
    ("kernel", "theta"),
    [
        (tails.black_cox_logs, [2, -2.5]),
        (tails.black_cox_logs, [2, 3]),
        (tails.inverse_gamma_logs, [0.3, 3]),
        (tails.gamma_drift_logs, [2, -0.1, 3, 0.2]),
    ],
)
def test_the_tails_gradients(kernel, theta):
    for time in (1e-3, 0.1, 3, 200):
        at = np.array([*theta, time], float)
        differences = [(kernel(at + step)[0] - kernel(at - step)[0]) / 2 for step in np.diag(1e-5 * at)]
        np.testing.assert_allclose(
            1e-5 * at * kernel(at)[1], np.transpose(differences), rtol=1e-4, atol=1e-11
        )


@pytest.mark.parametrize("name", ["BlackCox", "InverseGammaCompound"])
def test_no_data_leave_the_prior(name):
    p = parse(LAWS[name])
    with pm.Model() as model:
        first = {next(iter(p)): pm.Beta("first", 2, 2)}
        getattr(distributions, name)("time", **p | first, observed=np.empty(0))
    point = model.initial_point()
    assert model.compile_logp(mode=PLAIN)(point) == pytest.approx(np.log(1.5 / 4))
    assert model.compile_dlogp(mode=PLAIN)(point) == pytest.approx(0)
    assert value(getattr(distributions, name).dist(**p, shape=0)).size == 0


def test_inverse_gamma_time_matches_scipy_and_broadcasts():
    start, times = np.array([[0.5], [3.0], [20.0]]), TIMES
    law, expected = InverseGammaTime.dist(dimension=1.4, start=start), stats.invgamma(0.3, scale=start / 2)
    np.testing.assert_allclose(value(pm.logp(law, times)), expected.logpdf(times), atol=1e-6)
    np.testing.assert_allclose(value(pm.logcdf(law, times)), expected.logcdf(times), atol=1e-9)
    assert value(InverseGammaTime.dist(dimension=1.4, start=start, shape=(2, 3, 4))).shape == (2, 3, 4)


@pytest.mark.parametrize("name", LAWS)
def test_curve_density_draws_and_gradients_agree(name):
    kind, p = getattr(distributions, name), parse(LAWS[name])
    first = next(iter(p))
    points = [p, p | {first: 0.7 * p[first]}]
    curves = np.array([bc.from_parameters(kind.rv_op.name, q).predict(TIMES)["median"] / 100 for q in points])
    column = np.array([[q[first]] for q in points])
    law = kind.dist(**p | {first: column})
    np.testing.assert_allclose(np.exp(value(pm.logcdf(law, TIMES))), curves, rtol=5e-3)

    grid = np.geomspace(TIMES[0], TIMES[-1], 201)
    mass = integrate.simpson(np.exp(value(pm.logp(law, grid))) * grid, x=np.log(grid))
    np.testing.assert_allclose(mass, np.diff(np.exp(value(pm.logcdf(law, grid[[0, -1]]))))[:, 0], rtol=1e-5)

    count, rng = 1000 if name == "CreditBarrier" else 40_000, pytensor.shared(np.random.default_rng(0))
    draws = value(kind.dist(**p | {first: column}, shape=(2, count), rng=rng))
    assert (abs((draws[..., None] <= TIMES).mean(axis=1) - curves) < 4 * np.sqrt(curves / count) + 1e-4).all()

    x, at = pt.vector("x"), np.array([*p.values(), 3.0])
    law = kind.dist(**{key: x[i] for i, key in enumerate(p)})
    total = pm.logp(law, x[-1]) + 0.3 * pm.logcdf(law, x[-1])
    both = pytensor.function([x], [total, pytensor.grad(total, x)], mode=PLAIN)
    differences = [(both(at + step)[0] - both(at - step)[0]) / 2e-5 for step in 1e-5 * np.eye(at.size)]
    np.testing.assert_allclose(both(at)[1], differences, rtol=2e-3, atol=1e-3)


def test_censored_loans_count_by_their_survival_with_finite_gradients():
    barrier, times, upper = pt.scalar("barrier"), np.array([1.0, 4.0, 500.0]), np.array([2.0, 4.0, 500.0])
    law = BlackCox.dist(barrier_ratio=barrier, drift=0.2, volatility=0.2)
    censored = pm.logp(pm.Censored.dist(law, lower=None, upper=upper), times)
    density, curve = (value(function(law, times), barrier=0.6) for function in (pm.logp, pm.logcdf))
    np.testing.assert_allclose(value(censored, barrier=0.6), [density[0], *np.log1p(-np.exp(curve[1:]))])
    assert np.isfinite(value(pytensor.grad(censored.sum(), barrier), barrier=0.6))
    assert pickle.loads(pickle.dumps(law.owner.op)) == law.owner.op


def test_wrong_parameters_are_refused():
    p = parse(LAWS["GammaDrift"])
    with pytest.raises(bc.InputError, match="Did you mean 'volatility'"):
        GammaDrift.dist(**p, volatilty=0.2)
    with pytest.raises(bc.InputError, match="exactly one value for barrier_ratio or distance_to_default"):
        GammaDrift.dist(**p, distance_to_default=2)
    with pytest.raises(bc.InputError, match="exactly one value for start"):
        InverseGammaTime.dist(dimension=1)
    with pytest.raises(ParameterValueError, match="0 < barrier_ratio < 1"):
        value(pm.logp(GammaDrift.dist(**p | {"barrier_ratio": 1.2}), 1.0))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*object mode to run black-cox")
def test_the_manuals_example_recovers_its_covariate():
    page = (ROOT / "docs" / "distributions.md").read_text(encoding="utf-8")
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], names := {})
    for name, truth in {"level": 0.7, "slope": 0.3, "trend": 0.2}.items():
        draws = names["idata"].posterior[name].values
        assert abs(draws.mean() - truth) < 3 * draws.std() < 0.15
    defaulted = names["predicted"].posterior_predictive["time"].values < names["last_seen"]
    assert defaulted.mean() == pytest.approx((names["time_years"] < names["last_seen"]).mean(), abs=0.02)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*object mode to run inverse-gamma")
def test_pymcs_own_sampler_finds_the_conjugate_posterior():
    times = 1.5 / np.random.default_rng(0).gamma(0.5, size=40)
    with pm.Model():
        InverseGammaTime("time", dimension=1, start=pm.Exponential("start", 0.1), observed=times)
        draws = pm.sample(400, tune=200, chains=2, nuts_sampler="pymc", random_seed=1, progressbar=False)
    exact = stats.gamma(1 + 0.5 * times.size, scale=1 / (0.1 + (0.5 / times).sum()))
    assert draws.posterior["start"].values.mean() == pytest.approx(exact.mean(), abs=0.25 * exact.std())
