"""Default fits agree with their tables, forecast what they have not seen, and hold a known truth."""

import agency
import numpy as np
import pandas as pd
import pytest
from places import PUBLIC

import bayescred as bc
from bayescred.pricing.bootstrap import bootstrap
from bayescred.pricing.cds import Swaps

STUDIES = [
    "sp-1981-2024-global",
    "sp-1981-2024-global-notched",
    "moodys-1920-2008",
    "moodys-1983-2008-notched",
]
CUT = 7
# Made up: a steep curve of a sound name, a hump, and the inverted curve of a name in trouble.
SPREADS = pd.DataFrame(
    {
        "name": np.repeat(["steep", "hump", "inverted"], 6),
        "tenor_years": [0.5, 1, 3, 5, 7, 10] * 3,
        "spread_bp": [
            18,
            22,
            45,
            74,
            95,
            112,
            150,
            190,
            290,
            330,
            325,
            310,
            2400,
            2150,
            1600,
            1350,
            1230,
            1140,
        ],
    }
)


def public(name, **options):
    if not (PUBLIC / name).exists():
        pytest.skip(f"{name} is not ours to ship, and ../shared is absent")
    return bc.read(PUBLIC / name, **options).frame


@pytest.fixture(scope="module")
def readme_fit():
    return bc.fit("sp-default-rates", "gamma-drift", pooling="shared", seed=1)


def test_the_readmes_fit_meets_the_first_year(readme_fit):
    assert readme_fit.diagnostics["converged"] and readme_fit.diagnostics["fits"]
    first = readme_fit.fitted().query("horizon_years == 1").set_index("rating")
    ratios = (first["median"] / first["observed"])[first["observed"] >= 0.05]
    assert len(ratios) == 5 and ratios.between(1 / 1.5, 1.5).all()
    assert 1e-5 < first.loc["AAA", "lower"] < first.loc["AAA", "median"] < 0.02


def test_the_readmes_curves_rise_and_never_cross(readme_fit):
    months = np.arange(1, 361) / 12
    curves = np.array([readme_fit.model.default_probability(p, months) for p in readme_fit.draws().values()])
    assert curves.shape == (7, 4000, 360)
    assert (np.diff(curves, axis=0) >= 0).all() and (np.diff(curves, axis=2) >= 0).all()


@pytest.mark.filterwarnings("ignore:The data did not identify")
def test_the_readmes_losses_and_marginals_are_its_curves(readme_fit):
    book = pd.DataFrame(
        {"obligor": range(70), "exposure": 1.0, "rating": ["AAA", "AA", "A", "BBB", "BB"] * 14}
    )
    drawn = np.linspace(0, 3999, 100).round().astype(int)
    yearly = np.array(
        [readme_fit.model.default_probability(p, [1])[drawn, 0] for p in readme_fit.draws().values()]
    )
    loss = bc.portfolio_risk(book, fit=readme_fit, draws=100).summary()["median"][0]
    assert loss == pytest.approx(np.median(14 * yearly[:5].sum(axis=0)), rel=0.01)
    single = bc.dependence(readme_fit, 1, draws=100).query("quantity == 'default_probability'")
    np.testing.assert_allclose(single["median"], 100 * np.median(yearly, axis=1), rtol=0.01)


def forecast(rates, model, pooling):
    """Convergence; the worst first-year factor; and the later years' coverage and mean interval score."""
    rates = rates.query("horizon_years <= 15")
    test = bc.backtest(rates, model, max_horizon=CUT, pooling=pooling, seed=1)
    first, cells = test.fit.fitted().query("horizon_years == 1 and observed >= 0.1"), test.table
    at_cut = rates[rates["horizon_years"] == CUT].set_index("rating")["cumulative_default_pct"]
    seen = cells["rating"].map(at_cut)
    later = (
        cells[["observed", "predictive_lower", "predictive_upper"]].sub(seen, axis=0).div(100 - seen, axis=0)
    )
    observed, lower, upper = 100 * np.arcsin(np.sqrt(later.clip(0, 1).to_numpy(float).T))
    outside = np.maximum(lower - observed, 0) + np.maximum(observed - upper, 0)
    return {
        "converged": test.fit.diagnostics["converged"],
        "first_year": np.exp(abs(np.log(first["median"] / first["observed"])).max()),
        "coverage": cells["covered"].mean(),
        "score": np.mean(upper - lower + 20 * outside),
    }


def assert_true_forecasts(tables, model, pooling, coverage, score):
    found = pd.DataFrame([forecast(table, model, pooling) for table in tables])
    print(found)
    assert found["converged"].all() and found["first_year"].max() <= 1.25
    assert coverage[0] <= found["coverage"].mean() <= coverage[1] and found["score"].mean() <= score
    return found


@pytest.mark.slow
def test_simulated_tables_are_forecast():
    rng = np.random.default_rng(0)
    tables = [agency.agency_table(rng, 40, 15, 0.07, 0.3, 2.0).drop(columns="obligors") for _ in range(4)]
    assert_true_forecasts(tables, "gamma-drift", "shared", (0.8, 1), 14)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model, pooling, coverage, least, score",
    [
        ("gamma-drift", "shared", (0.85, 0.95), 0.75, 14),
        ("gamma-drift", "none", (0.8, 1), 0, 17),
        ("inverse-gamma-compound", "shared", (0.85, 0.95), 0.75, 14),
        ("linear-mv", "shared", (0.85, 0.95), 0.75, 14),
    ],
)
def test_agencies_tables_are_forecast(model, pooling, coverage, least, score, record):
    tables = [public(f"{study}-default-rates.csv") for study in STUDIES]
    found = assert_true_forecasts(tables, model, pooling, coverage, score)
    record(
        model=model,
        pooling=pooling,
        worst_first_year_factor=found["first_year"].max(),
        in_the_band_pct=100 * found["coverage"].mean(),
        on_the_worst_table_pct=100 * found["coverage"].min(),
        interval_score=found["score"].mean(),
    )
    assert found["coverage"].min() >= least


@pytest.mark.slow
def test_bands_hold_a_markov_chains_true_curves(record):
    parts = []
    for table, truth in agency.studies(50, seed=1):
        fit = bc.fit(table.drop(columns="obligors"), "gamma-drift", pooling="shared", seed=1)
        parts.append(
            fit.predict(range(1, 31)).assign(truth=truth.ravel(), converged=fit.diagnostics["converged"])
        )
    cells = pd.concat(parts, ignore_index=True)
    held, beyond = cells["truth"].between(cells["lower"], cells["upper"]), cells["extrapolated"]
    shares = {"within the table": ~beyond, "year 1": cells["horizon_years"] == 1, "beyond it": beyond}
    shares["all"] = beyond | True
    shares = {name: held[rows].mean() for name, rows in shares.items()}
    record(
        **{f"{name}_pct": 100 * x for name, x in (shares | {"converged": cells["converged"].mean()}).items()}
    )
    assert all(0.85 <= share <= 0.95 for share in shares.values())


def test_the_markov_chains_tables_average_to_its_true_curves():
    rng = np.random.default_rng(0)
    tables = [agency.agency_table(rng, 60, 5, 0.08, 0.4, 0.3)["cumulative_default_pct"] for _ in range(60)]
    gap = np.mean(tables, axis=0) - 100 * agency.true_curves(5, 0.08, 0.4).ravel()
    assert (abs(gap) < 4 * np.std(tables, axis=0) / np.sqrt(60) + 0.005).all()


def names_met(quotes):
    """The number of names whose every spread is met within 4% or 1 bp."""
    fit = bc.fit(quotes, "gamma-drift", seed=1)
    assert fit.diagnostics["converged"]
    cells = fit.fitted()
    met = (cells["median"] - cells["observed"]).abs() <= np.maximum(0.04 * cells["observed"], 1)
    return met.groupby(cells["name"]).all().sum()


def errors_at_tenors_left_out(quotes):
    """The mean relative error over the inner tenors: the fit's, and the bootstrapped curve's."""
    errors = []
    for tenor in np.unique(quotes["tenor_years"])[1:-1]:
        kept, left = (quotes[(quotes["tenor_years"] == tenor) == out] for out in (False, True))
        fit = bc.fit(kept, "gamma-drift", seed=1)
        priced = fit.price(cds=True, tenor=tenor).set_index("name")["median"]
        for name, row in left.groupby("name"):
            swap, curve = Swaps(row, fit.market), bootstrap(kept[kept["name"] == name], fit.market, name)
            errors.append(np.r_[priced[name], swap.quotes(curve(swap.times))] / row["spread_bp"].item() - 1)
    print(found := abs(np.array(errors)).mean(axis=0))
    return found


def test_made_up_spreads_are_met():
    assert names_met(SPREADS) == 3


@pytest.mark.slow
def test_made_up_spreads_are_interpolated():
    fitted, bootstrapped = errors_at_tenors_left_out(SPREADS)
    assert fitted <= bootstrapped


@pytest.mark.slow
@pytest.mark.parametrize(
    "file, options, least",
    [
        ("cds-curve-unicredit-2017-01-23.csv", {"unit": "fraction"}, 1),
        ("cds-curves-cdx-ig7-constituents.csv", {}, 120),
    ],
)
def test_market_spreads_are_met_and_interpolated(file, options, least, record):
    quotes = public(file, **options)
    quotes = quotes if "name" in quotes else quotes.assign(name="UniCredit")
    met, (fitted, bootstrapped) = names_met(quotes), errors_at_tenors_left_out(quotes)
    errors = {"left_out_error_pct": 100 * fitted, "bootstrap_error_pct": 100 * bootstrapped}
    record(table=file.removesuffix(".csv"), names=quotes["name"].nunique(), met=met, **errors)
    assert met >= least and fitted <= bootstrapped


@pytest.mark.slow
@pytest.mark.parametrize("sized", [True, False])
def test_a_banks_monthly_curve_to_thirty_years_is_met(sized):
    # Simulated: a million loans, which cannot default before they are 90 days past due.
    years, loans = np.arange(1, 361) / 12, 1_000_000
    monthly = np.where(years > 0.25, 0.002, 0.00003) * np.exp(-years / 12)
    percent = 100 * (1 - np.cumprod(1 - np.random.default_rng(0).binomial(loans, monthly) / loans))
    table = pd.DataFrame({"horizon_years": years, "cumulative_default_pct": percent})
    fit = bc.fit(table.assign(obligors=loans) if sized else table, "gamma-drift", seed=1)
    later = fit.fitted().query("horizon_years >= 1")
    assert fit.diagnostics["converged"] and abs(later["median"] / later["observed"] - 1).max() < 0.05
