"""Parameters that change with the round t = 1, 2, ...

Wherever a solver takes a schedule it also takes a number, or any function of t.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, TypeAlias, TypeVar

import numpy as np

from oadm._support import checks
from oadm._support.types import Array

__all__ = ["InverseSqrt", "Linear", "Schedule", "Sqrt"]

Schedule: TypeAlias = float | Callable[[int], float]
_Time = TypeVar("_Time", float, Array)


@dataclass(frozen=True)
class _Power:
    c: float = 1.0
    _exponent: ClassVar[float]

    def __post_init__(self) -> None:
        checks.number(f"the constant of {type(self).__name__}", self.c)

    def __call__(self, t: _Time) -> _Time:
        return self.c * t**self._exponent


class Linear(_Power):
    """ct"""

    _exponent = 1.0


class Sqrt(_Power):
    """c√t"""

    _exponent = 0.5


class InverseSqrt(_Power):
    """c/√t"""

    _exponent = -0.5


def _checked(name: str, schedule: Schedule, *, positive: bool = False) -> Schedule:
    if not callable(schedule):
        return checks.number(name, schedule, positive=positive)
    if isinstance(schedule, _Power):
        checks.number(name, schedule.c, positive=positive)
    return schedule


def _at(name: str, schedule: Schedule, t: int, positive: bool = False) -> float:
    if not callable(schedule):
        return schedule
    if isinstance(schedule, _Power):
        return schedule(t)
    return checks.number(f"{name} at t={t}", schedule(t), positive=positive)


def _values(name: str, schedule: Schedule, done: int, rounds: int, positive: bool = False) -> Array:
    """The schedule at t = done + 1, ..., done + rounds."""
    if rounds > 1 and isinstance(schedule, _Power):
        return schedule(np.arange(done + 1.0, done + rounds + 1))
    return np.array([_at(name, schedule, t, positive) for t in range(done + 1, done + rounds + 1)])


def _over(name: str, schedule: Schedule, t: Array) -> Array:
    """A positive schedule at these consecutive rounds."""
    if not callable(schedule):
        return np.full(len(t), schedule)
    return _values(name, schedule, int(t[0]) - 1, len(t), positive=True)


def _is_zero(schedule: object) -> bool:
    return (schedule.c if isinstance(schedule, _Power) else schedule) == 0


def _ratio(top: object, bottom: object) -> float | None:
    """top/bottom, if it is the same in every round."""
    if isinstance(top, _Power) and isinstance(bottom, _Power) and type(top) is type(bottom):
        return top.c / bottom.c
    if isinstance(top, float) and isinstance(bottom, float):
        return top / bottom
    return 0.0 if _is_zero(top) else None
