"""Compiled loops. They work in place on arrays that the caller owns, and allocate nothing per round.

A kernel returns the number of rounds it completed; fewer than asked means a bad value or divergence, which
the caller tells apart.
"""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

import numba
from numba.core.caching import FunctionCache

Result = TypeVar("Result")

# Numba's cache misses an edit to a callee in another file, so every kernel is named after all the source.
_SOURCE = b"".join(path.read_bytes() for path in sorted(Path(__file__).parents[1].glob("_*/kernels/*.py")))
_DIGEST = hashlib.sha256(_SOURCE).hexdigest()[:8]

# Reordering sums lets loops vectorise. The other fast-math flags would remove the checks for NaN.
_OPTIONS: dict = {"fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy", "nogil": True}


class _Cache(FunctionCache):
    """A cache only saves time, so whatever is wrong with its files means compiling again."""

    def load_overload(self, signature: object, context: object) -> object:
        try:
            return super().load_overload(signature, context)
        except Exception:
            with suppress(OSError):
                self.flush()  # a new index, so that the next save mends the cache
            return None

    def save_overload(self, signature: object, compiled: object) -> None:
        with suppress(Exception):
            super().save_overload(signature, compiled)


def kernel(function: Callable[..., Result], **options: bool) -> Callable[..., Result]:
    """Compile on first use, and cache on disk if any folder is writable."""
    function.__qualname__ += f"_{_DIGEST}"
    settings: dict = _OPTIONS | options
    compiled = numba.njit(**settings)(function)
    with suppress(RuntimeError):
        compiled._cache = _Cache(function)
    return compiled


def strict(function: Callable[..., Result]) -> Callable[..., Result]:
    """A kernel that rounds every operation just as it is written."""
    return kernel(function, fastmath=False)


def helper(function: Callable[..., Result], **options: set[str]) -> Callable[..., Result]:
    """Compile a function that only kernels call, and inline it into them."""
    inlined = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    settings: dict = _OPTIONS | inlined | options
    return numba.njit(**settings)(function)


def ordered(function: Callable[..., Result]) -> Callable[..., Result]:
    """A helper whose arithmetic stays in the order written."""
    return helper(function, fastmath={"contract"})
