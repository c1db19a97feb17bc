"""A solver's ρ, η or step, as a function of the round t = 1, 2, ..."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from oadm._support import checks
from oadm._support.types import Array


@dataclass(frozen=True, slots=True)
class Parameter:
    """Either c·t^exponent, or a user's function of t, whose values are checked as they come."""

    name: str
    given: float | Callable[[int], float]  #: what the user passed
    is_positive: bool  #: whether zero is refused
    c: float | None = None  #: None for a user's function
    exponent: float = 0.0

    def at(self, t: int) -> float:
        if self.c is not None:
            return self.c * t**self.exponent
        assert callable(self.given)
        return checks.number(f"{self.name} at t={t}", self.given(t), positive=self.is_positive)

    def after(self, done: int, count: int) -> Array:
        """The values at t = done + 1, ..., done + count. The array must not be changed."""
        if self.c is not None and not self.exponent:
            return _repeated(self.c, count)
        if self.c is None or count == 1:
            return np.array([self.at(t) for t in range(done + 1, done + count + 1)])
        return self.c * np.arange(done + 1.0, done + count + 1) ** self.exponent

    def over(self, t: Array) -> Array:
        """The values at these consecutive rounds."""
        return self.after(int(t[0]) - 1, len(t))

    @property
    def is_zero(self) -> bool:
        return self.c == 0

    @property
    def is_constant(self) -> bool:
        return self.c is not None and self.exponent == 0

    def is_multiple_of(self, other: "Parameter") -> bool:
        """Whether their ratio is known to be the same in every round."""
        are_powers = self.c is not None and other.c is not None
        return self.is_zero or (are_powers and self.exponent == other.exponent)


@lru_cache(maxsize=8)
def _repeated(value: float, count: int) -> Array:
    return np.full(count, value)
