"""Parameters that change with the round t = 1, 2, ...

Wherever a solver takes a schedule it also takes a number, or any function of t.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, TypeAlias

import numpy as np

from oadm import _checks
from oadm._checks import Array

__all__ = ["InverseSqrt", "Linear", "Schedule", "Sqrt"]

Schedule: TypeAlias = float | Callable[[int], float]


@dataclass(frozen=True)
class _Power:
    c: float = 1.0
    _exponent: ClassVar[float]

    def __post_init__(self) -> None:
        _checks.number(f"the constant of {type(self).__name__}", self.c)

    def __call__(self, t: Any) -> Any:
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


def _checked(name: str, schedule: Any, *, positive: bool = False) -> Schedule:
    if not callable(schedule):
        return _checks.number(name, schedule, positive=positive)
    if isinstance(schedule, _Power):
        _checks.number(name, schedule.c, positive=positive)
    return schedule


def _values(name: str, schedule: Schedule, done: int, rounds: int, positive: bool = False) -> Array:
    """The schedule at t = done + 1, ..., done + rounds."""
    if not callable(schedule):
        return np.array((schedule,)) if rounds == 1 else np.full(rounds, schedule)
    if isinstance(schedule, _Power):
        if rounds == 1:
            return np.array((schedule(done + 1),))
        return schedule(np.arange(done + 1.0, done + rounds + 1))
    times = range(done + 1, done + rounds + 1)
    return np.array([_checks.number(f"{name} at t={t}", schedule(t), positive=positive) for t in times])
