"""What follows from a Fit, what `fit` refuses, and the saved format."""

import shutil
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from made_fits import unsampled_fit
from places import SAVED

import bayescred as bc
from bayescred.kinds.common.noise import NOISES
from bayescred.storage.format import write_posterior

# The fits in saved/ are never to be written again: every later release must open them.
FORMAT_1 = SAVED / "format-1"
BLACK_COX = {"drift": 0.04, "volatility": 0.17, "barrier_ratio": 0.45}


@pytest.fixture(scope="module")
def fit():
    return bc.load(FORMAT_1)


def test_a_format_1_fit_opens_whole_and_gives_its_saved_results(fit):
    assert fit.ratings == ["B"]
    assert fit.settings["seed"] == 1 and fit.diagnostics["converged"]
    pd.testing.assert_frame_equal(
        fit.fitted(), pd.read_csv(FORMAT_1 / "fitted.csv"), check_dtype=False, rtol=1e-8
    )


@pytest.mark.parametrize(
    "version, ratings, pooling, law",
    [
        (2, ["BB", "B"], "shared", "normal"),
        (3, [], "none", "laplace"),
        (4, ["BBB", "B"], "shared", "normal"),
        (5, ["BB", "B"], "shared", "normal"),
        (6, [], "none", "normal"),
    ],
)
def test_a_fit_of_a_later_format_opens_whole_and_gives_its_saved_results(version, ratings, pooling, law):
    folder = FORMAT_1.with_name(f"format-{version}")
    fit = bc.load(folder)
    assert (fit.ratings, fit.pooling, fit.market.noise_law) == (ratings, pooling, law)
    assert fit.diagnostics["converged"] and fit.model_error == (version in (4, 5))
    pd.testing.assert_frame_equal(
        fit.fitted(), pd.read_csv(folder / "fitted.csv"), check_dtype=False, rtol=1e-8
    )


def test_a_format_5_fit_keeps_its_cycle_and_its_drivers():
    folder = FORMAT_1.with_name("format-5")
    slump = pd.DataFrame({"horizon_years": [1], "growth": -1.0, "jobless": 8.0})
    curves = bc.load(folder).predict([1, 5], scenarios=slump)
    pd.testing.assert_frame_equal(curves, pd.read_csv(folder / "slump.csv"), check_dtype=False, rtol=1e-6)


def test_a_format_6_fit_keeps_its_constituents():
    market = bc.load(FORMAT_1.with_name("format-6")).market
    assert market.falling_recovery and len(set(market.constituents["name"])) == 12


def test_a_format_5_free_law_had_no_lateness(tmp_path):
    same = unsampled_fit("cdx-2008", "free-mv", fixed={"lateness": 0.0})
    idata = same.idata.map_over_datasets(lambda group: group.drop_vars("lateness", errors="ignore"))
    write_posterior(tmp_path, bc.Fit(idata, same.table, same.settings | {"fixed": {}}, same.diagnostics, {}))
    with h5py.File(tmp_path / "posterior.nc", "r+") as opened:
        opened.attrs["format_version"] = 5
    old = bc.load(tmp_path)
    assert old.settings["fixed"] == {"lateness": 0.0}
    pd.testing.assert_frame_equal(old.price(), same.price())


def test_a_format_2_diffusion_fit_keeps_its_normal_noise(tmp_path):
    new = unsampled_fit("cdx-2008", "diffusion-mv")
    settings = {name: value for name, value in new.settings.items() if name != "noise_law"}
    write_posterior(tmp_path, replace(new, settings=settings))
    with h5py.File(tmp_path / "posterior.nc", "r+") as opened:
        opened.attrs["format_version"] = 2
    laws = [fit.problem.part(None).law for fit in (bc.load(tmp_path), new)]
    assert laws == [NOISES["normal"], NOISES["laplace"]]


def test_format_1_is_migrated_to_mean_what_it_did(fit, tmp_path):
    """It gave black-cox no barrier_growth, and did not use an obligors column."""
    draws = {
        name: (("chain", "draw", "rating"), np.full((1, 5, 1), x))
        for name, x in (BLACK_COX | {"noise": 0.01}).items()
    }
    idata = xr.DataTree.from_dict(dict.fromkeys(("posterior", "prior"), xr.Dataset(draws, {"rating": ["B"]})))
    settings = fit.settings | {"model": "black-cox", "priors": {}, "fixed": {}}
    table = replace(fit.table, frame=fit.table.frame.assign(obligors=50))
    write_posterior(tmp_path, bc.Fit(idata, table, settings, {}, {}))
    with h5py.File(tmp_path / "posterior.nc", "r+") as opened:
        opened.attrs["format_version"] = 1
    old = bc.load(tmp_path)
    assert type(old.problem.part("B")) is type(fit.problem.part("B")) and "obligors" in old.table.frame
    assert (
        old.predict(5)["median"].item()
        == bc.from_parameters("black-cox", BLACK_COX).predict(5)["median"].item()
    )


def test_damaged_and_newer_files_are_explained(tmp_path):
    file = Path(shutil.copy(FORMAT_1 / "posterior.nc", tmp_path))
    with h5py.File(file, "r+") as opened:
        opened.attrs["format_version"] = 99
    with pytest.raises(bc.InputError, match="Upgrade"):
        bc.load(tmp_path)
    file.write_bytes(file.read_bytes()[:5000])
    with pytest.raises(bc.InputError, match="cut short"):
        bc.load(tmp_path)


def test_bands_rise_nest_and_do_not_depend_on_the_other_horizons(fit):
    dense, sparse = fit.predict(np.arange(1, 61) / 2), fit.predict([2.5, 7, 12])
    ordered = dense[["predictive_lower", "lower", "median", "upper", "predictive_upper"]].to_numpy()
    assert (np.diff(ordered, axis=0) >= 0).all() and (np.diff(ordered, axis=1) > 0).all()
    pd.testing.assert_frame_equal(
        dense[dense["horizon_years"].isin([2.5, 7, 12])].reset_index(drop=True), sparse
    )


def test_the_kinds_of_curve_agree():
    fixed = bc.from_parameters("black-cox", BLACK_COX)
    cumulative, marginal, forward, hazard = (
        fixed.predict([1, 3, 10], kind)["median"].to_numpy() / 100
        for kind in ("cumulative", "marginal", "forward", "hazard")
    )
    np.testing.assert_allclose(marginal.cumsum(), cumulative)
    np.testing.assert_allclose(1 - (1 - forward).cumprod(), cumulative)
    np.testing.assert_allclose(-np.expm1(-(hazard * [1, 2, 7]).cumsum()), cumulative)


def test_a_seed_repeats_a_grade_whatever_is_fitted_with_it_and_a_short_run_warns():
    options = {"seed": 3, "draws": 30, "tune": 50}
    with pytest.warns(bc.ConvergenceWarning, match="NOT CONVERGED"):
        alone, both = (
            bc.fit("sp-default-rates", "inverse-gamma", rating=r, **options) for r in ("B", ["A", "B"])
        )
    with pytest.warns(bc.ConvergenceWarning):
        pd.testing.assert_frame_equal(alone.predict(5), both.predict(5, rating="B"))


@pytest.mark.parametrize(
    "options, message",
    [
        ({"priors": {"volatilty": "LogNormal(0, 1)"}}, "Did you mean 'volatility'"),
        ({"priors": {"volatility": "Normal(0.2, 0.1)"}}, "outside its range"),
        ({"priors": {"volatility": "LogNormal(0, -1)"}}, "wrong arguments"),
        ({"priors": {"volatility": "LogNormal(len('ab'), 1)"}}, "cannot be read"),
        ({"priors": {"drift_shape": "Gamma(2, 1)"}, "fixed": {"drift_variance": 1}}, "set twice"),
        ({"fixed": {"barrier_ratio": 1.2}}, "between 0 and 1"),
        ({"rating": "BBBB"}, "Did you mean 'BBB'"),
        ({"draws": 10**9}, "whole number"),
        ({"recovery": 40}, "0.4 for 40%"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(bc.InputError, match=message):
        bc.fit("sp-default-rates", "gamma-drift", **options)


def test_a_model_that_cannot_fit_a_table_names_one_that_can():
    with pytest.raises(bc.InputError, match="Use .*linear-mv"):
        bc.fit("cdx-2008", "black-cox")


def test_missing_parameters_are_named():
    with pytest.raises(bc.InputError, match="also needs barrier_ratio, drift"):
        bc.from_parameters("black-cox", {"volatility": 0.2})


def test_draws_survive_a_failing_report_and_names_stay_text(fit, tmp_path, monkeypatch):
    def fail(fit, folder):
        raise RuntimeError("no fonts")

    monkeypatch.setattr("bayescred.report.page.write_report", fail)
    table = replace(fit.table, frame=fit.table.frame.assign(rating="=1+1"))
    idata = fit.idata.map_over_datasets(
        lambda group: group.assign_coords(rating=["=1+1"]) if group else group
    )
    with pytest.warns(bc.ResultWarning, match="without its report"):
        folder = replace(fit, idata=idata, _table=table).save(tmp_path / "fit")
    assert bc.load(folder).ratings == ["=1+1"]
    for name in ("summary", "fitted", "data"):
        assert set(pd.read_csv(folder / f"{name}.csv")["rating"]) == {"'=1+1"}
    assert set(bc.read(folder / "data.csv").frame["rating"]) == {"=1+1"}
