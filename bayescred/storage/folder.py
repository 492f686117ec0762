"""Writing a fit's folder whole or not at all, and never over anything but a fit."""

import ctypes
import errno
import os
import secrets
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bayescred.common.export import explained_write_errors
from bayescred.errors import InputError

POSTERIOR_FILE = "posterior.nc"
_TABLES = {"summary.csv", "fitted.csv", "data.csv"}
_FIT_FILES = {POSTERIOR_FILE, "spec.toml", "diagnostics.json", "report.html", *_TABLES}
_FILE_BROWSER_LITTER = {".DS_Store", "Thumbs.db"}
_LEAST_FREE_BYTES = 20 * 2**20
_AT_FDCWD, _RENAME_EXCHANGE = -100, 2


def check_destination(path: str | Path, force: bool) -> None:
    """Raise an InputError unless a fit can be saved at `path`. Leaves nothing behind."""
    path, target = Path(path), _real(path)
    with explained_write_errors(path):
        if target.is_dir():
            _check_replaceable(path, target, force)
        elif target.exists():
            raise InputError(f"{path} is a file, and a fit is saved as a folder. Choose another name.")
        home = next(parent for parent in target.parents if parent.exists())
        if not home.is_dir():
            raise InputError(f"Cannot write {path}: {home} is a file, not a folder. Choose another place.")
        os.rmdir(tempfile.mkdtemp(prefix=".bayescred-", dir=home))
        if shutil.disk_usage(home).free < _LEAST_FREE_BYTES:
            raise OSError(errno.ENOSPC, "too little room for a fit")


@contextmanager
def replace_folder(path: str | Path, force: bool) -> Iterator[Path]:
    """Yield a hidden folder to write in, which takes the place of `path` if the block succeeds."""
    check_destination(path, force)
    target = _real(path)
    staging = target.with_name(f".{target.name[:40]}.{secrets.token_hex(4)}.partial")
    try:
        with explained_write_errors(Path(path)):
            staging.mkdir(parents=True)
            yield staging
            _flush(staging)
            # Something may have been put there while the new fit was being written.
            if target.is_dir():
                _check_replaceable(Path(path), target, force)
                shutil.copymode(target, staging)
                _swap(staging, target)
            else:
                staging.rename(target)
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def _real(path: str | Path) -> Path:
    return Path(os.path.realpath(path))


def _check_replaceable(path: Path, target: Path, force: bool) -> None:
    if any(entry.name not in _FILE_BROWSER_LITTER for entry in target.iterdir()):
        if not (target / POSTERIOR_FILE).is_file():
            raise InputError(
                f"{path} is not empty and holds no fit, so not even --force replaces it. "
                "Choose a new or empty folder."
            )
        if not force:
            raise InputError(
                f"{path} is not empty: it holds a fit. Choose another folder, or replace it with --force."
            )
        if others := _other_files(target):
            raise InputError(
                f"{path} holds files that are no part of the fit ({', '.join(others[:5])}), and --force "
                "would delete them. Move them, or choose another folder."
            )
    if target == Path.cwd() or os.path.ismount(target):
        raise InputError(
            f"{path} is the current folder or a mount point, so it cannot be replaced whole. "
            f"Choose a folder inside it, such as {path / 'fit'}."
        )


def _other_files(folder: Path) -> list[str]:
    def belongs(entry: Path) -> bool:
        if entry.is_dir():
            return entry == folder / "plots"
        known = entry.name in _FIT_FILES if entry.parent == folder else entry.suffix == ".png"
        return known or entry.name in _FILE_BROWSER_LITTER

    entries = [*folder.iterdir(), *folder.glob("plots/*")]
    return sorted(str(entry.relative_to(folder)) for entry in entries if not belongs(entry))


def _flush(folder: Path) -> None:
    """Put the files on the disk, so that a power cut after the swap cannot leave them empty."""
    for entry in folder.rglob("*"):
        if entry.is_file():
            with entry.open("r+b") as file:
                os.fsync(file.fileno())


def _exchange(first: Path, second: Path) -> bool:
    """Exchange two folders in one step. False where the system or the file system cannot."""
    renameat2 = getattr(ctypes.CDLL(None), "renameat2", None) if sys.platform == "linux" else None
    if renameat2 is None:
        return False
    return renameat2(_AT_FDCWD, os.fsencode(first), _AT_FDCWD, os.fsencode(second), _RENAME_EXCHANGE) == 0


def _swap(staging: Path, target: Path) -> None:
    """Put `staging` at `target`, and the old folder at `staging`."""
    if _exchange(staging, target):
        return
    aside = staging.with_suffix(".old")
    try:
        target.rename(aside)
        staging.rename(target)
    finally:
        if aside.exists():
            aside.rename(staging if target.exists() else target)
