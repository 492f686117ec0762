"""The headline models on real data. Run with -s to see the figures."""

import time

import numpy as np
import pytest
from places import PUBLIC

import bayescred as bc

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:.*arbitrage-free")]
every_seed = pytest.mark.parametrize("seed", [1, 2, 3])
every_model = pytest.mark.parametrize("model", ["gamma-drift", "inverse-gamma-compound", "linear-mv"])

# Points of RMSE for BBB, B and CCC. The first are those of the parameters in Klaas (2009).
RMSE_BOUNDS = {"gamma-drift": [0.51, 1.58, 2.19], "inverse-gamma-compound": [0.25, 0.5, 1.3]}


def converged_fit(table, model, seed, **options):
    path = PUBLIC / table
    if table.endswith(".csv") and not path.exists():
        pytest.skip(f"{table} is not ours to ship, and ../shared is absent")
    started = time.process_time()
    fit = bc.fit(path if table.endswith(".csv") else table, model, seed=seed, **options)
    attempts = [(run["attempts"], run["scouts_elsewhere"]) for run in fit.diagnostics["runs"]]
    cpu = time.process_time() - started
    print(f"\n{table} {model} seed {seed}: {fit.diagnostics['seconds']} s, CPU {cpu:.0f} s")
    print(f"attempts and scouts elsewhere {attempts}. {fit.verdict}")
    assert fit.diagnostics["converged"]
    return fit


@every_seed
@every_model
def test_the_papers_models_alone_meet_sp_default_rates(model, seed, record):
    cells = converged_fit("sp-default-rates", model, seed, model_error=False).fitted()
    rmse = ((cells["median"] - cells["observed"]) ** 2).groupby(cells["rating"]).mean()[
        ["BBB", "B", "CCC"]
    ] ** 0.5
    held = cells["observed"].between(cells["predictive_lower"], cells["predictive_upper"]).mean()
    record(model=model, **rmse, in_the_band_pct=100 * held)
    assert held >= 0.85
    if model in RMSE_BOUNDS:
        assert (rmse < RMSE_BOUNDS[model]).all()


@every_model
@pytest.mark.parametrize(
    "table",
    [
        "sp-default-rates",
        "moodys-1970-2012-default-rates.csv",
        "sp-1981-2023-global-default-rates.csv",
        "sp-1981-2024-global-default-rates.csv",
        "sp-1981-2024-global-notched-default-rates.csv",
    ],
)
def test_shared_scales_converge_and_never_cross(table, model):
    fit = converged_fit(table, model, 1, pooling="shared")
    times = np.array([0.5, 1, 5, 15, 30])
    curves = np.array([fit.model.default_probability(p, times) for p in fit.draws().values()])
    cells = fit.fitted()
    held = cells["observed"].between(cells["predictive_lower"], cells["predictive_upper"]).mean()
    rmse = ((cells["median"] - cells["observed"]) ** 2).mean() ** 0.5
    print(f"RMSE {rmse:.2f}; the bands hold {held:.1%}; crossings {(np.diff(curves, axis=0) < 0).sum()}")
    assert (np.diff(curves, axis=0) >= 0).all()
    assert held >= 0.85 and rmse < 1


@pytest.mark.parametrize("seed", range(1, 6))
@pytest.mark.parametrize(
    "table, bound",
    [
        ("cdx-2006", 0.19),
        ("cdx-2008", 0.065),
        ("itraxx-6-2006-09-28.csv", 0.07),
        ("itraxx-2007-01-31.csv", 0.015),
        ("itraxx-42-2025-03-28.csv", 0.07),
        ("cdx-hy-7-2006-09-28.csv", 0.015),
    ],
)
def test_tranche_quotes(table, bound, seed, record):
    fit = converged_fit(table, "linear-mv", seed)
    quotes, seconds = fit.fitted().query("quote_type != 'index'"), fit.diagnostics["seconds"]
    error = (quotes["median"] / quotes["observed"] - 1).abs().mean()
    record(model="linear-mv", table=table.removesuffix(".csv"), error_pct=100 * error, seconds=seconds)
    assert error <= bound
