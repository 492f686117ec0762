"""The posterior that is sampled is the one that the priors and likelihood define."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import approx_fprime

import bayescred as bc
from bayescred.kernels.numerics.transport import transport, transport_pullback
from bayescred.models.base import Ability
from bayescred.models.registry import MODELS
from bayescred.ops.bound_kernel import ReversedKernel
from bayescred.posterior.problem import build_problem
from bayescred.sampling.diagnostics import diagnose
from bayescred.sampling.geometry import Geometry
from bayescred.sampling.transport_map import inverse


def bent_geometry(name, priors=None, pooling=None):
    geometry = Geometry(build_problem("sp-default-rates", name, priors=priors, pooling=pooling))
    draws = np.random.default_rng(0).normal(size=(500, geometry.names.size)) / 2
    draws[:, 1] = draws[:, 1] * np.exp(draws[:, 0] / 2) + draws[:, 0] ** 2
    return geometry, ReversedKernel(transport, geometry.learn(draws), pullback=transport_pullback)


@pytest.mark.parametrize(
    "name, priors, pooling",
    [(name, None, None) for name, model in MODELS.items() if Ability.CURVE in model.abilities]
    + [("gamma-drift", None, "shared"), ("black-cox", {"barrier_ratio": "Beta(2, 2)"}, "shared")]
    + [("black-cox", {"drift": "TruncatedNormal(0, 1, upper=1)", "barrier_ratio": "Beta(2, 2)"}, None)],
)
def test_the_maps_report_their_true_determinant(name, priors, pooling):
    geometry, bound = bent_geometry(name, priors, pooling)

    def mapped(z):
        values = bound.kernel(z, *bound.constants)[0]
        variables, log_determinant = geometry.variables(values[:-1], np)
        return np.hstack([*variables.values(), log_determinant + values[-1]])

    points = np.random.default_rng(1).normal(size=(5, geometry.names.size))
    # A constant factor is dropped, since it does not change a density's shape.
    gaps = [np.linalg.slogdet(approx_fprime(z, mapped)[:-1])[1] - mapped(z)[-1] for z in points]
    assert np.ptp(gaps) < 1e-4


def test_the_learnt_map_has_the_gradient_of_finite_differences():
    geometry, bound = bent_geometry("linear-mv")
    z = np.random.default_rng(1).normal(size=geometry.names.size)
    expected = approx_fprime(z, lambda z: bound.kernel(z, *bound.constants)[0])
    np.testing.assert_allclose(bound(z)[1], expected, atol=1e-5)
    np.testing.assert_allclose(inverse(bound.constants, bound(z)[0][:-1]), z)


def test_draws_match_a_posterior_computed_on_a_grid():
    rates = np.array([2.134567, 6.012345, 9.234567, 12.912345, 14.812345])
    table = pd.DataFrame({"rating": "B", "horizon_years": range(1, 6), "cumulative_default_pct": rates})
    fit = bc.fit(
        table,
        "inverse-gamma",
        fixed={"dimension": 1.7},
        priors={"start": "Gamma(2, 1)"},
        model_error=False,
        seed=1,
    )

    def angles(cumulative):
        return np.arcsin(np.sqrt(-np.expm1(np.diff(np.log1p(-cumulative), prepend=0))))

    start, noise = np.meshgrid(np.geomspace(0.2, 12, 400), np.geomspace(1e-3, 0.5, 400))
    curve = stats.invgamma.cdf(np.arange(1, 6), 0.15, scale=start[..., None] / 2)
    weight = stats.norm.pdf(angles(rates / 100), angles(curve), noise[..., None]).prod(axis=-1)
    weight *= stats.gamma.pdf(start, 2) * start * stats.norm.pdf(np.log(noise), -4.4, 1)
    summary = fit.summary().set_index("parameter")
    assert fit.diagnostics["converged"]
    for name, grid in {"start": start, "noise": noise}.items():
        row = summary.loc[name]
        assert abs(row["mean"] - np.average(grid, weights=weight)) < 4 * row["sd"] / np.sqrt(row["ess_bulk"])


@pytest.mark.parametrize(
    "table, name, rating", [("sp-default-rates", "gamma-drift", ["BB", "B"]), ("cdx-2008", "linear-mv", None)]
)
def test_the_built_model_has_the_gradient_of_finite_differences(table, name, rating):
    model = bc.build(table, name, rating=rating)
    logp, dlogp = model.compile_logp(mode="FAST_COMPILE"), model.compile_dlogp(mode="FAST_COMPILE")
    point = model.initial_point()
    direction = {
        key: np.random.default_rng(len(key)).normal(size=value.shape) for key, value in point.items()
    }
    up, down = (logp({key: point[key] + step * direction[key] for key in point}) for step in (1e-6, -1e-6))
    slope = dlogp(point) @ np.concatenate([direction[variable.name].ravel() for variable in model.value_vars])
    assert slope == pytest.approx((up - down) / 2e-6, rel=1e-5)


def test_pymc_samples_the_built_model():
    import pymc as pm

    with bc.build("sp-default-rates", "black-cox", rating="B", model_error=False):
        trace = pm.sample(
            200, tune=300, chains=1, random_seed=1, progressbar=False, compute_convergence_checks=False
        )
    medians = {p.name: float(trace["posterior"][p.name].median()) for p in MODELS["black-cox"].parameters}
    assert bc.from_parameters("black-cox", medians).predict(10)["median"].item() == pytest.approx(
        35.87, abs=5
    )


def test_each_way_of_not_converging_is_named():
    good, calm = np.random.default_rng(0).normal(size=(4, 1000)), np.zeros((4, 1000), bool)
    assert diagnose({"a": good}, calm)["problems"] == []
    assert "R-hat" in diagnose({"a": good, "b": good + np.arange(4)[:, None]}, calm)["problems"][0]
    assert "R-hat" in diagnose({"a": good, "stuck": 0 * good}, calm)["problems"][0]
    assert "chains" in diagnose({"a": good[:2]}, calm[:2])["problems"][0]
    assert "divergent" in diagnose({"a": good}, good > 3)["problems"][0]
