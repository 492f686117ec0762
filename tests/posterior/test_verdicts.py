"""Whether a fit agrees with its table is a verdict of its own; and the paper's model stays in view."""

import json

import numpy as np
import pandas as pd
import pytest
from made_fits import unsampled_fit
from places import SAVED

import bayescred as bc
from bayescred.cli import main
from bayescred.posterior.problem import build_problem
from bayescred.posterior.pymc_model import pymc_model
from bayescred.storage.spec import read_spec


def misfits(table, model, parameters, **options):
    """Of a fit whose draws are all at these values."""
    fixed = unsampled_fit(table, model, model_error=False, **options)
    for name, value in parameters.items():
        fixed.idata["posterior"][name].values[:] = value
    return pd.DataFrame(fixed.judged()["misfits"])


@pytest.mark.parametrize("obligors, missed", [(20, False), (5000, True)])
def test_a_gap_counts_only_beyond_sampling(obligors, missed):
    rates = pd.DataFrame({"rating": "B", "horizon_years": [1, 2], "cumulative_default_pct": [5.0, 10.0]})
    assert len(misfits(rates.assign(obligors=obligors), "vasicek", {"pd": 0.02})) == 2 * missed
    assert misfits(rates.assign(obligors=obligors), "vasicek", {"pd": 0.03}).empty
    times = np.r_[np.full(obligors // 20, 1.0), np.full(obligors - obligors // 20, 2.0)]
    loans = pd.DataFrame({"time_years": times, "defaulted": (times == 1).astype(int)})
    assert misfits(loans, "vasicek", {"pd": 0.015}).empty != missed
    counts = pd.DataFrame({"year": range(2000, 2004), "rating": "B", "obligors": obligors})
    counts["defaults"] = obligors // 20
    assert misfits(counts, "vasicek", {"pd": 0.02}).empty != missed


def test_a_gap_counts_only_beyond_rounding():
    rates = pd.DataFrame({"rating": "AA", "horizon_years": [1, 2], "cumulative_default_pct": [0.0, 0.1]})
    assert misfits(rates.assign(obligors=10**7), "vasicek", {"pd": 0.0004}).empty
    assert len(misfits(rates.assign(obligors=10**7), "vasicek", {"pd": 0.0007})) == 1


def test_a_spread_is_judged_against_its_bid_and_ask():
    quotes = pd.DataFrame({"tenor_years": [1, 5], "spread_bp": [20.0, 100.0]})
    assert misfits(quotes, "vasicek", {"pd": 0.015})["tenor_years"].tolist() == [1]
    assert misfits(quotes.assign(bid=[5, 90], ask=[60, 110]), "vasicek", {"pd": 0.015}).empty


def test_the_papers_model_alone_converges_and_says_everywhere_that_it_does_not_fit(tmp_path, capsys):
    options = "--model gamma-drift --pooling shared --rating A,BBB,BB,B --no-model-error --seed 1 --out"
    assert main(["fit", "sp-default-rates", *options.split(), str(tmp_path / "fit")]) == 0
    said = capsys.readouterr().err
    assert "Converged" in said and "DOES NOT FIT" in said and "BBB at 1y" in said and "against 0.37%" in said
    saved = json.loads((tmp_path / "fit" / "diagnostics.json").read_text())
    assert saved["converged"] and not saved["fits"] and "correction" not in saved
    assert {("A", 1), ("BBB", 1)} <= {(cell["rating"], cell["horizon_years"]) for cell in saved["misfits"]}
    page = (tmp_path / "fit" / "report.html").read_text()
    assert page.index("DOES NOT FIT") < page.index("<h1>")
    assert read_spec(tmp_path / "fit" / "spec.toml")["model_error"] is False
    fit = bc.load(tmp_path / "fit")
    with pytest.warns(bc.ResultWarning, match="BBB at 1y"):
        table = fit.predict(1)
    assert table["model_median"].equals(table["median"]) and "error_size" not in fit.priors


def test_an_older_fit_is_judged_as_it_is_opened():
    fit = bc.load(SAVED / "format-2")
    assert not fit.model_error and not fit.diagnostics["fits"]
    with pytest.warns(bc.ResultWarning, match=r"BB at 1y \(0.6\d*% against 1.38%\)"):
        fit.price(cds=True, tenor=5)
    assert bc.load(SAVED / "format-1").diagnostics["fits"]


def test_without_model_error_the_posterior_is_that_of_a_released_fit():
    old = bc.load(SAVED / "format-2")
    new = bc.fit(old.table, old.model.name, pooling="shared", model_error=False, seed=2)
    assert new.priors == old.priors
    before, after = old.summary(), new.summary()
    error = np.hypot(*(table["sd"] / np.sqrt(table["ess_bulk"]) for table in (before, after)))
    assert ((before["mean"] - after["mean"]).abs() <= 4 * error.fillna(0)).all()


def test_the_option_is_checked_and_has_no_effect_where_there_is_no_curve(tmp_path):
    with pytest.raises(bc.InputError, match="True or False"):
        build_problem("sp-default-rates", "gamma-drift", model_error="no")
    spec = tmp_path / "spec.toml"
    for text, message in {
        'model_error = "no"': "true or false",
        "[data]\nmodel_error = false": "top",
    }.items():
        spec.write_text(f'model = "gamma-drift"\n{text}\n')
        with pytest.raises(bc.InputError, match=message):
            read_spec(spec)
    assert not build_problem("cdx-2008", "linear-mv").model_error
    quotes = build_problem(
        pd.DataFrame({"tenor_years": [5], "spread_bp": [90]}), "black-cox", noise_law="laplace"
    )
    assert not quotes.model_error and "normal noise" in quotes.table.notes[-1]


# On PyMC 6 a NumPy draw runs in object mode, as those of bayescred.distributions do.
@pytest.mark.filterwarnings("ignore:.*object mode.*CustomDist")
@pytest.mark.parametrize("options", [{"pooling": "shared"}, {}])
def test_the_built_model_has_the_fits_density_and_draws_other_tables(options):
    import pymc as pm

    problem = build_problem("sp-default-rates", "vasicek", rating=["BB", "B"], **options)
    with pymc_model(problem) as model:
        drawn = pm.sample_prior_predictive(3, random_seed=1)
    assert drawn["prior_predictive"]["observed"].shape == (1, 3, 20)
    p = problem.values({name: drawn["prior"][name].values[0] for name in problem.priors.sampled}, np)
    parts = [p] if options else [{k: v[:, i] for k, v in p.items()} for i in range(2)]
    expected = sum(
        rows.log_likelihood(part, rows.weighted(), np)[0]
        for rows, part in zip(problem.likelihoods.values(), parts, strict=True)
    )
    point = {model[name]: drawn["prior"][name].values[0, 0] for name in problem.priors.sampled}
    assert pm.logp(model["observed"], model.rvs_to_values[model["observed"]]).eval(point) == pytest.approx(
        expected
    )
