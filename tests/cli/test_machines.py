"""Machines as they are: consoles, folders that cannot be written, and files that others hold."""

import os
import shutil
import subprocess
import sys

import h5py
import openpyxl
import pandas as pd
import pytest
from places import SAVED

import bayescred as bc
from bayescred.models.priors import parse_prior
from bayescred.tables import limits


def run(code, **environment):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, env=os.environ | environment)
    assert done.returncode == 0, done.stderr
    return done.stdout.decode()


def test_a_console_that_is_not_utf8_gets_the_table(tmp_path):
    (path := tmp_path / "t.csv").write_text("name,tenor_years,spread_bp\nŁódź,5,90\n", encoding="utf-8")
    code = f"from bayescred.cli import main; raise SystemExit(main(['check', {str(path)!r}]))"
    assert "Łódź,5,90" in run(code, PYTHONIOENCODING="cp1252")


def test_a_home_that_cannot_be_written_moves_the_caches(tmp_path):
    (home := tmp_path / "file").touch()
    code = (
        "import bayescred, pytensor, matplotlib; print(pytensor.config.compiledir, matplotlib.get_cachedir())"
    )
    places = run(
        code, HOME=str(home / "home"), TMPDIR=str(tmp_path), XDG_CACHE_HOME="", PYTENSOR_FLAGS=""
    ).split()
    assert all(place.startswith(f"{tmp_path}/bayescred-cache-") for place in places)


def test_kernels_run_with_nowhere_to_keep_them():
    code = (
        "import numba.core.caching as c; c.CacheImpl._locator_classes.clear();"
        "from bayescred.kernels.numerics.special import digamma; print(round(digamma(1.0), 4))"
    )
    assert run(code).strip() == "-0.5772"


def test_a_fit_that_another_program_holds_is_not_called_damaged(tmp_path):
    file = shutil.copytree(SAVED / "format-1", tmp_path / "fit") / "posterior.nc"
    code = f"import h5py; f = h5py.File({str(file)!r}, 'r+'); print(flush=True); input()"
    with subprocess.Popen(
        [sys.executable, "-c", code], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as other:
        other.stdout.readline()
        with pytest.raises(bc.InputError, match="open in another program"):
            bc.load(file)
        other.communicate(b"\n")
    with h5py.File(file):
        assert bc.load(file).is_fitted


def test_a_fit_that_may_not_be_read_is_not_called_damaged(monkeypatch):
    def refuse(*arguments):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(type(SAVED), "open", refuse)
    with pytest.raises(bc.InputError, match="permission is denied"):
        bc.load(SAVED / "format-1")


def test_a_header_like_a_formula_stays_text(tmp_path):
    frame = pd.DataFrame({"=1+1": [1], "a\x01": [2]})
    assert bc.write_table(frame, tmp_path / "t.csv").read_text().startswith("'=1+1,")
    assert openpyxl.load_workbook(bc.write_table(frame, tmp_path / "t.xlsx")).active["A1"].data_type == "s"


def test_a_prior_pasted_from_a_document_is_read():
    assert parse_prior("x", "Normal(−1,\u00a00.3)", bc.REAL).arguments == {"mu": -1, "sigma": 0.3}


def test_a_file_above_the_limit_is_told_the_limit(tmp_path):
    with open(tmp_path / "huge.csv", "wb") as file:
        file.truncate(limits.MAX_FILE_BYTES + 1)
    with pytest.raises(bc.InputError, match=r"^huge.csv: [\d,]+ bytes, and the limit is 1,000,000,000. Give"):
        bc.read(tmp_path / "huge.csv")
