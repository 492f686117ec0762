"""How kernels are compiled and cached."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

SOURCE_HASH = hashlib.sha256(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
).hexdigest()[:16]

# Reordering lets sums vectorise; NaN and infinity keep their meaning.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "reassoc", "arcp", "nsz"}}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile `function` and cache it on disk."""
    # numba's cache misses edits to a callee in another file. It names its files after the function's
    # qualified name, so putting every kernel's source into that name makes a stale entry unreachable.
    function.__qualname__ += f"_{SOURCE_HASH}"
    return numba.njit(cache=True, **_OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """Compile `function` into its callers, so that their loops can vectorise."""
    return numba.njit(forceinline=True, **_OPTIONS)(function)
