"""Which source a job ran: ours, and the user's modules as they were when this process imported them."""

import functools
import hashlib
import os
import site
import sys
import sysconfig
import time
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

import psutil

import oadm
import oadm.lasso
import oadm.scripts

from .. import results

# Side by side in a checkout, and all inside the first once installed.
_OUR_FOLDERS = [Path(str(module.__file__)).parent for module in (oadm, oadm.lasso, results, oadm.scripts)]
_LIBRARIES = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
_CLOCK_ERROR = 1.0  # seconds, in the time at which a process started


class _Loaded(NamedTuple):
    spec: object  #: reloading a module gives it a new one
    digest: str | None  #: None if its file may have changed since it was imported


class _Stock:
    """The user's modules that this process has loaded. It goes on running them as they were then."""

    def __init__(self) -> None:
        self.modules: dict[str, _Loaded] = {}
        self.taken_at = psutil.Process().create_time() + _CLOCK_ERROR


_stock = functools.cache(_Stock)


def take_stock(packages: frozenset[str] = frozenset()) -> dict[str, str | None]:
    """The digest of each module of the user's, and of the installed `packages`, by its file.

    A module that appeared since the last call has its file's content, unless the file has changed since then.
    """
    stock = _stock()
    now = time.time()
    digests = {}
    for name, module in sys.modules.copy().items():
        file = _file_of(module)
        is_wanted = name.partition(".")[0] in packages or (file is not None and is_users(file))
        if file is None or name == "__main__" or not is_wanted or not os.path.isfile(file):
            continue
        spec = vars(module).get("__spec__")
        if file not in stock.modules or stock.modules[file].spec is not spec:
            status = os.stat(file)
            is_unchanged = max(status.st_mtime, status.st_ctime) <= stock.taken_at
            stock.modules[file] = _Loaded(spec, digest_of(file) if is_unchanged else None)
        digests[file] = stock.modules[file].digest
    stock.taken_at = now
    return digests


def is_users(file: str) -> bool:
    """Whether it is neither ours nor an installed library's."""
    return os.path.isabs(file) and "site-packages" not in file and not file.startswith(_installed())


@functools.cache
def our_digest() -> str:
    """Of the source that may change a result, which the plotting scripts cannot."""
    files = {path for folder in _OUR_FOLDERS for path in folder.rglob("*.py")}
    others = (_OUR_FOLDERS[-1], _OUR_FOLDERS[0] / "conf")
    digests = sorted(digest_of(path) for path in files if not any(map(path.is_relative_to, others)))
    return hashlib.sha256("".join(digests).encode()).hexdigest()


def digest_of(path: str | Path) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@functools.cache
def _installed() -> tuple[str, ...]:
    return tuple(f"{folder}{os.sep}" for folder in (*_OUR_FOLDERS, *_LIBRARIES))


def _file_of(module: ModuleType) -> str | None:
    file = getattr(module, "__dict__", {}).get("__file__")
    return file if isinstance(file, str) else None
