"""Compiling loops with numba, which is imported only when a loop is compiled.

A kernel can be called from Python, and is cached on disk. A helper is inlined into the kernels that call it.
"""

import hashlib
import os
from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from types import ModuleType
from typing import Generic, TypeVar

Result = TypeVar("Result")

# Reordering sums lets loops vectorise. The other fast-math flags would remove the checks for NaN.
OPTIONS: dict = {"fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy", "nogil": True}
_INLINED = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def is_enabled() -> bool:
    """False if OADM_COMPILED=0 asks for every round to run as it is written."""
    value = os.environ.get("OADM_COMPILED") or "1"
    if value not in ("0", "1"):
        raise ValueError(f"OADM_COMPILED must be 0 or 1, got {value!r}")
    return value == "1"


def kernel(function: Callable[..., Result], **options: bool) -> Callable[..., Result]:
    """Compile on first use, and cache on disk if any folder is writable."""
    # Numba's cache misses an edit to a callee in another file, so a kernel is named after all the source.
    function.__qualname__ += f"_{_source_digest()}"
    compiled = _numba().njit(**OPTIONS | options)(function)
    with suppress(Exception):  # numba's private classes may have changed, or no folder is writable
        if hasattr(compiled._cache, "load_overload"):
            compiled._cache = _checked_cache()(function)
            return compiled
    with suppress(RuntimeError):
        return _numba().njit(cache=True, **OPTIONS | options)(function)
    return compiled


def strict(function: Callable[..., Result]) -> Callable[..., Result]:
    """A kernel that rounds every operation just as it is written."""
    return kernel(function, fastmath=False)


def helper(function: Callable[..., Result], **options: set[str]) -> Callable[..., Result]:
    """Compile a function that only kernels call, and inline it into them."""
    return _numba().njit(**OPTIONS | _INLINED | options)(function)


def ordered(function: Callable[..., Result]) -> Callable[..., Result]:
    """A helper whose arithmetic stays in the order written."""
    return helper(function, fastmath={"contract"})


class _Deferred(Generic[Result]):
    """A function that also runs as plain Python. It is handed to numba when its compiled form is needed."""

    def __init__(self, function: Callable[..., Result]) -> None:
        self.written = function

    @property
    def compiled(self) -> Callable[..., Result]:
        raise NotImplementedError


class optional_kernel(_Deferred[Result]):
    """A kernel that the written rounds need too. With OADM_COMPILED=0 it runs as plain Python."""

    @cached_property
    def compiled(self) -> Callable[..., Result]:
        return kernel(self.written)

    def __call__(self, *arguments: object) -> Result:
        if is_enabled():
            return self.compiled(*arguments)
        return self.written(*arguments)


class optional_helper(_Deferred[Result]):
    """A helper that is compiled where a kernel calls it, and plain Python elsewhere."""

    @cached_property
    def compiled(self) -> Callable[..., Result]:
        return helper(self.written)

    def __call__(self, *arguments: object) -> Result:
        return self.written(*arguments)


@cache
def _numba() -> ModuleType:
    """numba, told to call the compiled form of a deferred function."""
    import numba
    from numba.extending import typeof_impl

    typeof_impl.register(_Deferred, lambda deferred, _: numba.typeof(deferred.compiled))
    return numba


@cache
def _source_digest() -> str:
    paths = sorted(Path(__file__).parents[1].glob("_*/kernels/*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:8]


@cache
def _checked_cache() -> type:
    """numba's cache of one function, changed to compile again whatever is wrong with its files.

    It raises if numba's private classes are not as expected.
    """
    from numba.core.caching import FunctionCache
    from numba.core.sigutils import normalize_signature

    for method in ("load_overload", "save_overload", "flush"):
        if not hasattr(FunctionCache, method):
            raise AttributeError(method)

    class CheckedCache(FunctionCache):
        def load_overload(self, signature: object, *arguments: object) -> object:
            with suppress(Exception):
                loaded = super().load_overload(signature, *arguments)
                # Two processes that save at once can give one file name to two signatures.
                if loaded is None or loaded.signature.args == normalize_signature(signature)[0]:
                    return loaded
            with suppress(OSError):
                self.flush()  # a new index, so that the next save mends the cache
            return None

        def save_overload(self, *arguments: object) -> None:
            with suppress(Exception):
                super().save_overload(*arguments)

    return CheckedCache
