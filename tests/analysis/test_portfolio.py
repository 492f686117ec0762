"""Loan books against CSFP's examples, series and recursions that use no FFT, and simulation."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from checks import assert_jacobian_matches_differences, prior_points
from places import PUBLIC
from scipy import stats
from scipy.special import ndtr, ndtri

import bayescred as bc
from bayescred.cli import main
from bayescred.common.canvas import to_png
from bayescred.models.registry import MODELS
from bayescred.plots.loss_plots import loss_plot
from bayescred.posterior.problem import build_problem

CRP, VASICEK = "creditrisk-plus", {"model": "vasicek", "parameters": {"correlation": 0.2}}
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def loans(count, seed=0, sizes=None, pds=(0.002, 0.01, 0.05, 0.3), sectors=0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"obligor": [f"firm {i}" for i in range(count)]})
    frame["exposure"] = rng.integers(1, sizes, count) if sizes else rng.lognormal(10, 1, count)
    frame["pd"] = rng.choice(pds, count)
    for k, weights in enumerate(rng.dirichlet(np.ones(sectors + 1), count).T[1:]):
        frame[f"w_s{k}"] = weights
    return frame


def figure(table, quantity, column="median"):
    return table.loc[table["quantity"] == quantity, column].to_numpy()


def moments(risk):
    law = risk.distribution()
    mean = law["loss"] @ law["probability"]
    return mean, (law["loss"] - mean) ** 2 @ law["probability"]


def series_log(p):
    q = np.r_[np.log(p[0]), np.zeros(p.size - 1)]
    for n in range(1, p.size):
        q[n] = (p[n] - (np.arange(1, n) * q[1:n]) @ p[n - 1 : 0 : -1] / n) / p[0]
    return q


def series_exp(q):
    p = np.r_[np.exp(q[0]), np.zeros(q.size - 1)]
    for n in range(1, q.size):
        p[n] = (np.arange(1, n + 1) * q[1 : n + 1]) @ p[n - 1 :: -1] / n
    return p


def recursion(sizes, q, weights):
    """The law of a sum of whole losses, with default probabilities `q` by obligor and state."""
    law = np.zeros((sizes.sum() + 1, weights.size))
    law[0] = 1
    for size, chance in zip(sizes, q, strict=True):
        law = (1 - chance) * law + chance * np.roll(law, size, axis=0)
    return law @ weights


def gaussian_states(pds, correlation):
    z = np.arange(-7, 7, 0.1)
    q = ndtr((ndtri(np.asarray(pds))[:, None] + np.sqrt(correlation) * z) / np.sqrt(1 - correlation))
    return q, stats.norm.pdf(z) / stats.norm.pdf(z).sum()


def var_and_es(law, level):
    var = np.searchsorted(np.cumsum(law), level)
    return var, var + np.maximum(np.arange(law.size) - var, 0) @ law / (1 - level)


def made_up_fit(model, pooling, sampled):
    """A Fit with the given draws of the sampled variables, by draw and grade, for the grades BB and B."""
    counts = pd.DataFrame({"year": [2000, 2001] * 2, "rating": ["BB", "BB", "B", "B"], "obligors": 100})
    problem = build_problem(counts.assign(defaults=[1, 2, 5, 7]), model, pooling=pooling)
    values = problem.priors.complete(sampled, np) | sampled
    posterior = xr.Dataset({k: (("chain", "draw", "rating"), v[None]) for k, v in values.items()})
    settings = {"model": model, "pooling": pooling, "fixed": {}, "chains": 1}
    settings["priors"] = {name: str(prior) for name, prior in problem.priors.sampled.items()}
    groups = {
        "posterior": posterior,
        "prior": posterior.assign(sector_variance=10 * posterior.sector_variance),
    }
    idata = xr.DataTree.from_dict({k: v.assign_coords(rating=["BB", "B"]) for k, v in groups.items()})
    return bc.Fit(idata, problem.table, settings, {"converged": True}, {})


def gamma_fit(pooling="shared"):
    rng = np.random.default_rng(1)
    variance = np.repeat(rng.lognormal(-1, 0.5, (41, 1)), 2, axis=1)
    return made_up_fit(
        CRP, pooling, {"pd_logit": rng.normal([-4.5, -3], 0.3, (41, 2)), "sector_variance": variance}
    )


RATED = pd.DataFrame({"obligor": range(300), "exposure": 1, "rating": ["B"] * 100 + ["BB"] * 200})


@pytest.mark.skipif(not PUBLIC.is_dir(), reason="CSFP's examples are not part of the repository")
@pytest.mark.filterwarnings("ignore:The loss unit")
@pytest.mark.parametrize("example", ["1A", "1B", "1C", "2", "3"])
def test_csfp_examples(example):
    path = PUBLIC / "creditriskplus-csfp-portfolios.csv"
    rows = pd.read_csv(path).query("example == @example")
    published = pd.read_csv(PUBLIC / "creditriskplus-csfp-percentiles.csv").query("example == @example")
    unit, levels = np.ceil(rows["exposure"].max() / 100), published["percentile"][1:].astype(float) / 100
    risk = bc.portfolio_risk(bc.read(path, select={"example": example}), CRP, levels=levels, loss_unit=unit)
    np.testing.assert_allclose(
        risk.summary()["median"][: len(published)], published["loss"], atol=unit, rtol=0
    )

    # CSFP's contributions add up to the 99th percentile, but in 1C to the 75th.
    level, means = 0.75 if example == "1C" else 0.99, rows["expected_loss"].to_numpy()
    ours = figure(risk.contributions().query("level == @level"), "var")
    # They share it by the covariances of exposures that are rounded up, with no PD lowered to match.
    rounded = rows.drop(columns="example").assign(exposure=unit * np.ceil(rows["exposure"] / unit))
    parts = bc.portfolio_risk(rounded, CRP, levels=level).contributions()
    shares = figure(parts, "var") - figure(parts, "expected_loss")
    theirs = means + shares / shares.sum() * (ours.sum() - means.sum())
    np.testing.assert_allclose(theirs, rows["risk_contribution"], rtol=0.01)


@pytest.mark.parametrize("common", [0, 0.2])
def test_sectors_match_the_log_and_exp_series(common):
    book, variances, length = loans(40, sizes=9, sectors=2), {"s0": 0.3, "s1": 1.5}, 500
    given = {f"sector_variance_{name}": value for name, value in variances.items()}
    risk = bc.portfolio_risk(book, CRP, parameters=given | {"common_variance": common})
    one = np.eye(1, length)[0]

    def polynomial(weights):
        rates = np.bincount(book["exposure"], weights * book["pd"], length)
        return rates - rates.sum() * one

    depth = sum(
        series_log(one - (v - common) * polynomial(book[f"w_{name}"])) / (v - common)
        for name, v in variances.items()
    )
    systematic = series_log(one + common * depth) / common if common else depth
    expected = series_exp(polynomial(1 - book["w_s0"] - book["w_s1"]) - systematic)
    np.testing.assert_allclose(risk.distribution()["probability"][:length], expected, atol=1e-13)


def test_sector_contributions_match_a_simulation():
    book, rng, size = loans(6, sizes=5, pds=(0.1, 0.3), sectors=2), np.random.default_rng(0), 1_000_000
    with pytest.warns(bc.ResultWarning, match="more than once"):
        risk = bc.portfolio_risk(
            book, CRP, parameters={"sector_variance": 1.5, "common_variance": 0.5}, levels=0.99
        )
    weights = book[["w_s0", "w_s1"]].to_numpy()
    factors = rng.gamma(rng.gamma(2, 0.5, (size, 1)), 1.0, (size, 2))
    losses = rng.poisson(book["pd"].values * (1 + (factors - 1) @ weights.T)) * book["exposure"].values
    worst = np.argsort(losses.sum(axis=1), kind="stable")[-size // 100 :]
    error = losses[worst].std(axis=0) / np.sqrt(worst.size)
    assert (abs(figure(risk.contributions(), "es") - losses[worst].mean(axis=0)) < 4.5 * error).all()


def test_a_large_book_has_the_right_moments_and_no_negative_probability():
    book = loans(20_000, sectors=4)
    risk = bc.portfolio_risk(book, CRP, parameters={"sector_variance": 0.5})
    means = book["exposure"] * book["pd"]
    variance = means @ book["exposure"] + 0.5 * ((means @ book.filter(like="w_")) ** 2).sum()
    assert risk.distribution()["probability"].min() >= 0
    assert moments(risk) == (pytest.approx(means.sum(), rel=1e-9), pytest.approx(variance, rel=1e-4))


def test_the_limit_of_one_sector_is_a_gamma_law():
    book = loans(500)
    summary = bc.portfolio_risk(book, CRP, parameters={"sector_variance": 0.5}).summary(limit=True)
    scale, levels = 0.5 * book["exposure"] @ book["pd"], np.array([0.99, 0.999])
    var = stats.gamma.ppf(levels, 2, scale=scale)
    es = 2 * scale * stats.gamma.sf(var, 3, scale=scale) / (1 - levels)
    np.testing.assert_allclose(figure(summary, "limit_var"), var, rtol=1e-4)
    np.testing.assert_allclose(
        figure(summary, "diversification"), 100 * es / figure(summary, "es"), rtol=1e-4
    )


def test_two_obligors_survive_together_as_the_clayton_copula_says():
    book = pd.DataFrame({"obligor": ["a", "b"], "exposure": [1, 2], "pd": [0.02, 0.3]})
    risk = bc.portfolio_risk(book, CRP, parameters={"sector_variance": 2}, copula="clayton")
    assert risk.distribution()["probability"][0] == pytest.approx((0.98**-2 + 0.7**-2 - 1) ** -0.5, rel=1e-6)


@pytest.mark.parametrize(("count", "correlation"), [(1, 0.2), (25, 0.2), (130, 0.6), (250, 0.02), (250, 0.9)])
def test_vasicek_matches_the_recursion(count, correlation):
    book, levels = loans(count, count, sizes=12), [0.9, 0.99, 0.9999]
    risk = bc.portfolio_risk(book, "vasicek", parameters={"correlation": correlation}, levels=levels)
    z = np.arange(-7, 7, 0.04)
    q = ndtr((ndtri(book[["pd"]].values) + np.sqrt(correlation) * z) / np.sqrt(1 - correlation))
    law = recursion(book["exposure"].values, q, 0.04 * stats.norm.pdf(z))
    expected = np.array([var_and_es(law, level) for level in levels]).T
    np.testing.assert_allclose(figure(risk.summary(), "var"), expected[0], rtol=2e-3)
    np.testing.assert_allclose(figure(risk.summary(), "es"), expected[1], rtol=3e-4)


def test_factor_contributions_match_the_recursion_and_add_up():
    book = loans(200, sizes=8)
    risk, sizes = bc.portfolio_risk(book, levels=0.999, **VASICEK), book["exposure"].to_numpy()
    q, weights = gaussian_states(book["pd"], 0.2)
    law = recursion(sizes, q, weights)
    var, parts = var_and_es(law, 0.999)[0], risk.contributions()
    tail = (
        np.r_[np.zeros(var), (0.001 - law[var + 1 :].sum()) / law[var], np.ones(law.size - var - 1)] / 0.001
    )
    for i in book.groupby(["pd", sizes > 5]).head(1).index:
        others = recursion(np.delete(sizes, i), np.delete(q, i, axis=0), weights * q[i])
        assert figure(parts, "es")[i] == pytest.approx(sizes[i] * others @ tail[sizes[i] :], rel=1e-3)
    totals = parts.groupby("quantity", sort=False)["median"].sum()
    np.testing.assert_allclose(totals, risk.summary()["median"], rtol=1e-5)


def test_a_granular_book_of_many_pds_approaches_the_basel_formula():
    book = loans(50_000, pds=np.geomspace(3e-4, 0.2, 5000))
    summary = bc.portfolio_risk(book, levels=0.999, **VASICEK).summary(limit=True)
    basel = book["exposure"] @ ndtr((ndtri(book["pd"]) + np.sqrt(0.2) * ndtri(0.999)) / np.sqrt(0.8))
    assert figure(summary, "expected_loss") == pytest.approx(book["exposure"] @ book["pd"], rel=1e-9)
    assert figure(summary, "limit_var") == pytest.approx(basel, rel=1e-3)
    assert figure(summary, "var") == pytest.approx(basel, rel=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("gamma-drift", {"volatility": 0.2, "drift_mean": 0.15, "drift_variance": 0.03}),
        ("inverse-gamma-compound", {"common_dimension": 1.2, "common_start": 0.3, "own_dimension": 1.0}),
        (
            "linear-mv",
            {"logvar_up": 0.2, "logvar_down": 0.3, "logvar_mode": -2, "rho": -0.3}
            | {"drift_up": 0.1, "drift_down": 0.2, "drift_mode": 0.1},
        ),
    ],
)
def test_structural_models_match_their_simulators(name, parameters):
    from scipy.optimize import brentq

    model, book, size = MODELS[name], loans(12, sizes=9, pds=(0.005, 0.1)), 300_000
    solved = next(p.name for p in model.parameters if p.name in model.ordering)

    def gap(value, target):
        return (
            model.default_probability(parameters | {solved: np.array([value])}, np.array([2.0])).item()
            - target
        )

    own = {
        target: brentq(gap, 0.01, 0.99 if solved == "barrier_ratio" else 30, target)
        for target in (0.005, 0.1)
    }
    p = parameters | {solved: book["pd"].map(own).to_numpy()}
    losses = (model.simulate_together(p, size, 12, np.random.default_rng(0)) <= 2) @ book["exposure"].values
    amounts = np.arange(0, 45, 4)
    ours = bc.portfolio_risk(book, name, parameters=parameters, horizon=2).exceedance(amounts)["median"] / 100
    simulated = (losses[:, None] > amounts).mean(axis=0)
    assert (abs(ours - simulated) <= 4.5 * np.sqrt(ours / size) + 1 / size).all()


def test_a_fit_gives_bands_and_the_predictive_and_plug_in_var():
    fit = gamma_fit()
    summary = bc.portfolio_risk(RATED, fit=fit, levels=0.999).summary()
    draws = fit.draws()
    mean, variance = 200 * draws["BB"]["pd"] + 100 * draws["B"]["pd"], draws["B"]["sector_variance"]
    counts = stats.nbinom(1 / variance, 1 / (1 + variance * mean))
    bands = summary.loc[1, ["median", "lower", "upper"]].to_numpy(float)
    np.testing.assert_allclose(bands, np.quantile(counts.ppf(0.999), [0.5, 0.05, 0.95]))
    predictive = var_and_es(counts.pmf(np.arange(2000)[:, None]).mean(axis=1), 0.999)
    np.testing.assert_allclose(summary["predictive"], [mean.mean(), *predictive], rtol=1e-7)
    mean, variance = (
        200 * np.median(draws["BB"]["pd"]) + 100 * np.median(draws["B"]["pd"]),
        np.median(variance),
    )
    assert summary["plug_in"][1] == stats.nbinom.ppf(0.999, 1 / variance, 1 / (1 + variance * mean))
    assert summary["predictive"][1] > summary["plug_in"][1]


def test_grades_fitted_apart_are_joined_state_by_state():
    shared = bc.portfolio_risk(RATED, fit=gamma_fit(), copula="clayton")
    with pytest.warns(bc.ResultWarning, match="fitted apart"):
        apart = bc.portfolio_risk(RATED, fit=gamma_fit("none"), copula="clayton")
    columns = ["median", "lower", "upper", "plug_in", "predictive"]
    pd.testing.assert_frame_equal(
        *(risk.summary().query("quantity != 'var'")[columns] for risk in (shared, apart)), rtol=1e-3
    )
    parts = shared.contributions().query("quantity == 'es'")
    assert ((parts["lower"] < parts["median"]) & (parts["median"] < parts["upper"])).all()
    assert to_png(loss_plot(shared)).startswith(b"\x89PNG")


@pytest.mark.parametrize("options", [VASICEK, {"model": CRP, "parameters": {"sector_variance": 0.3}}])
def test_defaulted_and_riskless_obligors_only_shift_the_loss(options):
    book = loans(60, sizes=20)
    extra = pd.DataFrame({"obligor": ["gone", "safe", "paid"], "exposure": [7, 1e12, 0], "pd": [1, 0, 0.1]})
    plain, more = (bc.portfolio_risk(frame, **options) for frame in (book, pd.concat([book, extra])))
    np.testing.assert_allclose(more.summary()["median"], plain.summary()["median"] + 7)
    assert list(figure(more.contributions().query("level == 0.99"), "es")[-3:]) == [7, 0, 0]


@pytest.mark.parametrize("options", [VASICEK, {"model": CRP, "parameters": {"sector_variance": 0.3}}])
def test_a_coarse_unit_warns_and_a_tiny_one_is_refused(options):
    with pytest.warns(bc.ResultWarning, match="coarse"):
        bc.portfolio_risk(loans(100), loss_unit=1e5, **options)
    with pytest.raises(bc.InputError, match="Raise --loss-unit"):
        bc.portfolio_risk(loans(100), loss_unit=1e-9, **options)


@pytest.mark.parametrize(
    ("book", "options", "words"),
    [
        (loans(3).assign(exposure=[1, -2, 3]), VASICEK, "exposure '-2' is negative"),
        (loans(3).assign(w_a=0.7, w_b=0.6), {"model": CRP}, "add up to 1.3, above 1"),
        (loans(3), {"model": CRP}, "no pd_sd column"),
        (loans(3), {"model": CRP, "parameters": {"variance": 1}}, "Did you mean 'sector_variance'"),
        (loans(3), {"model": CRP, "parameters": {"sector_variance": 1, "common_variance": 2}}, "Lower it"),
        (loans(3), {"model": "vasicek"}, "also needs correlation"),
        (loans(3), {"model": "black-cox"}, "default together"),
        (loans(3), VASICEK | {"levels": [99]}, "such as 0.999"),
        (loans(3).assign(pd=0), VASICEK, "no risk to measure"),
        (RATED, VASICEK, "ratings but no PDs"),
        ("sp-default-rates", VASICEK, "not loans"),
    ],
)
def test_bad_input_is_explained(book, options, words):
    with pytest.raises(bc.InputError, match=words):
        bc.portfolio_risk(book, **options)


def test_a_fit_must_have_the_ratings_and_the_model():
    with pytest.raises(bc.InputError, match="has no rating 'CCC'.*It has BB, B"):
        bc.portfolio_risk(RATED.replace("BB", "CCC"), fit=gamma_fit())
    with pytest.raises(bc.InputError, match="The fit is of creditrisk-plus"):
        bc.portfolio_risk(RATED, "vasicek", fit=gamma_fit())


def test_the_command_prints_the_table_and_keeps_existing_files(tmp_path, capsys):
    loans(30).replace("firm 0", "=cmd()").to_csv(tmp_path / "loans.csv", index=False)
    command = ["portfolio", str(tmp_path / "loans.csv"), "--model", "vasicek", "--param", "correlation=0.1"]
    command += ["--levels", "0.99", "--contributions", str(tmp_path / "parts.csv")]
    assert main(command) == 0
    lines = capsys.readouterr().out.splitlines()
    assert lines[0] == "quantity,level,median,lower,upper,unit"
    assert [line.split(",")[0] for line in lines[1:]] == ["expected_loss", "var", "es"]
    assert pd.read_csv(tmp_path / "parts.csv")["obligor"][0] == "'=cmd()"
    assert main(command) == 2


def test_the_gamma_factor_gives_the_curve_and_the_simulators_joint_default():
    model, times, rng = MODELS[CRP], np.array([0.5, 1.0, 10.0]), np.random.default_rng(0)
    for p in prior_points(CRP, 20, tail=0.01):
        q, weights = model.scenarios(p, times)
        curve, v = model.default_probability(p, times)[0], p["sector_variance"]
        assert curve[1] == pytest.approx(p["pd"], rel=1e-10)
        np.testing.assert_allclose(q @ weights, curve, rtol=1e-8)
        np.testing.assert_allclose((1 - q) ** 2 @ weights, (2 * (1 - curve) ** -v - 1) ** (-1 / v), atol=1e-8)
        both = (model.simulate_together(p, 10_000, 2, rng) <= 10).all(axis=1).mean()
        assert abs(both - q[2] ** 2 @ weights) < 4.5 * np.sqrt(q[2] ** 2 @ weights / 10_000) + 1e-4
        for bound in (model.curve(times), model.conditional(times)):
            assert_jacobian_matches_differences(bound, np.array(model.theta(p, np)), 1e-4)
