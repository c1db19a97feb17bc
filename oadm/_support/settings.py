"""A solver's arguments as attributes: each can be read, and assigning one takes effect or is refused."""

import inspect
import warnings
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from oadm._support.overrides import is_built_in, overridden
from oadm._support.parameter import Parameter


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
    hides the setting and never changes it.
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
        return read(solver, self._argument)

    def __set__(self, solver: _Solver, value: object) -> None:
        if self._is_own(solver):
            self._warn_if_unused(solver, value)
            vars(solver)[self._name] = value
        elif self._check is None:
            raise AttributeError(self._refusal(solver))
        else:
            setattr(solver, f"_{self._argument}", self._check(solver, value))
            solver._apply_settings()

    def _refusal(self, solver: _Solver) -> str:
        return f"{self._name} is fixed once a {type(solver).__name__} is built: build a new one"

    def _is_own(self, solver: _Solver) -> bool:
        if is_built_in(type(solver)):
            return False
        if self._name in vars(solver) or _is_being_built(solver):
            return True
        # A round of the user's may make its own attributes as it goes.
        return self._check is None and "round" in overridden(solver)

    def _warn_if_unused(self, solver: _Solver, value: object) -> None:
        """The built-in round would go on with the setting, while the attribute showed something else."""
        if "round" in overridden(solver) or not hasattr(solver, f"_{self._argument}"):
            return
        setting = read(solver, self._argument)
        if isinstance(value, int | float) and not np.array_equal(value, setting):  # type: ignore[arg-type]
            warnings.warn(
                f"{type(solver).__name__}.{self._name} is the subclass's own attribute, since its __init__ "
                f"assigns it. The built-in round goes on with {self._argument}={setting!r}",
                stacklevel=3,
            )


class SharedWithMethod(Setting):
    """An argument that has a method's name. The attribute stays the method, and `alias` is the setting."""

    def __init__(self, method: Callable[..., object], alias: str) -> None:
        super().__init__()
        self._method = method
        self._alias = alias

    def __get__(self, solver: _Solver | None, owner: type | None = None) -> Any:
        if solver is not None and self._name in vars(solver):
            return vars(solver)[self._name]
        return self._method.__get__(solver, owner)

    def _refusal(self, solver: _Solver) -> str:
        return f"{self._name} is a method of {type(solver).__name__}: read and assign {self._alias} instead"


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
