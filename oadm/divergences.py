"""Bregman divergences B_φ(x, xₜ) ≥ (α/2)‖x − xₜ‖², the proximal term of (13) and (16)."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import scipy  # loads scipy.special only when it is used

from oadm._linalg import subproblem
from oadm._support import checks
from oadm._support.errors import UnsupportedError
from oadm._support.types import Array, Convex, Weights
from oadm.penalties import Simplex

__all__ = ["Diagonal", "Divergence", "Entropy", "Euclidean"]


class _Quadratic:
    @property
    def _weights(self) -> Weights:
        return getattr(self, "weights", 1.0)

    def _start(self, x0: Array | None, n: int) -> Array:
        if np.ndim(self._weights) and np.size(self._weights) != n:
            raise ValueError(f"Diagonal has {np.size(self._weights)} weights, but x has {n} entries")
        return np.zeros(n) if x0 is None else x0

    def _descend(self, x: Array, gradient: Array, step: float, g: Convex | None, tol: float) -> Array:
        """argmin ⟨gradient, v⟩ + g(v) + B_φ(v, x)/step: the step that (16) and COMID share."""
        steps = step / self._weights
        point = x - steps * gradient
        return point if g is None else subproblem.prox(g, point, steps, x, tol)


@dataclass(frozen=True)
class Euclidean(_Quadratic):
    """φ = ½‖x‖²."""

    alpha = 1.0

    def value(self, x: Array, anchor: Array) -> float:
        return float(np.sum((x - anchor) ** 2) / 2)


@dataclass(frozen=True, eq=False)
class Diagonal(_Quadratic):
    """φ = ½ Σ weightsᵢ xᵢ², with positive weights."""

    weights: Any

    def __post_init__(self) -> None:
        object.__setattr__(self, "weights", checks.vector("the weights of Diagonal", self.weights))
        checks.number("the weights of Diagonal", self.alpha, positive=True)

    @property
    def alpha(self) -> float:
        return float(self.weights.min())

    def value(self, x: Array, anchor: Array) -> float:
        return float(self.weights @ (x - anchor) ** 2 / 2)


@dataclass(frozen=True)
class Entropy:
    """φ = Σ xᵢ log xᵢ on the simplex, where α = 1 by Pinsker's inequality. Iterates start uniform."""

    alpha = _weights = 1.0

    def value(self, x: Array, anchor: Array) -> float:
        return float(scipy.special.rel_entr(x, anchor).sum())

    def _start(self, x0: Array | None, n: int) -> Array:
        if x0 is not None and (x0.min() <= 0 or Simplex().value(x0)):
            raise ValueError("with Entropy, x0 must be positive and sum to 1")
        return np.full(n, 1 / n) if x0 is None else x0

    def _descend(self, x: Array, gradient: Array, step: float, g: Convex | None, tol: float) -> Array:
        """The same step, where g can only be the simplex."""
        # A weight that underflowed to zero could never come back.
        return np.maximum(scipy.special.softmax(np.log(x) - step * gradient), np.finfo(float).tiny)


Divergence: TypeAlias = Euclidean | Diagonal | Entropy


def _checked(divergence: object) -> Divergence:
    if not isinstance(divergence, Divergence | None):
        raise UnsupportedError(f"divergence must come from oadm.divergences, got {divergence!r}")
    return Euclidean() if divergence is None else divergence
