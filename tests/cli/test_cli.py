"""The command line, as a user meets it."""

import io
import os
import subprocess
import sys
from types import SimpleNamespace

import pandas as pd
import pytest

import bayescred as bc
from bayescred import demonstration
from bayescred.cli import main
from bayescred.cli.parser import build_parser
from bayescred.sampling.posteriors import SAMPLERS
from bayescred.tables.options import READ_OPTIONS

HEADER = "rating,horizon_years,cumulative_default_pct\n"
BLACK_COX = "--model black-cox --param volatility=0.2 barrier_ratio=0.5 --param drift=0.05"


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(line):
        status = main(line.split())
        out, err = capsys.readouterr()
        return SimpleNamespace(status=status, out=out, err=err)

    return run


@pytest.fixture
def no_sampling(monkeypatch):
    monkeypatch.setitem(SAMPLERS, "transport", lambda *_: pytest.fail("sampling began"))


def frame(result):
    assert result.status == 0, result.err
    return pd.read_csv(io.StringIO(result.out))


def test_help_imports_no_numerical_library():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "bayescred", "--help"], capture_output=True, text=True
    )
    assert done.returncode == 0 and "predict" in done.stdout
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "argparse" in imported and not imported & {"pymc", "pandas", "numpy"}


def test_version(run):
    assert run("--version").out == f"bayescred {bc.__version__}\n"


def test_models_and_check_print_what_their_twins_return(run):
    assert frame(run("models")).to_dict("list") == bc.list_models().to_dict("list")
    assert frame(run("check cdx-2008")).to_dict("list") == bc.read("cdx-2008").frame.to_dict("list")


@pytest.mark.parametrize("option", READ_OPTIONS)
def test_every_reading_option_has_a_flag(option):
    flag = "--column" if option == "columns" else f"--{option.replace('_', '-')}"
    value = "a=b" if option in ("columns", "select") else "1"
    assert option in build_parser().parse_args(["check", "table.csv", flag, value])


def test_predict_carries_ten_digits_of_its_twin(run):
    printed = frame(run(f"predict {BLACK_COX} --horizons 0.5:1.5:0.5,4:5 --kind forward"))
    fixed = bc.from_parameters("black-cox", {"volatility": 0.2, "barrier_ratio": 0.5, "drift": 0.05})
    expected = fixed.predict([0.5, 1, 1.5, 4, 5], kind="forward")
    assert list(printed["horizon_years"]) == [0.5, 1, 1.5, 4, 5]
    assert list(printed["median"]) == pytest.approx(list(expected["median"]), rel=1e-10, abs=0)


def test_one_tranche_is_priced_as_in_a_table_of_contracts(run, tmp_path):
    model = (
        "--model linear-mv --param distance=1.8 drift_mode=0.08 drift_up=0.05 drift_down=0.07 "
        "logvar_mode=-1.5 logvar_up=0.3 logvar_down=0.6 rho=0.5 --recovery 0.3"
    )
    (tmp_path / "q.csv").write_text("tenor_years,attach_pct,detach_pct,quote_type\n6,4,8,spread\n")
    alone = frame(run(f"price {model} --tranche 4:8 --tenor 6"))
    assert alone["median"][0] > 0 and alone["unit"][0] == "bp"
    assert alone.equals(frame(run(f"price {model} --quotes q.csv")))


@pytest.mark.parametrize(
    ("table", "model", "message"),
    [
        (HEADER + "B,1,5\nB,2,9\nB,3,4\n", "black-cox", "fall"),
        (HEADER + "B,1,5\nB,2,9\nB,3,104\n", "black-cox", "100"),
        ("rating,cumulative_default_pct\nB,5\nBB,2\n", "black-cox", "horizon"),
        (HEADER + "B,1,5\nB,2,9\nB,3,12\n", "gama-drift", "Did you mean 'gamma-drift'"),
    ],
    ids=["falling curve", "above 100%", "missing column", "unknown model"],
)
def test_bad_input_stops_a_fit_before_sampling(run, tmp_path, no_sampling, table, model, message):
    (tmp_path / "rates.csv").write_text(table)
    result = run(f"fit rates.csv --model {model} --out out")
    assert (result.status, result.out) == (2, "")
    assert message in result.err
    assert os.listdir(tmp_path) == ["rates.csv"]


@pytest.mark.parametrize("command", ["fit sp-black-cox", "fit sp-black-cox --force", "demo", "demo --force"])
def test_a_folder_in_use_stops_a_fit_before_sampling(run, tmp_path, no_sampling, command):
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "index.html").write_text("mine")
    result = run(f"{command} --out out")
    assert result.status == 2 and "not empty" in result.err
    assert (tmp_path / "out" / "index.html").read_text() == "mine"


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "COMMAND"),
        ("fit sp-default-rates --out out", "--model"),
        ("fit sp-default-rates --model black-cox", "--out"),
        ("fit missing.toml", "no specification"),
        ("fit sp-black-cox --interval 90", "between 0 and 1"),
        ("fit sp-black-cox --fix volatility", "name=value"),
        ("fit sp-black-cox --fix volatility=high", "not a number"),
        ("fit sp-black-cox --fix volatility=1 volatility=2", "twice"),
        ("fit sp-black-cox --prior volatilty=LogNormal(0,1)", "Did you mean 'volatility'"),
        ("predict --horizons 1", "saved fit's folder"),
        ("predict nowhere --horizons 1", "no saved fit"),
        (f"predict {BLACK_COX} --horizons 5:1", "range"),
        (f"price {BLACK_COX} --tranche 4:8 --tenor 5", "linear-mv"),
        ("report nowhere", "no saved fit"),
    ],
)
def test_a_mistake_exits_2_and_is_named(run, no_sampling, line, message):
    result = run(line)
    assert (result.status, result.out) == (2, "")
    assert message in result.err


def test_names_stay_text_in_a_spreadsheet_and_on_a_terminal(run, tmp_path, monkeypatch):
    (tmp_path / "rates.csv").write_text(HEADER + "=A1[/b],1,5\n=A1[/b],2,9\n")
    assert list(frame(run("check rates.csv"))["rating"]) == ["'=A1[/b]"] * 2
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    drawn = run("check rates.csv").out
    assert "=A1[/b]" in drawn and "," not in drawn


def test_ctrl_c_exits_130_and_leaves_nothing(run, tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setitem(SAMPLERS, "transport", interrupt)
    assert run("fit sp-black-cox").status == 130
    assert not os.listdir(tmp_path)


def test_a_closed_pipe_is_quiet():
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "bayescred", "check", "cdx-2008"]
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, text=True)
    os.close(writer)
    assert done.returncode == 0 and "pipe" not in done.stderr.lower()


def test_an_unconverged_fit_is_saved_and_says_so_first_everywhere(run, tmp_path, monkeypatch):
    fitted = run("fit sp-black-cox --rating B --chains 2 --draws 50 --tune 100 --out out")
    assert fitted.status == 3 and fitted.out.startswith("rating,parameter,median")
    assert fitted.err.count("NOT CONVERGED") == 1

    predicted = run("predict out --horizons 1:3")
    assert len(frame(predicted)) == 3 and predicted.err.startswith("warning: NOT CONVERGED")

    (tmp_path / "out" / "report.html").unlink()
    assert run("report out").status == 0
    assert "NOT CONVERGED" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


def test_the_demo_links_four_reports_and_runs_again_with_force(run, tmp_path, monkeypatch):
    def save(path, force):
        path.mkdir(parents=True, exist_ok=force)
        (path / "posterior.nc").touch()

    measures = dict.fromkeys(("max_rhat", "min_ess_bulk", "min_ess_tail", "divergences", "seconds"), 1)
    fit = SimpleNamespace(save=save, diagnostics={"converged": True, "fits": True, **measures})
    indexed = []
    monkeypatch.setattr(demonstration, "fit_spec", lambda name, **_: fit)
    monkeypatch.setattr(
        demonstration, "write_index", lambda entries, folder, **_: indexed.extend(dict(entries))
    )
    for name in ("_provision", "_hedge"):
        monkeypatch.setattr(demonstration, name, lambda *_: None)
    assert list(frame(run("demo"))["fit"]) == indexed
    assert sorted(os.listdir(tmp_path / "bayescred-demo")) == sorted(indexed) and len(indexed) == 4
    assert [run(line).status for line in ("demo", "demo --force")] == [2, 0]
