"""Losses and penalties as the solvers see them: plain functions, and what is declared about them."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from oadm._linalg import matrices
from oadm._linalg.normal import NormalEquations
from oadm._support import checks
from oadm._support.errors import UnsupportedError
from oadm._support.types import Array, Convex, Matrix, Weights


class RowLoss(NamedTuple):
    """ℓ(ax, b) + ridge‖x‖²/2. Each function takes the predictions ax and the targets b of some rows.

    `slope` also takes those of one row as numbers.
    """

    value: Callable[[Array, Array], Array]
    derivative: Callable[[Array, Array], Array]
    slope: Callable[..., Array]  #: the derivative after an implicit step of this length
    curvature: Callable[[Array, Array, Array, float], Array]  #: the derivative of those slopes, given them
    check_targets: Callable[[Array], None]
    ridge: float
    kind: int  #: one of the kinds in `kernels.scalar`
    is_smooth: bool | None  #: None for a user's loss, which may or may not be


class Terms(NamedTuple):
    """The separable penalty Σ l1|zᵢ| + l2·zᵢ²/2, on lower ≤ z ≤ upper."""

    l1: Weights = 0.0
    l2: Weights = 0.0
    lower: Weights = -np.inf
    upper: Weights = np.inf


class Batch:
    """The mean loss of some rows, as a function of x.

    `places` says where they stand in the table that the solver was given. By default they are all of it.
    """

    def __init__(
        self, loss: RowLoss, rows: Matrix, targets: Array, places: range | Array | None = None
    ) -> None:
        self.loss = loss
        self.rows = rows.astype(float, copy=False)
        self.targets = targets
        self._places = places

    @property
    def indices(self) -> Array:
        if self._places is None:
            return np.arange(len(self.targets))
        return np.array(self._places)

    def value(self, x: Array) -> float:
        total = self.loss.value(self.rows @ x, self.targets).sum()
        return float(total / len(self.targets) + self.loss.ridge * (x @ x) / 2)

    def gradient(self, x: Array) -> Array:
        gradient = self.average(self.loss.derivative(self.rows @ x, self.targets))
        if self.loss.ridge:
            gradient += self.loss.ridge * x
        return gradient

    def average(self, weights: Array) -> Array:
        """The mean of the rows, each times its weight."""
        return weights @ self.rows / len(weights)

    @property
    def smoothness(self) -> float:
        """The rows' mean ‖a‖²."""
        return float(self.squared_norms.sum()) / len(self.targets)

    @cached_property
    def squared_norms(self) -> Array:
        return matrices.squared_norms(self.rows, 1)

    @cached_property
    def moment(self) -> Array:
        """Xᵀb/N, for the N rows X and their targets b."""
        return self.average(self.targets)

    @cached_property
    def equations(self) -> NormalEquations:
        return NormalEquations(self.rows)


class CheckedFunction:
    """A penalty, a set or a `Function`. It says what it lacks, and a user's answers are checked.

    `terms` describe it if it is separable; its prox then takes a step for each coordinate.
    """

    indices = None  #: unlike a `Batch`, it comes from no table

    def __init__(
        self, function: Convex, has_prox: bool, is_built_in: bool = False, terms: Terms | None = None
    ) -> None:
        self.function = function
        self.has_prox = has_prox
        self.terms = terms
        self._is_built_in = is_built_in

    def value(self, point: Array) -> float:
        value = self.function.value(point)
        if self._is_built_in:
            return value
        return checks.floats(f"{self._name}.value's result", value).item()

    def prox(self, point: Array, step: Weights) -> Array:
        prox = self.function.prox  # type: ignore[attr-defined]
        if self._is_built_in:
            return prox(point, step)
        return self._checked("prox", prox(point.copy(), step), point)

    def gradient(self, point: Array) -> Array:
        if not provides(self.function, "gradient"):
            raise UnsupportedError(
                "this update needs the loss's gradient; with a prox alone, use OADM's exact one"
            )
        gradient = self.function.gradient  # type: ignore[attr-defined]
        return self._checked("gradient", gradient(point.copy()), point)

    @property
    def smoothness(self) -> float:
        """A Lipschitz constant of the gradient."""
        smoothness = getattr(self.function, "smoothness", None)
        if smoothness is None:
            raise UnsupportedError(
                "the solver's defaults need this function's smoothness: give it one, or set eta (for a "
                "successor, both rho and step)"
            )
        return float(smoothness)

    @property
    def _name(self) -> str:
        return type(self.function).__name__

    def _checked(self, method: str, answer: Array, point: Array) -> Array:
        name = f"{self._name}.{method}'s result"
        answer = checks.floats(name, answer)
        if answer.shape != point.shape:
            raise ValueError(f"the {method} returned shape {answer.shape} for a point of shape {point.shape}")
        # At a point that is not finite the solver has diverged, and says so itself.
        if not np.isfinite(answer).all() and np.isfinite(point).all():
            checks.finite(name, answer)
        return answer


def provides(function: object, method: str) -> bool:
    return callable(getattr(function, method, None))


def check_function(name: str, function: object) -> None:
    """Refuse what cannot serve as fₜ or g."""
    if isinstance(function, type):
        raise ValueError(f"{name} must be an instance: write {function.__name__}(...)")
    can_be_minimised = provides(function, "prox") or provides(function, "gradient")
    if not (provides(function, "value") and can_be_minimised):
        raise ValueError(f"{name} needs a value, and a prox or a gradient; got {function!r}")
