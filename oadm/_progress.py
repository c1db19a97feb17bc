"""A progress bar on stderr that appears only once work has taken a few seconds."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_is_quiet = ContextVar("is_quiet", default=False)


def progress(iterable: Any = None, description: str = "", **options: Any) -> Any:
    from tqdm import tqdm

    defaults = {"delay": 3, "mininterval": 1, "leave": False, "disable": _is_quiet.get()}
    return tqdm(iterable, desc=description, **defaults | options)


@contextmanager
def quiet() -> Iterator[None]:
    """For work whose caller shows the progress."""
    token = _is_quiet.set(True)
    try:
        yield
    finally:
        _is_quiet.reset(token)
