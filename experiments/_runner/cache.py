"""A job's table is kept under a digest of what it depends on, and used again while all that is the same."""

import functools
import hashlib
import json
import os
import site
import sys
import sysconfig
from pathlib import Path

import oadm
import oadm.lasso

from .. import results
from . import calls, configs
from .calls import Settings

_ROOMS = [Path(file).parent for file in (oadm.__file__, oadm.lasso.__file__, results.__file__)]
_LIBRARIES = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]


def place(folder: Path, settings: Settings) -> Path:
    """It follows the config, our source, the libraries, the targets' places, and any file a key names."""
    values = configs.leaves(settings)
    inputs = [
        [_digest(file) for file in _files(str(name), is_folder_too=key.endswith("path"))]
        for key, value in values.items()
        for name in (value if isinstance(value, list) else [value])
    ]
    opened = getattr(calls.find(str(settings["_target_"])), "depends_on", [])
    inputs += [[_digest(file) for file in _files(str(name), is_folder_too=True)] for name in opened]
    modules = [getattr(sys.modules.get(name), "__file__", None) for name in _foreign_modules(settings)]
    sources(settings)  # the user's modules have just been imported, and may be edited while the job runs
    identity = json.dumps([settings, _source_digest(), results.versions(), modules, inputs], sort_keys=True)
    return folder / f"{hashlib.sha256(identity.encode()).hexdigest()[:24]}.parquet"


def sources(settings: Settings) -> dict[str, str]:
    """The digest of each module of the user's that a job may have run. They are known only afterwards."""
    if not (packages := {name.partition(".")[0] for name in _foreign_modules(settings)}):
        return {}
    files = {
        name: str(getattr(module, "__dict__", {}).get("__file__"))
        for name, module in sys.modules.copy().items()
    }
    return {
        file: _digest_when_loaded(file)
        for name, file in files.items()
        if (name.partition(".")[0] in packages or is_users(file)) and os.path.isfile(file)
    }


def is_fresh(path: Path) -> bool:
    stored = results.sources_of(path)
    return stored is not None and all(os.path.isfile(f) and _digest(f) == stored[f] for f in stored)


def is_users(file: str) -> bool:
    is_installed = any(file.startswith(f"{folder}{os.sep}") for folder in [*_ROOMS, *_LIBRARIES])
    return os.path.isabs(file) and not is_installed and "site-packages" not in file


def _foreign_modules(settings: Settings) -> list[str]:
    targets = [str(value) for key, value in configs.leaves(settings).items() if key.endswith("_target_")]
    foreign = [target for target in targets if not target.startswith("oadm.")]
    return [name for target in foreign for name in (target.rpartition(".")[0], calls.find(target).__module__)]


def _files(name: str, is_folder_too: bool) -> list[Path]:
    paths = sorted(Path(name).rglob("*")) if is_folder_too and os.path.isdir(name) else [Path(name)]
    return [path for path in paths if os.path.isfile(path) and path.suffix != ".pyc"]


@functools.cache
def _source_digest() -> list[str]:
    return sorted({_digest(path) for room in _ROOMS for path in room.rglob("*.py")})


def _digest(path: str | Path) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


_digest_when_loaded = functools.cache(_digest)  # a process goes on running the code that it imported
