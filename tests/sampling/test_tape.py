"""A tape gives its graph's value and gradient, without compiling anything of its own."""

import tracemalloc

import numpy as np
import pandas as pd
import pytensor
import pytensor.tensor as pt
import pytest
from numba.core import event
from scipy.optimize import approx_fprime

from bayescred.kernels.sampler.tape import play
from bayescred.models.priors import parse_prior
from bayescred.ops import recording
from bayescred.ops.recording import record
from bayescred.posterior.problem import build_problem
from bayescred.sampling.transport import TransportSampler

MATRIX = np.random.default_rng(0).normal(size=(3, 4))
YEARS = pd.DataFrame(
    {"year": [2000, 2000, 2001, 2001], "rating": ["BB", "B"] * 2, "obligors": 500, "defaults": [2, 20, 9, 41]}
)
FORMULAS = {
    "arithmetic": lambda u: (u[0] * u[1] - u[2] / (2 + u[3] ** 2) + (-u) ** 3 + abs(u) ** u[0]).sum(),
    "logs": lambda u: (pt.log1p(u**2) + pt.expm1(u) * pt.log(pt.sqrt(1 + pt.exp(u))) + pt.softplus(u)).sum(),
    "angles": lambda u: (pt.arcsin(pt.tanh(u)) * pt.arcsinh(u) + pt.arctan(u) * pt.sigmoid(u)).sum(),
    "special": lambda u: (pt.erf(u) * pt.erfcinv(1 + pt.tanh(u)) + pt.erfc(u) * pt.gammaln(1 + u**2)).sum(),
    "kinks": lambda u: (pt.clip(u, -0.3, 0.5) * pt.maximum(u, u[0]) + pt.minimum(u, 0.1) * pt.sign(u)).sum(),
    "choices": lambda u: pt.where((u > 0) & ~(u >= 1) | (u <= -1) | pt.neq(u, u), u**2, u * (u < 0)).sum(),
    "moves": lambda u: (pt.concatenate([u[::-1], [1.0], u[[0, 0, 2]]]).reshape((2, 4)).T[1:] ** 3).sum(),
    "sums": lambda u: (pt.cumsum(u[:, None] * u, axis=1).sum(axis=0) ** 2 * np.arange(4)).mean(),
    "products": lambda u: (pt.dot(MATRIX, u) ** 2).sum() + (u[:3] @ MATRIX @ u) + (u[None] @ MATRIX.T).sum(),
    "stacks": lambda u: (
        pt.stack([u[0], u[1] ** 2, 3.0]) * pt.ones_like(u[:3]) * pt.logaddexp(u[1], u[:3])
    ).sum(),
}


@pytest.fixture
def no_compiling(monkeypatch):
    monkeypatch.setattr(recording, "_compiled", lambda *arguments: pytest.fail("not on a tape"))


def assert_is_its_graph(formula):
    tape, u = record(formula, np.full(4, 0.2)), pt.dvector()
    graph = pytensor.function([u], [formula(u), pt.grad(formula(u), u)], mode=pytensor.Mode("py", None))
    for point in np.random.default_rng(1).normal(size=(5, 4)):
        for ours, theirs in zip(tape(point), graph(point), strict=True):
            np.testing.assert_allclose(ours, theirs, rtol=1e-8, atol=1e-10)


@pytest.mark.parametrize("name", FORMULAS)
def test_operations_have_pytensors_value_and_gradient(name, no_compiling):
    assert_is_its_graph(FORMULAS[name])


def test_what_a_tape_cannot_hold_is_compiled():
    assert_is_its_graph(lambda u: pt.sin(u).sum())


def test_far_values_and_branches_not_taken_do_no_harm(no_compiling):
    tape = record(lambda u: pt.logaddexp(0.0, u[0]) + pt.where(u[1] > 0, pt.sqrt(u[1]), u[1]), np.ones(2))
    value, gradient = tape(np.array([900.0, -4.0]))
    assert value == 896 and gradient.tolist() == [1, 1]


@pytest.mark.parametrize(
    "text",
    ["Normal(1, 2)", "StudentT(3, 1, 2)", "LogNormal(-1, 0.7)", "HalfNormal(2)", "Exponential(3)"]
    + [
        "Gamma(0.5, 2)",
        "InverseGamma(3, 2)",
        "Beta(2, 0.7)",
        "Uniform(-1, 3)",
        "TruncatedNormal(1, 2, 0, 4)",
    ],
)
def test_priors_have_scipys_log_density_but_for_a_constant(text):
    prior = parse_prior("x", text, (-np.inf, np.inf))
    x = prior.law.ppf([0.01, 0.3, 0.6, 0.99])
    assert np.ptp(prior.log_density(x, np) - prior.law.logpdf(x)) < 1e-10


@pytest.mark.parametrize(
    "table, model, options",
    [
        ("sp-default-rates", "gamma-drift", {"pooling": "shared"}),
        ("sp-default-rates", "inverse-gamma-compound", {"rating": "B", "model_error": False}),
        ("cdx-2008", "linear-mv", {}),
        ("cdx-2008", "gaussian-copula", {}),
        (YEARS, "vasicek", {}),
    ],
)
def test_posteriors_have_numpys_value_and_the_gradient_of_differences(table, model, options, no_compiling):
    problem = build_problem(table, model, **options)
    sampler, (likelihood,) = TransportSampler(problem, {}), problem.likelihoods.values()
    tape = sampler.tape(likelihood)
    u = sampler.geometry.centre + 0.3 * np.random.default_rng(0).normal(size=tape.size)
    sampled, log_determinant = sampler.geometry.variables(u[None], np)
    rows = likelihood.log_likelihood(problem.values(sampled, np), likelihood.weighted(), np)
    value, gradient = tape(u)
    assert value == pytest.approx((log_determinant + rows).item() + problem.priors.log_density(sampled, np))
    differences = sum(approx_fprime(u, lambda u: tape(u)[0], step) for step in (1e-5, -1e-5)) / 2
    np.testing.assert_allclose(gradient, differences, rtol=1e-4, atol=1e-5 * abs(gradient).max())


def test_another_table_and_other_priors_compile_nothing():
    def taped(**options):
        problem = build_problem("sp-default-rates", "gamma-drift", **options)
        return TransportSampler(problem, {}).tape(*problem.likelihoods.values())

    taped(rating="B")
    with event.install_recorder("numba:compile") as compiled:
        taped(rating="A", max_horizon=6, priors={"volatility": "Gamma(4, 10)"})
    assert not compiled.buffer


def test_the_results_of_kernels_are_freed(no_compiling):
    tape = record(lambda u: pt.dot(np.ones((5000, 4)), u).sum(), np.zeros(4))
    work = tape.workspace()
    tracemalloc.start()
    for _ in range(200):
        play(tape.steps, tape.calls, work)
    held = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert held[0] < 8 * 5000 * 4 < held[1]
