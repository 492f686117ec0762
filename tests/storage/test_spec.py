"""TOML specifications."""

import pytest

import bayescred as bc
from bayescred.api import calibration
from bayescred.common.bundled import bundled_specs
from bayescred.kinds.registry import KINDS
from bayescred.models.registry import get_model
from bayescred.storage.spec import read_spec

HEAD = 'model = "black-cox"\n[data]\ntable = "sp-default-rates"\n'


@pytest.fixture
def write(tmp_path):
    def write(text):
        (tmp_path / "spec.toml").write_text(text)
        return tmp_path / "spec.toml"

    return write


@pytest.mark.parametrize("name", bundled_specs())
def test_each_bundled_specification_pairs_its_model_with_a_table_it_accepts(name):
    settings = read_spec(name)
    assert name.endswith(settings["model"])
    assert KINDS[bc.read(settings["table"]).kind].accepts(get_model(settings["model"]))
    assert settings["seed"] == 1


def test_every_section_reaches_the_fit_and_the_table_is_found_beside_the_file(write, tmp_path, monkeypatch):
    (tmp_path / "rates.csv").write_text("rating,1,2,3\nB,0.05,0.1,0.15\n")
    spec = write(
        'model = "black-cox"\n[data]\ntable = "rates.csv"\nunit = "fraction"\n'
        'rating = ["B"]\nmax_horizon = 2\n'
        '[priors]\ntrend = "Normal(0, 1)"\n[fixed]\nvolatility = 0.2\n'
        "[sampler]\nseed = 3\ndraws = 50\n[pricing]\nrate = 0.03\n"
    )
    monkeypatch.setattr(calibration, "fit", lambda table, **options: (table, options))
    table, options = bc.fit_spec(spec, seed=0, draws=None)
    assert list(table.frame["cumulative_default_pct"]) == pytest.approx([5, 10, 15])
    assert options == {
        "model": "black-cox",
        "rating": ["B"],
        "max_horizon": 2,
        "priors": {"trend": "Normal(0, 1)"},
        "fixed": {"volatility": 0.2},
        "seed": 0,
        "draws": 50,
        "rate": 0.03,
    }


def test_overrides_replace_priors_and_fixed_values_name_by_name(write):
    spec = write(HEAD + '[priors]\na = "A"\nb = "B"\n[fixed]\nc = 1\nd = 2\n')
    settings = read_spec(spec, priors={"c": "C"}, fixed={"a": 3})
    assert settings["priors"] == {"b": "B", "c": "C"}
    assert settings["fixed"] == {"d": 2, "a": 3}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("model = black-cox", "not valid TOML.*line 1"),
        (HEAD + "[sampler]\nchain = 2", "Did you mean 'chains'"),
        (HEAD + "[prior]", "Did you mean 'priors'"),
        (HEAD + "seed = 1", r"seed belongs under \[sampler\]"),
        (HEAD + '[sampler]\nseed = "one"', "seed is 'one'; give a number"),
        (HEAD + "rating = 3", "give a list"),
        (HEAD + '[priors]\nvolatilty = "LogNormal(0, 1)"', "Did you mean 'volatility'"),
        ('model = "black-cox"\ndata = "rates.csv"', "data must be a section"),
        ('model = "black-cox"', "names no table"),
        ('[data]\ntable = "sp-default-rates"', "names no model"),
    ],
)
def test_a_mistake_is_named(write, text, message):
    with pytest.raises(bc.InputError, match=message):
        bc.fit_spec(write(text))


def test_unknown_specifications_and_overrides_suggest_the_nearest():
    with pytest.raises(bc.InputError, match="Did you mean 'sp-gamma-drift'"):
        bc.fit_spec("sp-gama-drift")
    with pytest.raises(bc.InputError, match="Did you mean 'seed'"):
        bc.fit_spec("sp-gamma-drift", sead=1)
