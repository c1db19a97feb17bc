"""What the solvers raise and warn of, beyond `ValueError` for bad input."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from oadm._trace import Trace


class SingularError(ValueError):
    """A linear system that an update needs has no unique solution."""


class UnsupportedError(ValueError):
    """The solver cannot take this combination of parts. The message says what to use instead."""


class SubproblemError(ArithmeticError):
    """An update with no closed form did not reach its tolerance."""


class DivergenceError(ArithmeticError):
    """The iterates blew up in `round`. When `oadm.trace` raises it, `trace` holds the rounds before."""

    def __init__(self, message: str, round: int = 0) -> None:
        super().__init__(message)
        self.round = round
        self.trace: Trace | None = None


class ConvergenceWarning(UserWarning):
    """Batch ADM reached `max_iter` before its stopping rule held."""
