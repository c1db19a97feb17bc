"""Compiled loops. They work in place on arrays that the caller owns, and allocate nothing per round.

A stream is `(rows, targets, first)`: round k reads row (first + k) mod N. A kernel returns the number of
rounds it completed; fewer than asked means a bad value or divergence, which the caller tells apart.
"""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

# Numba's cache misses an edit to a callee in another file, so every kernel is named after all the source.
_SOURCE = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
_DIGEST = hashlib.sha256(_SOURCE).hexdigest()[:8]

# Reordering sums lets loops vectorise. The other fast-math flags would remove the checks for NaN.
_OPTIONS: dict[str, Any] = {
    "fastmath": {"reassoc", "contract", "nsz"},
    "error_model": "numpy",
    "nogil": True,
}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, and cache on disk if any folder is writable."""
    function.__qualname__ += f"_{_DIGEST}"
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        return numba.njit(**_OPTIONS)(function)


def helper(function: Callable[..., Any], **options: Any) -> Any:
    """Compile a function that only kernels call, and inline it into them."""
    inlined: dict[str, Any] = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(**_OPTIONS | inlined | options)(function)


def ordered(function: Callable[..., Any]) -> Any:
    """A helper whose arithmetic stays in the order written."""
    return helper(function, fastmath={"contract"})
