"""What the solvers raise and warn of, beyond `ValueError` for bad input."""

from collections.abc import Mapping

from oadm._support.types import Array


class SingularError(ValueError):
    """A linear system that an update needs has no unique solution."""


class UnsupportedError(ValueError):
    """The solver cannot take this combination of parts. The message says what to use instead."""


class SubproblemError(ArithmeticError):
    """An update with no closed form did not reach its tolerance."""


class DivergenceError(ArithmeticError):
    """The iterates overflowed, or grew past the solver's `blow_up`.

    Parameters
    ----------
    message : str
        What happened, and what to change.
    round : int
        The round in which it happened. It is kept as an attribute.

    Attributes
    ----------
    trace : Trace or None
        The rounds before, if `oadm.trace` raised the error.
    """

    def __init__(self, message: str, round: int = 0) -> None:
        super().__init__(message)
        self.round = round
        self.trace: Mapping[str, Array] | None = None


class ConvergenceWarning(UserWarning):
    """A batch solver stopped at a point that may be far from the solution."""
