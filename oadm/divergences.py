"""Bregman divergences B_φ(x, xₜ) ≥ (α/2)‖x − xₜ‖², the proximal term of (13) and (16)."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import scipy  # loads scipy.special only when it is used

from oadm import _checks
from oadm._checks import Array

__all__ = ["Diagonal", "Divergence", "Entropy", "Euclidean"]


@dataclass(frozen=True)
class Euclidean:
    """φ = ½‖x‖²."""

    alpha = 1.0

    def value(self, x: Array, anchor: Array) -> float:
        return float(np.sum((x - anchor) ** 2) / 2)


@dataclass(frozen=True, eq=False)
class Diagonal:
    """φ = ½ Σ weightsᵢ xᵢ², with positive weights."""

    weights: Any

    def __post_init__(self) -> None:
        object.__setattr__(self, "weights", _checks.vector("the weights of Diagonal", self.weights))
        _checks.number("the weights of Diagonal", self.alpha, positive=True)

    @property
    def alpha(self) -> float:
        return float(self.weights.min())

    def value(self, x: Array, anchor: Array) -> float:
        return float(self.weights @ (x - anchor) ** 2 / 2)


@dataclass(frozen=True)
class Entropy:
    """φ = Σ xᵢ log xᵢ on the simplex, where α = 1 by Pinsker's inequality. Iterates start uniform."""

    alpha = 1.0

    def value(self, x: Array, anchor: Array) -> float:
        return float(scipy.special.rel_entr(x, anchor).sum())

    def _descend(self, x: Array, move: Array) -> Array:
        """argmin ⟨move, v⟩ + B_φ(v, x) over the simplex."""
        # A weight that underflowed to zero could never come back.
        return np.maximum(scipy.special.softmax(np.log(x) - move), np.finfo(float).tiny)


Divergence: TypeAlias = Euclidean | Diagonal | Entropy
