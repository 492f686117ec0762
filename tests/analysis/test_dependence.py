"""Joint default, pool losses and simulated default times under the factor models."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
from checks import parse
from made_fits import unsampled_fit
from scipy import integrate, special, stats

import bayescred as bc
from bayescred.analysis.pools import pool_loss
from bayescred.cli import main
from bayescred.common.draws import each_draw
from bayescred.models.base import Ability
from bayescred.models.factor import FactorModel
from bayescred.models.registry import MODELS
from bayescred.portfolio.dependence import asset_correlation
from bayescred.simulation import default_times, squared_bessel_paths

THESIS_B = "common_dimension=1.45 common_start=1.02 own_dimension=0.38 own_start=0.8"
COMPOUND = bc.from_parameters("inverse-gamma-compound", parse(THESIS_B))
COPULA = bc.from_parameters("gaussian-copula", {"hazard": 0.02, "correlation": 0.25})
FACTOR_MODELS = [name for name, model in MODELS.items() if isinstance(model, FactorModel)]


def medians(table, quantity):
    return table.loc[table["quantity"] == quantity, "median"].to_numpy() / 100


def assert_share(events, probability):
    assert abs(events.mean() - probability) <= 4.5 * np.sqrt(probability / events.size) + 2 / events.size


@pytest.fixture(scope="module")
def scale():
    return unsampled_fit("sp-default-rates", "gamma-drift", pooling="shared", rating=["BBB", "B"], shrink=0.5)


def test_asset_correlation_inverts_the_bivariate_normal():
    rng = np.random.default_rng(0)
    for a, b, rho in rng.uniform([-5, -5, -0.8], [1, -1, 0.9], (40, 3)):

        def integrand(x, b=b, rho=rho):
            return np.exp(-x * x / 2) * special.ndtr((b - rho * x) / np.sqrt(1 - rho**2)) / np.sqrt(2 * np.pi)

        joint = integrate.quad(integrand, a - 12, a, epsabs=0, epsrel=1e-12)[0]
        assert asset_correlation(special.ndtr(a), special.ndtr(b), joint) == pytest.approx(rho, abs=1e-5)


def test_a_gaussian_copula_gives_its_own_correlation_back():
    table = bc.dependence(COPULA, range(1, 26))
    np.testing.assert_allclose(medians(table, "asset_correlation"), 0.25, rtol=1e-6)
    single, joint = (medians(table, f"{kind}default_probability") for kind in ("", "joint_"))
    np.testing.assert_allclose(single, -np.expm1(-0.02 * np.arange(1, 26)), rtol=1e-6)
    np.testing.assert_allclose(
        medians(table, "default_correlation"), (joint / single - single) / (1 - single)
    )


@pytest.mark.filterwarnings("ignore::bayescred.ResultWarning")
@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=[] if "gamma" in name else [pytest.mark.slow]) for name in FACTOR_MODELS],
)
def test_joint_default_agrees_with_the_simulator(name):
    table = "sp-default-rates" if Ability.CURVE in MODELS[name].abilities else "cdx-2006"
    options = {"rating": "B"} if table == "sp-default-rates" else {}
    fit = unsampled_fit(table, name, draws=9, shrink=1.0, model_error=False, **options)
    later = default_times(fit, 2, 100_000, seed=0).max(axis=1)
    joints = medians(bc.dependence(fit, [2, 10], draws=1), "joint_default_probability")
    for horizon, joint in zip([2, 10], joints, strict=True):
        assert_share(later <= horizon, joint)


def test_a_shared_fit_pairs_its_grades_and_says_that_curves_leave_dependence_open(scale):
    with pytest.warns(bc.ResultWarning, match="did not identify"):
        table = bc.dependence(scale, [5])
    across = table[table["rating"] != table["other_rating"]]
    assert list(across["quantity"]) == [
        "joint_default_probability",
        "default_correlation",
        "asset_correlation",
    ]
    assert (table["lower"] < table["upper"]).all()
    joints = []
    for draw in zip(*map(each_draw, scale.draws().values()), strict=True):
        rules = [scale.model.scenarios(p, [5.0]) for p in draw]
        joints.append((rules[0][0] * rules[1][0] @ rules[0][1]).item())
    assert medians(across, "joint_default_probability") == pytest.approx(np.median(joints))
    times = default_times(scale, {"B": 1, "BBB": 2}, 100_000, seed=0)
    assert_share(times[:, :2].max(axis=1) <= 5, np.mean(joints))
    assert (times[:, 0] <= 5).mean() > (times[:, 2] <= 5).mean()


@pytest.mark.parametrize(("shrink", "warned"), [(0.0, True), (0.9, False)])
def test_tranche_fits_warn_only_when_the_posterior_is_as_wide_as_the_prior(shrink, warned):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        bc.dependence(unsampled_fit("cdx-2006", "gaussian-copula", draws=100, shrink=shrink), 5)
    assert any("did little to identify" in str(one.message) for one in caught) == warned


def test_correlations_are_empty_where_nothing_defaults():
    with pytest.warns(bc.ResultWarning, match="left empty"):
        table = bc.dependence(COMPOUND, [1e-4, 1])
    assert list(np.isnan(medians(table, "asset_correlation"))) == [True, False]


def test_a_large_gaussian_pool_has_vasiceks_quantiles():
    table = pool_loss(COPULA, 1, levels=[0.5, 0.999], recovery=0.25)

    def quantile(level):
        score = special.ndtri(-np.expm1(-0.02)) + 0.5 * special.ndtri(level)
        return 0.75 * special.ndtr(score / np.sqrt(0.75))

    np.testing.assert_allclose(medians(table, "var"), quantile(np.array([0.5, 0.999])), rtol=1e-3)
    assert medians(table, "es")[1] == pytest.approx(1000 * integrate.quad(quantile, 0.999, 1)[0], rel=1e-3)
    np.testing.assert_allclose(table["vasicek"], table["median"], rtol=1e-3)


def test_the_compound_pool_has_an_atom_at_zero_and_the_thesis_ceiling():
    table = pool_loss(COMPOUND, 1, distribution=[0, 56, 58], recovery=0)
    hit, below, above = table["median"] / 100
    assert hit == pytest.approx(special.gammaincc(1 - 1.45 / 2, 1.02 / 2))
    assert below > 1e-4 and above == 0
    assert medians(pool_loss(COMPOUND, 1, levels=[0.999 - hit]), "var") == 0


def test_a_finite_pool_agrees_with_the_simulator():
    counts = (default_times(COMPOUND, 25, 40_000, seed=0) <= 2).sum(axis=1)
    table = pool_loss(COMPOUND, 2, names=25, recovery=0.4, distribution=True)
    np.testing.assert_allclose(table["loss_pct"], 60 * np.arange(len(table)) / 25)
    for count, chance in enumerate(table["median"] / 100):
        assert_share(counts > count, chance)


@pytest.mark.filterwarnings("ignore::bayescred.ResultWarning")
def test_the_predictive_pool_mixes_the_draws(scale):
    counts = (default_times(scale, {"B": 10}, 50_000, seed=0) <= 5).sum(axis=1)
    table = pool_loss(scale, 5, rating="B", names=10, recovery=0, distribution=[0, 30, 60])
    for count, chance in zip([0, 3, 6], table["predictive"] / 100, strict=True):
        assert_share(counts > count, chance)


@pytest.mark.parametrize(
    ("scheme", "dimension", "steps"), [("exact", 0.5, 3), ("euler", 1.5, 200), ("implicit", 3.0, 200)]
)
def test_squared_bessel_paths_have_the_noncentral_chi_squared_law(scheme, dimension, steps):
    paths = squared_bessel_paths(dimension, 5, np.linspace(0, 2, steps + 1), 5000, scheme=scheme, seed=0)
    assert (paths[:, 0] == 5).all() and paths.min() >= 0
    assert stats.kstest(paths[:, -1] / 2, stats.ncx2(dimension, 5 / 2).cdf).pvalue > 1e-3


def test_dimension_zero_is_absorbed():
    paths = squared_bessel_paths(0, 2, [1, 2], 20_000, seed=0)
    assert_share(paths[:, 0] == 0, np.exp(-1))
    assert (paths[paths[:, 0] == 0, 1] == 0).all()


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: squared_bessel_paths(1, 1, [1], scheme="implicit"), "at least 2"),
        (lambda: squared_bessel_paths(1, 1, [2, 1]), "ascending"),
        (
            lambda: bc.dependence(bc.from_parameters("inverse-gamma", {"dimension": 1, "start": 1}), 1),
            "gamma-drift",
        ),
        (
            lambda: bc.dependence(unsampled_fit("sp-default-rates", "gamma-drift"), 1, rating="Z"),
            "Unknown rating",
        ),
        (
            lambda: default_times(unsampled_fit("sp-default-rates", "gamma-drift"), {"B": 1, "A": 1}, 9),
            "apart",
        ),
        (lambda: pool_loss(COPULA, 1, levels=[99]), "level"),
        (lambda: pool_loss(COPULA, 1, distribution=[150]), "percent"),
    ],
)
def test_bad_input_is_refused(call, words):
    with pytest.raises(bc.InputError, match=words):
        call()


@pytest.mark.parametrize(("command", "rows"), [("dependence --horizons 1,5", 8), ("pool-loss --names 50", 5)])
def test_commands_print_tables_and_draw(command, rows, tmp_path, capsys):
    line = f"{command} --model inverse-gamma-compound --param {THESIS_B} --plot".split()
    assert main([*line, str(tmp_path / "plot.png")]) == 0
    assert len(pd.read_csv(io.StringIO(capsys.readouterr().out))) == rows
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
