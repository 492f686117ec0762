"""free-mv: its states and kernels, the sampler's change of variables, and fits."""

from functools import partial

import numpy as np
import pytest
from checks import assert_jacobian_matches_differences
from scipy import stats

import bayescred as bc
from bayescred.common.canvas import figure_of
from bayescred.common.draws import each_draw
from bayescred.models.free_mv import joint_law, state_weights, states
from bayescred.models.registry import MODELS
from bayescred.posterior.problem import build_problem
from bayescred.sampling.vector import VectorSampler

MODEL, TIMES = MODELS["free-mv"], np.array([0.5, 5.0, 10.0, 30.0])


@pytest.fixture(scope="module")
def problem():
    return build_problem("cdx-2006", "free-mv")


@pytest.fixture(scope="module")
def draws(problem):
    return problem.draw_prior((20,), np.random.default_rng(0))


def test_the_states_are_those_that_saved_fits_refer_to():
    *fixed, waves = vars(states()).values()
    sums = [part.sum() for part in (*fixed, waves[:-1], waves[-1])]
    saved = [1089.73015265, -268.501408567, -185.393864586, 17.6225483, -28.24269163]
    np.testing.assert_allclose(sums, saved, rtol=1e-7)


def test_curves_are_mixtures_of_the_closed_form(draws):
    x, m, root = states().distance, states().trend, np.sqrt(TIMES)[:, None]
    reflected = np.exp(-2 * m * x + stats.norm.logcdf(m * root - x / root))
    by_state = stats.norm.cdf(-x / root - m * root) + reflected
    np.testing.assert_allclose(
        MODEL.default_probability(draws, TIMES), state_weights(draws) @ by_state.T, 1e-7
    )


def test_the_simulator_matches_the_curve(draws):
    p, size = next(each_draw(draws)), 200_000
    curve = MODEL.default_probability(p, TIMES)[0]
    share = (MODEL.simulate(p, size, np.random.default_rng(0))[:, None] <= TIMES).mean(axis=0)
    assert (abs(share - curve) <= 4 * np.sqrt(curve / size)).all()


def test_kernels_agree_with_scenarios_and_finite_differences(problem, draws):
    p, contracts = next(each_draw(draws)), problem.part(None).contracts
    defaulted, weights = MODEL.scenarios(p, contracts.times)
    payoffs, conditional = MODEL.expected_payoffs(contracts), MODEL.conditional(contracts.times)
    np.testing.assert_allclose(payoffs(weights)[0], contracts.expected(contracts.excess(defaulted, weights)))
    np.testing.assert_allclose(conditional(weights)[0], np.append(defaulted, weights))
    for bound in (payoffs, conditional):
        assert_jacobian_matches_differences(bound, weights, 1e-6)


def test_every_draw_is_free_of_arbitrage(problem, draws):
    losses = problem.part(None).losses(draws)[:, -7:-1]
    assert (np.diff(losses, axis=2) >= -1e-12).all() and (np.diff(losses, axis=1) <= 1e-12).all()


def test_the_samplers_log_determinant_is_that_of_its_map(problem):
    sampler, rng = VectorSampler(problem, {}), np.random.default_rng(0)
    typical, point = rng.uniform(0.001, 0.05, 84), rng.standard_normal(103)

    def mapped(v):
        variables, log_determinant = sampler._variables(v, typical, np)
        return np.hstack(list(variables.values())), log_determinant

    def gap(v):
        jacobian = [(mapped(v + step)[0] - mapped(v - step)[0]) / 2e-7 for step in 1e-7 * np.eye(v.size)]
        return np.linalg.slogdet(jacobian)[1] - mapped(v)[1]

    assert gap(point) == pytest.approx(gap(rng.standard_normal(103)), abs=1e-5)


def test_the_kernels_give_the_laws_own_density_and_its_gradient(problem):
    sampler, rng, likelihood = VectorSampler(problem, {}), np.random.default_rng(0), problem.part(None)
    typical = rng.uniform(0.001, 0.05, 84)
    tape = sampler._tape(likelihood, None, typical)

    def plain(v):
        sampled, log_determinant = sampler._variables(v[None], typical, np)
        quotes = likelihood.pointwise(problem.values(sampled, np), likelihood.data, np)
        return log_determinant + problem.priors.log_density(sampled, np) + quotes.sum()

    point, direction = rng.standard_normal((2, 103))
    value, gradient = tape(point)
    assert value == pytest.approx(plain(point), rel=1e-9)
    difference = (plain(point + 1e-6 * direction) - plain(point - 1e-6 * direction)) / 2e-6
    assert gradient @ direction == pytest.approx(difference, rel=1e-6)


def test_the_joint_law_shows_every_state(draws):
    discs = figure_of(partial(joint_law, state_weights(draws), 10.0)).axes[0].collections[1]
    assert len(discs.get_offsets()) == 84


def test_what_free_mv_cannot_do_is_explained():
    with pytest.raises(bc.InputError, match="cannot be fixed"):
        bc.fit("cdx-2008", "free-mv", fixed={"tilt": 0.0})
    with pytest.raises(bc.InputError, match="Fit it to quotes"):
        bc.from_parameters("free-mv", {})
    with pytest.raises(bc.InputError, match="does not work with default-rates"):
        bc.fit("sp-default-rates", "free-mv")


@pytest.mark.slow
@pytest.mark.parametrize(("table", "most"), [("cdx-2006", 0.083), ("cdx-2008", 0.026)])
def test_fits_halve_the_published_linear_models_error(table, most, record):
    fit = bc.fit(table, "free-mv", seed=1)
    quotes = fit.fitted().query("quote_type != 'index'")
    error = abs(quotes["median"] / quotes["observed"] - 1).mean()
    record(model="free-mv", table=table, error_pct=100 * error, seconds=fit.diagnostics["seconds"])
    assert fit.diagnostics["converged"] and error <= most
