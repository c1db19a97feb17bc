"""A round's fₜ, whether it comes from rows or from the user."""

from functools import cached_property

import numpy as np

from oadm._linalg import matrices
from oadm._linalg.normal import NormalEquations
from oadm._support import checks
from oadm._support.errors import UnsupportedError
from oadm._support.types import Array, Convex, Matrix, Weights
from oadm.losses import Loss
from oadm.penalties import Penalty


class Batch:
    """The mean loss of some rows, as a function of x."""

    def __init__(self, loss: Loss, rows: Matrix, targets: Array) -> None:
        self.loss, self.targets = loss, targets
        self.rows = rows.astype(float, copy=False)
        self.equations = NormalEquations(self.rows)

    def value(self, x: Array) -> float:
        total = self.loss.value(self.rows @ x, self.targets).sum()
        return float(total / len(self.targets) + self.loss.ridge * (x @ x) / 2)

    def gradient(self, x: Array) -> Array:
        return self.average(self.loss.slope(self.rows @ x, self.targets)) + self.loss.ridge * x

    def average(self, slopes: Array) -> Array:
        return slopes @ self.rows / len(slopes)

    @property
    def smoothness(self) -> float:
        """The rows' mean ‖a‖²."""
        return float(np.mean(self.squared_norms))

    @cached_property
    def squared_norms(self) -> Array:
        return matrices.squared_norms(self.rows, 1)

    @cached_property
    def moment(self) -> Array:
        return self.average(self.targets)


class Checked:
    """A user's function, which says what it lacks and has its answers checked."""

    def __init__(self, function: Convex) -> None:
        self.function, self.value = function, function.value

    def gradient(self, x: Array) -> Array:
        if not provides(self.function, "gradient"):
            raise UnsupportedError(
                "this update needs the loss's gradient; with a prox alone, use OADM's exact one"
            )
        return call(self.function, "gradient", x)

    @property
    def smoothness(self) -> float:
        if (smoothness := getattr(self.function, "smoothness", None)) is None:
            raise UnsupportedError("no eta can be chosen for this function: give it a smoothness, or set eta")
        return float(smoothness)


def provides(function: object, method: str) -> bool:
    return callable(getattr(function, method, None))


def check_function(name: str, function: object) -> None:
    if isinstance(function, type):
        raise ValueError(f"{name} must be an instance: write {function.__name__}(...)")
    if not provides(function, "value") or not (provides(function, "prox") or provides(function, "gradient")):
        raise ValueError(f"{name} needs a value, and a prox or a gradient; got {function!r}")


def call(function: Convex, method: str, point: Array, *step: Weights) -> Array:
    """A prox or a gradient, with the answer of a user's function checked."""
    if isinstance(function, Penalty):
        return getattr(function, method)(point, *step)
    answer = checks.vector(f"the {method}'s result", getattr(function, method)(point.copy(), *step))
    if answer.shape != point.shape:
        raise ValueError(f"the {method} returned shape {answer.shape} for a point of shape {point.shape}")
    return answer
