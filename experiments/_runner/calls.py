"""Calling what a config's `_target_` names, with the config's other keys as its arguments."""

import functools
import inspect
import sys
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import TypeAlias

from hydra.errors import InstantiationException
from hydra.utils import instantiate

Settings: TypeAlias = dict[str, object]


def look_in(folder: Path) -> None:
    """Last, so that a file of the user's never hides a library."""
    if str(folder) not in sys.path:
        sys.path.append(str(folder))


@functools.cache
def find(target: str) -> Callable:
    try:
        return instantiate({"_target_": target, "_partial_": True}).func
    except InstantiationException as error:
        cause: BaseException = error
        while cause.__cause__:
            cause = cause.__cause__
        hint = "; a module of yours belongs in the working folder" * isinstance(cause, ModuleNotFoundError)
        raise ValueError(f"_target_ {target} does not load: {type(cause).__name__}: {cause}{hint}") from None


@functools.cache
def _parameters(function: Callable) -> Mapping[str, inspect.Parameter]:
    return inspect.signature(function).parameters


def names(function: Callable, key: str) -> bool:
    """Whether it has an argument of this very name."""
    return key in _parameters(function)


def takes(function: Callable, key: str) -> bool:
    return names(function, key) or any(p.kind is p.VAR_KEYWORD for p in _parameters(function).values())


def target_of(group: str, settings: Mapping[str, object]) -> Callable:
    if "_target_" not in settings:
        raise ValueError(f"{group}={settings.get('name')} needs a _target_: the class or function to call")
    return find(str(settings["_target_"]))


def call(group: str, settings: Settings, ours: Collection[str], **offered: object) -> object:
    """The experiment reads the keys in `ours`. They and `offered` go only to a target that names them."""
    function = target_of(group, settings)
    arguments = {key: value for key, value in offered.items() if names(function, key)} | {
        key: instantiate(value) if isinstance(value, dict) and "_target_" in value else value
        for key, value in settings.items()
        if key != "_target_" and (key not in ours or names(function, key))
    }
    where = f"{group}={settings.get('name')}: {settings['_target_']}"
    if unknown := [key for key in arguments if not takes(function, key)]:
        raise ValueError(f"{where} has no argument {unknown[0]!r}")
    for key, p in _parameters(function).items():
        if key not in arguments and p.default is p.empty and p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL):
            raise ValueError(f"{where} needs {key!r}, which neither its config nor this experiment gives")
    return function(**arguments)
