"""A progress bar on stderr that appears only once work has taken a few seconds."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tqdm import tqdm

DELAY = 3  # seconds

_is_quiet = ContextVar("is_quiet", default=False)


def progress(iterable: Iterable[object] | None = None, description: str = "", **options: object) -> "tqdm":
    """A tqdm bar, which takes tqdm's `options`."""
    from tqdm import tqdm

    defaults = {"delay": DELAY, "mininterval": 1, "leave": False, "disable": _is_quiet.get()}
    return tqdm(iterable, desc=description, **defaults | options)


@contextmanager
def quiet() -> Iterator[None]:
    """For work whose caller shows the progress."""
    token = _is_quiet.set(True)
    try:
        yield
    finally:
        _is_quiet.reset(token)
