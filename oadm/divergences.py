"""Bregman divergences B_φ(x, xₜ) ≥ (α/2)‖x − xₜ‖², the proximal term of (13) and (16).

The solvers follow a quadratic divergence's `weights`. A subclass that changes `value` must change those to
match, or it is refused.
"""

from dataclasses import dataclass
from typing import Any, ClassVar, TypeAlias

import numpy as np
import scipy  # loads scipy.special only when it is used

from oadm._linalg import subproblem
from oadm._linalg.functions import CheckedFunction
from oadm._support import checks
from oadm._support.errors import UnsupportedError
from oadm._support.overrides import overridden
from oadm._support.types import Array, Weights
from oadm.penalties import Simplex

__all__ = ["Diagonal", "Divergence", "Entropy", "Euclidean"]


class _Divergence:
    _sizes_to_check: ClassVar[tuple[float, ...]]  # of the points at which a subclass's value is checked

    def value(self, x: Array, anchor: Array) -> float:
        """The divergence between two points.

        Parameters
        ----------
        x, anchor : ndarray
            The points. In a round, `anchor` is xₜ.

        Returns
        -------
        float
            B_φ(x, anchor).
        """
        return self._value(x, anchor)

    def _value(self, x: Array, anchor: Array) -> float:
        """That of the divergence that `_mirror_step` uses."""
        raise NotImplementedError

    def _start(self, name: str, given: Array | None, n: int) -> Array:
        """The first iterate, which the user may have given as the argument `name`."""
        raise NotImplementedError

    def _mirror_step(
        self, x: Array, gradient: Array, step: float, g: CheckedFunction | None, tol: float
    ) -> Array:
        """argmin ⟨gradient, v⟩ + g(v) + B_φ(v, x)/step: the step that (16) and COMID share."""
        raise NotImplementedError

    def _check_value(self, n: int) -> None:
        """Refuse a subclass whose `value` the updates would ignore."""
        if "value" not in overridden(self):
            return
        x, anchor = np.random.default_rng(0).dirichlet(np.ones(n), size=2)
        for size in self._sizes_to_check:
            if not np.isclose(self.value(size * x, anchor), self._value(size * x, anchor), atol=0):
                raise UnsupportedError(
                    f"{type(self).__name__}.value is not the divergence that the solvers would use. For a "
                    "quadratic one, set weights to match; for another, write a round of your own"
                )


class _Quadratic(_Divergence):
    """φ = ½ Σ weightsᵢ xᵢ²."""

    weights: Weights
    _sizes_to_check = (1.0, 1e6)  # the second finds a divergence that is quadratic only near the anchor

    @property
    def alpha(self) -> float:
        """The paper's α: the smallest weight."""
        return float(np.min(self.weights))

    def _value(self, x: Array, anchor: Array) -> float:
        return float(np.sum(self.weights * (x - anchor) ** 2) / 2)

    def _start(self, name: str, given: Array | None, n: int) -> Array:
        if np.ndim(self.weights) and np.size(self.weights) != n:
            raise ValueError(
                f"{type(self).__name__} has {np.size(self.weights)} weights, but x has {n} entries"
            )
        self._check_value(n)
        return np.zeros(n) if given is None else given

    def _mirror_step(
        self, x: Array, gradient: Array, step: float, g: CheckedFunction | None, tol: float
    ) -> Array:
        steps = step / self.weights
        point = x - steps * gradient
        if g is None:
            return point
        return subproblem.prox(g, point, steps, x, tol)


@dataclass(frozen=True)
class Euclidean(_Quadratic):
    """φ = ½‖x‖², so that B_φ(x, xₜ) = ½‖x − xₜ‖² and α = 1.

    Examples
    --------
    >>> Euclidean().value(np.array([3.0, 4.0]), np.zeros(2))
    12.5
    """

    weights = 1.0


@dataclass(frozen=True, eq=False)
class Diagonal(_Quadratic):
    """φ = ½ Σ weightsᵢ xᵢ².

    Parameters
    ----------
    weights : array_like
        A positive number for each coordinate.
    """

    weights: Any

    def __post_init__(self) -> None:
        weights = checks.vector("the weights of Diagonal", self.weights)
        checks.number("the weights of Diagonal", weights.min(), positive=True)
        object.__setattr__(self, "weights", weights)


@dataclass(frozen=True)
class Entropy(_Divergence):
    """φ = Σ xᵢ log xᵢ on the simplex, where α = 1 by Pinsker's inequality. Iterates start uniform."""

    alpha = 1.0
    _sizes_to_check = (1.0,)

    def _value(self, x: Array, anchor: Array) -> float:
        return float(scipy.special.rel_entr(x, anchor).sum())

    def _start(self, name: str, given: Array | None, n: int) -> Array:
        self._check_value(n)
        if given is None:
            return np.full(n, 1 / n)
        if given.min() <= 0 or Simplex().value(given):
            raise ValueError(f"with Entropy, {name} must be positive and sum to 1")
        return given

    def _mirror_step(
        self, x: Array, gradient: Array, step: float, g: CheckedFunction | None, tol: float
    ) -> Array:
        """g can only be the simplex, on which this step stays by itself."""
        point = scipy.special.softmax(np.log(x) - step * gradient)
        return np.maximum(point, np.finfo(float).tiny)  # an entry that underflowed could never come back


Divergence: TypeAlias = Euclidean | Diagonal | Entropy
"""The type of a solver's `divergence`, for annotations."""


def _checked(divergence: object) -> Divergence:
    if divergence is None:
        return Euclidean()
    if not isinstance(divergence, Divergence):
        raise UnsupportedError(f"divergence must come from oadm.divergences, got {divergence!r}")
    return divergence


def _metric(divergence: Divergence) -> Weights | None:
    """The weights for a kernel; or None unless it is a built-in quadratic with nothing overridden."""
    if isinstance(divergence, Entropy) or overridden(divergence):
        return None
    return divergence.weights
