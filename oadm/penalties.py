"""Penalties g and convex sets, each with a value and a proximal operator, or prox.

A set's value is 0 inside it and infinite outside, so its prox is the projection. Any of these also serves as
a loss (robust PCA's nuclear norm), and a set as the domain of x.
"""

import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from oadm._linalg.functions import CheckedFunction, Terms, provides
from oadm._linalg.kernels import total_variation
from oadm._support import checks
from oadm._support.overrides import distance, is_built_in, overridden
from oadm._support.types import Array, Convex, Weights

__all__ = ["L1", "Box", "ElasticNet", "GroupLasso", "Nuclear", "Penalty", "Simplex", "TotalVariation", "Zero"]

_SLACK = 1e-9  # how far outside a set rounding may leave a point
_Terms = Terms  # released pickles name it


class Penalty:
    """The base of the penalties, and of yours: write `value` and `prox`.

    A subclass of a built-in penalty may replace them too. Every solver then uses yours.

    Examples
    --------
    >>> class NonNegativeL1(L1):
    ...     def value(self, z):
    ...         return super().value(z) if np.all(z >= 0) else np.inf
    ...
    ...     def prox(self, v, step):
    ...         return np.maximum(super().prox(v, step), 0)
    >>> NonNegativeL1(0.5).prox(np.array([2.0, -2.0]), step=1.0)
    array([1.5, 0. ])
    """

    _is_set: ClassVar[bool | None] = None  # not known of a user's penalty

    def value(self, z: Array) -> float:
        """The penalty at a point.

        Parameters
        ----------
        z : ndarray
            The point.

        Returns
        -------
        float
            g(z).
        """
        raise NotImplementedError(f"{type(self).__name__} must define value(self, z)")

    def prox(self, v: Array, step: Weights) -> Array:
        """The proximal operator: argmin g(z) + ‖z − v‖²/(2·step).

        Parameters
        ----------
        v : ndarray
            The point to start from.
        step : float
            A positive number. `L1`, `ElasticNet`, `Box` and `Zero` also take one for each coordinate.

        Returns
        -------
        ndarray
            The minimiser.
        """
        raise NotImplementedError(f"{type(self).__name__} must define prox(self, v, step)")

    def _check_size(self, size: int) -> None:
        """Refuse a variable of the wrong length."""

    def _check_value(self, size: int) -> None:
        """Warn if a subclass changes `value` by more than a constant, but keeps the built-in prox."""
        if self._is_set is None or distance(self, "prox") < np.inf or "value" not in overridden(self):
            return
        built_in = next(cls for cls in type(self).__mro__ if is_built_in(cls))
        points = [self.prox(v, 1e-3) for v in np.random.default_rng(0).normal(size=(2, size))]
        first, second = (self.value(z) - built_in.value(self, z) for z in points)  # type: ignore[attr-defined]
        if not np.isclose(first, second):
            warnings.warn(
                f"{type(self).__name__} changes value but not prox, so the solvers still minimise "
                f"{built_in.__name__}: define prox(self, v, step) too",
                stacklevel=2,
            )

    def _set(self, **fields: object) -> None:
        """Assign the fields of a frozen dataclass."""
        for name, value in fields.items():
            object.__setattr__(self, name, value)


class _Separable(Penalty):
    """Σ l1|zᵢ| + l2·zᵢ²/2 on lower ≤ z ≤ upper: the family that the kernels know."""

    @property
    def _terms(self) -> Terms:
        raise NotImplementedError

    def _check_size(self, size: int) -> None:
        for term in self._terms:
            if np.ndim(term) and np.size(term) != size:
                raise ValueError(
                    f"{type(self).__name__} has {np.size(term)} entries for a variable of {size}"
                )


@dataclass(frozen=True, eq=False)
class Zero(_Separable):
    """g = 0: no penalty, or the set of all points."""

    _is_set = True

    def value(self, z: Array) -> float:
        return 0.0

    def prox(self, v: Array, step: Weights) -> Array:
        return np.array(v, dtype=float)

    @property
    def _terms(self) -> Terms:
        return Terms()


@dataclass(frozen=True, eq=False)
class L1(_Separable):
    """g = Σ weightᵢ|zᵢ|, the penalty of the lasso. Its prox is the shrinkage of (33).

    Parameters
    ----------
    weight : float or array_like
        The paper's λ: one number, or one for each coordinate.

    Examples
    --------
    >>> L1(0.5).prox(np.array([2.0, -0.25]), step=1.0)
    array([1.5, 0. ])
    """

    weight: Any = 1.0
    _is_set = False

    def __post_init__(self) -> None:
        self._set(weight=_weights("the L1 weight", self.weight))

    def value(self, z: Array) -> float:
        return _weighted_sum(self.weight, np.abs(z))

    def prox(self, v: Array, step: Weights) -> Array:
        return _soft_threshold(v, step * self.weight)

    @property
    def _terms(self) -> Terms:
        return Terms(l1=self.weight)


@dataclass(frozen=True, eq=False)
class ElasticNet(_Separable):
    """g = l1‖z‖₁ + l2‖z‖²/2, which is l2-strongly convex, as Theorems 4 and 6 ask.

    Parameters
    ----------
    l1, l2 : float or array_like
        Each is one number, or one for each coordinate.
    """

    l1: Any
    l2: Any
    _is_set = False

    def __post_init__(self) -> None:
        self._set(l1=_weights("l1", self.l1), l2=_weights("l2", self.l2))

    def value(self, z: Array) -> float:
        return _weighted_sum(self.l1, np.abs(z)) + _weighted_sum(self.l2, np.square(z)) / 2

    def prox(self, v: Array, step: Weights) -> Array:
        return _soft_threshold(v, step * self.l1) / (1 + step * self.l2)

    @property
    def _terms(self) -> Terms:
        return Terms(l1=self.l1, l2=self.l2)


@dataclass(frozen=True, eq=False)
class Box(_Separable):
    """The set lower ≤ z ≤ upper.

    Parameters
    ----------
    lower, upper : float or array_like
        Each is one number, or one for each coordinate, and may be infinite.
    """

    lower: Any = -np.inf
    upper: Any = np.inf
    _is_set = True

    def __post_init__(self) -> None:
        lower = checks.floats("lower", self.lower)
        upper = checks.floats("upper", self.upper)
        lengths_differ = lower.ndim and upper.ndim and lower.size != upper.size
        if max(lower.ndim, upper.ndim) > 1 or lengths_differ:
            raise ValueError(f"the bounds of Box have shapes {lower.shape} and {upper.shape}")
        if not np.all((lower <= upper) & (lower < np.inf) & (upper > -np.inf)):
            raise ValueError("Box is empty: it needs lower <= upper everywhere, and no NaN")
        self._set(lower=lower[()], upper=upper[()])  # [()] makes a number of an array with no axes

    def value(self, z: Array) -> float:
        slack = _SLACK * (1 + np.abs(z))
        is_inside = np.all((self.lower - slack <= z) & (z <= self.upper + slack))
        return 0.0 if is_inside else np.inf

    def prox(self, v: Array, step: Weights) -> Array:
        return np.minimum(np.maximum(v, self.lower), self.upper)

    @property
    def _terms(self) -> Terms:
        return Terms(lower=self.lower, upper=self.upper)


@dataclass(frozen=True, eq=False)
class Simplex(Penalty):
    """The set z ≥ 0, Σzᵢ = 1."""

    _is_set = True

    def value(self, z: Array) -> float:
        is_inside = np.min(z) >= -_SLACK and abs(np.sum(z) - 1) <= _SLACK * len(z)
        return 0.0 if is_inside else np.inf

    def prox(self, v: Array, step: Weights) -> Array:
        v = v - np.max(v)  # the projection ignores a shift, and huge entries would swallow the 1
        # The threshold that makes the k largest entries sum to 1, for each k. The right one is the highest.
        thresholds = (np.cumsum(np.sort(v)[::-1]) - 1) / np.arange(1, len(v) + 1)
        return np.maximum(v - thresholds.max(), 0)


@dataclass(frozen=True, eq=False)
class GroupLasso(Penalty):
    """g = Σ weightₖ‖z[groupₖ]‖₂. Coordinates in no group are not penalised.

    Parameters
    ----------
    weight : float or array_like
        One number, or one for each group.
    groups : sequence
        Disjoint lists of indices; or a group's label for each coordinate, and then the groups are in the
        order of their sorted labels.

    Examples
    --------
    >>> GroupLasso(1.0, [[0, 1], [2]]).value(np.array([3.0, 4.0, -1.0]))
    6.0
    """

    weight: Any
    groups: Any
    _is_set = False

    def __post_init__(self) -> None:
        groups = _index_lists(self.groups)
        weight = _weights("the group weight", self.weight)
        if np.ndim(weight) and np.size(weight) != len(groups):
            raise ValueError(f"there are {np.size(weight)} weights for {len(groups)} groups")
        self._set(weight=weight, groups=groups)
        if len(np.unique(self._members)) < len(self._members):
            raise ValueError(
                "groups overlap: give each its own copy of x with A=operators.select(np.concatenate(groups), "
                "n), and group those copies"
            )

    def value(self, z: Array) -> float:
        return _weighted_sum(self.weight, self._norms(z))

    def prox(self, v: Array, step: Weights) -> Array:
        norms = self._norms(v)
        shrunk_norms = np.maximum(norms - step * self.weight, 0)
        factors = shrunk_norms / np.where(norms > 0, norms, 1)
        z = np.array(v, dtype=float)
        z[self._members] *= factors[self._group_of_member]
        return z

    @cached_property
    def _members(self) -> Array:
        return np.concatenate(self.groups)

    @cached_property
    def _group_of_member(self) -> Array:
        return np.repeat(np.arange(len(self.groups)), [len(group) for group in self.groups])

    def _norms(self, z: Array) -> Array:
        return np.sqrt(np.bincount(self._group_of_member, np.asarray(z)[self._members] ** 2))

    def _check_size(self, size: int) -> None:
        largest = self._members.max()
        if largest >= size:
            raise ValueError(f"a group holds index {largest}, but the variable has {size} entries")


@dataclass(frozen=True, eq=False)
class Nuclear(Penalty):
    """g = weight times the sum of the singular values of z, read as a matrix.

    Parameters
    ----------
    weight : float
        The penalty's weight λ, not negative.
    shape : (int, int)
        The matrix's numbers of rows and columns. z holds it in C order.
    """

    weight: float
    shape: tuple[int, int]
    _is_set = False

    def __post_init__(self) -> None:
        if np.shape(self.shape) != (2,):
            raise ValueError(f"shape must be (rows, columns), got {self.shape!r}")
        shape = tuple(checks.count("each side of shape", side) for side in self.shape)
        self._set(weight=checks.number("the nuclear weight", self.weight), shape=shape)

    def value(self, z: Array) -> float:
        return self.weight * float(np.linalg.norm(np.reshape(z, self.shape), "nuc"))

    def prox(self, v: Array, step: Weights) -> Array:
        left, values, right = np.linalg.svd(np.reshape(v, self.shape), full_matrices=False)
        shrunk_values = np.maximum(values - step * self.weight, 0)
        return ((left * shrunk_values) @ right).ravel()

    def _check_size(self, size: int) -> None:
        if self.shape[0] * self.shape[1] != size:
            raise ValueError(f"Nuclear has shape {self.shape}, but the variable has {size} entries")


@dataclass(frozen=True, eq=False)
class TotalVariation(Penalty):
    """g = weight·Σ|zᵢ₊₁ − zᵢ|. Its prox is exact and takes linear time, so the problem needs no matrix A.

    Parameters
    ----------
    weight : float
        The penalty's weight λ, not negative.
    """

    weight: float = 1.0
    _is_set = False

    def __post_init__(self) -> None:
        self._set(weight=checks.number("the total variation's weight", self.weight))

    def value(self, z: Array) -> float:
        return self.weight * float(np.abs(np.diff(z)).sum())

    def prox(self, v: Array, step: Weights) -> Array:
        v = np.ascontiguousarray(v, dtype=float)
        if not np.isfinite(v).all():
            return np.full(len(v), np.nan)  # as the other proxes do, so that a solver sees it diverge
        return total_variation.prox(v, None, float(step * self.weight))


def _as_checked(function: Convex) -> CheckedFunction:
    """A penalty or `Function`, for the solvers. Kernels serve only a built-in one with nothing overridden."""
    if not isinstance(function, Penalty):
        return CheckedFunction(function, provides(function, "prox"))
    changes = overridden(function)
    is_unchanged = not changes and function._is_set is not None
    if is_unchanged and isinstance(function, _Separable):
        return CheckedFunction(function, has_prox=True, is_built_in=True, terms=function._terms)
    has_prox = "prox" in changes or function._is_set is not None or not provides(function, "gradient")
    return CheckedFunction(function, has_prox, is_built_in=is_unchanged)


def _may_be_a_set(function: object) -> bool:
    """False for a built-in penalty that is none. A user's own is taken at its word."""
    return not isinstance(function, Penalty) or function._is_set is not False


def _soft_threshold(v: Array, threshold: Weights) -> Array:
    return v - np.minimum(np.maximum(v, -threshold), threshold)


def _weighted_sum(weights: Weights, values: Array) -> float:
    if isinstance(weights, np.ndarray):
        return float(weights @ values)
    return float(weights * values.sum())


def _weights(name: str, values: ArrayLike) -> Weights:
    """One number or a vector, with nothing negative."""
    if np.ndim(values) == 0:
        return checks.number(name, values)
    weights = checks.vector(name, values)
    checks.number(name, weights.min(initial=0))
    return weights


def _index_lists(groups: Any) -> list[Array]:
    """The members of each group, from lists of them or from labels."""
    checks.unmasked("groups", groups)
    groups = list(groups)
    if groups and all(np.ndim(label) == 0 for label in groups):
        labels = np.asarray(groups)
        groups = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    groups = [np.array(group) for group in groups]
    if not groups or any(g.ndim != 1 or g.dtype.kind not in "iu" or g.min() < 0 for g in groups):
        raise ValueError("groups must be non-empty lists of non-negative indices")
    return [group.astype(np.intp) for group in groups]
