"""The headline models on the bundled data, with default settings. Run with -s to see the figures."""

import pytest

import bayescred as bc

pytestmark = [pytest.mark.slow, pytest.mark.parametrize("seed", [1, 2, 3])]

# Points of RMSE for BBB, B and CCC. The first are those of the parameters in Klaas (2009).
RMSE_BOUNDS = {"gamma-drift": [0.51, 1.58, 2.19], "inverse-gamma-compound": [0.25, 0.5, 1.3]}


def converged_fit(table, model, seed):
    fit = bc.fit(table, model, seed=seed)
    attempts = [run["attempts"] for run in fit.diagnostics["runs"]]
    print(
        f"\n{table} {model} seed {seed}: {fit.diagnostics['seconds']} s, attempts {attempts}. {fit.verdict}"
    )
    assert fit.diagnostics["converged"]
    return fit.fitted()


@pytest.mark.parametrize("model", ["gamma-drift", "inverse-gamma-compound", "linear-mv"])
def test_sp_default_rates(model, seed):
    cells = converged_fit("sp-default-rates", model, seed)
    rmse = ((cells["median"] - cells["observed"]) ** 2).groupby(cells["rating"]).mean()[
        ["BBB", "B", "CCC"]
    ] ** 0.5
    held = cells["observed"].between(cells["predictive_lower"], cells["predictive_upper"]).mean()
    print(f"RMSE {rmse.round(3).to_dict()}; the bands hold {held:.1%}")
    assert held >= 0.85
    if model in RMSE_BOUNDS:
        assert (rmse < RMSE_BOUNDS[model]).all()


@pytest.mark.parametrize("table, bound", [("cdx-2006", 0.19), ("cdx-2008", 0.065)])
def test_cdx_quotes(table, bound, seed):
    quotes = converged_fit(table, "linear-mv", seed).query("quote_type != 'index'")
    error = (quotes["median"] / quotes["observed"] - 1).abs().mean()
    print(f"mean absolute relative error {error:.2%}")
    assert error <= bound
