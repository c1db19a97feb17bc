"""A solver's arguments as attributes: each can be read, and assigning one takes effect or is refused."""

import inspect
import warnings
from collections.abc import Callable
from numbers import Real
from typing import Any, Protocol

import numpy as np

from oadm._support.overrides import is_built_in, overridden
from oadm._support.parameter import Parameter

_NUMBERS = ("rho", "eta", "gamma", "step")  # the settings that a built-in round reads


class _Solver(Protocol):
    def _apply_settings(self) -> None: ...


def read(solver: object, name: str) -> object:
    """The argument `name` as the user gave it. The solver keeps it, checked, as `_name`."""
    value = getattr(solver, f"_{name}")
    if isinstance(value, Parameter):
        return value.given
    if isinstance(value, np.ndarray):
        return value.copy()
    return value


class Setting:
    """The attribute for one argument of a solver's constructor.

    `check(solver, value)` returns what the solver keeps of a new value. Without it, the setting is fixed.
    `argument` is the argument's name, if the attribute has another.

    An attribute that a subclass's `__init__` assigns is that subclass's own, even if it has this name. It
    hides the setting and never changes it, and `warn_of_hidden` says so if the built-in round is in use.
    """

    def __init__(self, check: Callable[[Any, Any], object] | None = None, argument: str = "") -> None:
        self._check = check
        self._argument = argument

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name
        self._argument = self._argument or name

    def __get__(self, solver: _Solver | None, owner: type | None = None) -> Any:
        if solver is None:
            return self
        if self._name in vars(solver):
            return vars(solver)[self._name]
        if not hasattr(solver, f"_{self._argument}"):
            raise AttributeError(f"{type(solver).__name__} has no setting {self._name}")
        return read(solver, self._argument)

    def __delete__(self, solver: _Solver) -> None:
        if self._name not in vars(solver):
            raise AttributeError(self._name)
        del vars(solver)[self._name]

    def __set__(self, solver: _Solver, value: object) -> None:
        if self._is_own(solver):
            vars(solver)[self._name] = value
        elif self._check is None:
            raise AttributeError(self._refusal(solver))
        else:
            setattr(solver, f"_{self._argument}", self._check(solver, value))
            solver._apply_settings()

    def _refusal(self, solver: _Solver) -> str:
        if not hasattr(solver, f"_{self._argument}"):
            return f"{type(solver).__name__} has no setting {self._name}"
        return f"{self._name} is fixed once a {type(solver).__name__} is built: build a new one"

    def _is_own(self, solver: _Solver) -> bool:
        if is_built_in(type(solver)):
            return False
        if self._name in vars(solver) or _is_being_built(solver):
            return True
        # A round of the user's may make its own attributes as it goes.
        is_absent = not hasattr(solver, f"_{self._argument}")
        return self._check is None and (is_absent or not _uses_built_in_round(solver))


class SharedWithMethod(Setting):
    """An argument that has a method's name. The attribute stays the method, and `alias` is the setting."""

    def __init__(self, method: Callable[..., object], alias: str = "") -> None:
        super().__init__()
        self._method = method
        self._alias = alias

    def __get__(self, solver: _Solver | None, owner: type | None = None) -> Any:
        if solver is not None and self._name in vars(solver):
            return vars(solver)[self._name]
        return self._method.__get__(solver, owner)

    def _refusal(self, solver: _Solver) -> str:
        advice = f": read and assign {self._alias} instead" if self._alias else ", which has no such setting"
        return f"{self._name} is a method of {type(solver).__name__}{advice}"


def warn_of_hidden(solver: object) -> None:
    """Warn of a subclass's attribute that shows one value while the built-in round uses another."""
    if is_built_in(type(solver)) or not _uses_built_in_round(solver):
        return
    base = next(cls for cls in type(solver).__mro__ if is_built_in(cls))
    for name in _NUMBERS:
        is_own = name in vars(solver) or name in overridden(solver)
        if not is_own or name not in inspect.signature(base).parameters:
            continue
        own = getattr(solver, name, None)
        setting = read(solver, name)
        could_be_meant = isinstance(own, Real) or (callable(own) and not inspect.ismethod(own))
        if could_be_meant and own != setting:
            warnings.warn(
                f"{type(solver).__name__}.{name} is the subclass's own attribute, and the built-in round "
                f"does not read it. That uses {name}={setting!r}, which was given to the built-in __init__",
                stacklevel=3,
            )


def _uses_built_in_round(solver: Any) -> bool:
    """Whether it inherits the round, or its own one calls a `round` in turn."""
    code = getattr(solver.round, "__code__", None)
    return "round" not in overridden(solver) or (code is not None and "round" in code.co_names)


def _is_being_built(solver: object) -> bool:
    """Whether one of its `__init__` methods is running."""
    frame = inspect.currentframe()
    while frame is not None:
        code = frame.f_code
        if (
            code.co_name == "__init__"
            and code.co_argcount
            and frame.f_locals.get(code.co_varnames[0]) is solver
        ):
            return True
        frame = frame.f_back
    return False
