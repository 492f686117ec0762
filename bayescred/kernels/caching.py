"""Kernels' machine code on disk, where a stale, damaged or half-written file is never run.

numba's own files have no checksum, and two processes that fill one index at once can leave it pointing at
the wrong code. Here each file is named after all that its code depends on, and proves that it is whole.
"""

import hashlib
import os
import pickle
import secrets
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

_DIGEST_BYTES = 32
_INEXACT = numba.types.Float, numba.types.Complex


class _Files:
    """Takes the place of numba's index. A key holds the signature and the kind of processor."""

    def __init__(self, folder: str, stem: str) -> None:
        self.folder, self.stem = Path(folder), stem

    def _path(self, key: Any) -> Path:
        described = repr((key, numba.__version__, llvmlite.__version__, numba.config.BOUNDSCHECK))
        return self.folder / f"{self.stem}.{hashlib.sha256(described.encode()).hexdigest()[:16]}.nbc"

    @staticmethod
    def _digest(path: Path, content: bytes) -> bytes:
        return hashlib.sha256(path.name.encode() + content).digest()

    def load(self, key: Any) -> Any:
        """None, which makes numba compile, unless the file is there and whole."""
        path = self._path(key)
        with suppress(OSError):
            stored = path.read_bytes()
            if stored[:_DIGEST_BYTES] == self._digest(path, content := stored[_DIGEST_BYTES:]):
                return pickle.loads(content)
        return None

    def save(self, key: Any, data: Any) -> None:
        """A full disk only costs the next process its compiling."""
        path, content = self._path(key), dumps(data)
        partial = path.with_suffix(f".{secrets.token_hex(4)}.partial")
        with suppress(OSError):
            try:
                partial.write_bytes(self._digest(path, content) + content)
                os.replace(partial, path)
            finally:
                partial.unlink(missing_ok=True)


class CheckedCache(FunctionCache):
    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache_file = _Files(self.cache_path, self._impl.filename_base)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """numba shares its helpers, such as powers, between callers whatever their options.

        So before a kernel is compiled they are forgotten. It would otherwise round by what had been compiled
        earlier in the process, and a seed's draws would depend on who had filled the cache.
        """
        if (found := super().load_overload(signature, context)) is None:
            helpers = context.cached_internal_func
            for key in [key for key in helpers if isinstance(key[1].return_type, _INEXACT)]:
                del helpers[key]
        return found
