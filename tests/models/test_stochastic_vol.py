"""The stochastic-volatility expansion against the full model, for one name and two."""

import io

import full_volatility as full
import numpy as np
import pandas as pd
import pytest
from barrier_checks import spread_fit
from checks import assert_jacobian_matches_differences, prior_points
from places import PUBLIC
from scipy import stats

import bayescred as bc
from bayescred.cli import main
from bayescred.models.registry import MODELS
from bayescred.models.stochastic_vol.covariance import covariance_terms
from bayescred.models.stochastic_vol.results import draw_linear, vol_dependence, vol_terms

MODEL = MODELS["stochastic-vol"]
TIMES = np.array([5.0, 0.25, 1.0, 30.0, 10.0])
PLAIN = {"volatility": 0.2, "barrier_ratio": 0.65, "drift": 0.06}
FIRM = PLAIN | {"fast_skew": -5e-4, "slow_skew": -2e-3, "slow_drift": 2e-3}
UNICREDIT = PUBLIC / "cds-curve-unicredit-2017-01-23.csv"


def wild_points(count):
    """The priors' far tails, with each correction also in the sign that breaks the expansion."""
    rng = np.random.default_rng(0)
    for p in prior_points("stochastic-vol", count, tail=1e-4):
        yield p | {name: rng.choice([-1, 1]) * p[name] for name in ("fast_skew", "slow_skew", "slow_drift")}


@pytest.mark.parametrize("count, cells", [(1, 20), (2, 8)])
def test_the_error_falls_faster_than_black_cox(count, cells):
    """Each time ε and δ are quartered, Black-Cox's error halves and the expansion's nearly quarters."""
    plain, corrected = np.abs([full.errors(count, size, cells) for size in (0.16, 0.04, 0.01)]).T
    assert (corrected < plain).all()
    assert (plain[:-1] / plain[1:] < 2.1).all() and (corrected[:-1] / corrected[1:] > 2.8).all()


@pytest.mark.parametrize("moving, moved", [(0, 1), (1, 0)])
@pytest.mark.parametrize("speed", ["fast", "slow"])
def test_each_cross_term_matches_the_full_model(speed, moving, moved):
    names = full.one_link(speed, moving)
    covariance = full.survival(names, 2, 0.04, 0.01, 7) - np.prod(
        [full.survival([x], 2, 0.04, 0.01, 7) for x in names]
    )
    terms = covariance_terms(*(full.parameters(x, 0.04, 0.01) for x in names), np.array([2.0]))[0, 0]
    slow = speed == "slow"
    coefficient = full.skews(names[moving], names[moved], 0.04, 0.01)[slow]
    assert coefficient * terms[2 * slow + moving] == pytest.approx(covariance, rel=0.1)


@pytest.mark.slow
def test_the_full_model_matches_its_own_paths():
    alive = full.simulated_survival(full.NAMES, 2, 0.16, 0.16, 100_000, 1000, np.random.default_rng(0))
    for paths, names in ((alive[0], full.NAMES[:1]), (alive.prod(axis=0), full.NAMES)):
        solved = full.survival(names, 2, 0.16, 0.16, 10)
        assert abs(paths.mean() - solved) < 4 * paths.std() / np.sqrt(paths.size)


def test_without_corrections_it_is_black_cox():
    for p in prior_points("black-cox", 100):
        ours = MODEL.default_probability(
            p | dict.fromkeys(["fast_skew", "slow_skew", "slow_drift"], 0.0), TIMES
        )
        np.testing.assert_allclose(
            ours, MODELS["black-cox"].default_probability(p, TIMES), rtol=1e-6, atol=1e-20
        )


def test_the_corrections_solve_their_equation():
    """Each is its source term, integrated against the density of the paths that are still alive."""
    sigma, y0, nu, horizon, h = 0.2, -np.log(0.65), 0.04, 3.0, 1e-3
    y = np.linspace(0, 3, 6001)

    def plain(y, left, s=sigma):
        m, root = 0.06 - s * s / 2, s * np.sqrt(left)
        cdf = stats.norm.cdf
        return cdf((-y - m * left) / root) + np.exp(-2 * m * y / s**2) * cdf((m * left - y) / root)

    def vega(y, left):
        return (plain(y, left, sigma + 1e-5) - plain(y, left, sigma - 1e-5)) / 2e-5

    def gamma(y, left):
        up, down = plain(y + h, left), plain(y - h, left)
        return (up + down - 2 * plain(y, left)) / h**2 - (up - down) / (2 * h)

    sources = {
        "fast_skew": lambda left: (gamma(y + h, left) - gamma(y - h, left)) / (2 * h),
        "slow_drift": lambda left: vega(y, left),
        "slow_skew": lambda left: (vega(y + h, left) - vega(y - h, left)) / (2 * h),
    }
    none = PLAIN | dict.fromkeys(sources, 0.0) | {"barrier_growth": 0.0}
    nodes, weights = np.polynomial.legendre.leggauss(24)
    for name, source in sources.items():
        total = 0.0
        for angle, weight in zip(np.pi / 4 * (1 + nodes), np.pi / 4 * weights, strict=True):
            s = horizon * np.sin(0.02 + 0.975 * angle) ** 2
            alive = stats.norm.pdf(y, y0 + nu * s, sigma * np.sqrt(s)) * -np.expm1(
                -2 * y0 * y / (sigma**2 * s)
            )
            total += (
                weight
                * 0.975
                * horizon
                * np.sin(0.04 + 1.95 * angle)
                * np.trapezoid(alive * source(horizon - s), y)
            )
        ours = (MODEL.expansion(none | {name: 1.0}, [horizon]) - MODEL.expansion(none, [horizon])).item()
        assert ours == pytest.approx(total, rel=0.02), name


def test_the_curve_is_always_a_distribution_function():
    bound, broken = MODEL.curve(np.geomspace(0.02, 100, 40)), 0
    for p in wild_points(400):
        value, jacobian = bound(np.array(MODEL.theta(p, np)))
        assert np.isfinite(jacobian).all() and value.min() >= 0 and value.max() <= 1, p
        assert np.diff(value).min() >= -1e-15, p
        broken += MODEL.expansion(p, bound.constants[0]).min() < 0
    assert broken > 50


def test_gradients_match_finite_differences():
    for p in wild_points(60):
        # Where Black-Cox leaves no survivors, the curve bends away from 1 within less than a difference step.
        times = TIMES[MODELS["black-cox"].default_probability(p, TIMES)[0] < 0.999]
        assert_jacobian_matches_differences(MODEL.curve(times), np.array(MODEL.theta(p, np)), 1e-4)


def test_a_probability_hardly_depends_on_the_other_horizons():
    for p in wild_points(100):
        theta = MODEL.theta(p, np)
        alone, among = (
            MODEL.curve(t).values(theta)[0, -1] for t in (np.array([10.0]), np.linspace(0.1, 10, 100))
        )
        # The continuation can set in between two nodes of the quadrature, which costs digits.
        sound = MODEL.expansion(p, [10.0]).item() == pytest.approx(among, rel=1e-6, abs=0)
        assert alone == pytest.approx(among, rel=2e-6 if sound else 0.02, abs=0), p


def test_curves_match_the_simulator():
    rng, size = np.random.default_rng(0), 100_000
    for p in wild_points(6):
        curve = MODEL.curve(TIMES).values(MODEL.theta(p, np))[0]
        share = (MODEL.simulate(p, size, rng)[:, None] <= TIMES).mean(axis=0)
        assert (abs(share - curve) <= 4.5 * np.sqrt(curve * (1 - curve) / size) + 2 / size).all(), p


@pytest.mark.filterwarnings("error")
def test_a_broken_expansion_is_reported_and_a_sound_one_is_left_alone():
    sound, broken = (bc.from_parameters("stochastic-vol", FIRM | {"fast_skew": s}) for s in (-5e-4, 1e-3))
    terms = vol_terms(sound, [0.5, 5]).pivot(index="horizon_years", columns="quantity", values="median")
    np.testing.assert_allclose(sound.predict([0.5, 5])["median"], terms["expansion"], rtol=1e-12)
    np.testing.assert_allclose(
        terms[["black_cox", "fast_correction", "slow_correction"]].sum(axis=1), terms["expansion"]
    )
    with pytest.warns(bc.ResultWarning, match="too large for a first-order expansion"):
        assert broken.predict(0.5)["median"].item() > 0
    assert vol_terms(broken, 0.5).set_index("quantity")["median"]["expansion"] < 0


def test_the_exact_regression_matches_quadrature():
    x, y, count = np.array([0.02, 0.03, 0.05]), np.array([0.01, 0.03, 0.02]), 2000
    slopes, _ = draw_linear(
        np.tile(x[:, None], (count, 1, 1)),
        np.tile(y, (count, 1)),
        np.full((count, 3), 0.002),
        np.random.default_rng(0),
    )
    b, log_noise = np.meshgrid(np.linspace(-4, 4, 801), np.linspace(-4.5, 4.5, 91))
    sd = np.hypot(0.005 * np.exp(log_noise), 0.002)[..., None]
    density = stats.norm.pdf(y, b[..., None] * x, sd).prod(axis=-1) * np.exp(-(b**2 + log_noise**2) / 2)
    cdf = density.sum(axis=0).cumsum() / density.sum()
    assert stats.kstest(slopes.ravel(), lambda v: np.interp(v, b[0] + 0.005, cdf)).pvalue > 0.001


@pytest.mark.parametrize("quantity", ["default_correlation", "joint_default_probability"])
def test_the_second_stage_recovers_known_cross_coefficients(quantity):
    fit, horizons = bc.from_parameters("stochastic-vol", FIRM), [1, 2, 3, 5, 7, 10]
    truth = {"fast_skew_12": -4e-4, "fast_skew_21": -4e-4, "slow_skew_12": -3e-3, "slow_skew_21": -3e-3}
    made = vol_dependence(fit, horizons, cross=truth).query("quantity == @quantity")["median"].to_numpy()
    observed = pd.DataFrame({"horizon_years": horizons, f"{quantity.removesuffix('_probability')}_pct": made})
    table = vol_dependence(fit, observed=observed).set_index("quantity")
    for name, value in truth.items():
        assert table["lower"][name] < value < table["upper"][name] < 0
    np.testing.assert_allclose(table["median"][quantity], table["observed"][quantity], rtol=0.02)


def test_single_name_uncertainty_widens_the_joint_bands():
    fit = spread_fit("stochastic-vol", **FIRM | {"barrier_ratio": np.linspace(0.6, 0.7, 11)})
    table = vol_dependence(fit, 5, cross={})
    single = fit.predict(5).iloc[0]
    joint = table.set_index("quantity").loc["joint_default_probability"]
    assert joint["median"] == pytest.approx(single["median"] ** 2 / 100)
    assert joint["upper"] == pytest.approx(single["upper"] ** 2 / 100, rel=1e-2)


def test_an_impossible_joint_probability_is_reported():
    fit = bc.from_parameters("stochastic-vol", FIRM)
    with pytest.warns(bc.ResultWarning, match="impossible joint default probability at 1 years"):
        table = vol_dependence(fit, 1, cross={"fast_skew_12": 0.01})
    assert table["median"][1] == 0


def test_bad_requests_are_refused():
    fit = bc.from_parameters("stochastic-vol", FIRM)
    for options, message in [
        ({"horizons": 1}, "Give either"),
        ({"cross": {}}, "no horizons"),
        ({"horizons": 1, "cross": {"fast_skew12": 0}}, "Did you mean 'fast_skew_12'"),
    ]:
        with pytest.raises(bc.InputError, match=message):
            vol_dependence(fit, **options)
    with pytest.raises(bc.InputError, match="the model is black-cox"):
        vol_terms(bc.from_parameters("black-cox", PLAIN), 1)


def test_the_commands_print_tables(tmp_path, capsys):
    firm = ["--param", *(f"{name}={value}" for name, value in FIRM.items())]
    (tmp_path / "seen.csv").write_text("horizon_years,default_correlation_pct\n1,1.5\n5,5\n")
    for command, quantity in [
        (["vol-terms", "--horizons", "1:3"], "fast_correction"),
        (["vol-dependence", "--observed", str(tmp_path / "seen.csv")], "slow_skew_12"),
    ]:
        assert main([*command, *firm]) == 0
        assert quantity in set(pd.read_csv(io.StringIO(capsys.readouterr().out))["quantity"])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayescred.ResultWarning")
@pytest.mark.parametrize("table", ["sp-default-rates", UNICREDIT], ids=["sp", "unicredit"])
def test_default_settings_converge(table):
    if table == UNICREDIT and not UNICREDIT.exists():
        pytest.skip("the UniCredit curve may not be shipped, and is not here")
    table = bc.read(table, unit="fraction") if table == UNICREDIT else table
    assert bc.fit(table, "stochastic-vol", seed=2).diagnostics["converged"]
