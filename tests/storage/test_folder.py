"""A fit's folder is replaced whole or not at all."""

import errno
import os
import shutil
import sys
from types import SimpleNamespace

import pytest

from bayescred import InputError
from bayescred.storage import folder
from bayescred.storage.folder import check_destination, replace_folder


def contents(path):
    return {str(file.relative_to(path)): file.read_text() for file in path.rglob("*") if file.is_file()}


@pytest.fixture
def saved(tmp_path):
    path = tmp_path / "fit"
    (path / "plots").mkdir(parents=True)
    (path / "posterior.nc").write_text("old")
    (path / "plots" / "trace.png").write_text("old")
    return path


def test_checking_creates_nothing(tmp_path):
    check_destination(tmp_path / "a" / "b", False)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("exists", [False, True])
def test_a_new_or_empty_folder_is_filled_only_at_the_end(tmp_path, exists):
    path = tmp_path / "a" / "b"
    if exists:
        path.mkdir(parents=True)
    with replace_folder(path, False) as staging:
        (staging / "posterior.nc").write_text("new")
        assert not (path / "posterior.nc").exists()
    assert contents(tmp_path) == {"a/b/posterior.nc": "new"}


@pytest.mark.parametrize("exchange", [True, False])
def test_force_replaces_a_fit_whole(saved, monkeypatch, exchange):
    if not exchange:
        monkeypatch.setattr(folder, "_exchange", lambda *_: False)
    with replace_folder(saved, True) as staging:
        (staging / "posterior.nc").write_text("new")
    assert contents(saved.parent) == {"fit/posterior.nc": "new"}


@pytest.mark.skipif(sys.platform != "linux", reason="renameat2 is Linux's")
def test_folders_are_exchanged_in_one_step(saved, tmp_path):
    (tmp_path / "other").mkdir()
    if not folder._exchange(saved, tmp_path / "other"):
        pytest.skip("this file system cannot exchange folders")
    assert contents(saved) == {}
    assert contents(tmp_path / "other")["posterior.nc"] == "old"


def test_a_link_to_a_fit_stays_a_link(saved, tmp_path):
    (tmp_path / "latest").symlink_to(saved)
    with replace_folder(tmp_path / "latest", True) as staging:
        (staging / "posterior.nc").write_text("new")
    assert (tmp_path / "latest").is_symlink()
    assert contents(saved) == {"posterior.nc": "new"}


@pytest.mark.parametrize(
    ("raised", "seen", "message"),
    [(KeyboardInterrupt(), KeyboardInterrupt, None), (OSError(errno.ENOSPC, ""), InputError, "disk is full")],
)
def test_a_failure_leaves_the_old_fit_and_nothing_else(saved, raised, seen, message):
    before = contents(saved.parent)
    with pytest.raises(seen, match=message), replace_folder(saved, True) as staging:
        (staging / "posterior.nc").write_text("new")
        raise raised
    assert contents(saved.parent) == before


def test_a_fit_is_kept_without_force(saved):
    with pytest.raises(InputError, match="not empty.*--force"):
        check_destination(saved, False)


def test_force_spares_a_folder_without_a_fit(saved):
    (saved / "posterior.nc").unlink()
    with pytest.raises(InputError, match="holds no fit"):
        check_destination(saved, True)


@pytest.mark.parametrize("name", ["notes.txt", "plots/notes.txt"])
def test_force_spares_other_files_even_if_they_arrive_late(saved, name):
    with pytest.raises(InputError, match=name), replace_folder(saved, True):
        (saved / name).write_text("mine")
    assert contents(saved)[name] == "mine"


@pytest.mark.parametrize("name", ["posterior.nc", "posterior.nc/inside"])
def test_a_file_in_the_way_is_refused(saved, name):
    with pytest.raises(InputError, match="is a file"):
        check_destination(saved / name, True)


def test_the_current_folder_is_not_swapped_from_under_the_shell(saved, monkeypatch):
    monkeypatch.chdir(saved)
    with pytest.raises(InputError, match="current folder"):
        check_destination(".", True)


def test_a_full_disk_is_found_early(tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=1000))
    with pytest.raises(InputError, match="disk is full"):
        check_destination(tmp_path / "fit", False)


def test_an_unwritable_place_is_found_early(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.EROFS, "")

    monkeypatch.setattr(os, "mkdir", refuse)
    with pytest.raises(InputError, match="Cannot write.*Read-only"):
        check_destination(tmp_path / "fit", False)
