"""Everything public says what it takes and gives, with an example that runs."""

import contextlib
import doctest
import inspect
import re
from functools import cache

import pandas as pd
import pytest

import bayescred as bc
from bayescred.analysis.portfolio_risk import PortfolioRisk
from bayescred.api.studies import Backtest
from bayescred.models.registry import MODELS
from bayescred.validation.comparison import Comparison

METHODS = {
    bc.Fit: "summary predict price plot to_arviz save spec_toml fitted residuals draws grade",
    bc.Model: "default_curve",
    bc.FactorModel: "conditional_curve",
    Backtest: "summary save",
    Comparison: "predict",
    PortfolioRisk: "summary distribution exceedance contributions",
}
PUBLIC = {
    f"{module.__name__}.{name}": thing
    for module in (bc, bc.plots, bc.simulation, bc.distributions)
    for name in module.__all__
    if callable(thing := getattr(module, name))
    and not (inspect.isclass(thing) and issubclass(thing, Exception))
} | {
    f"{owner.__name__}.{name}": getattr(owner, name)
    for owner, names in METHODS.items()
    for name in names.split()
}


@pytest.mark.parametrize("name", PUBLIC)
def test_it_has_numpydocs_sections(name):
    thing, text = PUBLIC[name], inspect.getdoc(PUBLIC[name])
    assert "\nExamples\n--------\n>>> " in text
    if inspect.isclass(thing):
        assert re.search(r"\n(Parameters|Attributes)\n-+\n", text)
        return
    listed = re.findall(r"^\**(\w+)", text.partition("\nReturns\n-------\n")[0].partition("-----\n")[2], re.M)
    assert "\nReturns\n" in text and listed == [x for x in inspect.signature(thing).parameters if x != "self"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayescred.errors.ResultWarning")
def test_the_examples_run(tmp_path, monkeypatch):
    fit, known = bc.fit, dict(MODELS)
    once = cache(fit)
    monkeypatch.setattr(
        bc, "fit", lambda table, *x, **k: (once if type(table) is str else fit)(table, *x, **k), False
    )
    runner = doctest.DocTestRunner()
    for name, thing in PUBLIC.items():
        (tmp_path / name).mkdir()
        with contextlib.chdir(tmp_path / name):
            runner.run(
                doctest.DocTestParser().get_doctest(inspect.getdoc(thing), {"bc": bc, "pd": pd}, name, "", 0)
            )
    for name in set(MODELS) - set(known):
        del MODELS[name]
    assert runner.failures == 0 and runner.tries > 100
