"""A user's own model gets all that a built-in one has, and a bad one is refused with its cause."""

import io
import math
import os
import shutil
import subprocess
import sys

import numpy as np
import own_models
import pandas as pd
import pytest
from made_fits import unsampled_fit
from own_models import LogLogistic, OwnCopula
from scipy import stats

import bayescred as bc
from bayescred.batching.jobs import fingerprint, plan
from bayescred.models.registry import MODELS
from bayescred.posterior.problem import build_problem
from bayescred.sampling.posteriors import SAMPLERS

pytestmark = pytest.mark.filterwarnings("ignore::bayescred.errors.ResultWarning")
POINT = {"hazard": 0.02, "correlation": 0.3}
YEARS = pd.DataFrame(
    {"year": np.repeat(range(2000, 2008), 2), "rating": ["BB", "B"] * 8, "obligors": 500}
).assign(defaults=[2, 20, 9, 41, 14, 55, 3, 18, 1, 9, 4, 22, 0, 6, 6, 30])


@pytest.fixture(autouse=True)
def registered():
    known = dict(MODELS)
    for model in (LogLogistic, OwnCopula):
        bc.register_model(model)
    yield
    MODELS.clear()
    MODELS.update(known)


def variant(curve=LogLogistic.default_curve, **attributes):
    return type("Variant", (LogLogistic,), {"name": "variant", "default_curve": curve} | attributes)


def test_a_curve_is_all_that_results_need():
    fixed, law = bc.from_parameters("log-logistic", {"scale": 20, "shape": 1.5}), stats.fisk(1.5, scale=20)
    np.testing.assert_allclose(fixed.predict([1, 30])["median"], 100 * law.cdf([1, 30]))
    times = fixed.model.simulate({"scale": 20, "shape": 1.5}, 5000, np.random.default_rng(0))
    assert stats.kstest(times, law.cdf).pvalue > 0.01
    listed = bc.list_models().groupby("model")["tables"].first()
    assert listed["log-logistic"] == listed["black-cox"] and listed["own-copula"] == listed["vasicek"]
    assert [MODELS[name].ordering for name in ("log-logistic", "own-copula")] == [
        {"scale": 1},
        {"hazard": -1},
    ]


def test_a_curve_given_the_factor_has_the_results_of_its_compiled_twin():
    book = pd.DataFrame({"obligor": range(200), "exposure": 1.0, "pd": [0.005, 0.03] * 100})

    def results(name):
        fixed = bc.from_parameters(name, POINT)
        tables = [
            fixed.predict([1, 10]),
            fixed.price(tranche=(3, 7), tenor=5, names=125),
            bc.dependence(fixed, [1, 5]),
            bc.portfolio_risk(book, name, parameters={"correlation": 0.3}).summary(),
        ]
        return pd.concat(tables)["median"]

    np.testing.assert_allclose(results("own-copula"), results("gaussian-copula"), rtol=1e-3)
    times = bc.simulation.default_times(bc.from_parameters("own-copula", POINT), 2, 40_000, seed=1)
    joint = bc.dependence(bc.from_parameters("gaussian-copula", POINT), 5)["median"][1] / 100
    assert (times <= 5).all(axis=1).mean() == pytest.approx(joint, abs=4 * np.sqrt(joint / 40_000))


@pytest.mark.parametrize(
    "table, name, options",
    [
        ("sp-default-rates", "log-logistic", {"pooling": "shared", "rating": ["BB", "B"]}),
        ("sp-default-rates", "own-copula", {"rating": "B"}),
        ("cdx-2008", "own-copula", {}),
        (YEARS, "own-copula", {}),
        (YEARS, "vasicek", {}),
    ],
    ids=["scale", "mean-curve", "tranches", "years", "years-compiled"],
)
def test_pytensor_gives_the_gradient_of_finite_differences(table, name, options):
    model = bc.build(table, name, **options)
    logp, dlogp = model.compile_logp(mode="FAST_COMPILE"), model.compile_dlogp(mode="FAST_COMPILE")
    point, rng = model.initial_point(), np.random.default_rng(0)
    direction = {variable.name: rng.normal(size=point[variable.name].shape) for variable in model.value_vars}
    up, down = (logp({key: point[key] + step * direction[key] for key in point}) for step in (1e-6, -1e-6))
    assert dlogp(point) @ np.hstack(list(direction.values())) == pytest.approx((up - down) / 2e-6, rel=1e-4)


@pytest.mark.parametrize("table", ["cdx-2008", YEARS], ids=["tranches", "years"])
def test_the_likelihood_is_the_same_on_arrays_as_in_a_graph(table):
    import pytensor.tensor as pt

    problem = build_problem(table, "own-copula")
    likelihood, p = (
        problem.likelihoods[None],
        problem.values(problem.draw_prior((1,), np.random.default_rng(0)), np),
    )
    graph = likelihood.pointwise({name: pt.as_tensor(x[0]) for name, x in p.items()}, likelihood.data, pt)
    np.testing.assert_allclose(
        graph.eval(mode="FAST_COMPILE"), likelihood.pointwise(p, likelihood.data, np)[0]
    )


@pytest.mark.parametrize(
    "model, cause",
    [
        (
            variant(lambda self, p, times, xp: xp.exp(-times / p["scale"])),
            "its curve falls at .* with scale=",
        ),
        (variant(lambda self, p, times, xp: times / p["scale"]), r"its curve leaves \[0, 1\] at"),
        (variant(lambda self, p, times, xp: xp.sqrt(1 - p["scale"] / times)), "is not a number"),
        (variant(lambda self, p, times, xp: 1 - math.exp(-times)), "cannot be worked out .TypeError"),
        (variant(lambda self, p, times, xp: p["typo"]), "cannot be worked out .KeyError: 'typo'"),
        (
            variant(lambda self, p, t, xp: 1 - xp.exp(-xp.cumsum(t) / p["scale"])),
            "depends on the other times",
        ),
        (variant(bc.Model.default_curve), "has no curve. Give it the method default_curve"),
        (variant(name="merton"), "taken by a built-in model"),
        (variant(name="log-logistic"), "taken by LogLogistic, from own_models.*replace=True"),
        (variant(name="../up"), "needs a name"),
        (variant(parameters=LogLogistic.parameters[0]), "needs parameters"),
        (variant(parameters=LogLogistic.parameters * 2), "'scale' is repeated"),
        (variant(parameters=(bc.Parameter("scale", "", "Normal(3, 1)", bc.POSITIVE),)), "outside its range"),
        (
            type("Apart", (OwnCopula,), {"name": "apart", "default_curve": lambda s, p, t, xp: t / (9 + t)}),
            "not the mean",
        ),
        (dict, "is not a model"),
    ],
)
def test_a_bad_model_is_refused_with_its_cause(model, cause):
    with pytest.raises(bc.InputError, match=cause):
        bc.register_model(model)
    assert "variant" not in MODELS


def test_what_only_a_fit_shows_is_refused_before_sampling(monkeypatch):
    monkeypatch.setitem(SAMPLERS, "transport", lambda *_: pytest.fail("sampling began"))
    signed = (LogLogistic.parameters[0], bc.Parameter("shape", "steepness", "LogNormal(0, 0.5)"))
    for model, options, cause in [
        (variant(parameters=signed), {"priors": {"shape": "Normal(0, 1)"}}, "its curve falls"),
        (variant(lambda self, p, t, xp: stats.expon.cdf(t / p["scale"])), {}, "holds for arrays and tensors"),
        (variant(parameters=(*signed, bc.Parameter("noise", "", 1.0))), {}, "noise is a parameter of"),
    ]:
        bc.register_model(model, replace=True)
        with pytest.raises(bc.InputError, match=cause):
            bc.fit("sp-default-rates", "variant", **options)


@pytest.mark.parametrize("name", ["black-cox", "merton", "gamma-drift", "vasicek", "creditrisk-plus"])
def test_built_in_models_pass_the_public_check(name):
    assert bc.check_model(MODELS[name]) is None


def test_a_saved_fit_needs_its_model_unchanged_and_runs_no_code(tmp_path):
    fit = unsampled_fit("sp-default-rates", "log-logistic", rating="B")
    folder = fit.save(tmp_path / "fit", report=False)
    pd.testing.assert_frame_equal(bc.load(folder).predict(5), fit.predict(5))
    bc.register_model(variant(lambda s, p, t, xp: t / (t + p["scale"]), name="log-logistic"), replace=True)
    with pytest.raises(bc.InputError, match="its curve have changed"):
        bc.load(folder)
    del MODELS["log-logistic"]
    with pytest.raises(
        bc.InputError, match="not registered here. It was defined in 'own_models': import that"
    ):
        bc.load(folder)


def test_a_batch_refits_when_the_model_changes():
    before = fingerprint(plan(["sp-default-rates"], None, {"model": "log-logistic"})[0].order)
    bc.register_model(variant(lambda s, p, t, xp: t / (t + p["scale"]), name="log-logistic"), replace=True)
    assert fingerprint(plan(["sp-default-rates"], None, {"model": "log-logistic"})[0].order) != before


@pytest.fixture
def command(tmp_path):
    """Runs the command line where a package that publishes the models is installed."""
    shutil.copy(own_models.__file__, tmp_path)
    (record := tmp_path / "own_models-1.dist-info").mkdir()
    (record / "METADATA").write_text("Metadata-Version: 2.1\nName: own-models\nVersion: 1\n")
    lines = ["[bayescred.models]", "log-logistic = own_models:LogLogistic", "broken = own_models:Missing"]
    (record / "entry_points.txt").write_text("\n".join(lines))

    def run(line):
        paths = os.pathsep.join([str(tmp_path), os.environ.get("PYTHONPATH", "")])
        words, settings = (
            [sys.executable, "-m", "bayescred", *line.split()],
            os.environ | {"PYTHONPATH": paths},
        )
        done = subprocess.run(words, cwd=tmp_path, env=settings, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done

    return run


def test_an_installed_model_is_found_and_a_broken_one_named(command):
    done = command("predict --model log-logistic --param scale=5 shape=2 --horizons 5")
    assert done.stdout.splitlines()[1].startswith("5,50,")
    assert "The installed model broken (own_models:Missing) is left out" in done.stderr


@pytest.mark.slow
def test_an_installed_model_is_fitted_by_batch_workers(command, tmp_path):
    command("batch sp-default-rates --model log-logistic --split rating --rating BB,B --workers 1 --out out")
    assert (tmp_path / "out" / "B" / "report.html").is_file()
    curve = pd.read_csv(io.StringIO(command("predict out/B --horizons 10").stdout))
    assert curve["median"].item() == pytest.approx(35.87, rel=0.1)


@pytest.mark.slow
def test_a_factor_model_is_fitted_as_its_compiled_twin_is():
    own, twin = (bc.fit("cdx-2008", name, seed=1) for name in ("own-copula", "gaussian-copula"))
    assert own.diagnostics["converged"]
    ours, theirs = own.summary(), twin.summary()
    assert (abs(ours["mean"] - theirs["mean"]) < 0.2 * theirs["sd"]).all()
    book = pd.DataFrame({"obligor": range(500), "exposure": 1.0, "pd": 0.01})
    risks = [bc.portfolio_risk(book, fit=fit).summary()["predictive"] for fit in (own, twin)]
    np.testing.assert_allclose(*risks, rtol=0.05)
    assert bc.fit(YEARS, "own-copula", seed=1).diagnostics["converged"]
