"""How kernels are compiled and cached."""

import hashlib
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba

from bayescred.kernels.caching import CheckedCache

_FOLDER = Path(__file__).parent
# Reordering lets sums vectorise; NaN and infinity keep their meaning.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "reassoc", "arcp", "nsz"}}


@cache
def _source_hash(module: str) -> str:
    """A hash of a kernel module and of every other that it imports, directly or not."""
    sources, waiting = {}, [module]
    while waiting:
        name = waiting.pop()
        if name not in sources:
            sources[name] = (_FOLDER / f"{name.replace('.', '/')}.py").read_text(encoding="utf-8")
            waiting += re.findall(r"bayescred\.kernels\.([\w.]+) import", sources[name])
    return hashlib.sha256("".join(sources[name] for name in sorted(sources)).encode()).hexdigest()[:16]


def kernel(function: Callable[..., Any]) -> Any:
    """Compile `function`, which must be defined under this folder, and cache it on disk."""
    # numba's cache misses edits to a callee in another file. It names its files after the function's
    # qualified name, so putting the callees' source into that name makes a stale entry unreachable.
    function.__qualname__ += "_" + _source_hash(function.__module__.removeprefix("bayescred.kernels."))
    compiled = inlined(function)
    if not numba.config.DISABLE_JIT:
        # With nowhere to write, each process compiles for itself.
        with suppress(RuntimeError):
            compiled._cache = CheckedCache(function)
    return compiled


def inlined(function: Callable[..., Any]) -> Any:
    """Compile `function` into its callers, so that their loops can vectorise."""
    # A callee that is not inlined has two copies, which round differently; the cache decides which runs.
    return numba.njit(forceinline=True, **_OPTIONS)(function)
