"""Parameters that change with the round t = 1, 2, ...

Wherever a solver takes a schedule it also takes a number, or any function of t.

Examples
--------
>>> Sqrt(2.0)(9)
6.0
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, TypeAlias, TypeVar

from oadm._support import checks
from oadm._support.overrides import overridden
from oadm._support.parameter import Parameter
from oadm._support.types import Array

__all__ = ["InverseSqrt", "Linear", "Schedule", "Sqrt", "as_function"]

Schedule: TypeAlias = float | Callable[[int], float]
"""The type of a parameter that may change with the round: a number, or a function of t."""

_Time = TypeVar("_Time", float, Array)


@dataclass(frozen=True)
class _Power:
    c: float = 1.0
    _exponent: ClassVar[float]

    def __post_init__(self) -> None:
        object.__setattr__(self, "c", checks.number(f"the constant of {type(self).__name__}", self.c))

    def __call__(self, t: _Time) -> _Time:
        return self.c * t**self._exponent


class Linear(_Power):
    """The schedule c·t, as in Theorems 4 and 6.

    Parameters
    ----------
    c : float
        The value at t = 1.
    """

    _exponent = 1.0


class Sqrt(_Power):
    """The schedule c√t.

    Parameters
    ----------
    c : float
        The value at t = 1.
    """

    _exponent = 0.5


class InverseSqrt(_Power):
    """The schedule c/√t.

    Parameters
    ----------
    c : float
        The value at t = 1.
    """

    _exponent = -0.5


def as_function(schedule: Schedule) -> Callable[[int], float]:
    """Turn a number or a schedule into a function of t, for a `round` of your own that takes either.

    Parameters
    ----------
    schedule : float or callable
        A number, or a function of t. Its values must be finite and not negative.

    Returns
    -------
    callable
        Its value in round t.

    Examples
    --------
    >>> as_function(3)(4), as_function(Sqrt(3))(4)
    (3.0, 6.0)
    """
    return _as_parameter("a schedule", schedule).at


def _as_parameter(name: str, schedule: Schedule, *, positive: bool = False) -> Parameter:
    """For the solvers. A schedule with anything overridden is a function like any other."""
    if not callable(schedule):
        number = checks.number(name, schedule, positive=positive)
        return Parameter(name, number, positive, c=number)
    if isinstance(schedule, _Power) and not overridden(schedule):
        c = checks.number(name, schedule.c, positive=positive)
        return Parameter(name, schedule, positive, c, schedule._exponent)
    return Parameter(name, schedule, positive)
