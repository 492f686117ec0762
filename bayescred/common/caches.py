"""Somewhere for the libraries' caches, where the home folder cannot be written, as in many containers."""

import atexit
import os
import shutil
import stat
import tempfile
from contextlib import suppress
from pathlib import Path


def _writable(folder: Path) -> bool:
    """Whether it can be written, or made."""
    existing = next((place for place in (folder, *folder.parents) if os.path.exists(place)), None)
    return existing is not None and os.path.isdir(existing) and os.access(existing, os.W_OK | os.X_OK)


def _private_folder() -> Path:
    """The user's own among the temporary files. Caches hold code, so no other user may write to it."""
    with suppress(OSError, AttributeError):
        folder = Path(tempfile.gettempdir(), f"bayescred-cache-{os.getuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        found = folder.lstat()
        if stat.S_ISDIR(found.st_mode) and found.st_uid == os.getuid() and not found.st_mode & 0o022:
            return folder
    folder = Path(tempfile.mkdtemp(prefix="bayescred-cache-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def find_writable_caches() -> None:
    """Point numba, PyTensor, matplotlib and ArviZ elsewhere if need be. What the user has set stays."""
    home = Path(os.path.expanduser("~"))
    if home.is_absolute() and _writable(home):
        return
    with suppress(OSError):
        cache = Path(os.environ.get("XDG_CACHE_HOME") or home / ".cache")
        if not (cache.is_absolute() and _writable(cache)):
            cache = _private_folder()
        os.environ["XDG_CACHE_HOME"] = str(cache)
        os.environ.setdefault("MPLCONFIGDIR", str(cache / "matplotlib"))
        if "compiledir" not in (flags := os.environ.get("PYTENSOR_FLAGS", "")):
            os.environ["PYTENSOR_FLAGS"] = f"{flags},base_compiledir={cache / 'pytensor'}".lstrip(",")
